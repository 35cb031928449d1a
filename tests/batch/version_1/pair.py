"""Two blocks that share x. The least cost is (need + 1)^2 / 2, at x = (1 - need) / 2."""

import pyomo.environ as pyo

from pyodecomp import tag


def build(need: float = 3, apart: bool = False):
    m = pyo.ConcreteModel("pair")
    m.x, m.a, m.b = (pyo.Var(bounds=(-10, 10)) for _ in range(3))
    m.left = pyo.Constraint(expr=m.a >= 1 - m.x)
    m.right = pyo.Constraint(expr=m.b >= need + m.x)
    if apart:
        m.first, m.second = pyo.Objective(expr=m.a**2), pyo.Objective(expr=m.b**2)
    else:
        m.cost = pyo.Objective(expr=m.a**2 + m.b**2)
    tag(m.left, block="left")
    tag(m.right, block="right")
    return m
