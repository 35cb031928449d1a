"""Black boxes: blocks that the user's own code solves. They are stored beside the tags."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Var

from pyodecomp._errors import ModelError
from pyodecomp._structure.tags import (
    check_acyclic,
    check_member,
    check_name,
    flatten,
    own_suffix,
    stored_black_boxes,
)


@dataclass(frozen=True, eq=False)
class Declaration:
    """A black box as the user declared it, with single variables."""

    name: Hashable
    parent: Hashable | None
    function: Callable[[Any], Any]
    linking: list[Any]
    objective: list[Any]
    design: list[Any]

    @property
    def variables(self) -> list[Any]:
        return [*self.linking, *self.objective, *self.design]


def black_box(
    function: Callable[[Any], Any],
    *,
    block: Hashable,
    linking: Any,
    objective: Any = (),
    design: Any = (),
    parent: Hashable | None = None,
) -> None:
    """Let your own code stand in for a block.

    Parameters
    ----------
    function
        Called with a request. It minimizes ``request.merit(linking, objective)`` as well as it can,
        between ``request.lower`` and ``request.upper``. It returns ``(linking, objective)``, or
        ``(linking, objective, design)``, or None if it found no feasible design. The merit is
        ``objective_weight . objective + price . y + sum(weight * (y - target)**2) / 2``, with ``y``
        the linking values and the other names attributes of the request.
    block
        The block's name. A later declaration with the same name replaces this one.
    linking
        The variables that the function chooses and the rest of the model may use freely.
    objective
        A variable for each objective of the function. Objectives may use them as linear terms.
    design
        Variables that only receive the function's design when a solution is loaded.
    parent
        As in `tag`.

    Raises
    ------
    ModelError
        If an argument cannot be used. Nothing is declared then.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from pyodecomp import decompose
    >>> def team(request):  # minimizes (y - 3)**2 and the pull, in closed form
    ...     y = (6 - request.price + request.weight * request.target) / (2 + request.weight)
    ...     return y, (y - 3) ** 2
    >>> m = pyo.ConcreteModel()
    >>> m.y, m.cost = pyo.Var(), pyo.Var()
    >>> m.total = pyo.Objective(expr=m.cost + (m.y - 1) ** 2)
    >>> black_box(team, block="team", linking=m.y, objective=m.cost)
    >>> print(decompose(m).solve().status, round(m.y.value, 3))
    feasible 2.0
    """
    check_name("block", block)
    if not callable(function):
        raise ModelError(f"Black box {block!r} needs a function, not {type(function).__name__}.")
    parts = [_variables(block, given) for given in (linking, objective, design)]
    declared = Declaration(block, parent, function, *parts)
    if not declared.linking:
        raise ModelError(f"Black box {block!r} has no `linking` variable. Give at least one.")
    model, seen = declared.linking[0].model(), set()
    for variable in declared.variables:
        check_member(variable, model)
        if id(variable) in seen:
            raise ModelError(f"Black box {block!r} lists {variable.name!r} twice.")
        seen.add(id(variable))
    if parent is not None:
        check_name("parent", parent)
        parents = {box.name: box.parent for box in stored_black_boxes(model)}
        check_acyclic(parents | {block: parent}, [block])
    own_suffix(model).black_boxes[block] = declared


def _variables(block: Hashable, given: Any) -> list[Any]:
    variables: list[Any] = []
    for item in flatten([() if given is None else given]):
        if item.ctype is not Var:
            raise ModelError(
                f"Black box {block!r} lists {item.name!r}, which is no variable. Add a Var for it; "
                "a linking one can be tied to an expression by a constraint."
            )
        variables.extend(item.values() if item.is_indexed() else [item])
    return variables
