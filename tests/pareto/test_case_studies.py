"""The dissertation's case studies, by decomposition."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from models import battery, creep, vehicle_packaging
from pyodecomp import decompose


@pytest.mark.parametrize(
    ("columns", "spacing", "thirds"),
    [
        (6, 1.11683, (0.3967, 0.1984, 0.3969)),
        (9, 1.11874, (0.5947, 0.2804, 0.5946)),
        (12, 1.11829, (0.7930, 0.3965, 0.7931)),
        (18, 1.11721, (1.1901, 0.5951, 1.1902)),
    ],
)
def test_equitable_batteries_match_tables_3_2_to_3_5(columns, spacing, thirds):
    m = battery.build(columns)
    front = decompose(m).pareto(scalarization="equitable", weights=np.ones(columns))
    assert len(front) and not front.failed
    for i, row in front.table[list(front.objectives)].iterrows():
        front.load(i)
        assert m.spacing.value == approx(spacing, abs=1e-4)
        deviations = np.sqrt(row.to_numpy()).reshape(3, -1)
        assert np.sqrt(deviations.sum(axis=1)) == approx(thirds, abs=0.0044)


def test_the_efficient_batteries_span_the_columns_own_optima():
    front = decompose(battery.build(6)).pareto("moda", points=6)
    spacings = [result.values["spacing"] for result in front.results]
    assert (min(spacings), max(spacings)) == approx((1.112478, 1.121282), abs=2e-5)


def test_the_layout_measures_by_hand():
    # The battery, 200 deep and 400 broad, is behind half of the radiator. The rest stand aside.
    centers = np.array([[[0, 320], [0, 5e3], [-300, 0], [0, 6e3], [0, 7e3], [0, 8e3]]])
    _, accessibility, survivability = vehicle_packaging.measures(np.array([[400, 200]]), centers)[0]
    assert (accessibility, survivability) == approx((1, 3 * 200 / 400))


def assert_packed(m):
    assert [m.battery.length(), m.battery.width()] == approx([v() for v in m.box.values()], abs=1)
    box = np.array([[v.value for v in m.box.values()]])
    centers = np.reshape([v.value for v in m.position.values()], (-1, 2))
    half = vehicle_packaging.sizes(box)[0] / 2
    assert (np.abs(centers) + half <= vehicle_packaging.BAY / 2).all()
    for i, j in combinations(range(len(centers)), 2):
        assert (np.abs(centers[i] - centers[j]) >= half[i] + half[j] - 1e-6).any()
    measured = vehicle_packaging.measures(box, centers[None])[0]
    assert measured == approx([v.value for v in m.measure.values()])


def test_the_teams_agree_and_the_spacing_tends_to_the_batterys_own():
    spacings = []
    for beta in (0.3, 1000):
        m = vehicle_packaging.build(beta=beta)
        result = decompose(m).solve(max_iterations=11)
        assert result.status == "feasible" and "black box 'layout'" in result.reason
        assert_packed(m)
        spacings.append(m.battery.spacing.value)
    assert spacings[0] < 1.1
    assert spacings[-1] == approx(1.118, abs=5e-4)


def test_the_joint_creep_fit_by_decomposition():
    m = creep.build()
    result = decompose(m).solve()
    assert (result.status, result.monolithic_solves) == ("locally_optimal", 0)
    assert result.objective == approx(0.507929, abs=1e-6)


def test_a_single_creep_fit_has_the_dissertations_digits():
    m = creep.build("set1_sigma0.3")
    decompose(m).solve()
    found = m.experiment["set1_sigma0.3"].e0.value, m.lam.value, m.beta.value
    assert found == approx((0.04697077, 2.076547, 0.07431311), rel=1e-5)
