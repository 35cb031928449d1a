"""Named solver profiles, from the section `solvers` of a config."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyodecomp._backends.selection import choose_solver, is_per_block
from pyodecomp._batch.fields import Checker, read_sections
from pyodecomp._batch.yaml_tree import Fault, Node
from pyodecomp._errors import OptionError, SolverUnavailableError, suggestion

Profiles = dict[str, dict[str, Any]]
_KEYS = ("name", "options")


def load_profiles(path: str | os.PathLike[str]) -> Profiles:
    """Return a config's solver profiles by name, each a value for the option `solver`.

    Its jobs are not read, and no model is run.

    Raises
    ------
    OptionError
        If the file cannot be read, or a profile is not valid. The message gives the line.
    """
    checker = Checker(Path(path))
    profiles = read_profiles(read_sections(checker).get("solvers"), checker)
    checker.finish()
    return profiles


def read_profiles(section: Node | None, checker: Checker) -> Profiles:
    """Check each profile. Its solver need be installed only where a job uses it."""
    profiles: Profiles = {}
    for key, node in checker.mapping(section, "solvers").items():
        # A faulty profile still counts as defined, so that its users add no further faults.
        profile = profiles[str(key)] = {"name": "auto"}
        with checker.at(node):
            is_name = isinstance(node.value, str)
            fields = {"name": node} if is_name else checker.mapping(node, "a profile", _KEYS)
            if "name" not in fields:
                raise Fault(node.line, f"The profile {key!r} needs the `name` of a solver.")
            name = checker.words(fields["name"], "name")
            options = {}
            for option, entry in checker.mapping(fields.get("options"), "options").items():
                value = entry.plain()
                if option == "executable" and isinstance(value, str) and Path(value).parent.parts:
                    value = str(checker.folder / Path(value).expanduser())
                options[str(option)] = value
            if _is_valid(name, options, fields, checker):
                profile.update(name=name, options=options)
    return profiles


def _is_valid(
    name: str, options: dict[str, Any], fields: dict[Any, Node], checker: Checker
) -> bool:
    def fault(chosen: dict[str, Any]) -> str | None:
        program = {key: value for key, value in options.items() if key == "executable"}
        try:
            choose_solver({"name": name, "options": program | chosen})
        except OptionError as error:
            return str(error)
        except SolverUnavailableError:
            pass
        return None

    if (whole := fault(options)) is None:
        return True
    if fault({}) is not None:
        raise Fault(fields["name"].line, whole)
    for option, entry in fields["options"].value.items():
        if message := fault({str(option): options[str(option)]}):
            raise Fault(entry.line, message)
    raise Fault(fields["options"].line, whole)


def with_profiles(solver: Any, profiles: Profiles) -> Any:
    """Return the option `solver` with each profile's name replaced by the profile."""
    if is_per_block(solver, ()):
        return {block: _profile(entry, profiles) for block, entry in solver.items()}
    return _profile(solver, profiles)


def _profile(solver: Any, profiles: Mapping[str, Any]) -> Any:
    if not isinstance(solver, str):
        return solver
    if solver in profiles:
        return profiles[solver]
    try:
        choose_solver(solver)
    except OptionError:
        if (hint := suggestion(solver, profiles)).endswith("?"):
            raise OptionError(f"There is no profile or solver {solver!r}. {hint}") from None
        raise
    return solver
