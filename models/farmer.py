"""The farmer's problem: divide 500 acres among three crops before the yields are known.

Source: Birge and Louveaux, "Introduction to Stochastic Programming", section 1.1. Three scenarios
give the book's data and its expected cost of -108,390 dollars. For any other number the yields are
ours: each is drawn within 20 % of the book's mean.

There are no tags. Each scenario is a Block with its own planting plan, and equality rows make the
plans agree.
"""

import random
from typing import Any

import pyomo.environ as pyo

LAND = 500  # acres
MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}  # tons an acre
PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}  # dollars an acre
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}  # dollars a ton
PURCHASE_PRICE = {"wheat": 238, "corn": 210}
FEED = {"wheat": 200, "corn": 240}  # tons
BEET_QUOTA = 6000  # tons
PRICE_ABOVE_QUOTA = 10


def build(scenarios: int = 30, seed: int = 0) -> pyo.ConcreteModel:
    """Return the linear program over equally likely scenarios."""
    if scenarios < 1:
        raise ValueError(f"scenarios={scenarios!r} leaves no scenario. Use 1 or more.")
    rng = random.Random(seed)
    m = pyo.ConcreteModel("farmer")
    m.crops = pyo.Set(initialize=list(MEAN_YIELD))
    m.feeds = pyo.Set(initialize=list(FEED))
    m.scenarios = pyo.RangeSet(scenarios)

    def scenario(b: Any, s: int) -> None:
        weather = {
            c: (1.2, 1.0, 0.8)[s - 1] if scenarios == 3 else rng.uniform(0.8, 1.2) for c in m.crops
        }
        b.crop_yield = pyo.Param(
            m.crops, initialize={c: weather[c] * MEAN_YIELD[c] for c in m.crops}, mutable=True
        )
        b.acres = pyo.Var(m.crops, bounds=(0, LAND), initialize=0)
        b.sold = pyo.Var(m.crops, within=pyo.NonNegativeReals, initialize=0)
        b.sold["beets"].setub(BEET_QUOTA)
        b.sold_above_quota = pyo.Var(within=pyo.NonNegativeReals, initialize=0)
        b.bought = pyo.Var(m.feeds, within=pyo.NonNegativeReals, initialize=0)
        harvest = {c: b.crop_yield[c] * b.acres[c] for c in m.crops}

        b.land = pyo.Constraint(expr=sum(b.acres.values()) <= LAND)
        b.feed = pyo.Constraint(
            m.feeds, rule=lambda b, c: harvest[c] + b.bought[c] - b.sold[c] >= FEED[c]
        )
        b.beets = pyo.Constraint(expr=b.sold["beets"] + b.sold_above_quota <= harvest["beets"])
        b.cost = pyo.Expression(
            expr=sum(PLANTING_COST[c] * b.acres[c] - SELLING_PRICE[c] * b.sold[c] for c in m.crops)
            + sum(PURCHASE_PRICE[c] * b.bought[c] for c in m.feeds)
            - PRICE_ABOVE_QUOTA * b.sold_above_quota
        )

    m.scenario = pyo.Block(m.scenarios, rule=scenario)
    m.nonanticipativity = pyo.Constraint(
        range(2, scenarios + 1),
        m.crops,
        rule=lambda m, s, c: m.scenario[s].acres[c] == m.scenario[1].acres[c],
    )
    m.expected_cost = pyo.Objective(expr=sum(b.cost for b in m.scenario.values()) / scenarios)
    return m
