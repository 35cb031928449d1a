"""The algebra that turns a tape back into Pyomo expressions."""

from pyomo.core import expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyodecomp._algebra.tape import FLOATS, SMOOTH_FUNCTIONS, Algebra

EXPRESSIONS: Algebra = {
    **FLOATS,
    **{name: getattr(expr, name) for name in (*SMOOTH_FUNCTIONS, "floor", "ceil")},
    "pow": pow,
    "max": lambda *values: MaxExpression(values),
    "min": lambda *values: MinExpression(values),
    "if": lambda condition, then, otherwise: expr.Expr_if(condition == 0, otherwise, then),
    "le": lambda left, right: expr.Expr_if(left <= right, 1, 0),
    "lt": lambda left, right: expr.Expr_if(left < right, 1, 0),
    "eq": lambda left, right: expr.Expr_if(left == right, 1, 0),
}
