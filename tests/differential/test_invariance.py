"""The answer survives another way of writing the same model."""

from dataclasses import replace

import pytest

from differential.generator import Disguise, Recipe
from differential.referee import optimum, trial

DISGUISES = {
    "another tagging": Disguise(merged=True),
    "another order": Disguise(shuffled=True),
    "a tiny objective": Disguise(objective_scale=1e-6),
    "a huge objective": Disguise(objective_scale=1e9),
    "tiny links": Disguise(link_scale=1e-6),
    "huge links": Disguise(link_scale=1e9),
}
#: Each method on a class where it must reach the global optimum.
CASES = [
    ("admm", "LP"),
    ("admm", "convex"),
    ("atc", "convex"),
    ("penalty", "convex"),
    ("dual", "convex"),
    ("primal", "LP"),
    ("primal", "convex"),
    ("monotonicity", "convex"),
    ("branch_and_bound", "MILP"),
    ("branch_and_bound", "nonconvex"),
    ("monolithic", "convex"),
]


def check(recipe, method, disguise):
    verdict, result = trial(recipe, method, disguise)
    assert verdict == "solved", result
    value = result.objective / disguise.objective_scale * (-1 if recipe.maximize else 1)
    assert value == pytest.approx(optimum(recipe), rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("name", DISGUISES)
@pytest.mark.parametrize(("method", "kind"), CASES)
def test_a_disguise_changes_nothing(method, kind, name):
    check(Recipe(kind, seed=1, rows=("<=",)), method, DISGUISES[name])


@pytest.mark.parametrize(("method", "kind"), CASES)
def test_a_negated_objective_changes_nothing(method, kind):
    check(replace(Recipe(kind, seed=1, rows=("<=",)), maximize=True), method, Disguise())
