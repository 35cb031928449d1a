import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables

from models import farmer, resource_allocation, server_location, tosserams
from pyodecomp import tag
from pyodecomp._structure.build import compile_model
from structure.checks import assert_same_optimum, optimum, variables

SPLIT = pyo.TransformationFactory("pyodecomp.split")


@pytest.fixture
def m():
    m = variables("x y s")
    m.p = pyo.Param(initialize=1, mutable=True)
    m.s.domain = pyo.Integers
    m.s.setub(4 * m.p)
    m.a = pyo.Constraint(expr=m.x <= m.p * m.s)
    m.b = pyo.Constraint(expr=m.y <= 2 * m.s)
    m.total = pyo.Constraint(expr=m.x + m.p * m.y + 1 <= 11.5 * m.p)
    m.f = pyo.Objective(expr=3 * m.x + m.p * m.y - m.s + m.p, sense=pyo.maximize)
    tag(m.a, block="top")
    tag(m.b, block=("bottom", 1), parent="top")
    return m


def test_the_solution_lands_in_the_users_variables(m):
    SPLIT.apply_to(m)
    assert optimum(m, "highs") == pytest.approx(15.5)
    assert (m.x.value, m.y.value, m.s.value, m.f()) == pytest.approx((4, 6.5, 4, 15.5))
    assert not any(original.active for original in (m.a, m.b, m.total, m.f))
    assert (len(m.split.consistency), list(m.split.coupling)) == (2, ["total"])


def test_params_stay_mutable(m):
    split = SPLIT.create_using(m)
    m.p = split.p = 2
    assert optimum(split, "highs") == pytest.approx(optimum(m, "highs"))
    assert m.a.active


def test_the_output_keeps_its_blocks_and_can_be_copied(m):
    SPLIT.apply_to(m)
    copy = pickle.loads(pickle.dumps(m.clone()))
    layout = compile_model(copy).layout
    assert (layout.names, layout.parents) == (["top", ("bottom", 1)], [None, 0])
    assert len(layout.link_source) == 2
    SPLIT.apply_to(copy)
    assert optimum(copy, "highs") == pytest.approx(15.5)


@pytest.mark.parametrize(
    ("build", "solver"),
    [
        (lambda: farmer.build(scenarios=3), "highs"),
        (lambda: server_location.build(servers=3, clients=5, scenarios=3), "highs"),
        (lambda: tosserams.build(2), "nl"),
        (resource_allocation.build, "nl"),
    ],
)
def test_case_studies_keep_their_optimum_and_blocks_share_no_variable(build, solver):
    split = assert_same_optimum(build(), solver).split
    users = {}
    for name, block in split.block.items():
        for part in block.component_data_objects([pyo.Constraint, pyo.Expression]):
            for variable in identify_variables(part.expr, include_fixed=False):
                assert users.setdefault(id(variable), name) == name


def test_create_using_takes_components_of_the_original():
    m = farmer.build(scenarios=3)
    split = SPLIT.create_using(m, blocks={"one": m.scenario[1], "rest": m.scenario[2].land})
    assert list(split.split.block) == ["one", "rest"]
    split = SPLIT.create_using(m, blocks=m.scenario)
    assert optimum(split, "highs") == pytest.approx(-108390)
    assert [b.acres["wheat"].value for b in split.scenario.values()] == pytest.approx([170] * 3)


def test_importing_registers_it_and_loads_no_compiler():
    code = (
        "import sys, pyodecomp; from pyomo.core import TransformationFactory as known;"
        "assert 'pyodecomp.split' in known;"
        "assert not {'scipy', 'pyodecomp._structure.compiler'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
