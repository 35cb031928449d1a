import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from models import farmer
from pyodecomp import tag
from pyodecomp._structure.build import compile_model
from structure.checks import assert_translated, costs, coupling, homes, linking, variables


@pytest.fixture
def m():
    """Blocks a and b own x and y, and share s."""
    m = variables("x y s z")
    m.x, m.y, m.s, m.z = 2, 3, 5, 7
    m.a = pyo.Constraint(expr=m.x + m.s <= 9)
    m.b = pyo.Constraint(expr=m.y - m.s <= 9)
    m.f = pyo.Objective(expr=m.x**2 + m.y**2)
    tag(m.a, block="a")
    tag(m.b, block="b")
    return m


def test_a_shared_variable_is_linking(m):
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["s"], [])
    assert compiled.split().coupling.block.tolist() == [0, 1]


def test_the_objective_is_split_through_expressions_and_factors(m):
    m.weight = pyo.Param(initialize=2, mutable=True)
    m.both = pyo.Expression(expr=m.x**2 + 10 * m.y)
    m.f.expr = m.weight * (m.both - m.y**3) / 4
    m.f.sense = pyo.maximize
    compiled = compile_model(m)
    assert linking(compiled) == ["s"]
    assert costs(compiled) == {"a": -2, "b": -1.5}


def test_an_untagged_constraint_goes_to_the_block_with_its_variables(m):
    m.c = pyo.Constraint(expr=m.y * m.s <= 20)
    m.d = pyo.Constraint(expr=m.z <= m.y)
    compiled = compile_model(m)
    assert homes(compiled) == {"a": "a", "b": "b", "c": "b", "d": "b"}
    assert linking(compiled) == ["s"]


@pytest.mark.parametrize("bounds", [(None, 4), (1, None), (2, 2), (1, 4)])
def test_a_sum_over_blocks_is_a_coupling_constraint(m, bounds):
    m.c = pyo.Constraint(expr=(bounds[0], pyo.exp(m.x) + m.y * m.s + 1, bounds[1]))
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["s"], ["c"])
    assert_translated(m, compiled)


def test_an_equality_between_blocks_is_a_linking_variable(m):
    m.x.setlb(1)
    m.y.setub(4)
    m.c = pyo.Constraint(expr=m.x == m.y)
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["s", "x"], [])
    links = compiled.split().coupling
    assert (links.lower[0], links.upper[0]) == (1, 4)


def test_a_chain_of_equalities_is_one_link():
    compiled = compile_model(farmer.build(scenarios=5))
    assert compiled.split().coupling.sizes.tolist() == [5, 5, 5]
    assert len({id(outline.shape) for outline in compiled.outlines}) == 1


@pytest.mark.parametrize("where", ["objective", "constraint"])
def test_an_inseparable_term_makes_a_variable_linking(m, where):
    if where == "objective":
        m.f.expr = m.x * m.y
    else:
        m.c = pyo.Constraint(expr=m.x * m.y <= 9)
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["s", "y"], [])
    assert_translated(m, compiled)


def test_a_tagged_constraint_stays_whole(m):
    m.c = pyo.Constraint(expr=m.x + m.y <= 9)
    tag(m.c, block="b")
    assert linking(compile_model(m)) == ["s", "x"]


def test_a_tagged_expression_or_objective_takes_its_terms(m):
    m.e = pyo.Expression(expr=m.x**2)
    m.f.expr = m.e + m.y
    tag(m.e, block="b")
    assert costs(compile_model(m)) == {"a": 0, "b": 7}
    tag(m.f, block="top")
    assert costs(compile_model(m)) == {"a": 0, "b": 4, "top": 3}


def test_tagged_variables_alone_define_blocks():
    m = variables("x y")
    m.own = pyo.Constraint(expr=m.y**2 <= 4)
    m.total = pyo.Constraint(expr=m.x + m.y <= 1)
    m.f = pyo.Objective(expr=m.x + m.y)
    compiled = compile_model(m, {1: [m.x], 2: [m.y]})
    assert (homes(compiled), coupling(compiled)) == ({"own": 2}, ["total"])


def test_the_most_specific_tag_wins(m):
    m.outer = pyo.Block()
    m.outer.c = pyo.Constraint([1, 2], rule=lambda _, i: m.z <= i)
    m.outer.d = pyo.Constraint(expr=m.z >= 0)
    tag(m.outer.c[2], block="index")
    tag(m.outer.c, block="component")
    tag(m.outer, block="block")
    placed = homes(compile_model(m))
    names = ("outer.c[1]", "outer.c[2]", "outer.d")
    assert [placed[name] for name in names] == ["component", "index", "block"]


def test_a_complementary_pair_is_never_dealt_out(m):
    m.c = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["s", "y"], [])


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_tags_and_parents_survive_a_copy(m, copy):
    tag(m.b, block="b", parent="a")
    compiled = compile_model(copy(m))
    assert (homes(compiled), compiled.layout.parents) == ({"a": "a", "b": "b"}, [None, 0])


def test_every_way_to_name_blocks():
    m = farmer.build(scenarios=3)
    names = ["scenario[1]", "scenario[2]", "scenario[3]"]
    for blocks in (None, m.scenario, list(m.scenario.values()), m.scenario[:]):
        assert compile_model(m, blocks).layout.names == names
    given = {"good": [m.scenario[1], m.scenario[2]], "bad": m.scenario[3]}
    assert compile_model(m, given).layout.names == ["good", "bad"]
    assert m.component("pyodecomp_tags") is None


def test_first_stage_variables_outside_the_blocks_are_linking():
    m = variables("x")
    m.s = pyo.Block([1, 2, 3])
    for b in m.s.values():
        b.y = pyo.Var()
    m.c = pyo.Constraint([1, 2, 3], rule=lambda m, s: m.s[s].y >= s - m.x)
    m.f = pyo.Objective(expr=m.x + sum(m.s[:].y))
    compiled = compile_model(m)
    assert (linking(compiled), coupling(compiled)) == (["x"], [])


def test_loose_ends_just_work(m):
    m.free = pyo.Var()
    m.f.expr = m.free**2
    split = compile_model(m).split()
    assert [p.shape.n_variables for p in split.programs] == [3, 2]
    assert compile_model(m, {"all": m}).split().coupling.n_links == 0


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.x.fix(),
        lambda m: m.a.deactivate(),
        lambda m: m.a.set_value(m.x <= 1),
        lambda m: m.add_component("c", pyo.Constraint(expr=m.z <= 1)),
        lambda m: m.f.set_sense(pyo.maximize),
        lambda m: setattr(m.x, "domain", pyo.Integers),
        lambda m: tag(m.a, block="b"),
        lambda m: tag(m.a, block="a", parent="b"),
    ],
)
def test_a_change_of_structure_is_noticed(m, change):
    compiled = compile_model(m)
    m.x.setub(3)
    m.y = 0
    assert compiled.is_current()
    change(m)
    assert not compiled.is_current()
