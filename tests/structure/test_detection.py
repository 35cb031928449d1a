import importlib
import random
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from models import farmer, hock_schittkowski, power_flow, random_qpcc
from pyodecomp import decompose
from pyodecomp._structure.build import compile_model
from structure.checks import (
    assert_same_optimum,
    assert_translated,
    coupling,
    homes,
    linking,
    scramble,
)


def size(compiled):
    return len(compiled.layout.names), len(compiled.layout.link_source)


def anonymous(rows, seed=0):
    """Build a model from lists of variable numbers, with no trace of their order."""
    rng = random.Random(seed)
    numbers = sorted({j for row in rows for j in row})
    place = dict(zip(numbers, rng.sample(range(len(numbers)), len(numbers)), strict=True))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(numbers)), bounds=(0, 1), initialize=0.5)
    m.c = pyo.ConstraintList()
    for row in rng.sample(rows, len(rows)):
        m.c.add(sum(rng.uniform(1, 2) * m.x[place[j]] for j in row) <= 1)
    m.f = pyo.Objective(expr=-sum(m.x.values()))
    return m


def clusters(count, n=20):
    return [[(b, (i + k) % n) for k in (0, 1, 3)] for b in range(count) for i in range(n)]


def detected(name, **arguments):
    """Scramble a case study, and check that detection needs no more links than its tags."""
    m = importlib.import_module(f"models.{name}").build(**arguments)
    _, tagged_links = size(compile_model(m))
    problem = decompose(scramble(m, seed=1), "auto")
    assert len(problem.blocks) > 1
    assert len(problem.linking_variables) + len(problem.coupling_constraints) <= tagged_links
    return problem


@pytest.mark.parametrize(
    ("name", "arguments", "method", "optimum"),
    [
        ("azarm_li", {"example": 2}, "auto", 0),
        ("azarm_li", {"example": 3}, "auto", 7049.248),
        ("creep", {}, "auto", 0.507929),
        ("farmer", {}, "auto", -118262.56),
        ("hock_schittkowski", {"number": 113}, "auto", 24.30621),
        ("market", {}, "auto", 39.71074),
        ("motor_family", {}, "auto", 1.71007),
        ("power_flow", {"case": "case24_ieee_rts"}, "auto", 6.3352e4),
        ("power_flow", {"case": "case39_epri"}, "auto", 1.3842e5),
        ("power_flow", {"case": "case73_ieee_rts"}, "auto", 1.8976e5),
        ("qpcc", {}, "auto", 0.08171502),
        ("random_qpcc", {}, "auto", random_qpcc.generate().objective),
        ("resource_allocation", {}, "auto", 238.6564),
        ("server_location", {}, "auto", -26.2),
        ("speed_reducer", {}, "auto", 3019.4654),
        ("tosserams", {"example": 1}, "auto", 8.9282032),
        ("tosserams", {"example": 2}, "auto", 17.588712),
        ("tosserams", {"example": 3}, "auto", 0),
        # These have other local optima, and which one a local method finds depends on the split.
        ("pooling", {}, "branch_and_bound", 549.515),
        ("tosserams", {"example": 4}, "branch_and_bound", 7.001610),
    ],
)
def test_case_studies_are_detected_and_keep_their_optimum(name, arguments, method, optimum):
    result = detected(name, **arguments).solve(method)
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)


def test_the_bathroom_scale_is_detected():
    # The optimum is found long before it is proven.
    result = detected("bathroom_scale").solve(callback=lambda row: row["incumbent"] > 65.99)
    assert result.objective == pytest.approx(65.999, rel=1e-4)


def test_a_split_with_more_links_than_variables_is_of_no_use():
    assert size(compile_model(hock_schittkowski.build(23), "auto")) == (1, 0)


def test_blocks_share_the_constraints_too():
    """The generators alone are many variables, and few links away from the grid."""
    compiled = compile_model(power_flow.build("case24_ieee_rts", tagged=False), 4)
    rows = np.diff(compiled.layout.row_starts)
    assert rows.max() <= 1.5 * rows.mean()


