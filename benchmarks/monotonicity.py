"""Table 1 of Azarm and Li (1986), redrawn: evaluations with and without the decomposition.

The paper ran VMCON on each whole problem, and on its second level. Here SciPy's SLSQP, a method of
the same kind, runs on the whole problem with exact gradients, and `monotonicity` on our split.

"master" counts second-level points, as the paper does; each costs one function and one gradient.
"inner" counts the evaluations that finding the local variables took, which the paper did by formula
and does not count. "numerical" counts block solves that needed an optimizer, whose own evaluations
are in neither count. "fewer" compares "master" with SLSQP's functions.
"""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from scipy.optimize import minimize

from benchmarks.timing import median_timed
from models import hock_schittkowski
from pyodecomp import decompose

#: The paper's problems in its order, and its function evaluations without and with the split.
PRINTED = {
    22: (25, 16),
    15: (16, 5),
    17: (34, 15),
    20: (58, 5),
    21: (13, 7),
    18: (34, 27),
    19: (19, 21),
    23: (19, 13),
    29: (45, 43),
    35: (29, 16),
    33: (21, 22),
    30: (37, 10),
    31: (37, 28),
    36: (9, 7),
    65: (29, 28),
    34: (29, 22),
    37: (37, 28),
    66: (25, 13),
    76: (26, 33),
    73: (16, 13),
    44: (31, 7),
    71: (31, 25),
    106: (325, 25),
    113: (166, 323),
}


def by_sqp(number: int) -> Any:
    m = hock_schittkowski.build(number)
    variables = list(m.x.values())

    def value(expression: Any, x: np.ndarray) -> float:
        for variable, entry in zip(variables, x.tolist(), strict=True):
            variable.set_value(entry, skip_validation=True)
        return pyo.value(expression)

    def gradient(expression: Any, x: np.ndarray) -> np.ndarray:
        value(expression, x)
        return np.array(differentiate(expression, wrt_list=variables), dtype=float)

    constraints = []
    for row in m.g.values():
        slack = row.ub - row.body if row.has_ub() else row.body - row.lb
        kind = "eq" if row.equality else "ineq"
        constraints.append(
            {"type": kind, "fun": partial(value, slack), "jac": partial(gradient, slack)}
        )
    return minimize(
        partial(value, m.objective.expr),
        [variable.value for variable in variables],
        method="SLSQP",
        jac=partial(gradient, m.objective.expr),
        bounds=[variable.bounds for variable in variables],
        constraints=constraints,
        options={"ftol": 1e-8, "maxiter": 1000},
    )


def solve(number: int, method: str) -> Any:
    # No gap, so that a bound does not end the run before SLSQP's accuracy is reached.
    return decompose(hock_schittkowski.build(number)).solve(method, gap=1e-8, progress=False)


def run(quick: bool = False) -> list[dict[str, Any]]:
    rows, repeats = [], 1 if quick else 3
    for number in [22, 106] if quick else PRINTED:
        sqp_seconds, sqp = median_timed(partial(by_sqp, number), repeats)
        seconds, ours = median_timed(partial(solve, number, "monotonicity"), repeats)
        ipopt_seconds, _ = median_timed(partial(solve, number, "monolithic"), repeats)
        difference = ours.iterations - sqp.nfev
        rows.append(
            {
                "problem": f"HS{number}",
                "optimum": hock_schittkowski.OPTIMA[number],
                "paper, whole": PRINTED[number][0],
                "paper, split": PRINTED[number][1],
                "SLSQP objective": float(sqp.fun),
                "SLSQP converged": bool(sqp.success),
                "SLSQP functions": int(sqp.nfev),
                "SLSQP gradients": int(sqp.njev),
                "objective": ours.objective,
                "master": ours.iterations,
                "inner": ours.details["evaluations"],
                "numerical": sum(w.get("numerical", 0) for w in ours.details["blocks"].values()),
                "fewer": "split" if difference < 0 else "whole" if difference else "tie",
                "seconds": seconds,
                "best whole seconds": min(sqp_seconds, ipopt_seconds),
            }
        )
    return rows
