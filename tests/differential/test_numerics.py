"""Ordinary models whose numbers tempt a tolerance: big Ms, loose bounds, far starts, kinks."""

import math

import pyomo.environ as pyo
import pytest

from differential.generator import Recipe
from differential.referee import trial
from differential.test_troubles import add, honest, model, solved
from pyodecomp import decompose


def pulled_apart(cost, bounds=(None, None), start=None):
    m = model("x a b", bounds)
    add(m, 1, left=m.a >= 1 - m.x)
    add(m, 2, right=m.b >= 3 + m.x)
    m.cost = pyo.Objective(expr=cost(m.a) + cost(m.b))
    m.a.value, m.b.value, m.x.value = start, start, start and start / 2
    return m


@pytest.mark.parametrize("big", [1e6, 1e9])
@pytest.mark.parametrize("method", ["auto", "monolithic"])
def test_nothing_leaks_through_a_big_m(method, big):
    m = model("x a b", (0, None))
    m.on = pyo.Var([1, 2], domain=pyo.Binary)
    add(m, 1, first=m.a <= big * m.on[1], demand=m.a + m.x >= 1)
    add(m, 2, second=m.b <= big * m.on[2], supply=m.b >= m.x)
    m.cost = pyo.Objective(expr=10 * m.on[1] + 7 * m.on[2] + m.a + m.b)
    solved(decompose(m).solve(method), 8)
    honest(decompose(m).solve(method, solver="highs"), 8)


@pytest.mark.parametrize(("method", "big"), [("primal", 1e7), ("dual", 1e7), ("auto", 1e9)])
def test_a_big_m_on_a_shared_binary(method, big):
    m = model("a b s t", (0, None))
    m.on = pyo.Var(domain=pyo.Binary)
    add(m, 1, first=m.a <= big * m.on, left=m.a + m.s >= 1)
    add(m, 2, second=m.b <= big * m.on, right=m.b + m.t >= 1)
    m.cost = pyo.Objective(expr=10 * m.on + m.a + m.b + 4 * m.s + 4 * m.t)
    solved(decompose(m).solve(method), 8)


@pytest.mark.parametrize(("cost", "best"), [(pyo.exp, 2), (lambda v: (v + 1) ** 2, 2)])
@pytest.mark.parametrize("method", ["admm", "primal", "monolithic"])
def test_bounds_that_stand_for_infinity(method, cost, best):
    m = model("x a b", (-1e9, 1e9))
    add(m, 1, left=m.a >= m.x)
    add(m, 2, right=m.b >= -m.x)
    m.cost = pyo.Objective(expr=cost(m.a) + cost(m.b))
    solved(decompose(m).solve(method), best)


@pytest.mark.parametrize("method", ["admm", "atc"])
def test_a_start_far_from_the_optimum(method):
    solved(decompose(pulled_apart(lambda v: v**2, start=1e6)).solve(method), 8)
    solved(decompose(pulled_apart(pyo.exp, (-50, 50), 40)).solve(method), 2 * math.e**2)


def test_an_optimum_far_from_the_start():
    m = model("x a b")
    add(m, 1, left=m.a == m.x - 1e8)
    add(m, 2, right=m.b == m.x - 1e8 - 2)
    m.cost = pyo.Objective(expr=m.a**2 + m.b**2)
    honest(decompose(m).solve("primal"), 2)


def test_a_start_beside_a_pole():
    m = model("x a b", (1e-9, 100))
    add(m, 1, left=m.a <= m.x)
    add(m, 2, right=m.b <= 4 - m.x)
    m.cost = pyo.Objective(expr=1 / m.a + 1 / m.b)
    m.a.value = m.b.value = m.x.value = 1e-8
    honest(decompose(m).solve("dual"), 1)


@pytest.mark.parametrize("method", ["admm", "dual", "primal"])
def test_a_tiny_cost_over_a_long_way(method):
    m = pulled_apart(lambda v: v**2, (-10, 10))
    m.z = pyo.Var(bounds=(0, 1e10), initialize=1)
    add(m, 2, above=m.z >= m.b)
    m.cost.expr -= 1e-9 * m.z
    honest(decompose(m).solve(method), -2)


def test_auto_closes_the_gap_at_a_convex_kink():
    m = model("x a b", (-5, 5))
    add(m, 1, left=m.a >= abs(m.x - 1))
    add(m, 2, right=m.b >= 2 * abs(m.x + 1))
    m.cost = pyo.Objective(expr=m.a + m.b)
    solved(decompose(m).solve(), 2)


def test_a_ridge_is_not_stationary():
    m = model("x a b", (-5, 5))
    add(m, 1, left=m.a >= m.x**2)
    add(m, 2, right=m.b >= -2 * abs(m.x))
    m.cost = pyo.Objective(expr=m.a + m.b)
    result = decompose(m).solve("dual")
    assert result.status == "feasible" or result.objective == pytest.approx(-1, abs=1e-4)


def test_the_tip_of_a_cone():
    m = model("x a b c", (-4, 4))
    add(m, 1, cone=m.a >= pyo.sqrt(m.x**2 + m.b**2))
    add(m, 2, bowl=m.c >= (m.x - 0.2) ** 2)
    m.cost = pyo.Objective(expr=m.a + m.c)
    solved(decompose(m).solve("monolithic"), 0.04)


def test_the_table_has_the_prices_that_were_tested():
    recipe = Recipe("convex", 559, blocks=4, links=1, rows=("<=",), maximize=True)
    assert trial(recipe, "dual")[0] == "solved"


def with_a_term(term, lower, in_a_row=False):
    m = pyo.ConcreteModel()
    m.a, m.x = pyo.Var(bounds=(lower, 1), initialize=0.5), pyo.Var(bounds=(0, 1))
    m.b, m.t = pyo.Var(bounds=(0, 2)), pyo.Var()
    m.left = pyo.Constraint(expr=m.a <= m.x + 0.5)
    m.above = pyo.Constraint(expr=m.t >= (term(m.a) if in_a_row else 0))
    m.right = pyo.Constraint(expr=m.b >= m.x)
    m.cost = pyo.Objective(expr=m.b + m.t + (0 if in_a_row else term(m.a)))
    return decompose(m, {"left": [m.left, m.above], "right": [m.right]})


@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.parametrize(
    ("term", "lower"), [(pyo.log, 0), (lambda a: -1 / a, 0), (lambda a: a**-1, -1)]
)
def test_an_objective_that_falls_into_a_pole_has_no_bound(term, lower, in_a_row):
    for method, options in [("branch_and_bound", {}), ("monolithic", {"certify": True})]:
        result = with_a_term(term, lower, in_a_row).solve(method, max_iterations=3, **options)
        assert result.status != "optimal" and result.bound is None


@pytest.mark.parametrize(
    ("term", "optimum"),
    [(lambda a: a * pyo.log(a) - a**2, -1 / 4 - math.log(2) / 2), (lambda a: 1 / a - a**2, 0.5)],
)
def test_a_harmless_pole_costs_no_certificate(term, optimum):
    result = with_a_term(term, 0).solve("branch_and_bound")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-3))
