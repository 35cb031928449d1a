"""The dependence table: which functions use which variables, before and after the split."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyodecomp._algebra.arrays import Indices
from pyodecomp._reporting.figures import panels, plain
from pyodecomp._reporting.markup import count

#: In place of a block: what ties blocks together, and the objective.
SHARED, OBJECTIVE = -1, -2
_PALETTE = ["#0072b2", "#009e73", "#56b4e9", "#7b5ea7", "#a6a12a", "#cc79a7"]
_SHARED, _OBJECTIVE, _UNSPLIT = "#d55e00", "#b0b7bf", "#39424e"
#: A larger table is drawn with several rows or columns to a cell, so that one entry still shows.
_CELLS = 160
_NAMED = 30


@dataclass(frozen=True, eq=False)
class Dependence:
    """A sparsity pattern in the model's own order, with the block of each row and column."""

    rows: Indices
    columns: Indices
    row_block: Indices
    column_block: Indices
    row_name: Callable[[int], str]
    column_name: Callable[[int], str]
    block_names: Sequence[Hashable]


def plot_dependence(table: Dependence, ax: Any = None) -> Any:
    """Draw the table as the model was written, and beside it, sorted by block."""
    *before, after = panels(2, ax, (5.2, 5.2))  # first, as it explains a missing Matplotlib
    from matplotlib.patches import Patch

    n_blocks = len(table.block_names)
    for panel in before:
        orders = np.arange(len(table.row_block)), np.arange(len(table.column_block))
        _draw(panel, table, *orders, np.zeros(len(table.rows), dtype=np.intp), [_UNSPLIT])
        panel.set_title("As written", loc="left")
    row_order, column_order = (
        np.argsort(np.where(block == SHARED, n_blocks, block), kind="stable")
        for block in (table.row_block, table.column_block)
    )
    row_block, column_block = table.row_block[table.rows], table.column_block[table.columns]
    # Where blocks are smaller than a cell, alternating colours would only be noise.
    colours = _PALETTE if n_blocks <= _CELLS / 2 else _PALETTE[:1]
    colour = 1 + row_block % len(colours)
    colour[(row_block == SHARED) | (column_block == SHARED)] = 1 + len(colours)
    colour[row_block == OBJECTIVE] = 0
    _draw(after, table, row_order, column_order, colour, [_OBJECTIVE, *colours, _SHARED])
    after.set_title(f"Split into {count(n_blocks, 'block')}", loc="left")
    keys = [("objective", _OBJECTIVE)]
    if (colour > len(colours)).any():
        keys.append(("linking or coupling", _SHARED))
    if n_blocks <= len(colours):
        names = [plain(n if isinstance(n, str) else f"block {n}") for n in table.block_names]
        keys += zip(names, colours, strict=False)
    else:
        keys.append(("within a block", colours[0]))
    handles, labels = [Patch(color=c) for _, c in keys], [label for label, _ in keys]
    where = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    after.legend(handles, labels, handlelength=1, **where)
    return (*before, after)[0]


def _draw(
    ax: Any,
    table: Dependence,
    row_order: Indices,
    column_order: Indices,
    colour: Indices,
    palette: list[str],
) -> None:
    """Where entries share a cell, the later colour of the palette wins."""
    from matplotlib.colors import to_rgba_array

    n_rows, n_columns = len(row_order), max(len(column_order), 1)
    height, width = min(n_rows, _CELLS), min(n_columns, _CELLS)
    i = np.argsort(row_order)[table.rows] * height // n_rows
    j = np.argsort(column_order)[table.columns] * width // n_columns
    cells = np.zeros((height, width), dtype=np.intp)
    np.maximum.at(cells, (i, j), colour + 1)
    image = to_rgba_array(["white", *palette])[cells]
    ax.imshow(image, extent=(0, n_columns, n_rows, 0), aspect="auto", interpolation="nearest")
    # A margin keeps the frame from hiding the last column, where the linking variables are.
    ax.set(xlim=(-0.015 * n_columns, 1.015 * n_columns), ylim=(1.015 * n_rows, -0.015 * n_rows))
    ax.spines[:].set_color(_OBJECTIVE)
    for axis, order, name, noun, rotation in (
        (ax.xaxis, column_order, table.column_name, "variable", 90),
        (ax.yaxis, row_order, table.row_name, "function", 0),
    ):
        axis.set_label_text(count(len(order), noun))
        if len(order) <= _NAMED:
            labels = [plain(name(k), 24) for k in order.tolist()]
            font = {"rotation": rotation, "fontsize": 8 if len(order) <= 20 else 6.5}
            axis.set_ticks(np.arange(len(order)) + 0.5, labels, **font)
            axis.set_ticks(np.arange(len(order) + 1), minor=True)
            axis.set_tick_params(which="both", length=0)
            axis.grid(which="minor", color="white", linewidth=1.5)
        else:
            axis.get_major_locator().set_params(nbins=5)
