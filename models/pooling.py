"""A pooling problem whose pool is designed before prices and demands are known.

The network and the first scenario are Haverly's first example (ACM SIGMAP Bulletin 25, 1978): two
crudes mix in a pool, and the pool and a third crude blend into two products with limits on sulfur.
The second stage is ours: the pool's recipe and capacity are the same in every scenario, capacity
has a cost, and the other scenarios are random. One scenario with free capacity is Haverly's
problem, with a profit of 400 and poorer local optima.
"""

import random
from typing import Any

import pyomo.environ as pyo

from pyodecomp import tag

COST = {"A": 6, "B": 16, "C": 10}
SULFUR = {"A": 3, "B": 1, "C": 2}  # %
PRICE = {"X": 9, "Y": 15}
DEMAND = {"X": 100, "Y": 200}
MAX_SULFUR = {"X": 2.5, "Y": 1.5}
MAX_CAPACITY = 300


def build(scenarios: int = 5, seed: int = 0, capacity_cost: float = 0.5) -> pyo.ConcreteModel:
    """Return the expected profit over equally likely scenarios, one block each."""
    if scenarios < 1:
        raise ValueError(f"scenarios={scenarios!r} leaves no scenario. Use 1 or more.")
    rng = random.Random(seed)
    m = pyo.ConcreteModel("pooling")
    m.products = pyo.Set(initialize=list(PRICE))
    m.recipe = pyo.Var(bounds=(0, 1), initialize=0.5)  # the share of crude A in the pool
    m.capacity = pyo.Var(bounds=(0, MAX_CAPACITY), initialize=0)

    def scenario(b: Any, s: int) -> None:
        spread = 0 if s == 1 else 1
        price = {p: PRICE[p] * (1 + spread * rng.uniform(-0.2, 0.2)) for p in m.products}
        demand = {p: DEMAND[p] * (1 + spread * rng.uniform(-0.5, 0.5)) for p in m.products}
        b.pooled = pyo.Var(m.products, bounds=lambda b, p: (0, demand[p]), initialize=0)
        b.direct = pyo.Var(m.products, bounds=lambda b, p: (0, demand[p]), initialize=0)
        sold = {p: b.pooled[p] + b.direct[p] for p in m.products}

        def blend(of: dict[str, int], p: str) -> Any:
            pool = of["B"] + (of["A"] - of["B"]) * m.recipe
            return pool * b.pooled[p] + of["C"] * b.direct[p]

        b.throughput = pyo.Constraint(expr=sum(b.pooled.values()) <= m.capacity)
        b.demand = pyo.Constraint(m.products, rule=lambda b, p: sold[p] <= demand[p])
        b.quality = pyo.Constraint(
            m.products, rule=lambda b, p: blend(SULFUR, p) <= MAX_SULFUR[p] * sold[p]
        )
        b.profit = pyo.Expression(
            expr=sum(price[p] * sold[p] - blend(COST, p) for p in m.products)
            - capacity_cost * m.capacity
        )

    m.scenario = pyo.Block(pyo.RangeSet(scenarios), rule=scenario)
    m.profit = pyo.Objective(
        expr=sum(b.profit for b in m.scenario.values()) / scenarios, sense=pyo.maximize
    )
    for s, b in m.scenario.items():
        tag(b, block=s)
    return m
