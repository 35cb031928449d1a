"""A dial bathroom scale and its price, chosen for profit by marketing and engineering together.

The problem is due to Michalek, Feinberg and Papalambros (Journal of Product Innovation Management
22, 2005) and is the second case study of Khajavirad and Michalek (Journal of Mechanical Design
131, 2009). Equations, constants and the whole-market part-worths follow the transcription in the
repository antantantant/JMD_GISA_code. The two blocks share the five attributes that buyers see.

The optimum is 65.999 million dollars. The 2009 paper's 66.436 rests on data that it does not print.

Ours: the reduced engineering model; the direction of the rack's constraint, which changes only the
rack's length; and the four market segments, which are an invented stand-in and not survey data.
"""

import math
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pyodecomp import tag

MARKET = 5.0  # million buyers
UNIT_COST = 3.0  # dollars
INVESTMENT = 1.0  # million dollars

LEVELS = {
    "capacity": (200, 250, 300, 350, 400),  # lb
    "aspect_ratio": (0.75, 0.88, 1.00, 1.14, 1.33),
    "area": (100, 110, 120, 130, 140),  # in^2
    "tick_gap": (2 / 32, 3 / 32, 4 / 32, 5 / 32, 6 / 32),  # in
    "number_size": (0.75, 1.00, 1.25, 1.50, 1.75),  # in
    "price": (10, 15, 20, 25, 30),  # dollars
}
PART_WORTHS = {
    "capacity": (-0.534, 0.129, 0.228, 0.104, 0.052),
    "aspect_ratio": (-0.058, 0.253, 0.278, -0.025, -0.467),
    "area": (0.015, -0.098, 0.049, 0.047, -0.033),
    "tick_gap": (-0.366, -0.164, 0.215, 0.194, 0.100),
    "number_size": (-0.744, -0.198, 0.235, 0.291, 0.396),
    "price": (0.719, 0.482, 0.054, -0.368, -0.908),
}
# A segment is its size and a tilt of each row of part-worths. The stand-ins average to no tilt.
MARKETS = {
    "whole": {"everyone": (1.0, (0, 0, 0, 0, 0, 0))},
    "stand_in_segments": {
        "price": (0.3, (-0.2, 0, -0.3, -0.2, -0.4, -1.0)),
        "legibility": (0.3, (-0.2, -0.2, 0.1, 0.4, 0.8, 0.4)),
        "capacity": (0.2, (1.0, 0, 0.5, -0.3, -0.3, 0.5)),
        "compactness": (0.2, (-0.4, 0.3, -0.2, 0, -0.3, 0.4)),
    },
}

# Index: (lower bound, start, upper bound), in inches but for the spring.
DESIGN = {
    1: (0.125, 2.3, 36),  # long lever: base to load
    2: (0.125, 8.87, 36),  # long lever: load to spring
    3: (0.125, 1.34, 24),  # short lever: base to load
    4: (0.125, 1.75, 24),  # short lever: load to joint
    5: (0.125, 0.41, 36),  # long lever: load to joint
    6: (1, 95.7, 200),  # spring rate, lb/in
    7: (0.5, 0.5, 12),  # edge of the base to spring
    8: (1, 7.44, 36),  # rack length
    9: (0.25, 0.25, 24),  # pinion diameter
    10: (0.5, 0.5, 1.9),  # pivot: horizontal arm
    11: (0.5, 1.9, 1.9),  # pivot: vertical arm
    12: (1, 9.34, 36),  # dial diameter
    13: (1, 11.54, 36),  # cover length
    14: (1, 11.57, 36),  # cover width
}
START = {
    "capacity": 254.3,
    "aspect_ratio": 0.99741,
    "area": 133.518,
    "tick_gap": 0.11538,
    "number_size": 1.33262,
    "price": 26.41,
}
CLEARANCE = 0.3  # base to cover
WINDOW_OFFSET = 1.13
PIVOT_OFFSET = 1.1
TICK_LENGTH = 0.31
NUMERAL_SPAN = 16  # lb
NUMERAL_ASPECT = 1.29
SUPPORT_OFFSET = 4.0


def build(market: str = "whole", form: str = "reduced") -> pyo.ConcreteModel:
    """Return the model, with blocks "marketing" and "engineering". Profit is in million dollars.

    Parameters
    ----------
    market
        ``"whole"``, or ``"stand_in_segments"`` for four invented segments (optimum 65.610).
    form
        ``"full"`` has all 14 design variables. ``"reduced"`` keeps the dial and the cover. It
        allows exactly the same attributes, since levers, spring and rack can always be made to fit.
    """
    if market not in MARKETS:
        raise ValueError(f"market={market!r} does not exist. Choose one of {list(MARKETS)}.")
    if form not in ("reduced", "full"):
        raise ValueError(f"form={form!r} does not exist. Choose 'reduced' or 'full'.")
    m = pyo.ConcreteModel("bathroom scale")
    m.z = pyo.Var(list(LEVELS), bounds=lambda m, k: (LEVELS[k][0], LEVELS[k][-1]), initialize=START)
    m.marketing = pyo.Block()
    m.engineering = pyo.Block()
    _add_demand(m.marketing, m.z, MARKETS[market])
    _add_dial(m.engineering, m.z, list(DESIGN) if form == "full" else [12, 13, 14])
    if form == "full":
        _add_mechanism(m.engineering, m.z)
    m.profit = pyo.Objective(expr=m.marketing.profit, sense=pyo.maximize)
    tag(m.marketing, block="marketing")
    tag(m.engineering, block="engineering", parent="marketing")
    return m


