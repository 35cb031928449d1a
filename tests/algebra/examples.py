"""Programs from Pyomo expressions, written out or random, and points at which to sample them."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyodecomp._algebra.tape import FLOATS, SMOOTH_FUNCTIONS, fold
from pyodecomp._structure.compiler import CompiledModel
from pyodecomp._structure.flat import FlatModel
from pyodecomp._structure.partition import partition
from pyodecomp._structure.selection import select_tags

FREE, POSITIVE, NEGATIVE = (None, None), (0, None), (None, 0)
NAMES = {
    **{name: getattr(pyo, name) for name in (*SMOOTH_FUNCTIONS, "floor", "ceil")},
    "max": lambda *values: MaxExpression(values),
    "min": lambda *values: MinExpression(values),
    "where": lambda condition, then, otherwise: pyo.Expr_if(condition, then, otherwise),
}
seeded = settings(
    max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)


def whole(m):
    """Return a model as one program, and the names of its variables and rows."""
    tags = select_tags(m, {"all": list(m.component_objects((pyo.Constraint, pyo.Objective)))})
    flat = FlatModel(m, tags)
    split = CompiledModel(flat, partition(flat, tags)).split()
    variables = list(map(split.layout.variable_name, range(len(split.lower))))
    return split.whole(), variables, list(map(split.layout.row_name, range(len(split.row_lower))))


def program_of(objective, *rows, bounds=FREE, integers="", **own_bounds):
    """Return a program whose variables are x, y and z, in that order. Its first row is free."""
    m = pyo.ConcreteModel()
    for name in "xyz":
        domain = pyo.Integers if name in integers else pyo.Reals
        m.add_component(name, pyo.Var(bounds=own_bounds.get(name, bounds), domain=domain))
    names = {**NAMES, "x": m.x, "y": m.y, "z": m.z}
    m.objective = pyo.Objective(expr=0 * m.x + 0 * m.y + 0 * m.z + eval(objective, names))
    m.no_limit = pyo.Param(initialize=math.inf, mutable=True)
    m.uses_all = pyo.Constraint(expr=m.x + m.y + m.z <= m.no_limit)
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(eval(row, names))
    program, variables, _ = whole(m)
    assert variables == ["x", "y", "z"]
    return program


def evaluate(program, point, huge=1e6):
    """Return the objective and the rows, or None where any expression is undefined or huge."""
    point = [float(value) for value in point]
    nodes = fold(program.shape.tape, point, program.data.tolist(), FLOATS)
    if not all(abs(value) < huge for value in nodes):
        return None
    return np.array(program.functions(point, FLOATS))


def sample(program, count=30, reach=6):
    """Return corners of the box and random points in it, with infinite bounds cut off."""
    lower = np.maximum(program.lower, np.minimum(program.upper, 0) - reach)
    upper = np.minimum(program.upper, np.maximum(program.lower, 0) + reach)
    rng = np.random.default_rng(0)
    points = rng.uniform(lower, upper, (count, len(lower)))
    corners = list(product(*zip(lower, upper, strict=True)))
    corners = rng.permutation(corners)[:16]
    points = np.vstack([corners, points, np.round(points[:8])])
    points = np.where(program.shape.integer, np.round(points), points)
    return np.clip(points, program.lower, program.upper)


def _grow(inner):
    numbers = st.sampled_from([-3, -1, -0.5, 0.1, 1, 2])
    exponents = st.sampled_from([-3, -2, -1, -0.5, 0.3, 0.5, 1.5, 2, 2, 3, 4])
    functions = st.sampled_from([*SMOOTH_FUNCTIONS, "abs", "floor", "ceil"])
    common = st.sampled_from(["exp", "log", "sqrt", "abs", "-"])
    rare = st.sampled_from(
        [
            *("max({0}, {1})", "min({0}, {1})", "max({0}, 1)", "({0})**({1})", "2**({0})"),
            *("where({0} <= 1, {1}, x)", "where({0} < y, {1}, 2)", "where({0} == 1, z, {1})"),
            *("({0}) * log({0})", "({0}) * log(({0}) / ({1}))", "log(exp({0}) + exp({1}))"),
            *("sqrt(({0})**2 + ({1})**2)", "({0})**2 / ({1})", "({0}) * ({0})", "0.5**({0})"),
        ]
    )
    return st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("({} * {} + {})".format, numbers, inner, numbers),
        st.builds("({})**{}".format, inner, exponents),
        st.builds("{}({})".format, functions | common, inner),
        st.builds(lambda form, a, b: f"({form.format(a, b)})", rare, inner, inner),
    )


def _nested(depth):
    variables = st.sampled_from("xyz")
    return variables if depth == 0 else st.one_of(variables, *[_grow(_nested(depth - 1))] * 3)


_bounds = st.sampled_from(
    [
        *(FREE, POSITIVE, NEGATIVE, (1, None), (None, -1), (0, 1), (-1, 1), (0.5, 3), (1, 2)),
        *((-4, -2), (-2, 5), (0.1, 0.9), (-0.9, -0.2), (2, 2), (0, 0), (2, 9)),
    ]
)
boxes = st.fixed_dictionaries(dict.fromkeys("xyz", _bounds))
expressions = st.one_of(_grow(_nested(1)), _grow(_nested(2)))
