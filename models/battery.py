"""The spacing of 72 cells in a hybrid vehicle's battery, so that every column runs at 40 deg C.

Source: chapters 3 and 4 of Dandurand's dissertation (Clemson University, 2013). The coolant warms
as it crosses the pack, so each column wants another spacing. Each has an objective, its squared
deviation from the target, and all deserve the same care: the case for an equitable preference.

The dissertation's thermal simulation is not printed. **The temperatures here are a surrogate that
we fitted** to its Tables 3.1 to 3.5, whose 108 condensed deviations it meets within 0.0043 (rms
0.00093). It is no physical model outside spacings of about 1.05 to 1.18. It also does not resolve
the printed equitable range, which is under 1e-4 wide: all its equitable designs are one spacing.
The box's formulas and the bounds are the dissertation's. The start and the split are ours.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyodecomp import tag

CELLS = 72
CELL_DIAMETER = 34.0  # mm
TARGET = 40.0  # deg C

# Fitted. Columns: (the spacing at which the middle of the pack is on target, the gain in deg C).
SURROGATE = {
    6: (1.116830, 6.532),
    9: (1.118743, 6.428),
    12: (1.118285, 6.334),
    18: (1.117207, 6.150),
}
RISE_PER_COLUMN = 0.03933  # deg C
EXPONENT = 0.3995


def build(columns: int = 12) -> pyo.ConcreteModel:
    """Return the battery with one Objective, and one block, for each column."""
    m = pyo.ConcreteModel("battery")
    add_battery(m, columns)
    m.deviation = pyo.Objective(m.columns, rule=lambda m, k: m.squared_deviation[k].expr)
    for k in m.columns:
        tag(m.deviation[k], block=k)
    return m


def add_battery(b: Any, columns: int = 12) -> None:
    """Add the variable `spacing`, and Expressions of it, to a model or a Block.

    They are `temperature` and `squared_deviation` by column, and the box's `length` and `width`
    in mm. The spacing is the distance between neighbouring cells' centers, in diameters.
    """
    if columns not in SURROGATE:
        raise ValueError(f"columns={columns!r} was not fitted. Choose one of {list(SURROGATE)}.")
    balanced, gain = SURROGATE[columns]
    b.columns = pyo.RangeSet(columns)
    b.spacing = pyo.Var(bounds=(1.01, 2), initialize=1.15)
    middle = TARGET + gain * (((b.spacing - 1) / (balanced - 1)) ** EXPONENT - 1)
    b.temperature = pyo.Expression(
        b.columns, rule=lambda b, k: middle + RISE_PER_COLUMN * (k - (columns + 1) / 2)
    )
    b.squared_deviation = pyo.Expression(
        b.columns, rule=lambda b, k: (b.temperature[k] - TARGET) ** 2
    )
    b.length = pyo.Expression(
        expr=CELL_DIAMETER * (b.spacing * math.cos(math.pi / 6) * (columns - 1) + 3)
    )
    b.width = pyo.Expression(expr=CELL_DIAMETER * b.spacing * (CELLS / columns + 0.5))
