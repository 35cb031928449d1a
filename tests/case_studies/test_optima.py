"""The case studies against published points, closed forms and other solvers, undecomposed."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from case_studies.truth import (
    assign,
    build,
    objective,
    objectives,
    solve_locally,
    solve_whole,
    violation,
)
from models import (
    bathroom_scale,
    battery,
    hock_schittkowski,
    market,
    motor_family,
    multiobjective,
    random_qpcc,
    resource_allocation,
    server_location,
    tosserams,
)


@pytest.mark.parametrize(
    ("name", "args", "optimum"),
    [
        ("azarm_li", {"example": 2}, 0),
        ("pooling", {"scenarios": 1, "capacity_cost": 0}, 400),
        ("qpcc", {"box": 100}, 0.08171502),
        ("speed_reducer", {}, 3019.4654),
        ("spring", {}, 0.01 * 6**0.86 * 0.2**-1.86),
        ("market", {}, market.optimum()[0]),
        ("market", {"followers": 7}, market.optimum(7)[0]),
        ("farmer", {"scenarios": 3}, -108390),
        ("motor_family", {"n": 1}, 0.15638),
    ],
)
def test_global_optimum(name, args, optimum):
    assert solve_whole(build(name, **args)) == approx(optimum, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "args", "optimum"),
    [
        ("tosserams", {"example": 1}, 2 + 4 * math.sqrt(3)),
        ("tosserams", {"example": 2}, 17.588712),
        ("tosserams", {"example": 3}, 0),
        ("tosserams", {"example": 4}, 7.001610),
        ("azarm_li", {"example": 3}, 7049.248),
        ("motor_family", {"n": 5}, 1.71007),
        ("motor_family", {"n": 5, "form": "direct"}, 1.71007),
        ("motor_family", {"n": 10, "shared": ""}, 3.40911),
        ("motor_family", {"n": 10, "shared": "Nc,Ns,Awa,Awf,ro,t"}, 3.75142),
    ],
)
def test_local_optimum(name, args, optimum):
    assert solve_locally(build(name, **args)) == approx(optimum, rel=1e-6, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "args"),
    [
        ("azarm_li", {"example": 1}),
        ("bathroom_scale", {"market": "survey"}),
        ("battery", {"columns": 8}),
        ("creep", {"experiments": "PA_0.3"}),
        ("creep", {"alpha": 1}),
        ("farmer", {"scenarios": 0}),
        ("hock_schittkowski", {"number": 16}),
        ("motor_family", {"form": "exp"}),
        ("multiobjective", {"example": "concave"}),
        ("random_qpcc", {"planted": "none"}),
        ("tosserams", {"example": 5}),
    ],
)
def test_a_bad_argument_is_named(name, args):
    with pytest.raises(ValueError, match=f"{next(iter(args))}="):
        build(name, **args)


def test_the_beams_start_in_balance():
    m = tosserams.build(4)
    assert [pyo.value(row.body) for row in m.compatibility.values()] == approx([0, 0], abs=1e-6)


HOCK_SCHITTKOWSKI_POINTS = {
    15: (0.5, 2),
    17: (0, 0),
    18: (15.81139, 1.581139),
    19: (14.095, 0.8429608),
    20: (0.5, 0.8660254),
    21: (2, 0),
    22: (1, 1),
    23: (1, 1),
    29: (4, 2.828427, 2),
    30: (1, 0, 0),
    31: (0.5773503, 1.732051, 0),
    33: (0, 1.414214, 1.414214),
    34: (0.8340324, 2.302585, 10),
    35: (1.333333, 0.7777778, 0.4444444),
    36: (20, 11, 15),
    37: (24, 12, 12),
    44: (0, 3, 0, 4),
    65: (3.650462, 3.650462, 4.620418),
    66: (0.1841265, 1.202168, 3.327322),
    71: (1, 4.743, 3.82115, 1.379408),
    73: (0.6355216, 0, 0.3127019, 0.05177655),
    76: (0.2727273, 2.090909, 0, 0.5454545),
    106: (579.3067, 1359.971, 5109.971, 182.0177, 295.6012, 217.9823, 286.4165, 395.6012),
    113: (
        *(2.171996, 2.363683, 8.773926, 5.095984, 0.9906548),
        *(1.430574, 1.321644, 9.828726, 8.280092, 8.375927),
    ),
}


@pytest.mark.parametrize("number", hock_schittkowski.PROBLEMS)
def test_hock_schittkowski_solution(number):
    m = hock_schittkowski.build(number)
    assign(m.x, HOCK_SCHITTKOWSKI_POINTS[number])
    assert objective(m) == approx(hock_schittkowski.OPTIMA[number], rel=2e-6)
    assert violation(m) < 1e-6 * max(1, *HOCK_SCHITTKOWSKI_POINTS[number])


@pytest.mark.parametrize("seed", range(3))
def test_the_planted_point_solves_the_random_qpcc(seed):
    for planted in ("local", "global"):
        args = {"blocks": 2, "seed": seed, "planted": planted}
        data, m = random_qpcc.generate(**args), random_qpcc.build(**args, box=10)
        assign(m.y, data.y)
        assign(m.x, data.x.flat)
        assert objective(m) == approx(data.objective)
        slack = data.N @ data.y + np.einsum("ijk,ik->ij", data.M, data.x) + data.q
        assert np.minimum(data.x, slack) == approx(0, abs=1e-12)
    assert solve_whole(m) == approx(data.objective, abs=1e-4)


def test_every_coupling_constraint_of_the_allocation_has_a_price():
    m = resource_allocation.build()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve_locally(m)
    assert min(abs(m.dual[row]) for row in (m.balance, m.security, m.emissions)) > 0.01


def test_both_forms_of_the_motor_agree_on_the_goal_objective():
    log, direct = (motor_family.build(3, form=f, objective="goal") for f in ("log", "direct"))
    assert solve_locally(log) == approx(solve_locally(direct), rel=1e-6)


@pytest.mark.parametrize("form", ["reduced", "full"])
def test_the_scale_at_its_known_design(form):
    m = bathroom_scale.build(form=form)
    design = (3, 8.5, 3, 3, 3, 20.7593, 0.5, 5, 0.5, 1, 1, 9.48754, 11.68754, 11.68754)
    for i, x in m.engineering.x.items():
        x.bounds = (design[i - 1] - 1e-4, design[i - 1] + 1e-4)
    assert solve_whole(m) == approx(65.999, abs=2e-3)
    assert [z.value for z in m.z.values()] == approx([250, 1, 136.6, 0.11922, 1.3734, 25.66], 2e-3)


@pytest.mark.parametrize(("segments", "profit"), [("whole", 76.059), ("stand_in_segments", 74.158)])
def test_the_scale_without_engineering(segments, profit):
    m = bathroom_scale.build(market=segments)
    m.engineering.deactivate()
    assert solve_whole(m) == approx(profit, abs=1e-3)


SERVERS = {
    "capacity": 10,
    "cost": [4, 7],
    "revenue": [[5, 6], [3, 8]],
    "demand": [[5, 6], [3, 8]],
    "present": [[1, 1], [0, 1]],
}


def test_server_location_from_a_file(tmp_path):
    path = tmp_path / "instance.json"
    path.write_text(json.dumps(SERVERS), encoding="utf-8-sig")
    # The first server alone earns (8 + 3) / 2 for 4. Both earn (13 + 8) / 2 for 11.
    assert solve_whole(server_location.build(path=str(path)), "highs") == approx(-1.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [4]}, "'revenue' has 2 servers, not 1"),
        ({"capacity": None}, "'capacity' must be one number"),
        ({"present": [[1, 2]]}, "only 0 and 1"),
    ],
)
def test_a_bad_server_file_is_explained(tmp_path, change, message):
    path = tmp_path / "instance.json"
    path.write_text(json.dumps(SERVERS | change))
    with pytest.raises(ValueError, match=message):
        server_location.build(path=path)


def test_the_convex_example_at_equal_weights():
    m = multiobjective.build("convex")
    point = multiobjective.efficient_point([0.25] * 4)
    assert point == approx((3790 / 1847, 3113 / 1847))
    assign(m.x, point)
    assert [f() for f in objectives(m)] == approx([26.66287, 1.442526, 6.440257, 13.38505], 1e-6)


@pytest.mark.parametrize(
    ("example", "names", "minimum"),
    [
        ("nonconvex_1", ["f11"], 2 / 3),
        ("nonconvex_1", ["f12"], 0.9875),
        ("nonconvex_2", ["f21"], -8),
        ("nonconvex_2", ["f22"], -14),
        ("nonconvex", ["f11", "f12", "f21", "f22"], 4 * 2.916667),
        ("quarter_circle", ["f1", "f2"], 1),  # an end of the arc, not its middle
    ],
)
def test_sums_of_nonconvex_objectives(example, names, minimum):
    m = multiobjective.build(example)
    for f in objectives(m):
        f.deactivate()
    m.total = pyo.Objective(expr=sum(m.component(name).expr for name in names))
    assert solve_whole(m) == approx(minimum, abs=1e-5)


@pytest.mark.parametrize(
    ("columns", "spacing", "printed"),
    [
        (6, 1.11270, (0.5868, 0.4316, 0.1988)),
        (6, 1.11683, (0.3968, 0.1984, 0.3968)),
        (9, 1.11874, (0.5947, 0.2803, 0.5947)),
        (9, 1.12548, (0.3231, 0.6560, 0.8842)),
        (12, 1.10941, (1.1880, 0.8816, 0.4365)),
        (12, 1.11829, (0.7931, 0.3965, 0.7931)),
        (18, 1.11721, (1.1902, 0.5951, 1.1902)),
        (18, 1.13105, (0.6374, 1.2981, 1.7562)),
    ],
)
def test_the_battery_surrogate_meets_tables_3_2_to_3_5(columns, spacing, printed):
    m = battery.build(columns)
    m.spacing.value = spacing
    thirds = np.sqrt([f() for f in objectives(m)]).reshape(3, -1)
    assert np.sqrt(thirds.sum(axis=1)) == approx(printed, abs=0.0044)


def test_the_battery_surrogate_meets_table_3_1():
    m = battery.build(12)

    def deviation(spacing, column):
        m.spacing.value = spacing
        return m.deviation[column]()

    for column, printed in {1: 1.1286, 6: 1.1192, 12: 1.1084}.items():
        best = minimize_scalar(deviation, bounds=m.spacing.bounds, args=(column,))
        assert best.x == approx(printed, abs=1e-4)
    m.spacing.value = 1.118285
    assert (m.length(), m.width()) == approx((464.205, 247.141), abs=1e-3)
