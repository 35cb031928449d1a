"""Seeded block models with duality gaps, and their optima by SCIP on the whole model."""

import random

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from pyodecomp import tag


def nonconvex(seed):
    """Wells and bilinear terms on shared variables. The seed also picks the senses and integers."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    blocks = range(rng.randint(2, 3))
    m.y = pyo.Var(range(2), bounds=(-2, 2), initialize=lambda m, k: rng.choice([-1, 1]))
    if seed % 4 == 1:
        m.y[1].domain = pyo.Integers
    m.x = pyo.Var(blocks, bounds=(-2, 2), initialize=0)
    m.on = pyo.Var(blocks, within=pyo.Binary if seed % 4 == 2 else pyo.UnitInterval, initialize=0)
    m.local = pyo.Constraint(blocks, range(2))
    m.cost = pyo.Expression(blocks)
    for b in blocks:
        x, on, y, z = m.x[b], m.on[b], m.y[b % 2], m.y[1 - b % 2]
        u = [rng.uniform(-1, 1) for _ in range(7)]
        m.local[b, 0] = x * y + u[0] * z <= 1 + on
        m.local[b, 1] = x**2 + (z - u[1]) ** 2 >= 0.5
        m.cost[b] = (
            (y**2 - 1 - u[2] / 2) ** 2
            + u[3] * x * z
            + u[4] * y
            - abs(u[5]) * x**2
            + (1 + u[6]) * on
        )
        tag(m.local[b, 0], m.local[b, 1], m.cost[b], block=b)
    total = sum(m.x[b] + 0.2 * rng.random() * m.x[b] ** 2 for b in blocks)
    side = rng.uniform(-0.5, 1.5)
    if seed % 5 < 4:
        rows = total <= side, total >= side, total == side, (side - 0.5, total, side)
        m.shared = pyo.Constraint(expr=rows[seed % 5])
    return _with_objective(m, sum(m.cost.values()), seed % 3 == 0)


def mixed_integer(seed):
    """A MILP with integer and continuous links and coupling rows. Some are infeasible."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    blocks = range(rng.randint(2, 4))
    m.y = pyo.Var(range(seed % 3), bounds=(0, 6))
    if seed % 3 == 2:
        m.y[1].domain = pyo.Integers
    m.x = pyo.Var(blocks, range(4), bounds=(0, 4))
    m.local = pyo.Constraint(blocks, range(2))

    def draw(variables):
        return sum(rng.choice([-4, -3, -2, 2, 3, 5, 7]) * v for v in variables)

    for b in blocks:
        for k in range(4 if seed % 2 else 3):
            m.x[b, k].domain = pyo.Integers
        own = [*m.x[b, :], *m.y.values()]
        m.local[b, 0] = draw(own) <= rng.uniform(2, 12)
        side = rng.randint(0, 9)
        m.local[b, 1] = draw(own) == side if seed % 7 < 2 else draw(own) >= -side
        tag(m.local[b, 0], m.local[b, 1], block=b)
    m.shared = pyo.ConstraintList()
    for _ in range(rng.randint(0 if seed % 3 else 1, 2)):
        total, side = draw(m.x.values()), rng.randint(0, 20)
        m.shared.add(rng.choice([total <= side, total >= side, total == side]))
    cost = sum(rng.uniform(-5, 5) * v for v in [*m.x.values(), *m.y.values()])
    return _with_objective(m, cost, seed % 4 == 0)


def _with_objective(m, cost, maximize):
    m.objective = pyo.Objective(
        expr=-cost if maximize else cost, sense=pyo.maximize if maximize else pyo.minimize
    )
    return m


def optimum(m):
    """Return the optimum by Pyomo's own interface to SCIP, or None if there is no point."""
    results = SolverFactory("scip_direct").solve(
        m.clone(), rel_gap=1e-7, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    return results.incumbent_objective
