import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from pyodecomp import decompose, tag
from pyodecomp._algebra.tape import FLOATS, SMOOTH_FUNCTIONS
from pyodecomp._structure.build import compile_model
from structure.checks import (
    assert_same_optimum,
    assert_translated,
    homes,
    linking,
    optimum,
    variables,
)

SPLIT = pyo.TransformationFactory("pyodecomp.split")


@pytest.fixture
def m():
    """Blocks a and b own x and y, and share s."""
    m = variables("x y s")
    m.x, m.y, m.s = 0.3, 0.6, 0.2
    m.p = pyo.Param(initialize=2, mutable=True)
    m.a = pyo.Constraint(expr=m.x + m.s <= 3)
    m.b = pyo.Constraint(expr=m.y - m.s <= 1)
    m.f = pyo.Objective(expr=-m.x - 2 * m.y + m.s / 2)
    tag(m.a, block="a")
    tag(m.b, block="b")
    return m


EXPRESSIONS = {
    **{
        name: lambda m, name=name: getattr(pyo, name)(m.x + m.s + int(name == "acosh"))
        for name in (*SMOOTH_FUNCTIONS, "floor", "ceil")
    },
    "abs": lambda m: abs(m.s - m.x),
    "max": lambda m: MaxExpression((m.x, m.s, m.p)) - MinExpression((m.x, m.s)),
    "powers": lambda m: m.x**m.s + 2**m.x + m.x**m.p + m.p**m.x + m.x**-1.5 + (-m.x) ** 3,
    "quotients": lambda m: m.x / m.p + m.p / m.x + (m.x + 1) / (2 * m.s) + (m.p * m.x) / m.s,
    "products": lambda m: (m.p * m.x) * (-3 * m.s) + (m.x + 1) * (m.x - m.p) + (m.x - m.x) * m.s,
    "data": lambda m: pyo.exp(m.p) * m.x + np.float32(0.5) * m.s + np.int64(2) + abs(-m.p),
    "if": lambda m: pyo.Expr_if(m.x <= m.s, m.x**2, m.s) + pyo.Expr_if(m.s < m.x, 1, m.p),
    "if equal": lambda m: pyo.Expr_if(m.x == 0.3, m.s, 4),
    "if ranged": lambda m: pyo.Expr_if(pyo.inequality(0, m.x, 1, strict=True), m.s, 4),
    "if on data": lambda m: pyo.Expr_if(m.p >= 2.5, m.x, m.s) + pyo.Expr_if(m.p <= 2, 1, 5) * m.x,
    "if guards": lambda m: pyo.Expr_if(m.x >= 1, pyo.log(m.x + 1), m.x),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_every_operator(m, name):
    expression = EXPRESSIONS[name](m)
    m.own = pyo.Constraint(expr=expression <= 50)
    m.across = pyo.Constraint(expr=expression + m.y**2 <= 50)
    m.f.expr = 3 * expression + m.y
    compiled = compile_model(m)
    split = SPLIT.create_using(m)
    for value in (2, 3):
        m.p = split.p = value
        assert_translated(m, compiled)
        assert pyo.value(split.split.objective) == pytest.approx(pyo.value(m.f))
        assert split.split.coupling["across"]() == pytest.approx(m.across())


@pytest.mark.parametrize(
    "name",
    "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split(),  # noqa: SIM905
)
def test_every_smooth_function_reaches_the_solver(m, name):
    function, shift = getattr(pyo, name), int(name == "acosh")
    m.x.bounds = (0.1, 0.9)
    m.g = pyo.Constraint(expr=function(m.x + shift) == function(0.5 + shift))
    assert decompose(m).solve("admm").has_solution
    assert m.x.value == pytest.approx(0.5, abs=1e-5)


def test_data_changes_need_no_new_compilation(m):
    m.k = pyo.Var(initialize=4)
    m.k.fix()
    m.x.setub(2 * m.p)
    m.c = pyo.Constraint(expr=(-m.p, m.k * m.x**2 + pyo.sin(m.k * m.s), m.p + m.k))
    m.d = pyo.Constraint(expr=m.p * m.y == m.k)
    m.p = 0
    compiled = compile_model(m)
    m.p, m.k = 3, 5
    assert compiled.is_current()
    assert_translated(m, compiled)
    assert compiled.split().upper[0] == 6
    m.k.unfix()
    assert not compiled.is_current()


def test_a_fixed_variable_links_nothing(m):
    m.s.fix(0.5)
    assert linking(compile_model(m)) == []
    assert_same_optimum(m, "highs")


def test_named_expressions_nest_deeply_and_are_read_once(m):
    m.e = pyo.Expression(range(1100))
    m.e[0] = m.x
    for k in range(1, 1100):
        m.e[k] = pyo.sin(m.e[k - 1]) / 2 + m.e[k - 1] / 2
    m.f.expr = m.e[1099]
    compiled = compile_model(m)
    expected = 0.3
    for _ in range(1099):
        expected = (np.sin(expected) + expected) / 2
    split = compiled.split()
    assert split.whole().functions(split.values.tolist(), FLOATS)[0] == pytest.approx(expected)
    assert len(compiled.flat.tape) < 10 * len(m.e)
    m.e[0] = m.s
    assert not compiled.is_current()


def test_a_sum_of_100000_terms(m):
    m.v = pyo.Var(range(100_000), initialize=0.5)
    m.c = pyo.Constraint(expr=sum(k % 3 * v for k, v in m.v.items()) + m.x <= 1)
    assert_translated(m)


def test_units():
    u = pyo.units
    m = variables("x y", units=u.m)
    m.gap = pyo.Param(initialize=50, units=u.cm, mutable=True)
    m.a = pyo.Constraint(expr=m.x >= u.convert(m.gap, u.m) + m.y)
    m.b = pyo.Constraint(expr=u.convert(m.y, u.cm) >= 20 * u.cm)
    m.c = pyo.Constraint(expr=pyo.exp(m.x / (2 * u.m)) <= 9)
    m.f = pyo.Objective(expr=m.x)
    assert_translated(m)
    split = assert_same_optimum(m, "nl", {"a": [m.a, m.c], "b": m.b})
    assert split.x.value == pytest.approx(0.7)


def test_references_and_nested_and_deactivated_blocks():
    m = variables("s")
    m.unit = pyo.Block([1, 2, 3])
    for i, b in m.unit.items():
        b.inner = pyo.Block()
        b.inner.x = pyo.Var(initialize=i)
        b.inner.c = pyo.Constraint(expr=b.inner.x >= i * m.s)
    m.unit[3].deactivate()
    m.xs = pyo.Reference(m.unit[:].inner.x)
    m.f = pyo.Objective(expr=m.xs[1] + m.xs[2])
    assert_translated(m)
    by_blocks = homes(compile_model(m))
    assert by_blocks == {"unit[1].inner.c": "unit[1]", "unit[2].inner.c": "unit[2]"}
    m.cs = pyo.Reference([m.unit[1].inner.c, m.unit[2].inner.c])
    assert set(homes(compile_model(m, {"all": m.cs})).values()) == {"all"}
    assert_same_optimum(m, "highs")


@pytest.mark.parametrize("scheme", ["dae.collocation", "dae.finite_difference"])
def test_a_discretized_control_problem(scheme):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1)
    m.u = pyo.Var(m.t, initialize=0.1)
    m.dx = DerivativeVar(m.x, initialize=0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t] ** 3)
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.f = pyo.Objective(rule=lambda m: m.effort)
    m.x[0].fix(1)
    pyo.TransformationFactory(scheme).apply_to(m, nfe=6)
    assert_translated(m, compile_model(m, 2))
    assert len(assert_same_optimum(m, "nl", 2).split.block) == 2


