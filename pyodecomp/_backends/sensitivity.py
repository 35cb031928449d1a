"""How a solved block's ports would answer a change of their prices, its active set held."""

from dataclasses import replace

import numpy as np

from pyodecomp._backends.base import Batch, Block, Solutions
from pyodecomp._backends.conditions import OptimalityConditions


def add_sensitivities(
    conditions: OptimalityConditions, blocks: list[Block], batch: Batch, solutions: Solutions
) -> None:
    """Fill in the derivative of the ports by their prices, for each block that has duals."""
    duals = {"row_dual": solutions.row_dual, "bound_dual": solutions.bound_dual}
    solved = replace(batch, x=solutions.x, warm=solutions.warm, **duals)
    ports = conditions.n_ports
    with np.errstate(all="ignore"):
        for rows, scaled in conditions.parts(blocks, solved):
            unknown = (scaled.side != 0) == conditions.is_row
            units = np.eye(conditions.size, ports) * unknown[:, :, None]
            inverse = conditions.solve(conditions.reduced(scaled.entries, unknown), units)[
                :, :ports
            ]
            scale = scaled.scale[:, :ports]
            slopes = -scaled.factor * inverse * scale[:, :, None] * scale[:, None, :]
            finite = np.isfinite(slopes).all(axis=(1, 2))
            solutions.sensitivities.update(zip(rows[finite].tolist(), slopes[finite], strict=True))
