"""How long detection takes on 100,000 constraints, beside the time Pyomo takes to build them.

The time covers all of `decompose`: reading the model, detecting its blocks and compiling them.
"""

import math
from functools import partial

import pyomo.environ as pyo

from benchmarks.timing import timed
from pyodecomp import decompose


def two_stage(constraints):
    """A linear program of 100 scenarios that share 20 capacities."""
    m = pyo.ConcreteModel()
    n = constraints // 100
    m.scenarios, m.goods = pyo.RangeSet(100), pyo.RangeSet(0, n - 1)
    m.capacity = pyo.Var(range(20), bounds=(0, 10))
    m.y = pyo.Var(m.scenarios, m.goods, bounds=(0, None))
    m.demand = pyo.Constraint(
        m.scenarios,
        m.goods,
        rule=lambda m, s, i: m.y[s, i] + 2 * m.y[s, (i + 1) % n] + m.capacity[i % 20] >= s + i % 7,
    )
    m.cost = pyo.Objective(expr=sum(m.capacity.values()) + sum(m.y.values()))
    return m


def grid(constraints):
    """A nonlinear equation on a square grid, numbered so that no index set reveals it."""
    m = pyo.ConcreteModel()
    side = math.isqrt(constraints - 1) + 1
    m.u = pyo.Var(range(constraints + side), initialize=0)
    m.balance = pyo.Constraint(
        range(constraints),
        rule=lambda m, i: 2 * m.u[i] - m.u[i + 1] - m.u[i + side] + pyo.exp(m.u[i]) <= 1 + i % 5,
    )
    m.cost = pyo.Objective(expr=sum(u**2 for u in m.u.values()))
    return m


def run(quick: bool = False) -> list[dict]:
    """Return a row for each model. Nothing is solved, so the peer is Pyomo's own construction."""
    constraints = 10_000 if quick else 100_000
    decompose(grid(100))  # imports are no part of either time
    rows = []
    for build in (two_stage, grid):
        building, model = timed(partial(build, constraints))
        detecting, problem = timed(partial(decompose, model))
        rows.append(
            {
                "model": build.__name__,
                "constraints": constraints,
                "blocks": len(problem.blocks),
                "links": len(problem.linking_variables) + len(problem.coupling_constraints),
                "pyomo_build_s": building,
                "decompose_s": detecting,
                "ratio": detecting / building,
            }
        )
        del model, problem
    return rows
