"""SolverFactory("pyodecomp"), as a Pyomo user calls it."""

import inspect
import io
import json
import logging
import math
import os
import pickle
import subprocess
import sys
import sysconfig

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pytest import approx

from pyodecomp import ModelError, OptionError, black_box, tag
from pyodecomp._api import decomposition

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def convex(sense=pyo.minimize):
    """The optimum is 8, at x = -1, and both duals are 4."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(mutable=True, initialize=3)
    m.x, m.a, m.b = pyo.Var(), pyo.Var(), pyo.Var()
    m.left = pyo.Constraint(expr=m.a + m.x >= 1)
    m.right = pyo.Constraint(expr=m.b - m.x >= m.need)
    m.cost = pyo.Objective(expr=int(sense) * (m.a**2 + m.b**2), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    tag(m.left, block="left")
    tag(m.right, block="right")
    return m


def two_wells():
    """Started in the worse well, near x = 1."""
    m = convex()
    m.x.bounds, m.x.value = (-2, 2), 1
    m.left.set_value(m.a >= 10 * (m.x**2 - 1) ** 2)
    m.right.set_value(m.b >= m.x)
    m.a.value, m.b.value = 0, 1
    m.cost.expr = m.a + m.b
    return m


def infeasible():
    m = convex()
    m.a.bounds = m.b.bounds = m.x.bounds = -1, 1
    return m


def unbounded():
    m = convex()
    m.cost.expr = m.b - m.a
    return m


def integer():
    m = convex()
    m.need = 3.5
    m.x.domain, m.x.bounds = pyo.Integers, (-5, 5)
    return m


def legacy(m, **keywords):
    return pyo.SolverFactory("pyodecomp").solve(m, **keywords)


def modern(m, **keywords):
    return SolverFactory("pyodecomp").solve(m, **keywords)


def result_of(results):
    return getattr(results, "extra_info", results).pyodecomp


@pytest.mark.parametrize("solve", [legacy, modern])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_and_duals_are_those_of_another_solver(solve, sense, capfd):
    m, other = convex(sense), convex(sense)
    pyo.assert_optimal_termination(solve(m))
    assert capfd.readouterr() == ("", "")
    assert m.x.value == approx(-1, abs=1e-5) and not m.x.stale
    pyo.SolverFactory("highs").solve(other)
    assert m.dual[m.left] == approx(4 * int(sense), abs=1e-4)
    assert m.dual[m.right] == approx(other.dual[other.right], abs=1e-4)


ENDINGS = [
    (convex, {}, "optimal", "convergenceCriteriaSatisfied", "optimal"),
    (integer, {}, "optimal", "convergenceCriteriaSatisfied", "optimal"),
    (two_wells, {"method": "admm"}, "locallyOptimal", "convergenceCriteriaSatisfied", "optimal"),
    (infeasible, {}, "infeasible", "provenInfeasible", "noSolution"),
    (unbounded, {"method": "monolithic"}, "unbounded", "unbounded", "noSolution"),
    (convex, {"time_limit": 0}, "maxTimeLimit", "maxTimeLimit", "noSolution"),
    (convex, {"max_iterations": 1}, "maxIterations", "iterationLimit", "noSolution"),
    (convex, {"callback": lambda row: True}, "userInterrupt", "interrupted", "noSolution"),
    # A local solver that finds no point has not shown that there is none.
    (
        infeasible,
        {"method": "monolithic", "solver": "ipopt"},
        "noSolution",
        "unknown",
        "noSolution",
    ),
]


@pytest.mark.parametrize(("build", "options", "old", "new", "status"), ENDINGS)
def test_termination_conditions(build, options, old, new, status):
    m = build()
    start = m.x.value
    results = legacy(m, **options)
    assert results.solver.termination_condition == pyo.TerminationCondition[old]
    assert pyo.check_optimal_termination(results) == (status == "optimal")
    assert (m.x.value == start) == (status == "noSolution")
    results = modern(build(), load_solutions=False, **LENIENT, **options)
    assert results.termination_condition == TerminationCondition[new]
    assert results.solution_status == SolutionStatus[status]
    assert (results.incumbent_objective is None) == (status == "noSolution")


def test_a_certificate_that_was_not_reached_is_not_optimal():
    options = {"method": "branch_and_bound", "solver": "ipopt", "max_iterations": 3}
    m = two_wells()
    results = legacy(m, **options)
    assert not pyo.check_optimal_termination(results)
    assert results.problem.lower_bound < -1 and results.problem.upper_bound == approx(m.cost())
    assert modern(two_wells(), **LENIENT, **options).solution_status == SolutionStatus.feasible


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bounds_are_on_the_right_side(sense):
    sign = int(sense)
    problem = legacy(convex(sense), method="dual", gap=1e-2).problem
    assert problem.lower_bound - 1e-5 <= 8 * sign <= problem.upper_bound + 1e-5
    assert problem.upper_bound - problem.lower_bound <= 0.1 and problem.sense == sense
    problem = legacy(convex(sense), timelimit=0).problem
    assert (problem.lower_bound, problem.upper_bound) == (-math.inf, math.inf)
    results = modern(convex(sense), time_limit=0, load_solutions=False, **LENIENT)
    assert results.objective_bound == -sign * math.inf


def test_legacy_solution_is_loaded_later():
    m = convex(pyo.maximize)
    results = legacy(m, load_solutions=False)
    assert m.x.value is None and not m.dual and len(results.solution) == 1
    m.solutions.load_from(results)
    assert (m.x.value, m.dual[m.left]) == approx((-1, -4), abs=1e-4)
    assert len(legacy(infeasible(), load_solutions=False).solution) == 0


def test_new_solution_is_loaded_later_and_in_part():
    m = convex()
    loader = modern(m, load_solutions=False).solution_loader
    assert m.x.value is None and not m.dual
    m.need = 100
    assert loader.get_duals([m.right]) == approx({m.right: 4}, abs=1e-4)
    loader.load_vars([m.a])
    assert m.a.value == approx(2, abs=1e-4) and m.x.value is None
    loader.load_solution()
    assert (m.x.value, m.dual[m.left]) == approx((-1, 4), abs=1e-4)
    with pytest.raises(util.NoReducedCostsError):
        loader.get_reduced_costs()


def test_new_interface_raises_as_pyomo_does():
    m = infeasible()
    with pytest.raises(util.NoOptimalSolutionError, match="'infeasible'"):
        modern(m)
    with pytest.raises(util.NoFeasibleSolutionError):
        modern(m, **LENIENT)
    with pytest.raises(util.NoSolutionError):
        modern(m, load_solutions=False, **LENIENT).solution_loader.load_vars()
    assert m.x.value is None


def test_old_suffix_values_do_not_outlive_a_solve():
    m = integer()
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.left] = m.rc[m.x] = 99
    loader = modern(m, method="monolithic", solver="scip").solution_loader
    assert m.cost() == approx(10.25, rel=1e-4) and not m.dual and not m.rc
    with pytest.raises(util.NoDualsError):
        loader.get_duals()


@pytest.mark.parametrize("solve", [legacy, modern])
def test_a_block_of_a_model_is_solved_alone(solve):
    outer = pyo.ConcreteModel()
    outer.inner = pyo.Block()
    outer.inner.transfer_attributes_from(convex())
    outer.never = pyo.Constraint(expr=outer.inner.x >= 100)
    solve(outer.inner, blocks={"left": [outer.inner.left], "right": [outer.inner.right]})
    assert outer.inner.x.value == approx(-1, abs=1e-5)


@pytest.mark.parametrize("solve", [legacy, modern])
def test_tee(solve, capsys, caplog):
    rows = []
    result = result_of(solve(convex(), tee=True, callback=rows.append))
    lines = capsys.readouterr().out.splitlines()
    assert "2 blocks" in lines[0] and lines[2].split()[:2] == ["iteration", "objective"]
    assert len(rows) == result.iterations
    assert lines[lines.index("", 2) - 1].split()[0] == str(result.iterations)
    assert ["status", "optimal"] in [line.split() for line in lines]
    with caplog.at_level(logging.INFO, "mine"):
        solve(convex(), tee=logging.getLogger("mine"))
    assert "2 blocks" in caplog.text


def test_the_log_is_kept(tmp_path):
    stream = io.StringIO()
    assert modern(convex(), tee=stream).solver_log == stream.getvalue() != ""
    legacy(convex(), logfile=tmp_path / "log", keepfiles=True, symbolic_solver_labels=True)
    assert "optimal" in (tmp_path / "log").read_text()


def test_legacy_options_in_every_spelling():
    solver = pyo.SolverFactory("pyodecomp", options={"method": "monolithic"})
    assert solver.available() and solver.version() >= (0, 1, 0)
    assert result_of(solver.solve(convex())).method == "monolithic"
    assert result_of(solver.solve(convex(), options={"method": "admm"})).method == "admm"
    assert result_of(solver.solve(convex(), options_string="method=atc")).method == "atc"
    assert result_of(solver.solve(convex(), timelimit=0)).reason == "time limit"
    solver.options["solver"] = {"name": "ipopt", "options": {"max_iter": 0}}
    assert not pyo.check_optimal_termination(solver.solve(convex()))
    del solver.options["solver"]
    assert result_of(solver.solve(convex())).to_dict().items() >= {
        ("method", "monolithic"),
        ("status", "optimal"),
    }


def test_new_options_in_every_spelling():
    solver = SolverFactory("pyodecomp", method="monolithic", **LENIENT, load_solutions=False)
    assert solver.available() and result_of(solver.solve(convex())).method == "monolithic"
    assert result_of(solver.solve(convex(), solver_options={"method": "atc"})).method == "atc"
    assert result_of(solver.solve(convex(), time_limit=0)).reason == "time limit"
    solver.config.solver_options["method"] = "dual"
    solver.config.rel_gap = 0.5
    rough, fine = (result_of(solver.solve(convex(), **gap)) for gap in ({}, {"rel_gap": 1e-5}))
    assert rough.method == "dual" and rough.iterations < fine.iterations
    solver.config.time_limit = 0
    assert result_of(solver.solve(convex())).reason == "time limit"


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_solver_follows_its_model_and_compiles_it_once(factory, monkeypatch):
    compiled, compile_model = [], decomposition.compile_model
    monkeypatch.setattr(
        decomposition, "compile_model", lambda *given: compiled.append(1) or compile_model(*given)
    )
    m = convex()
    with factory("pyodecomp") as solver:
        for need in (3, 5):
            m.need = need
            solver.solve(m)
            assert m.cost() == approx((1 + need) ** 2 / 2, rel=1e-5)
        assert len(compiled) == 1
        blocks = {"one": [m.left], "two": [m.right]}
        assert "2 blocks" in shown(solver, m, blocks)
        blocks["one"] += blocks.pop("two")
        assert "1 block" in shown(solver, m, blocks)


def shown(solver, m, blocks):
    stream = io.StringIO()
    solver.solve(m, blocks=blocks, tee=stream)
    return stream.getvalue()


@pytest.mark.parametrize("solve", [legacy, modern])
def test_bad_input(solve):
    m = convex()
    with pytest.raises(OptionError, match="'max_iterations'"):
        solve(m, max_iteration=3)
    with pytest.raises(OptionError, match="callback=3"):
        solve(m, callback=3)
    with pytest.raises(OptionError, match="its own blocks"):
        solve(m, solver="pyodecomp")
    with pytest.raises(OptionError, match="mapping"):
        solve(m, **{"options" if solve is legacy else "solver_options": ["tol"]})
    with pytest.raises(ModelError, match="not constructed"):
        solve(pyo.AbstractModel())
    assert m.x.value is None


def test_legacy_results_are_written_and_pickled(tmp_path):
    m = convex()
    results = legacy(m)
    m.solutions.store_to(results)
    results.write(filename=str(tmp_path / "results.json"), format="json")
    written = json.loads((tmp_path / "results.json").read_text())
    assert written["Solver"][0]["Termination condition"] == "optimal"
    assert written["Solution"][1]["Variable"]["x"]["Value"] == approx(-1, abs=1e-5)
    assert pickle.loads(pickle.dumps(results)).pyodecomp.objective == approx(8, rel=1e-5)


def test_importing_registers_and_loads_nothing_that_pyomo_does_not():
    code = (
        "import sys, pyomo.environ as pyo; before = set(sys.modules); import pyodecomp\n"
        "assert pyo.SolverFactory('pyodecomp').available()\n"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) - sys.stdlib_module_names <= {"pyodecomp", "pyomo"}


def test_pyomo_command(tmp_path, monkeypatch):
    # Pyomo checks the solver's name before it imports the model, and then knows only the PATH.
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    source = inspect.getsource(convex)
    header = "import pyomo.environ as pyo\nfrom pyodecomp import tag\n"
    (tmp_path / "mine.py").write_text(f"{header}{source}\nmodel = convex()\n")
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "mine.py"]
    command += ["--solver=pyodecomp", "--solver-options=method=atc tol=1e-7", "--stream-solver"]
    command += ["--save-results=results.json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ["method", "atc"] in [line.split() for line in done.stdout.splitlines()]
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == approx(8, rel=1e-5)


def test_a_limit_shows_although_a_black_box_adds_to_the_reason():
    def team(request):
        y = (6 + request.weight * request.target - request.price) / (2 + request.weight)
        return y, (y - 3) ** 2

    m = pyo.ConcreteModel()
    m.y, m.cost = pyo.Var(), pyo.Var()
    m.total = pyo.Objective(expr=m.cost + (m.y - 1) ** 2)
    black_box(team, block="team", linking=m.y, objective=m.cost)
    solver = pyo.SolverFactory("pyodecomp").solve(m, max_iterations=2).solver
    assert "could not be verified" in solver.message
    assert solver.termination_condition == pyo.TerminationCondition.maxIterations
