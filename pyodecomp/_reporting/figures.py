"""Where plots get their Matplotlib figures."""

from importlib.util import find_spec
from typing import Any

from pyodecomp._errors import PyodecompError

HOW_TO_PLOT = "Plots need Matplotlib. Install pyodecomp's extra 'plot', or: pip install matplotlib"


class PlotsUnavailableError(PyodecompError, ImportError):
    """Matplotlib is not installed."""


def can_plot() -> bool:
    """Whether Matplotlib is installed."""
    return find_spec("matplotlib") is not None


def panels(number: int, ax: Any = None, size: tuple[float, float] = (6.4, 4.0)) -> list[Any]:
    """Return Axes side by side: the caller's, or those of a new pyplot figure of `size` each."""
    if ax is not None:
        return list(ax) if hasattr(ax, "__len__") else [ax]
    if not can_plot():
        raise PlotsUnavailableError(HOW_TO_PLOT)
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(number * size[0], size[1]), layout="constrained")
    return list(figure.subplots(1, number, squeeze=False)[0])


def axes(ax: Any = None) -> Any:
    """Return the caller's Axes, or those of a new pyplot figure."""
    return panels(1, ax)[0]


def plain(label: object, most: int = 28) -> str:
    """Return a name as a label: short, and not to be read as mathematics."""
    words = " ".join(str(label).split())
    if len(words) > most:
        words = f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"
    return words.replace("$", r"\$")
