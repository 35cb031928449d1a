"""Golinski's speed reducer, with the two complementarity conditions that Lu and Kim add.

Source: Lu and Kim, "A regularized inexact penalty decomposition algorithm for multidisciplinary
design optimization problems with complementarity constraints", Journal of Mechanical Design 132
(2010). The constants are that paper's, and some differ from the classical problem's. Blocks 1 and
2 are the shafts and block 3 is the gears, whose variables x1 to x3 are shared.

The least volume is 3019.4654. It is the same without the complementarity conditions.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyodecomp import tag

BOUNDS = {
    1: (2.6, 3.6),  # face width
    2: (0.7, 0.8),  # tooth module
    3: (17, 28),  # pinion teeth, taken as continuous
    4: (7.3, 8.3),  # length of shaft 1
    5: (7.3, 8.3),  # length of shaft 2
    6: (2.9, 3.9),  # diameter of shaft 1
    7: (5.0, 5.5),  # diameter of shaft 2
}


def build() -> pyo.ConcreteModel:
    """Return the model, at its upper bounds."""
    m = pyo.ConcreteModel("speed reducer")
    m.x = pyo.Var(list(BOUNDS), bounds=BOUNDS, initialize=lambda m, i: BOUNDS[i][1])
    x1, x2, x3, x4, x5, x6, x7 = m.x.values()

    m.shaft1 = pyo.Expression(expr=-1.5079 * x1 * x6**2 + 7.477 * x6**3 + 0.7854 * x4 * x6**2)
    m.shaft2 = pyo.Expression(expr=-1.5079 * x1 * x7**2 + 7.477 * x7**3 + 0.7854 * x5 * x7**2)
    m.gears = pyo.Expression(expr=0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934))
    m.volume = pyo.Objective(expr=m.shaft1 + m.shaft2 + m.gears)

    bending1, bending2 = ((745 * length / (x2 * x3)) ** 2 for length in (x4, x5))
    ratio = {
        1: pyo.sqrt(bending1 + 1.69e7) / (110 * x6**3),
        2: pyo.sqrt(bending2 + 1.575e8) / (87 * x7**3),
        3: (1.5 * x6 + 1.9) / x4,
        4: (1.1 * x7 + 1.9) / x5,
        5: 27 / (x1 * x2**2 * x3),
        6: 397.5 / (x1 * x2**2 * x3**2),
        7: 1.93 * x4**2 / (x2 * x3 * x6**4),
        8: 1.93 * x5**2 / (x2 * x3 * x7**4),
        9: x2 * x3 / 40,
        10: 5 * x2 / x1,
        11: x1 / (12 * x2),
        12: x4 * (bending1 + 1.69e7) / (7.93128e5 * x6**4),
        13: x5 * (bending2 + 1.69e7) / (1.91724e6 * x7**4),
    }
    m.g = pyo.Constraint(range(3, 12), rule=lambda m, k: ratio[k] <= 1)
    # Each shaft has two limits on its strength, of which at least one must be active.
    m.strength = Complementarity(
        [1, 2], rule=lambda m, k: complements(1 - ratio[k] >= 0, 1 - ratio[k + 11] >= 0)
    )

    tag(m.shaft1, m.strength[1], m.g[3], m.g[7], block=1)
    tag(m.shaft2, m.strength[2], m.g[4], m.g[8], block=2)
    tag(m.gears, [m.g[k] for k in (5, 6, 9, 10, 11)], block=3)
    return m
