"""Black boxes against closed forms: each stands for the cost scale * |y - center|**2."""

import pickle
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyodecomp import ModelError, OptionError, black_box, decompose, tag

METHODS = ["admm", "atc"]


def bowl(center, scale=1.0, unit=1.0):
    def team(request):
        bend = 2 * scale * request.objective_weight[0] / unit**2
        pull = request.weight * request.target - request.price
        y = (bend * unit * np.array(center) + pull) / (bend + request.weight)
        y = np.clip(y, request.lower, request.upper)
        return y, scale * np.sum((y / unit - center) ** 2)

    return team


def two_teams(team=None, scale=1.0, unit=1.0, sense=1):
    """The point of the unit disc that is best between (3, 4) and the origin: (0.6, 0.8), at 17."""
    m = pyo.ConcreteModel()
    m.y, m.cost = pyo.Var([0, 1], initialize=0.1 * unit), pyo.Var()
    m.disc = pyo.Constraint(expr=(m.y[0] / unit) ** 2 + (m.y[1] / unit) ** 2 <= 1)
    own = scale * sum((y / unit) ** 2 for y in m.y.values())
    m.total = pyo.Objective(expr=sense * (m.cost + own), sense=sense)
    tag(m.disc, block="disc")
    black_box(team or bowl([3, 4], scale, unit), block="team", linking=m.y, objective=m.cost)
    return m


def point(m):
    return [y.value for y in m.y.values()]


@pytest.mark.parametrize("method", ["auto", "atc"])
def test_the_optimum_is_found_but_not_claimed(method):
    m = two_teams()
    result = decompose(m).solve(method)
    assert point(m) == approx([0.6, 0.8], abs=1e-5)
    assert (result.objective, m.cost.value) == approx((17, 16), rel=1e-5)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert result.reason.startswith("converged") and result.monolithic_solves == 0
    assert "black box 'team' could not be verified" in result.reason


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("scale", "unit", "sense"), [(1e-6, 1, 1), (1e9, 1, -1), (1, 1e-6, -1), (1, 1e9, 1)]
)
def test_units_and_sense_do_not_matter(method, scale, unit, sense):
    m = two_teams(scale=scale, unit=unit, sense=sense)
    result = decompose(m).solve(method)
    assert np.divide(point(m), unit) == approx([0.6, 0.8], abs=1e-4)
    assert result.objective == approx(sense * 17 * scale, rel=1e-5)


