"""Where plots get their Matplotlib figures."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from pyodecomp._errors import OptionError, PyodecompError

HOW_TO_PLOT = "Plots need Matplotlib. Install pyodecomp's extra 'plot', or: pip install matplotlib"


class PlotsUnavailableError(PyodecompError, ImportError):
    """Matplotlib is not installed."""


def can_plot() -> bool:
    """Whether Matplotlib is installed."""
    return find_spec("matplotlib") is not None


def panels(number: int, ax: Any = None, size: tuple[float, float] = (6.4, 4.0)) -> list[Any]:
    """Return Axes side by side: the caller's, or those of a new pyplot figure of `size` each."""
    if ax is not None:
        given = list(np.ravel(ax))
        if not 1 <= len(given) <= number or not all(hasattr(a, "plot") for a in given):
            wanted = "one Matplotlib Axes" if number == 1 else f"up to {number} Matplotlib Axes"
            raise OptionError(f"ax={ax!r} is not valid: this plot takes {wanted}.")
        return given
    if not can_plot():
        raise PlotsUnavailableError(HOW_TO_PLOT)
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(number * size[0], size[1]), layout="constrained")
    return list(figure.subplots(1, number, squeeze=False)[0])


def plain(label: object, most: int = 28) -> str:
    """Return a name as a label: short, and not to be read as mathematics."""
    words = " ".join(str(label).split())
    if len(words) > most:
        words = f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"
    return words.replace("$", r"\$")
