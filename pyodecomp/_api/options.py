"""A method's name and options, checked before anything is solved."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from pyodecomp._coordinators.base import COORDINATORS, Coordinator, Options
from pyodecomp._errors import OptionError, suggestion


def find_method(name: object) -> type[Coordinator[Any, Any]]:
    """Return the coordinator of that name."""
    found = COORDINATORS.find(name) if isinstance(name, str) else None
    if found is None:
        hint = suggestion(name, ["auto", *COORDINATORS.names()])
        raise OptionError(f"There is no method {name!r}. {hint}")
    return found


def check_options(declared: type[Options], owner: str, given: Mapping[str, Any]) -> Any:
    """Return the options as their declaration types them. `owner` is what takes them."""
    for name, value in given.items():
        if name not in declared.model_fields:
            raise OptionError(f"{owner} has no option {name!r}. {_hint(name, declared)}")
        if isinstance(value, bool) and "bool" not in str(declared.model_fields[name].annotation):
            raise OptionError(f"The option {name}={value!r} is not valid: it is not a switch.")
    try:
        return declared(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        message = fault["msg"].removeprefix("Value error, ").rstrip(".")
        if not fault["loc"]:
            raise OptionError(f"{message}.") from None
        name, message = str(fault["loc"][0]), message.replace("Input should", "it should")
        raise OptionError(f"The option {name}={given[name]!r} is not valid: {message}.") from None


def _hint(name: str, declared: type[Options]) -> str:
    owners = []
    for method in COORDINATORS.names():
        try:
            if name in find_method(method).Options.model_fields:
                owners.append(repr(method))
        except OptionError:
            continue  # a broken plugin must not hide the user's own mistake
    if owners:
        return f"It belongs to method={' or '.join(owners)}."
    return suggestion(name, declared.model_fields)
