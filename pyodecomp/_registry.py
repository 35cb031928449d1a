"""Find plugins, the built-in ones included, through their entry points."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pyodecomp._errors import OptionError, listing


class Registry:
    """The classes that installed packages offer in one entry point group."""

    def __init__(self, group: str, base: type) -> None:
        self._group = group
        self._base = base
        self._points: dict[str, dict[str, EntryPoint]] = {}

    def names(self) -> list[str]:
        """Look at the installed packages again, and return every name."""
        points: dict[str, dict[str, EntryPoint]] = {}
        for point in entry_points(group=self._group):
            points.setdefault(point.name, {})[point.value] = point
        self._points = points
        return sorted(points)

    def find(self, name: str) -> Any:
        """Return the class of that name, or None. A built-in name cannot be taken over."""
        if name not in self._points and name not in self.names():
            return None
        rivals = list(self._points[name].values())
        point, *others = [each for each in rivals if each.value.startswith("pyodecomp.")] or rivals
        if others:
            raise OptionError(
                f"The plugin {name!r} is offered by several packages: "
                f"{listing(self._points[name])}. Uninstall all but one."
            )
        try:
            found = point.load()
        except Exception as error:  # Importing runs the plugin's own code.
            raise OptionError(
                f"The plugin {name!r} ({point.value}) fails to load: {error}"
            ) from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise OptionError(f"The plugin {name!r} ({point.value}) is no {self._base.__name__}.")
        return found