def test_a_function_that_knows_only_the_pull_is_enough():
    def team(request):
        y = (2 * np.array([3, 4]) - request.price + request.weight * request.target) / (
            2 + request.weight
        )
        return y, np.sum((y - [3, 4]) ** 2)

    m = two_teams(team)
    m.disc.deactivate()
    m.total.expr = 3 * m.cost + m.y[0] ** 2 + m.y[1] ** 2
    decompose(m).solve()
    assert point(m) == approx([2.25, 3], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_boxes_alone_share_a_variable_and_a_resource(method):
    m = pyo.ConcreteModel()
    m.shared, m.use, m.cost = pyo.Var(), pyo.Var([0, 1]), pyo.Var([0, 1])
    m.budget = pyo.Constraint(expr=m.use[0] + m.use[1] <= 4)
    m.total = pyo.Objective(expr=m.cost[0] + m.cost[1] + 2 * m.shared)
    for k, center in enumerate([[1, 5], [4, 3]]):
        black_box(bowl(center), block=k, linking=[m.shared, m.use[k]], objective=m.cost[k])
    problem = decompose(m)
    kinds = {name: block.kind for name, block in problem.blocks.items()}
    assert kinds == {0: "black box", 1: "black box", "rest": "LP"}
    assert problem.solve(method).objective == approx(17, rel=1e-5)
    assert [m.shared(), m.use[0](), m.use[1]()] == approx([2, 3, 1], abs=1e-3)


@pytest.mark.parametrize("blocks", ["auto", "given"])
def test_a_box_survives_other_blocks(blocks):
    m = two_teams()
    problem = decompose(m, {"mine": [m.disc]} if blocks == "given" else blocks)
    assert problem.solve().objective == approx(17, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_worse_updates_are_rejected(method):
    exact, answers = bowl([3, 4]), []

    def erratic(request):
        y, cost = exact(request)
        if request.seed % 5 < 3:
            y = np.clip(y + 1, request.lower, request.upper)
            cost = np.sum((y - [3, 4]) ** 2) + 5
        if request.design is not None:
            before = request.merit(request.start, request.design)
            answers.append((request.seed, before, request.merit(y, cost)))
        return y, cost, cost

    m = two_teams()
    m.echo = pyo.Var()
    black_box(erratic, block="team", linking=m.y, objective=m.cost, design=m.echo)
    result = decompose(m).solve(method)
    assert result.objective == approx(17, rel=1e-3) and result.history.rejected.sum() > 0
    assert m.echo.value == m.cost.value == approx(np.sum(np.subtract(point(m), [3, 4]) ** 2))
    # After a worse answer, the function is asked again, from the design that it had before.
    again = [(a, b) for a, b in pairwise(answers) if b[0] == a[0] + 1]
    assert again and all(a[2] > a[1] == b[1] for a, b in again)


@pytest.mark.parametrize("method", METHODS)
def test_a_random_search_ends_at_a_design_that_it_returned(method):
    returned = {}

    def search(request):
        random = np.random.default_rng(request.seed)
        steps = random.normal(size=(200, 2)) * np.geomspace(1e-3, 1, 200)[:, None]
        y = np.clip(request.start + steps, request.lower, request.upper)
        cost = ((y - [3, 4]) ** 2).sum(axis=1)
        best = request.merit(y, cost).argmin()
        returned[tuple(y[best])] = cost[best]
        return y[best], cost[best]

    m = two_teams(search)
    result = decompose(m).solve(method)
    assert result.objective == approx(17, rel=1e-3) and result.iterations < 200
    assert returned[tuple(point(m))] == m.cost.value and m.disc.body() <= 1 + 2e-6


def test_a_limit_leaves_a_design_that_both_teams_can_meet():
    m = two_teams()
    result = decompose(m).solve(max_iterations=1)
    assert result.status == "feasible" and m.disc.body() <= 1 + 2e-6
    assert m.cost.value == approx(np.sum(np.subtract(point(m), [3, 4]) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_a_box_that_cannot_agree_gives_no_solution_and_no_proof(method):
    m = two_teams(lambda request: ([3, 4], 0))
    result = decompose(m).solve(method, max_iterations=45)
    assert result.status == "no_solution" and point(m) == [0.1, 0.1]


@pytest.mark.parametrize(
    ("answer", "why"),
    [(None, "it returned None"), (([0, 0], np.nan), "nan for 'cost'"), (([9, 0], 1), "9 for 'y")],
)
def test_a_box_without_a_usable_answer_is_named(answer, why):
    m = two_teams(lambda request: answer)
    m.y.setub(5)
    result = decompose(m).solve()
    assert result.status == "no_solution"
    assert "block 'team'" in result.reason and why in result.reason


def test_bounds_fixing_and_a_new_function_take_effect():
    m = two_teams()
    problem = decompose(m)
    m.y[0].fix(0.8)
    problem.solve()
    assert point(m) == approx([0.8, 0.6], abs=1e-5)
    m.y[0].unfix()
    m.y[1].setub(0)
    problem.solve()
    assert point(m) == approx([1, 0], abs=1e-5)
    black_box(bowl([-1, -1]), block="team", linking=m.y, objective=m.cost)
    problem.solve()
    assert point(m) == approx([-0.5, -0.5], abs=1e-4)


def test_an_integer_can_link():
    def team(request):
        n = np.arange(request.lower[0], request.upper[0] + 1)[:, None]
        best = request.merit(n, (n - 7) ** 2).argmin()
        return n[best], (n[best] - 7) ** 2

    m = pyo.ConcreteModel()
    m.n, m.cost = pyo.Var(domain=pyo.Integers, bounds=(0, 9)), pyo.Var()
    m.total = pyo.Objective(expr=m.cost + (m.n - 1) ** 2)
    black_box(team, block="team", linking=m.n, objective=m.cost)
    assert (decompose(m).solve(penalty_weight=1).objective, m.n.value) == (18, 4)


def constant(request):
    return [0.5, 0.5], 2.0


def test_a_declaration_survives_cloning_and_pickling():
    m = two_teams(constant)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert decompose(copy).solve().objective == approx(2.5)
    assert m.cost.value is None


def test_a_run_resumes_from_a_checkpoint(tmp_path):
    whole = decompose(two_teams()).solve()
    decompose(two_teams()).solve(checkpoint=tmp_path / "run", max_iterations=3)
    resumed = decompose(two_teams()).solve(checkpoint=tmp_path / "run")
    assert (resumed.objective, resumed.iterations) == (whole.objective, whole.iterations)


def test_workers_give_the_same_answer_and_the_same_errors():
    alone, m = decompose(two_teams()).solve(), two_teams()
    with decompose(m) as problem:
        shared = problem.solve(workers=2)
        assert (shared.objective, shared.iterations) == (alone.objective, alone.iterations)
        black_box(lambda request: 1 / 0, block="team", linking=m.y, objective=m.cost)
        with pytest.raises(ModelError, match="Black box 'team' raised ZeroDivisionError"):
            problem.solve(workers=2)


def test_an_exception_names_the_block_and_keeps_its_cause():
    m = two_teams(lambda request: {}["mesh"])
    with pytest.raises(ModelError, match="Black box 'team' raised KeyError: 'mesh'") as caught:
        decompose(m).solve()
    assert isinstance(caught.value.__cause__, KeyError) and point(m) == [0.1, 0.1]


@pytest.mark.parametrize("answer", [3.0, "ab", [1, 2], ([1, 2],), ([1, 2], 3, 4), ([1, 2], "x")])
def test_an_answer_of_another_form_is_refused(answer):
    with pytest.raises(ModelError, match=r"'team' returned .* of 2, 1 and 0 numbers"):
        decompose(two_teams(lambda request: answer)).solve()


@pytest.mark.parametrize("method", ["penalty", "dual", "branch_and_bound", "primal", "monolithic"])
def test_other_methods_refuse_a_box_by_name(method):
    with pytest.raises(OptionError, match=f"'{method}' .* the black box 'team'"):
        decompose(two_teams()).solve(method)


def test_what_needs_equations_is_refused():
    m = two_teams()
    with pytest.raises(OptionError, match="black box 'team'"):
        decompose(m).solve(polish=True)
    with pytest.raises(OptionError, match="'team' is a black box"):
        decompose(m).solve(solver={"team": "ipopt"})
    with pytest.raises(ModelError, match="'team' is a black box"):
        pyo.TransformationFactory("pyodecomp.split").apply_to(m)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.cost <= 1)), "'cap' uses 'cost'"),
        (lambda m: m.total.set_value(m.cost**2), "'total' uses 'cost'"),
        (lambda m: tag(m.disc, block="team"), "'disc' is tagged with 'team'"),
        (lambda m: m.cost.fix(1), "'cost', which is fixed"),
        (lambda m: m.del_component("cost"), "no longer on the model"),
        (lambda m: black_box(constant, block=2, linking=m.cost), "Black box 2 uses 'cost'"),
        (lambda m: black_box(constant, block=2, linking=m.y, parent="disk"), "mean 'disc'"),
        (lambda m: black_box(constant, block=2, linking=m.y, parent=2), "cycle"),
        (lambda m: black_box(constant, block=2, linking=[m.y, m.y[0]]), "twice"),
        (lambda m: black_box(constant, block=2, linking=m.disc), "no variable"),
        (lambda m: black_box(constant, block=2, linking=[]), "no `linking`"),
        (lambda m: black_box("team.py", block=2, linking=m.y), "needs a function"),
    ],
)
def test_a_bad_declaration_is_refused(change, words):
    m = two_teams()
    with pytest.raises(ModelError, match=words):
        change(m)
        decompose(m)


