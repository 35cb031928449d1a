"""The four examples of Tosserams, Etman, Papalambros and Rooda.

Source: "An augmented Lagrangian relaxation for analytical target cascading using the alternating
direction method of multipliers", Structural and Multidisciplinary Optimization 31 (2006).

1. A geometric program in 7 variables and two elements. Optimum 2 + 4 sqrt(3).
2. Its extension to 14 variables and five elements on three levels. Optimum 17.588712.
3. Example 2 with targets that can be met. Optimum 0.
4. Three cantilever beams joined by two rods, in SI units. Least mass 7.001610 kg.

Blocks are the paper's elements, numbered from 1 at the top. The bounds are ours, and none is
active at an optimum. So is the reading that the last beam passes on no force.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyodecomp import tag

START = (5, 5, 2.76, 0.25, 1.26, 4.64, 1.39, 0.67, 0.76, 1.7, 2.26, 1.41, 2.71, 2.66)

LENGTH = 1.0  # m
DENSITY = 2700.0  # kg/m^3
MODULUS = 70e9  # Pa
LOAD = 1000.0  # N
MAX_STRESS = 127e6  # Pa
MAX_BEAM_FORCE = 400.0  # N
MAX_DEFLECTION = 0.027  # m


def build(example: int = 1) -> pyo.ConcreteModel:
    """Return example 1, 2, 3 or 4, at the paper's start."""
    if example not in (1, 2, 3, 4):
        raise ValueError(f"example={example!r} does not exist. Choose 1, 2, 3 or 4.")
    m = pyo.ConcreteModel(f"Tosserams example {example}")
    if example == 4:
        _add_beams(m)
    else:
        _add_geometric_program(m, example)
    return m


def _add_geometric_program(m: pyo.ConcreteModel, example: int) -> None:
    start = dict(enumerate((3,) * 7 if example == 1 else START, 1))
    m.z = z = pyo.Var(list(start), bounds=(1e-3, None), initialize=start)
    targets = (2.9, 3.1) if example == 3 else (0, 0)
    m.objective = pyo.Objective(expr=(z[1] - targets[0]) ** 2 + (z[2] - targets[1]) ** 2)

    m.g1 = pyo.Constraint(expr=(z[3] ** -2 + z[4] ** 2) / z[5] ** 2 <= 1)
    m.g2 = pyo.Constraint(expr=(z[5] ** 2 + z[6] ** -2) / z[7] ** 2 <= 1)
    m.h1 = pyo.Constraint(expr=(z[3] ** 2 + z[4] ** -2 + z[5] ** 2) / z[1] ** 2 == 1)
    m.h2 = pyo.Constraint(expr=(z[5] ** 2 + z[6] ** 2 + z[7] ** 2) / z[2] ** 2 == 1)
    if example == 1:
        tag(m.g1, m.h1, block=1)
        tag(m.g2, m.h2, block=2, parent=1)
        return

    m.g3 = pyo.Constraint(expr=(z[8] ** 2 + z[9] ** 2) / z[11] ** 2 <= 1)
    m.g4 = pyo.Constraint(expr=(z[8] ** -2 + z[10] ** 2) / z[11] ** 2 <= 1)
    m.g5 = pyo.Constraint(expr=(z[11] ** 2 + z[12] ** -2) / z[13] ** 2 <= 1)
    m.g6 = pyo.Constraint(expr=(z[11] ** 2 + z[12] ** 2) / z[14] ** 2 <= 1)
    m.h3 = pyo.Constraint(expr=(z[8] ** 2 + z[9] ** -2 + z[10] ** -2 + z[11] ** 2) / z[3] ** 2 == 1)
    m.h4 = pyo.Constraint(expr=(z[11] ** 2 + z[12] ** 2 + z[13] ** 2 + z[14] ** 2) / z[6] ** 2 == 1)
    tag(m.objective, block=1)
    tag(m.g1, m.h1, block=2, parent=1)
    tag(m.g2, m.h2, block=3, parent=1)
    tag(m.g3, m.g4, m.h3, block=4, parent=2)
    tag(m.g5, m.g6, m.h4, block=5, parent=3)


def _add_beams(m: pyo.ConcreteModel) -> None:
    m.beams = pyo.RangeSet(3)
    m.rods = pyo.RangeSet(2)
    m.d = pyo.Var(m.beams, bounds=(1e-3, 0.06), initialize={1: 0.035, 2: 0.035, 3: 0.03})
    m.dr = pyo.Var(m.rods, bounds=(1e-4, 0.02), initialize=0.003)
    # Rod j pulls on beam j + 1 with F[j + 1]. These forces are in balance at the start.
    m.F = pyo.Var([2, 3], bounds=(0, LOAD), initialize={2: 593.645, 3: 205.849})
    force = {1: LOAD, 2: m.F[2], 3: m.F[3], 4: 0}
    carried = {i: force[i] - force[i + 1] for i in m.beams}

    def bending(i: int) -> Any:
        return 64 * LENGTH**3 * carried[i] / (3 * math.pi * MODULUS * m.d[i] ** 4)

    def stretch(j: int) -> Any:
        return 4 * force[j + 1] * LENGTH / (math.pi * MODULUS * m.dr[j] ** 2)

    m.f = pyo.Var(m.beams, initialize={i: pyo.value(bending(i)) for i in m.beams})
    m.deflection = pyo.Constraint(m.beams, rule=lambda m, i: m.f[i] == bending(i))
    m.compatibility = pyo.Constraint(
        m.rods, rule=lambda m, j: m.f[j] - m.f[j + 1] - stretch(j) == 0
    )
    m.beam_stress = pyo.Constraint(
        m.beams, rule=lambda m, i: 32 * LENGTH * carried[i] / (math.pi * m.d[i] ** 3) <= MAX_STRESS
    )
    m.rod_stress = pyo.Constraint(
        m.rods, rule=lambda m, j: 4 * force[j + 1] / (math.pi * m.dr[j] ** 2) <= MAX_STRESS
    )
    m.beam_force = pyo.Constraint(m.beams, rule=lambda m, i: carried[i] <= MAX_BEAM_FORCE)
    m.deflection_limit = pyo.Constraint(expr=m.f[1] <= MAX_DEFLECTION)
    diameters = [*m.d.values(), *m.dr.values()]
    m.mass = pyo.Objective(expr=math.pi / 4 * LENGTH * DENSITY * sum(d**2 for d in diameters))

    tag(m.deflection_limit, block=1)
    for i in m.beams:
        parent = i - 1 if i > 1 else None
        tag(m.deflection[i], m.beam_stress[i], m.beam_force[i], block=i, parent=parent)
    for j in m.rods:
        tag(m.compatibility[j], m.rod_stress[j], block=j)
