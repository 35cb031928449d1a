"""Plants that share a demand, a reserve requirement and an emission cap.

The model and its random data are ours. It is strictly convex. The plants share no variable: three
coupling constraints tie them, one of each sense, and the emission cap is nonlinear. Cheap plants
are dirty, so that the cap has a price.
"""

import random

import pyomo.environ as pyo

from pyodecomp import tag


def build(n: int = 6, seed: int = 0) -> pyo.ConcreteModel:
    """Return a dispatch of `n` plants, one block each."""
    if n < 1:
        raise ValueError(f"n={n!r} leaves no plant. Use 1 or more.")
    rng = random.Random(seed)
    m = pyo.ConcreteModel("resource allocation")
    m.plants = pyo.RangeSet(n)
    capacity = {i: rng.uniform(5, 15) for i in m.plants}
    price = {i: 2 + 6 * (i - rng.random()) / n for i in m.plants}
    wear = {i: rng.uniform(1, 3) for i in m.plants}
    standby = {i: rng.uniform(0.2, 0.6) for i in m.plants}
    dirt = {i: 6 / (price[i] * capacity[i]) for i in m.plants}

    # The right-hand sides leave a little room around running every plant at 60 %.
    total = sum(capacity.values())
    even_emissions = sum(dirt[i] * (0.6 * capacity[i]) ** 2 for i in m.plants)
    m.demand = pyo.Param(initialize=0.6 * total, mutable=True)
    m.required_reserve = pyo.Param(initialize=0.25 * total, mutable=True)
    m.emission_cap = pyo.Param(initialize=1.02 * even_emissions, mutable=True)

    m.output = pyo.Var(m.plants, bounds=lambda m, i: (0, capacity[i]), initialize=0)
    m.reserve = pyo.Var(m.plants, bounds=lambda m, i: (0, capacity[i]), initialize=0)
    m.headroom = pyo.Constraint(
        m.plants, rule=lambda m, i: m.output[i] + m.reserve[i] <= capacity[i]
    )
    m.cost = pyo.Objective(
        expr=sum(
            price[i] * m.output[i]
            + wear[i] * m.output[i] ** 2 / capacity[i]
            + standby[i] * m.reserve[i] ** 2
            for i in m.plants
        )
    )

    m.balance = pyo.Constraint(expr=sum(m.output.values()) == m.demand)
    m.security = pyo.Constraint(expr=sum(m.reserve.values()) >= m.required_reserve)
    m.emissions = pyo.Constraint(
        expr=sum(dirt[i] * m.output[i] ** 2 for i in m.plants) <= m.emission_cap
    )

    for i in m.plants:
        tag(m.headroom[i], block=i)
    return m