def trade_off(m):
    m.near = pyo.Objective(expr=m.y[0] ** 2 + m.y[1] ** 2)
    m.total.expr = m.cost
    m.disc.deactivate()
    return decompose(m)


def assert_on_the_segment(front, count):
    assert len(front) == count and set(front.table.status) == {"feasible"}
    assert np.sqrt(front.table[["total", "near"]]).sum(axis=1).values == approx(5, abs=1e-3)


def test_a_front_weighs_the_objective_of_a_box():
    problem = trade_off(two_teams())
    front = problem.pareto(points=6)
    assert front.method == "moda"
    assert_on_the_segment(front, 6)
    with pytest.raises(OptionError, match="'total', which comes from a black box"):
        problem.pareto("dsda")


def test_an_objective_that_links_takes_any_scalarization():
    def team(request):
        t = np.linspace(0, 1, 20001)[:, None]
        designs = np.hstack([t * [3, 4], 25 * (1 - t) ** 2])
        within = ((designs >= request.lower) & (designs <= request.upper)).all(axis=1)
        merits = np.where(within, request.merit(designs), np.inf)
        return (designs[merits.argmin()],) if within.any() else None

    m = two_teams()
    black_box(team, block="team", linking=[m.y, m.cost])
    front = trade_off(m).pareto(points=4, tol=1e-4)
    assert front.method == "dsda"
    assert_on_the_segment(front, 4)
    # An objective is flat at its own optimum, so that end is known only to about sqrt(tol).
    assert front.table.total.values - front.table.near.values == approx(
        np.linspace(-25, 25, 4), abs=1.0
    )
