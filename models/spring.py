"""A helical compression spring under fatigue loading: choose the wire diameter and spring index.

The form is example 1 of Azarm and Li, "A two-level decomposition method for design optimization"
(University of Maryland, 1986). That report prints none of its constants. **All constants and
bounds here are ours**: they give plausible sizes in inches, and describe no real spring.

The objective rises with the index c and falls with the diameter d. At the optimum, d = 0.2 and
c = 6, the constraints g1 and g7 are active and the objective is 0.931739.
"""

import pyomo.environ as pyo

from pyodecomp import tag

K01 = 0.01
K1 = 150.0
K25 = 4.0
K3 = 2e-4
K4 = 0.05
K6, L6 = 600.0, 1.5
K7 = L7 = 1 / 1.4
K8 = 0.75
K9 = 0.05
K10 = 4.0
K11 = 5e-5


def build() -> pyo.ConcreteModel:
    """Return the spring at a feasible start. The block "wire" sets d, and "coil" below it c."""
    m = pyo.ConcreteModel("spring")
    m.d = d = pyo.Var(bounds=(0.01, 0.5), initialize=0.14)
    m.c = c = pyo.Var(bounds=(1, 50), initialize=7)
    m.objective = pyo.Objective(expr=K01 * c**0.86 * d**-1.86)
    m.g1 = pyo.Constraint(expr=K1 * d**2 / c <= 1)
    m.g25 = pyo.Constraint(expr=K25 / c <= 1)
    m.g3 = pyo.Constraint(expr=K3 * c**3 / d <= 1)
    m.g4 = pyo.Constraint(expr=K4 * c <= 1)
    m.g6 = pyo.Constraint(expr=K6 * d**2 / c**3 + L6 * d <= 1)
    m.g7 = pyo.Constraint(expr=K7 * c * d + L7 * d <= 1)
    m.g8 = pyo.Constraint(expr=1 / c + K8 / (c * d) <= 1)
    m.g9 = pyo.Constraint(expr=K9 / d <= 1)
    m.g10 = pyo.Constraint(expr=K10 * d <= 1)
    m.g11 = pyo.Constraint(expr=K11 * c**3 / d**2 <= 1)
    tag(m.g9, m.g10, block="wire")
    tag(m.objective, m.g1, m.g25, m.g3, m.g4, m.g6, m.g7, m.g8, m.g11, block="coil", parent="wire")
    return m