def test_independent_components():
    compiled = compile_model(anonymous(clusters(7)))
    assert size(compiled) == (7, 0)
    assert "detected by independent components" in compiled.explanation


def test_dense_rows_and_columns():
    rows = [[*row, (-1, 0)] for row in clusters(6)]
    rows += [[(b, i) for b in range(6) for i in range(k, 20, 2)] for k in (0, 1)]
    m = anonymous(rows)
    compiled = compile_model(m)
    assert (size(compiled), len(coupling(compiled))) == ((6, 3), 2)
    assert "detected by dense rows and columns" in compiled.explanation
    assert_same_optimum(m, "highs")


def test_an_index_set_keeps_each_scenario_whole():
    m = farmer.build(scenarios=8)
    compiled = compile_model(m, "auto")
    assert "detected by the index set scenarios" in compiled.explanation
    assert size(compiled) == (8, 3)
    placed = homes(compiled)
    assert all(placed[b.land.name] == placed[b.beets.name] for b in m.scenario.values())
    assert_same_optimum(scramble(m, seed=0), "highs", "auto")


@pytest.mark.parametrize("metis", [True, False])
def test_graph_partitioning_finds_sparse_bridges(metis, monkeypatch):
    if not metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    bridges = [[(b, 0), (b, 1), (b + 1, 10)] for b in range(3)]
    compiled = compile_model(anonymous(clusters(4) + bridges))
    blocks, links = size(compiled)
    assert blocks == 4
    assert links <= (3 if metis else 6)  # three is the least possible
    assert f"{'detected by ' * metis}graph partitioning" in compiled.explanation


def test_case118_in_three_balanced_blocks():
    m = power_flow.build("case118_ieee", tagged=False, flow_variables=True)
    compiled = compile_model(m, 3)
    sizes = np.diff(compiled.layout.variable_starts)
    assert len(sizes) == 3
    assert sizes.max() <= 1.3 * sizes.mean()
    assert size(compiled)[1] <= 32  # eight tie lines' worth
    result = decompose(m, 3).solve()
    assert result.objective == pytest.approx(97213.6, rel=1e-4)
    assert (result.status, result.monolithic_solves) == ("locally_optimal", 0)


@pytest.mark.parametrize(("rows", "width"), [(12, 30), (300, 5)])
def test_no_structure_gives_one_block_and_says_so(rows, width):
    rng = random.Random(0)
    m = anonymous([rng.sample(range(max(rows, width)), width) for _ in range(rows)])
    compiled = compile_model(m)
    assert size(compiled) == (1, 0)
    assert "no useful structure" in compiled.explanation


@pytest.mark.parametrize("seed", range(30))
def test_any_model_splits_in_the_number_asked_for(seed):
    rng = random.Random(seed)
    n, count = rng.randint(6, 14), rng.randint(1, 5)
    m = anonymous([rng.sample(range(n), rng.randint(1, n)) for _ in range(rng.randint(5, 9))], seed)
    x = list(m.x.values())
    for _ in range(rng.randint(0, 3)):
        a, b, c = rng.sample(x, 3)
        m.c.add(rng.choice([a == b, a * b + c <= 1]))
        m.f.expr += rng.choice([0, 1]) * b * c
    compiled = compile_model(m, count)
    assert size(compiled)[0] == count
    assert_translated(m, compiled)
    assert_translated(m)


def test_detection_repeats_and_can_be_written_back():
    m = power_flow.build("case14_ieee", tagged=False)
    first = compile_model(m, 2)
    assert homes(compile_model(m.clone(), 2)) == homes(first)
    first.write_tags()
    assert first.is_current()
    again = compile_model(m.clone())
    assert "tags" in again.explanation
    for view in (homes, linking, coupling):
        assert view(again) == view(first)
