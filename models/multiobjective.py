"""Small problems with several objectives in two shared variables, for `pareto`.

Source: section 2.6 of Dandurand's dissertation (Clemson University, 2013).

- "convex" is its problem (2.66): four convex quadratics. `efficient_point` gives the efficient set
  in closed form.
- "nonconvex" is (2.72): four quadratics on a square, whose front no weighted sum covers. Our copy
  of the text is scrambled at f11 and f12. They are our reading, which no printed optimum confirms.
- "nonconvex_1" and "nonconvex_2" are its halves (2.70) and (2.71), with our split into one block
  an objective.
- "quarter_circle" is ours. Its front is the unit arc, of which weighted sums find only the ends.

The dissertation prints no starts. These are ours.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from pyodecomp import tag

# The block of each objective.
EXAMPLES = {
    "convex": {"f11": 1, "f12": 1, "f21": 2, "f22": 2},
    "nonconvex": {"f11": 1, "f12": 1, "f21": 2, "f22": 2},
    "nonconvex_1": {"f11": 1, "f12": 2},
    "nonconvex_2": {"f21": 1, "f22": 2},
    "quarter_circle": {"f1": 1, "f2": 2},
}
# Each convex objective is (x - center)' Q (x - center).
QUADRATICS = {
    "f11": (((4, -1.5), (-1.5, 1)), (0, 3)),
    "f12": (((2, 1), (1, 1)), (3, 0)),
    "f21": (((5, -1), (-1, 5)), (1, 1)),
    "f22": (((17, -5), (-5, 11)), (3, 2)),
}


def build(example: str = "convex") -> pyo.ConcreteModel:
    """Return one of `EXAMPLES`. All its Objectives are active, and all are minimized."""
    if example not in EXAMPLES:
        raise ValueError(f"example={example!r} does not exist. Choose one of {list(EXAMPLES)}.")
    m = pyo.ConcreteModel(example)
    bounds = {"convex": (None, None), "quarter_circle": (0, 1)}.get(example, (0, 2))
    m.x = pyo.Var([1, 2], bounds=bounds, initialize=1)
    x1, x2 = m.x.values()

    if example == "convex":
        f = {
            name: a * (x1 - c1) ** 2 + 2 * b * (x1 - c1) * (x2 - c2) + d * (x2 - c2) ** 2
            for name, (((a, b), (_, d)), (c1, c2)) in QUADRATICS.items()
        }
    elif example == "quarter_circle":
        f = {"f1": x1, "f2": x2}
        m.outside = pyo.Constraint(expr=x1**2 + x2**2 >= 1)
        tag(m.outside, block=1)
    else:
        f = {
            "f11": -(x1**2 - 6 * x1 * x2 - 2 * x2**2 - 6) / 3,
            "f12": (8 * x1**2 + 46 * x1 + 76 - 14 * x1 * x2 - 60 * x2 + 16 * x2**2) / 20,
            "f21": 4 * x1**2 + 10 * x1 * x2 - 3 * x2**2 + 4,
            "f22": -5 * x1**2 + 2 * x1 * x2 + 2 * x2**2 + 6,
        }
    for name, block in EXAMPLES[example].items():
        m.add_component(name, pyo.Objective(expr=f[name]))
        tag(m.component(name), block=block)
    return m


def efficient_point(weights: Sequence[float]) -> tuple[float, float]:
    """Return the x that minimizes the convex example's weighted sum of f11, f12, f21 and f22."""
    terms = [
        (weight * np.array(matrix), center)
        for weight, (matrix, center) in zip(weights, QUADRATICS.values(), strict=True)
    ]
    x1, x2 = np.linalg.solve(sum(q for q, _ in terms), sum(q @ center for q, center in terms))
    return float(x1), float(x2)
