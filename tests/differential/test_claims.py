"""Every method on random models of every class: it may fall short or refuse, but never lie."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings

from differential.generator import KINDS, recipes
from differential.referee import METHODS, trial


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("kind", KINDS)
def test_no_false_claim(kind, method):
    @quick(4)
    @given(recipes(kind))
    def check(recipe):
        assert trial(recipe, method, max_iterations=60)[0] in ("solved", "fell short", "refused")

    check()


@pytest.mark.parametrize("kind", KINDS)
def test_auto_solves_feasible_models(kind):
    @quick(6)
    @given(recipes(kind, fates=["feasible"]))
    def check(recipe):
        assert trial(recipe, "auto")[0] == "solved"

    check()
