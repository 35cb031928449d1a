"""Random quasi-separable quadratic programs with complementarity, around a planted solution.

    minimize    y'Py / 2 + c'y + sum_i (y'B_i x_i + x_i'D_i x_i / 2 + d_i'x_i)
    subject to  G y <= a,   0 <= x_i  perp  N_i y + M_i x_i + q_i >= 0

The form is that of Lu and Kim (Journal of Mechanical Design 132, 2010), who do not print their
instances. The generator is ours. Like that of Jiang and Ralph (Computational Optimization and
Applications 13, 1999), it draws a point and its multipliers first and then solves for c, d, a and
q. The objective is strictly convex, so the point is a strongly stationary, strict local minimum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.mpec import Complementarity, complements

from pyodecomp import tag

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Instance:
    """The data, with the block as the first axis, and the planted point `y`, `x`."""

    P: Array
    c: Array
    G: Array
    a: Array
    B: Array
    D: Array
    d: Array
    N: Array
    M: Array
    q: Array
    y: Array
    x: Array

    @property
    def objective(self) -> float:
        """The objective at the planted point."""
        blocks = zip(self.B, self.D, self.d, self.x, strict=True)
        local = sum(self.y @ B @ x + x @ D @ x / 2 + d @ x for B, D, d, x in blocks)
        return float(self.y @ self.P @ self.y / 2 + self.c @ self.y + local)


def generate(
    blocks: int = 5, local: int = 3, shared: int = 3, seed: int = 0, planted: str = "local"
) -> Instance:
    """Draw the instance that `build` returns for the same arguments."""
    if min(blocks, local, shared) < 1:
        raise ValueError("blocks, local and shared must each be 1 or more.")
    if planted not in ("local", "global"):
        raise ValueError(f"planted={planted!r} does not exist. Choose 'local' or 'global'.")
    rng = np.random.default_rng(seed)

    def definite(size: int) -> Array:
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
        return basis * rng.uniform(1, 4, size) @ basis.T

    def entries(*shape: int) -> Array:
        """Draw matrices whose norm does not grow with their size."""
        return rng.uniform(-1, 1, shape) / np.sqrt(max(shape[-2:]))

    def positive(*shape: int) -> Array:
        return rng.uniform(0.1, 1, shape)

    B, N = entries(blocks, shared, local), entries(blocks, local, shared)
    D = np.array([definite(local) for _ in range(blocks)])
    P = definite(shared) + (B @ np.linalg.solve(D, B.mT)).sum(axis=0)
    # A positive definite M gives each block one equilibrium for every y.
    skew = entries(blocks, local, local)
    M = np.array([definite(local) for _ in range(blocks)]) + skew - skew.mT
    G = entries(shared, shared)

    # Active rows and biactive pairs number fewer than the shared variables. The active gradients
    # are then independent with probability one, and do not pin y down.
    active = np.arange(shared) < shared // 3
    biactive = np.zeros((blocks, local), dtype=bool)
    biactive.flat[rng.permutation(biactive.size)[: (shared + 1) // 3]] = True
    side = rng.random((blocks, local)) < 0.5
    x_positive, w_positive = side & ~biactive, ~side & ~biactive
    y = rng.uniform(-1, 1, shared)
    x, w = positive(blocks, local) * x_positive, positive(blocks, local) * w_positive

    sign = np.where(biactive | (planted == "global"), 1, rng.choice([-1, 1], (blocks, local)))
    u = sign * positive(blocks, local) * ~x_positive
    v = sign * positive(blocks, local) * ~w_positive
    prices = positive(shared) * active

    def times(matrices: Array, vectors: Array) -> Array:
        return np.einsum("ijk,ik->ij", matrices, vectors)

    c = (times(N.mT, v) - times(B, x)).sum(axis=0) - P @ y - G.T @ prices
    d = u + times(M.mT, v) - B.mT @ y - times(D, x)
    a = G @ y + positive(shared) * ~active
    return Instance(P, c, G, a, B, D, d, N, M, w - N @ y - times(M, x), y, x)


def build(
    blocks: int = 5,
    local: int = 3,
    shared: int = 3,
    seed: int = 0,
    planted: str = "local",
    box: float | None = None,
) -> pyo.ConcreteModel:
    """Return a random QPCC, started at zero. A further block, "shared", has the terms in y alone.

    Parameters
    ----------
    blocks, local, shared
        The number of blocks, of variables in each x_i, and of variables in y.
    planted
        ``"local"`` gives multipliers of both signs: complementarity matters, and the planted point
        need not be the global optimum. With ``"global"`` it is, but it also solves the problem
        without complementarity.
    box
        A bound on every variable, for global methods. The planted point lies within 1.
    """
    data = generate(blocks, local, shared, seed, planted)
    bounds = (None, None) if box is None else (-box, box)
    m = pyo.ConcreteModel("random QPCC")
    m.y = pyo.Var(range(shared), bounds=bounds, initialize=0)
    m.x = pyo.Var(range(blocks), range(local), bounds=bounds, initialize=0)
    y = list(m.y.values())
    x = [[m.x[i, j] for j in range(local)] for i in range(blocks)]

    m.shared_cost = pyo.Expression(expr=_form(y, data.P / 2, y) + _dot(data.c, y))
    m.local_cost = pyo.Expression(
        range(blocks),
        rule=lambda m, i: (
            _form(y, data.B[i], x[i]) + _form(x[i], data.D[i] / 2, x[i]) + _dot(data.d[i], x[i])
        ),
    )
    m.cost = pyo.Objective(expr=m.shared_cost + sum(m.local_cost.values()))
    m.limit = pyo.Constraint(range(shared), rule=lambda m, k: _dot(data.G[k], y) <= data.a[k])
    m.equilibrium = Complementarity(
        range(blocks),
        range(local),
        rule=lambda m, i, j: complements(
            x[i][j] >= 0, _dot(data.N[i, j], y) + _dot(data.M[i, j], x[i]) + data.q[i, j] >= 0
        ),
    )

    for i in range(blocks):
        tag(m.local_cost[i], [m.equilibrium[i, j] for j in range(local)], block=i)
    tag(m.shared_cost, m.limit, block="shared")
    return m


def _dot(row: Array, variables: list[Any]) -> Any:
    return sum(a * v for a, v in zip(row.tolist(), variables, strict=True))


def _form(left: list[Any], matrix: Array, right: list[Any]) -> Any:
    return sum(v * _dot(row, right) for v, row in zip(left, matrix, strict=True))
