"""Find plugins, the built-in ones included, through their entry points."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pyodecomp._errors import OptionError


class Registry:
    """The classes that installed packages offer in one entry point group."""

    def __init__(self, group: str, base: type) -> None:
        self._group = group
        self._base = base
        self._points: dict[str, EntryPoint] = {}

    def names(self) -> list[str]:
        """Look at the installed packages again, and return every name."""
        self._points = {point.name: point for point in entry_points(group=self._group)}
        return sorted(self._points)

    def find(self, name: str) -> Any:
        """Return the class of that name, or None."""
        if name not in self._points and name not in self.names():
            return None
        point = self._points[name]
        try:
            found = point.load()
        except (ImportError, AttributeError) as error:
            raise OptionError(
                f"The plugin {name!r} ({point.value}) fails to load: {error}"
            ) from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise OptionError(f"The plugin {name!r} ({point.value}) is no {self._base.__name__}.")
        return found
