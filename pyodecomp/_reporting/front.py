"""A Pareto front as a plot and as HTML, from its table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyodecomp._errors import OptionError, suggestion
from pyodecomp._reporting import markup
from pyodecomp._reporting.figures import panels, plain

Table = Mapping[str, Sequence[Any]]


def plot_front(
    table: Table, senses: Mapping[str, str], chosen: Sequence[Any] | None, ax: Any = None
) -> Any:
    """Draw two or three objectives as a scatter plot, and more as parallel coordinates."""
    names = list(senses) if chosen is None else [getattr(f, "name", f) for f in chosen]
    if isinstance(chosen, str) or len(names) < 2:
        raise OptionError("A front's plot needs a list of at least two objectives.")
    for name in names:
        if name not in senses:
            raise OptionError(f"The front has no objective {name!r}. {suggestion(name, senses)}")
    values = np.array([table[name] for name in names], dtype=float)
    labels = [f"{plain(name)} ({senses[name][:3]})" for name in names]
    own, ax = ax is None, panels(1, ax)[0]
    if len(names) == 3 and own:
        figure = ax.figure
        ax.remove()
        ax = figure.add_subplot(projection="3d")
        ax.set_box_aspect(None, zoom=0.85)  # or the last label is cut off
    if len(names) > 3:
        _parallel(ax, values, labels)
    elif len(names) == 2:
        ax.scatter(*values)
        ax.set(xlabel=labels[0], ylabel=labels[1])
    elif ax.name == "3d":
        ax.scatter(*values)
        ax.set(xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
    else:
        ax.figure.colorbar(ax.scatter(*values[:2], c=values[2]), ax=ax, label=labels[2])
        ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.set_title(f"Pareto front: {markup.count(values.shape[1], 'point')}")
    return ax


def _parallel(ax: Any, values: Any, labels: list[str]) -> None:
    """Draw a line for each point, across an axis for each objective, from its least to its most."""
    from matplotlib import colormaps

    size, count = values.shape
    crowded = size > 6
    ax.set_xticks(range(size), labels, rotation=90 * crowded)
    ax.set(yticks=[], ylim=(-0.1, 1.1))
    ax.grid(axis="x")
    if not count:
        return
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    heights = np.divide(values - low, high - low, out=np.full(values.shape, 0.5), where=high > low)
    for line in heights.T:
        ax.plot(line, color=colormaps["viridis"](0.9 * line[0]), alpha=0.8, linewidth=1)
    style = {"ha": "center", "va": "center", "fontsize": "xx-small" if crowded else "small"}
    for k in range(size):
        ax.text(k, -0.05, f"{low[k, 0]:.3g}", **style)
        ax.text(k, 1.05, f"{high[k, 0]:.3g}", **style)


def front_html(summary: str, table: Table) -> str:
    """Return a notebook's display of a front."""
    count = len(next(iter(table.values())))
    return markup.card(
        "Front", markup.paragraph(summary), markup.table({"point": range(count), **table})
    )
