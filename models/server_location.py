"""Stochastic server location: open servers, then assign the clients that turn up.

The model is from Ntaimo and Sen, "The million-variable march for stochastic combinatorial
optimization", Journal of Global Optimization 32 (2005). The random instances are ours, and are not
those of the SIPLIB collection.

An instance file is a JSON object with a number ``capacity`` and the lists ``cost[j]``,
``revenue[i][j]``, ``demand[i][j]`` and ``present[s][i]`` (0 or 1), for servers j, clients i and
equally likely scenarios s.
"""

import json
import random
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyodecomp import tag

OVERFLOW_COST = 1000


def build(
    servers: int = 5,
    clients: int = 15,
    scenarios: int = 10,
    seed: int = 0,
    path: str | Path | None = None,
) -> pyo.ConcreteModel:
    """Return a random instance, or the one in the file `path`, with one block a scenario."""
    data = generate(servers, clients, scenarios, seed) if path is None else read(Path(path))
    m = pyo.ConcreteModel("server location")
    m.servers = pyo.RangeSet(0, len(data["cost"]) - 1)
    m.x = pyo.Var(m.servers, within=pyo.Binary, initialize=0)

    def scenario(b: Any, s: int) -> None:
        b.clients = pyo.Set(initialize=[i for i, here in enumerate(data["present"][s]) if here])
        b.y = pyo.Var(b.clients, m.servers, within=pyo.Binary, initialize=0)
        b.overflow = pyo.Var(m.servers, within=pyo.NonNegativeReals, initialize=0)
        b.served = pyo.Constraint(b.clients, rule=lambda b, i: sum(b.y[i, :]) == 1)
        b.capacity = pyo.Constraint(
            m.servers,
            rule=lambda b, j: (
                sum(data["demand"][i][j] * b.y[i, j] for i in b.clients) - b.overflow[j]
                <= data["capacity"] * m.x[j]
            ),
        )
        b.cost = pyo.Expression(
            expr=OVERFLOW_COST * sum(b.overflow.values())
            - sum(data["revenue"][i][j] * y for (i, j), y in b.y.items())
        )

    m.scenario = pyo.Block(range(len(data["present"])), rule=scenario)
    m.cost = pyo.Objective(
        expr=sum(data["cost"][j] * m.x[j] for j in m.servers)
        + sum(b.cost for b in m.scenario.values()) / len(m.scenario)
    )
    for s, b in m.scenario.items():
        tag(b, block=s)
    return m


def generate(servers: int, clients: int, scenarios: int, seed: int = 0) -> dict[str, Any]:
    """Draw an instance in the file format. A client pays for what it uses."""
    if min(servers, clients, scenarios) < 1:
        raise ValueError("servers, clients and scenarios must each be 1 or more.")
    rng = random.Random(seed)
    demand = [[rng.randint(1, 25) for _ in range(servers)] for _ in range(clients)]
    return {
        # All servers together could carry the worst load one and a half times.
        "capacity": round(1.5 * sum(map(max, demand)) / servers),
        "cost": [rng.randint(40, 80) for _ in range(servers)],
        "revenue": [row.copy() for row in demand],
        "demand": demand,
        "present": [[rng.randint(0, 1) for _ in range(clients)] for _ in range(scenarios)],
    }


def read(path: Path) -> dict[str, Any]:
    """Read and check an instance file."""
    try:
        data = json.loads(path.expanduser().read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    axes = {
        "capacity": (),
        "cost": ("servers",),
        "revenue": ("clients", "servers"),
        "demand": ("clients", "servers"),
        "present": ("scenarios", "clients"),
    }
    sizes: dict[str, int] = {}
    checked = {}
    for key, names in axes.items():
        if not isinstance(data, dict) or key not in data:
            raise ValueError(f"{path} has no {key!r}. It needs {', '.join(axes)}.")
        expected = f"numbers, {' by '.join(names)}" if names else "one number"
        try:
            array = np.array(data[key], dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{path}: {key!r} must be {expected}.") from None
        if array.ndim != len(names) or not array.size or not np.isfinite(array).all():
            raise ValueError(f"{path}: {key!r} must be {expected}.")
        for name, size in zip(names, array.shape, strict=True):
            if sizes.setdefault(name, size) != size:
                raise ValueError(f"{path}: {key!r} has {size} {name}, not {sizes[name]}.")
        checked[key] = array.tolist()
    if not np.isin(checked["present"], (0, 1)).all():
        raise ValueError(f"{path}: 'present' may hold only 0 and 1.")
    return checked
