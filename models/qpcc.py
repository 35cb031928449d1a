"""The quadratic program with complementarity constraints in the appendix of Lu and Kim.

Source: Lu and Kim, "A regularized inexact penalty decomposition algorithm for multidisciplinary
design optimization problems with complementarity constraints", Journal of Mechanical Design 132
(2010). Blocks 1 and 2 own x[1, :] and x[2, :]; block 3 owns the terms in the shared y alone.

The paper stops early and prints no optimum. It is 0.08171502, and there is a local one of
2.246720. Without complementarity it would be -0.863497. The optional box is ours.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyodecomp import tag

P_YY = ((2.0009, -0.3070), (-0.3070, 0.8408))
P_YX = ((-0.0916, 0.6246), (-0.7418, -0.7411))
P_XX = ((2.6815, -0.1375), (-0.1375, 2.6477))
N = ((-0.0136, -0.0067), (-0.5144, -0.6580))
M = ((4.2209, 2.2445), (2.2445, 1.5515))
C = (-1.4486, 2.9529)
D = {1: (1.4343, -0.8599), 2: (-2.2608, -3.5206)}
Q = {1: (-5.9478, -3.3817), 2: (-2.8053, -1.6865)}


def build(box: float | None = None) -> pyo.ConcreteModel:
    """Return the model at the paper's start. `box` bounds every variable, for global methods."""
    bounds = (None, None) if box is None else (-box, box)
    m = pyo.ConcreteModel("QPCC")
    m.y = pyo.Var([1, 2], bounds=bounds, initialize={1: -2, 2: 2})
    m.x = pyo.Var([1, 2], [1, 2], bounds=bounds, initialize=0)
    y = list(m.y.values())
    x = {i: list(m.x[i, :]) for i in (1, 2)}

    m.shared_cost = pyo.Expression(expr=_form(y, P_YY, y) / 2 + _dot(C, y))
    m.local_cost = pyo.Expression(
        [1, 2],
        rule=lambda m, i: _form(y, P_YX, x[i]) + _form(x[i], P_XX, x[i]) / 2 + _dot(D[i], x[i]),
    )
    m.cost = pyo.Objective(expr=m.shared_cost + sum(m.local_cost.values()))
    m.limit = pyo.Constraint(expr=0.1243 * m.y[1] - 0.1101 * m.y[2] <= 0.2481)
    m.equilibrium = Complementarity(
        [1, 2],
        [1, 2],
        rule=lambda m, i, j: complements(
            m.x[i, j] >= 0, _dot(N[j - 1], y) + _dot(M[j - 1], x[i]) + Q[i][j - 1] >= 0
        ),
    )

    for i in (1, 2):
        tag(m.local_cost[i], m.equilibrium[i, 1], m.equilibrium[i, 2], block=i)
    tag(m.shared_cost, m.limit, block=3)
    return m


def _dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def _form(left: Sequence[Any], matrix: Sequence[Sequence[float]], right: Sequence[Any]) -> Any:
    return _dot(left, [_dot(row, right) for row in matrix])
