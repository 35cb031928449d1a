import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyodecomp import ModelError, OptionError, tag
from pyodecomp._structure.build import compile_model
from structure.checks import variables


@pytest.fixture
def m():
    m = variables("x y")
    m.p = pyo.Param(initialize=1, mutable=True)
    m.a = pyo.Constraint(expr=m.p * m.x + m.y <= 1)
    m.b = pyo.Constraint(expr=m.x - m.y <= 1)
    m.f = pyo.Objective(expr=m.x)
    tag(m.a, block="a")
    tag(m.b, block="b", parent="a")
    return m


def text(m):
    stream = io.StringIO()
    m.pprint(stream)
    return stream.getvalue()


def external(m):
    m.g = pyo.ExternalFunction(lambda x: x)
    m.c = pyo.Constraint(expr=m.g(m.x) <= 1)


def undiscretized(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t)
    m.du = DerivativeVar(m.u)


def add(component):
    return lambda m: m.add_component("c", component(m))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.f.deactivate(), "no active Objective"),
        (lambda m: m.p.set_value(math.nan), "'a'.*NaN.*Param 'p'"),
        (lambda m: m.p.set_value(math.inf), "'a'.*infinite"),
        (lambda m: m.b.set_value(math.nan * m.x <= 1), "'b'.*NaN"),
        (lambda m: m.x.setub(math.nan), "'x'.*bound"),
        (lambda m: m.x.set_value(math.nan, skip_validation=True), "'x' has the value nan"),
        (lambda m: m.y.fix(None), "fixed variable 'y'"),
        (lambda m: (m.x.fix(), m.y.fix()), "no free variable"),
        (lambda m: setattr(m.x, "domain", pyo.RangeSet(1, 9, 2)), "'x' has the domain"),
        (lambda m: tag(m.b, block="b", parent="aa"), "parent 'aa'.*Did you mean 'a'"),
        (external, "'c' contains the external function 'g'"),
        (undiscretized, r"'du\[0\]'.*Discretize"),
        (add(lambda m: Disjunction(expr=[m.x <= 0, m.y <= 0])), "'c.*gdp.bigm"),
        (add(lambda m: Complementarity(expr=complements(m.x >= 0, m.y))), "'c'.*two bounds"),
    ],
)
def test_a_bad_model_is_refused_by_name_and_left_alone(m, spoil, message):
    spoil(m)
    before = text(m)
    with pytest.raises(ModelError, match=message):
        pyo.TransformationFactory("pyodecomp.split").apply_to(m)
    assert text(m) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: tag(m.a, block="a", parent="b"), "cycle: 'a' -> 'b' -> 'a'"),
        (lambda m: tag(m.a, block="a", parent="a"), "cycle"),
        (lambda m: tag(m.b, m.clone().a, block="c"), "'a' belongs to another model"),
        (lambda m: tag(m.a, m.p, block="c"), "'p' is a Param"),
        (lambda m: tag(m.x + m.y, block="c"), "not a component"),
        (lambda m: tag("a", block="c"), "not a component"),
        (lambda m: tag(block="c"), "No component"),
        (lambda m: tag(m.a, block=None), "not a name"),
        (lambda m: tag(m.a, block=["c"]), "not a name"),
        (lambda m: compile_model(m, {"c": [m.clone().a]}), "another model"),
        (lambda m: compile_model(m, [m.a]), "'a' is not a Block"),
        (lambda m: compile_model(pyo.AbstractModel()), "create_instance"),
        (lambda m: compile_model("model.py"), "got str"),
    ],
)
def test_a_bad_call_changes_nothing(m, call, message):
    before = text(m)
    with pytest.raises(ModelError, match=message):
        call(m)
    assert text(m) == before
    assert compile_model(m).layout.parents == [None, 0]


@pytest.mark.parametrize("blocks", [0, -1, 2.5, True, "automatic", [], {}, 50])
def test_a_bad_blocks_argument(m, blocks):
    with pytest.raises(OptionError, match="blocks="):
        compile_model(m, blocks)


def test_a_mistyped_option_of_the_transformation(m):
    with pytest.raises(OptionError, match="Did you mean 'blocks'"):
        pyo.TransformationFactory("pyodecomp.split").create_using(m, block=2)


def test_a_contradiction_is_no_error(m):
    m.c = pyo.Constraint(expr=m.y >= 2)
    m.y.fix(0)
    assert "'c'" in compile_model(m).split().contradiction
