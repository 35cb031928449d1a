"""How long detection takes on 100,000 constraints, beside the time Pyomo takes to build them.

The time covers reading the model, detecting its blocks and compiling them. Run it with
``python benchmarks/detection.py``.
"""

import gc
import math
import time

import pyomo.environ as pyo

from pyodecomp._structure.build import compile_model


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


def run(constraints=100_000, repeats=3):
    """Print the ratio for each model, and return the worst. Each time is the best of `repeats`."""
    compile_model(grid(100))  # imports are no part of either time
    ratios = []
    for build in (two_stage, grid):
        building = detecting = math.inf
        for _ in range(repeats):
            gc.collect()
            start = time.process_time()
            model = build(constraints)
            built = time.process_time()
            compiled = compile_model(model)
            building = min(building, built - start)
            detecting = min(detecting, time.process_time() - built)
            blocks, links = len(compiled.layout.names), len(compiled.layout.link_source)
            del model, compiled
        ratios.append(detecting / building)
        print(
            f"{build.__name__}: Pyomo builds in {building:.2f} s, detection takes "
            f"{detecting:.2f} s ({blocks} blocks, {links} links): ratio {ratios[-1]:.1f}"
        )
    return max(ratios)


if __name__ == "__main__":
    run()
