"""What the commands print, and where."""

import json
import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyodecomp._reporting.markup import number


def reserve_stdout() -> Callable[[Any], None]:
    """Send all later output to standard error. Return a function that prints JSON on the real one.

    The descriptor itself is moved, since solvers print from C. It is never moved back, since they
    may flush their buffers as late as the exit.
    """
    sys.stdout.flush()
    real = os.dup(1)
    os.dup2(2, 1)

    def emit(content: Any) -> None:
        with open(real, "w", encoding="ascii") as stream:
            print(json.dumps(_finite(content), indent=2, default=str), file=stream)

    return emit


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(words: str) -> str:
    """Return a name without the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def table(columns: Mapping[str, Sequence[Any]], total: int = 0) -> str:
    """Return aligned text. `total` counts the rows if the columns hold only the first."""
    aligned = []
    for name, values in columns.items():
        cells = [printable(cell) for cell in (name, *(number(value, name) for value in values))]
        width, is_text = max(map(len, cells)), any(isinstance(value, str) for value in values)
        aligned.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    rest = total - (len(lines) - 1)
    return "\n".join([*lines, f"and {rest:,} more"] if rest > 0 else lines)
