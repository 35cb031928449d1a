import pickle
from xml.etree import ElementTree

import pyomo.environ as pyo

from models import farmer, resource_allocation
from pyodecomp import decompose, tag


def rows(shown):
    """Parse a display, which must be well formed, into the cells of its tables."""
    tree = ElementTree.fromstring(shown._repr_html_())
    return [["".join(cell.itertext()) for cell in row] for row in tree.iter("tr")]


def test_a_decomposition_counts_as_its_blocks_do():
    problem = decompose(resource_allocation.build(n=3))
    table = rows(problem)
    for name, b in problem.blocks.items():
        parts = b.variables, b.constraints, b.linking_variables, b.coupling_constraints
        assert [str(name), b.kind, *(str(len(part)) for part in parts)] in table
    assert ["balance", "1, 2, 3"] in table


def test_a_large_decomposition_is_cut_short():
    problem = decompose(farmer.build(scenarios=200))
    assert ["and 190 more"] in rows(problem)
    assert len(problem._repr_html_()) < 10_000


def test_names_stay_text():
    name = "<b>R&D</b>"
    m = pyo.ConcreteModel(name)
    m.x = pyo.Var([name])
    m.c = pyo.Constraint([1, 2], rule=lambda m, i: m.x[name] >= i)
    m.f = pyo.Objective(expr=m.x[name])
    tag(m.c[1], block=name)
    tag(m.c[2], block="other", parent=name)
    problem = decompose(m)
    assert "<b>" not in problem._repr_html_()
    assert ["other", name] in [row[:2] for row in rows(problem)]


def test_a_result_shows_only_what_it_has(local_result, bounded_result):
    local, bounded = ({r[0]: r[1] for r in rows(x)} for x in (local_result, bounded_result))
    assert local["status"] == "locally_optimal"
    assert local["objective"].startswith("8.928")
    assert "bound" not in local
    assert float(bounded["bound"]) <= float(bounded["objective"])
    assert "bound" not in str(local_result)
    assert rows(pickle.loads(pickle.dumps(bounded_result))) == rows(bounded_result)
