"""The errors that bad input raises. A hard or infeasible model is a status, not an error."""

from collections.abc import Iterable
from difflib import get_close_matches


class PyodecompError(Exception):
    """Base class of every error that pyodecomp raises."""


class ModelError(PyodecompError):
    """The model, its data or its tags cannot be used as they are."""


class OptionError(PyodecompError):
    """A method, a solver or an option is unknown, or has a value that cannot be used."""


class SolverUnavailableError(PyodecompError):
    """The solver is known, but it is not installed."""


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of the known names, or else lists them."""
    names = sorted({str(name) for name in known})
    nearest = get_close_matches(str(word), names, n=1) or get_close_matches(
        str(word).lower(), names, n=1
    )
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {listing(names, most=25)}."


def listing(names: Iterable[object], most: int = 5) -> str:
    """Join names for a message, counting those that do not fit."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
