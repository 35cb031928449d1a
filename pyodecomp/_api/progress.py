"""The progress display."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def showing_progress(
    method: str, wanted: bool | None
) -> Iterator[Callable[[dict[str, float]], None]]:
    """Yield a function that shows a row of the history."""
    yield lambda row: None
