"""The cost of a 100-point front, in cold solves of one of its points. Set-up counts in both.

A cold solve decomposes the model anew, and solves one scalarized problem from the model's start.
Its time is the median over points spread along the front. The same front from warm solves of the
whole model is timed too.
"""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.timing import timed
from models import multiobjective, power_flow, resource_allocation
from pyodecomp import Front, decompose

TARGET = 30


def dispatch() -> pyo.ConcreteModel:
    """Twenty plants: cost against emissions."""
    m = resource_allocation.build(20)
    m.emissions.deactivate()
    m.emitted = pyo.Objective(expr=m.emissions.body)
    return m


def grid() -> pyo.ConcreteModel:
    """Power flow in four areas: cost against generation, and so against losses."""
    m = power_flow.build("case24_ieee_rts")
    m.generation = pyo.Objective(expr=sum(m.pg.values()))
    return m


MODELS: dict[str, Callable[[], pyo.ConcreteModel]] = {
    "nonconvex, 2 objectives": partial(multiobjective.build, "nonconvex_1"),
    "quarter circle": partial(multiobjective.build, "quarter_circle"),
    "convex, 4 objectives": multiobjective.build,
    "dispatch, 20 plants": dispatch,
    "power flow, case24": grid,
}


def run(quick: bool = False) -> list[dict[str, Any]]:
    """Return a row for each model and method."""
    decompose(multiobjective.build()).pareto(points=3)  # imports are no part of any solve
    cases = [(name, "auto") for name in MODELS]
    cases.insert(3, ("convex, 4 objectives", "moda"))
    return [_row(name, method) for name, method in (cases[:1] if quick else cases)]


def _row(name: str, method: str) -> dict[str, Any]:
    build = MODELS[name]
    seconds, front = _timed_front(build, method, points=100)
    whole, _ = _timed_front(build, method, points=100, coordinator="monolithic")
    picks = np.linspace(0, len(front) - 1, 7).round().astype(int)[1:-1]
    colds = [_timed_front(build, front.method, **_one_point(front, i)) for i in picks]
    # A second start is no part of one solve.
    colds = [(took, one) for took, one in colds if one.solves == 1]
    cold = median(took for took, _ in colds)
    return {
        "model": name,
        "method": method if method == front.method else f"{method}: {front.method}",
        "points": len(front),
        "warm_iterations": front.iterations / front.solves,
        "cold_iterations": median(one.iterations for _, one in colds),
        "front_s": seconds,
        "cold_solve_s": cold,
        "ratio": seconds / cold,
        "target": f"at most {TARGET}",
        "whole_model_front_s": whole,
    }


def _timed_front(build: Callable[[], Any], method: str, **options: Any) -> tuple[float, Front]:
    m = build()
    return timed(lambda: decompose(m).pareto(method, **options))


def _one_point(front: Front, i: int) -> dict[str, Any]:
    """Return the options that ask for one point of a front again, with no solve for its ends."""
    row, names = front.table.loc[i], list(front.objectives)
    scale = np.array([front.scale[name] for name in names])
    if front.method == "moda":
        return {"weights": [row[[f"weight[{name}]" for name in names]].to_numpy(float) / scale]}
    below = row[names].to_numpy(float) - scale
    return {"scalarization": "chebyshev", "weights": [1 / scale], "reference": [below]}