@pytest.mark.parametrize("form", ["SOS2", "INC", "LOG"])
def test_piecewise(m, form):
    m.s.bounds = (0, 4)
    m.z = pyo.Var(initialize=0)
    m.curve = pyo.Piecewise(
        m.z, m.s, pw_pts=[0, 1, 2, 3, 4], f_rule=[0, 3, -1, 4, 0], pw_constr_type="EQ", pw_repn=form
    )
    m.f.expr += m.z
    assert_same_optimum(m, "scip_direct")
    assert compile_model(m).split().whole().shape.discrete


@pytest.mark.parametrize("level", [1, 2])
def test_a_special_ordered_set_across_blocks(m, level):
    m.w = pyo.Var([1, 2, 3], bounds=(0, 1))
    m.c = pyo.Constraint(expr=m.w[1] + m.w[2] <= m.x + 10)
    m.d = pyo.Constraint(expr=m.w[3] <= m.y + 10)
    m.set = pyo.SOSConstraint(var=m.w, sos=level, weights={1: 3, 2: 1, 3: 2})
    m.f.expr -= 3 * m.w[1] + 2 * m.w[2] + m.w[3]
    layout = compile_model(m).layout
    [(read_level, members)] = layout.sos
    assert (read_level, [layout.variable_name(j) for j in members]) == (
        level,
        ["w[2]", "w[3]", "w[1]"],
    )
    split = assert_same_optimum(m, "scip_direct")
    assert [round(w.value) for w in split.w.values()] == [1, 0, level - 1]


