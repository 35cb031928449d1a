"""Pyomo's complementarity conditions, in all their forms, as rows."""

from typing import Any

from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from pyodecomp._errors import ModelError

#: A lower bound, a body and an upper bound. An absent bound is None.
Side = tuple[Any, Any, Any]


def sides(condition: Any) -> list[Side]:
    """Return one row if the condition is an equation, else a pair as `Shape.pairs` defines it."""
    # Pyomo offers the two sides only through this attribute, or by rewriting the model.
    arguments = condition._args
    for argument in arguments:
        terms = argument.args if isinstance(argument, EqualityExpression) else argument
        if isinstance(terms, tuple) and len(terms) == 2:
            return [(0.0, terms[0] - terms[1], 0.0)]
    first, second = sorted(map(_side, arguments), key=_finite_bounds, reverse=True)
    if _finite_bounds(first) + _finite_bounds(second) != 2:
        raise ModelError(
            f"Complementarity {condition.name!r} must have exactly two bounds: one on each side, "
            "or both on one side."
        )
    if _finite_bounds(first) == 2:
        return [first, second]
    return [_slack(first), _slack(second)]


def _side(argument: Any) -> Side:
    if isinstance(argument, RangedExpression):
        lower, body, upper = argument.args
        return lower, body, upper
    if isinstance(argument, InequalityExpression):
        left, right = argument.args
        return (None, left, right) if is_fixed(right) else (0.0, right - left, None)
    return (
        argument if isinstance(argument, tuple) and len(argument) == 3 else (None, argument, None)
    )


def _finite_bounds(side: Side) -> int:
    return (side[0] is not None) + (side[2] is not None)


def _slack(side: Side) -> Side:
    lower, body, upper = side
    return 0.0, body - lower if upper is None else upper - body, None
