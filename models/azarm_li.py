"""Examples 2 and 3 of Azarm and Li, "A two-level decomposition method for design optimization".

Source: that report (University of Maryland, 1986), with its misprints corrected. It prints no
starts and no optima; the starts are ours.

2. A polynomial problem in which x2 and x4 are shared. The optimum is 0, at x1 = x2 = x3 = 0 and
   any x4 from 0 to 4.
3. The heat exchanger network of Hock and Schittkowski's problem 106, with tighter bounds. x4 and
   x5 are shared, and the optimum is 7049.248.

Example 1 is in spring.py.
"""

import pyomo.environ as pyo

from pyodecomp import tag


def build(example: int = 3) -> pyo.ConcreteModel:
    """Return example 2 or 3. Its first-level subproblems are the blocks 1, 2, ..."""
    if example not in (2, 3):
        raise ValueError(f"example={example!r} does not exist. Choose 2 or 3; 1 is spring.py.")
    m = pyo.ConcreteModel(f"Azarm and Li example {example}")
    (_add_polynomial if example == 2 else _add_heat_exchangers)(m)
    return m


def _add_polynomial(m: pyo.ConcreteModel) -> None:
    m.x = pyo.Var(pyo.RangeSet(4), bounds=(0, None), initialize=1)
    x1, x2, x3, x4 = m.x.values()
    m.f1 = pyo.Expression(expr=x1 + x2 + x1 * x2 + x1 * x2 * x4)
    m.f2 = pyo.Expression(expr=x3 + x3 * x4 + x2 * x3 * x4)
    m.objective = pyo.Objective(expr=m.f1 + m.f2 + x2 * x4)
    m.g = pyo.ConstraintList()
    m.g.add(8 + x1 * x4 - 2 * x2 >= 0)
    m.g.add(12 + 4 * x1 - x2 * x4 >= 0)
    m.g.add(12 + 3 * x1 * x4**2 - 4 * x2 >= 0)
    m.g.add(8 + 2 * x3 - x2 * x4 >= 0)
    m.g.add(8 + x2 * x3 - 2 * x4 >= 0)
    m.g.add(5 + x3 - x4 >= 0)
    tag(m.f1, m.g[1], m.g[2], m.g[3], block=1)
    tag(m.f2, m.g[4], m.g[5], m.g[6], block=2)


def _add_heat_exchangers(m: pyo.ConcreteModel) -> None:
    lower = (100, 1000, 1000, 10, 10, 100, 200, 300)
    upper = (10000, 10000, 10000, 200, 300, 1000, 1000, 1000)
    # Hock and Schittkowski's start, with x5 moved onto its tighter bound.
    start = (5000, 5000, 5000, 200, 300, 150, 225, 425)
    m.x = pyo.Var(
        pyo.RangeSet(8),
        bounds=lambda m, i: (lower[i - 1], upper[i - 1]),
        initialize=lambda m, i: start[i - 1],
    )
    x1, x2, x3, x4, x5, x6, x7, x8 = m.x.values()
    m.objective = pyo.Objective(expr=x1 + x2 + x3)
    m.g = pyo.ConstraintList()
    m.g.add(0.0025 * (x4 + x6) <= 1)
    m.g.add(0.0025 * (x5 + x7 - x4) <= 1)
    m.g.add(0.01 * (x8 - x5) <= 1)
    m.g.add(x1 * x6 - 833.33252 * x4 - 100 * x1 + 83333.333 >= 0)
    m.g.add(x2 * x7 - 1250 * x5 - x2 * x4 + 1250 * x4 >= 0)
    m.g.add(x3 * x8 - 1250000 - x3 * x5 + 2500 * x5 >= 0)
    for i in (1, 2, 3):
        tag(m.g[i], m.g[i + 3], block=i)