def _add_demand(b: Any, z: Any, segments: dict[str, Any]) -> None:
    """Add logit demand, with part-worths interpolated by filling their intervals in order."""
    names = list(LEVELS)
    width = {k: [high - low for low, high in pairwise(LEVELS[k])] for k in names}
    start = {
        (k, j): min(max((START[k] - LEVELS[k][j]) / width[k][j], 0), 1)
        for k in names
        for j in range(4)
    }
    b.fill = pyo.Var(names, range(4), bounds=(0, 1), initialize=start)
    b.full = pyo.Var(
        names, range(3), within=pyo.Binary, initialize=lambda b, k, j: int(start[k, j] == 1)
    )
    b.filled = pyo.Constraint(names, range(3), rule=lambda b, k, j: b.full[k, j] <= b.fill[k, j])
    b.in_order = pyo.Constraint(
        names, range(3), rule=lambda b, k, j: b.fill[k, j + 1] <= b.full[k, j]
    )

    def interpolate(k: str, values: Any) -> Any:
        steps = enumerate(pairwise(values))
        return values[0] + sum((high - low) * b.fill[k, j] for j, (low, high) in steps)

    b.level = pyo.Constraint(names, rule=lambda b, k: z[k] == interpolate(k, LEVELS[k]))
    b.utility = pyo.Var(list(segments))
    b.total_worth = pyo.Constraint(list(segments))
    for s, (_, tilts) in segments.items():
        worths = {
            k: [worth + tilt * (j - 2) / 2 for j, worth in enumerate(PART_WORTHS[k])]
            for k, tilt in zip(names, tilts, strict=True)
        }
        total = sum(interpolate(k, worths[k]) for k in names)
        b.utility[s].bounds = (sum(map(min, worths.values())), sum(map(max, worths.values())))
        b.utility[s].value = pyo.value(total)
        b.total_worth[s] = b.utility[s] == total
    b.share = pyo.Expression(
        expr=sum(size / (1 + pyo.exp(-b.utility[s])) for s, (size, _) in segments.items())
    )
    b.profit = pyo.Expression(expr=MARKET * b.share * (z["price"] - UNIT_COST) - INVESTMENT)


def _add_dial(b: Any, z: Any, indices: list[int]) -> None:
    b.x = x = pyo.Var(
        indices, bounds=lambda b, i: DESIGN[i][::2], initialize=lambda b, i: DESIGN[i][1]
    )
    b.aspect_ratio = pyo.Constraint(expr=z["aspect_ratio"] * x[14] == x[13])
    b.area = pyo.Constraint(expr=z["area"] == x[13] * x[14])
    b.tick_gap = pyo.Constraint(expr=z["tick_gap"] * z["capacity"] == math.pi * x[12])

    # Half the angle that a numeral spans. Sine and cosine, since global solvers lack the tangent.
    span = math.pi * NUMERAL_SPAN
    low, high = (span / capacity for capacity in reversed(z["capacity"].bounds))
    b.angle = pyo.Var(bounds=(low, high), initialize=span / START["capacity"])
    b.tangent = pyo.Var(bounds=(math.tan(low), math.tan(high)), initialize=math.tan(b.angle.value))
    b.numeral_angle = pyo.Constraint(expr=b.angle * z["capacity"] == span)
    b.numeral_tangent = pyo.Constraint(expr=b.tangent * pyo.cos(b.angle) == pyo.sin(b.angle))
    b.number_size = pyo.Constraint(
        expr=z["number_size"] * (1 + 2 * b.tangent / NUMERAL_ASPECT)
        == b.tangent * (x[12] - 2 * TICK_LENGTH)
    )

    spring = x[7] if 7 in x else DESIGN[7][0]
    b.dial_width = pyo.Constraint(expr=x[12] <= x[14] - 2 * CLEARANCE)
    b.dial_length = pyo.Constraint(expr=x[12] <= x[13] - 2 * CLEARANCE - spring - PIVOT_OFFSET)


def _add_mechanism(b: Any, z: Any) -> None:
    x = b.x
    inside = x[13] - 2 * CLEARANCE
    long, short = x[1] + x[2], x[3] + x[4]
    b.capacity = pyo.Constraint(
        expr=z["capacity"] * x[11] * (x[1] * short + x[3] * (x[1] + x[5]))
        == 4 * math.pi * x[6] * x[9] * x[10] * long * short
    )
    b.short_lever = pyo.Constraint(expr=x[4] + x[5] <= inside)
    b.joint = pyo.Constraint(expr=x[5] <= x[2])
    b.rack_fits = pyo.Constraint(expr=x[7] + PIVOT_OFFSET + x[11] + x[8] <= inside)
    b.rack_reaches = pyo.Constraint(
        expr=x[8] >= inside - (x[12] / 2 + WINDOW_OFFSET) - x[7] - PIVOT_OFFSET - x[10]
    )
    b.lever_fits = pyo.Constraint(
        expr=long**2 <= (inside - x[7]) ** 2 + (x[14] / 2 - CLEARANCE) ** 2
    )
    b.lever_reaches = pyo.Constraint(expr=long**2 >= (inside - x[7]) ** 2 + SUPPORT_OFFSET**2)
