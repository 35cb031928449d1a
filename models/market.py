"""A seller who sets one price, and buyers who each respond with their best purchase.

The model and its data are ours. Buyer i chooses q >= 0 to maximize (a_i - price) q - b_i q^2 / 2.
Its optimality condition is a complementarity, since a buyer who is priced out buys nothing. The
seller leads, and maximizes the margin on all sales. `optimum` gives the answer in closed form.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyodecomp import tag

UNIT_COST = 2.0
TOP_VALUE = 12.0


def demand_curves(followers: int) -> list[tuple[float, float]]:
    """Return each buyer's a and b, from the keenest buyer down."""
    if followers < 1:
        raise ValueError(f"followers={followers!r} leaves no buyer. Use 1 or more.")
    ranks = [i / followers for i in range(followers)]
    return [(TOP_VALUE - (TOP_VALUE - UNIT_COST) * rank, 1 + rank / 2) for rank in ranks]


def build(followers: int = 4) -> pyo.ConcreteModel:
    """Return the market, with the block "leader" above one block a buyer, started at cost price."""
    curves = dict(enumerate(demand_curves(followers), 1))
    m = pyo.ConcreteModel("market")
    m.price = pyo.Var(bounds=(0, TOP_VALUE), initialize=UNIT_COST)
    m.covers_cost = pyo.Constraint(expr=m.price >= UNIT_COST)
    tag(m.covers_cost, block="leader")
    m.buyer = pyo.Block(list(curves))
    for i, (value, slope) in curves.items():
        b = m.buyer[i]
        b.quantity = pyo.Var(bounds=(0, value / slope), initialize=(value - UNIT_COST) / slope)
        b.response = Complementarity(
            expr=complements(b.quantity >= 0, m.price - value + slope * b.quantity >= 0)
        )
        b.margin = pyo.Expression(expr=(m.price - UNIT_COST) * b.quantity)
        tag(b, block=i, parent="leader")
    m.profit = pyo.Objective(expr=sum(b.margin for b in m.buyer.values()), sense=pyo.maximize)
    return m


def optimum(followers: int = 4) -> tuple[float, float]:
    """Return the best profit and its price.

    Sales to the k keenest buyers are linear in the price, so their profit is a parabola. Above
    cost the true profit is the largest of these parabolas, and its maximum is the highest vertex.
    """
    vertices = []
    intercept = slope = 0.0
    for a, b in demand_curves(followers):
        intercept, slope = intercept + a / b, slope + 1 / b
        price = (intercept / slope + UNIT_COST) / 2
        vertices.append(((price - UNIT_COST) * (intercept - slope * price), price))
    return max(vertices)