@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction(m, reformulation):
    m.either = Disjunction(expr=[[m.y <= 2, m.s <= 0], [m.x >= 1, m.s >= 1]])
    pyo.TransformationFactory(reformulation).apply_to(m)
    assert_same_optimum(m, "highs")
    m.del_component("pyodecomp_tags")
    assert "sub-Blocks" not in compile_model(m).explanation


def test_expanded_arcs_join_units_and_are_no_blocks():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, 2])
    for i, b in m.unit.items():
        b.flow = pyo.Var()
        b.limit = pyo.Constraint(expr=b.flow <= i)
        b.port = Port(initialize={"flow": b.flow})
    m.pipe = Arc(source=m.unit[1].port, destination=m.unit[2].port)
    m.f = pyo.Objective(expr=-m.unit[2].flow)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    layout = compile_model(m).layout
    assert (layout.names, len(layout.link_source)) == (["unit[1]", "unit[2]"], 1)


# Each form, and the points (x, y) of the grid below that meet it.
GRID = [(x, y) for x in (0, 1, 2) for y in (-1, 0, 1)]
BOX = {(0, 0), (0, 1), (1, 0), (2, 0), (2, -1)}
CONDITIONS = {
    "both above": (lambda m: (m.x >= 0, m.y >= 0), {(0, 0), (0, 1), (1, 0), (2, 0)}),
    "one below": (lambda m: (m.x <= m.p, m.y >= 0), {(2, 0), (2, 1), (1, 0), (0, 0)}),
    "both below": (lambda m: (m.x <= 1, m.y <= 0), {(1, -1), (1, 0), (0, 0)}),
    "two bodies": (lambda m: (m.x >= m.y, m.y >= 0), {(1, 1), (0, 0), (1, 0), (2, 0)}),
    "ranged": (lambda m: (pyo.inequality(0, m.x, m.p), m.y), BOX),
    "ranged second": (lambda m: (m.y, pyo.inequality(0, m.x, 2)), BOX),
    "tuple": (lambda m: ((0, m.x, 2), m.y), BOX),
    "tuples": (lambda m: ((0, m.x, None), (None, m.y, 0)), {(0, 0), (0, -1), (1, 0), (2, 0)}),
    "equation": (lambda m: (m.x + m.y == 1, m.y), {(0, 1), (1, 0), (2, -1)}),
    "equation as a tuple": (lambda m: ((m.x + m.y, 1), m.y), {(0, 1), (1, 0), (2, -1)}),
}


def meets_conditions(m):
    split = compile_model(m, 1).split()
    rows = np.array(split.whole().functions(split.values.tolist(), FLOATS)[1:])
    pull = np.zeros(len(rows))
    for i, j in split.layout.pairs:
        pull[i] = rows[j]
    return np.array_equal(rows, np.clip(rows - pull, split.row_lower, split.row_upper))


@pytest.mark.parametrize("form", CONDITIONS)
def test_every_form_of_complementarity(m, form):
    sides, expected = CONDITIONS[form]
    m.s = 0.5
    m.c = Complementarity(expr=complements(*sides(m)))
    split = SPLIT.create_using(m)
    split.split.consistency.deactivate()
    met, met_when_split = set(), set()
    for x, y in GRID:
        m.x, m.y = split.x, split.y = x, y
        for block in split.split.block.values():
            for name, copy in block.copies.items():
                copy.value = m.component(name).value
        if meets_conditions(m):
            met.add((x, y))
        if meets_conditions(split):
            met_when_split.add((x, y))
    assert met == met_when_split == expected


def test_split_complementarity_solves(m):
    m.c = Complementarity([1], rule=lambda m, _: complements(m.x >= 0, m.y >= 0))
    split = assert_same_optimum(m, "scip_direct", then="mpec.simple_nonlinear")
    assert split.x.value * split.y.value == pytest.approx(0, abs=1e-5)


def test_transformed_complementarity_is_read_as_constraints(m):
    m.c = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    m.c.v = m.x = m.y = 0.6
    assert_translated(m)
    assert optimum(SPLIT.create_using(m), "scip_direct") == pytest.approx(-6.5)
