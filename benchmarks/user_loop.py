"""Tosserams' example 2, against the loop that a user would write.

That loop is the paper's alternating directions with unit weights: a Pyomo model for each element,
mutable Params for the multipliers and the neighbours' values, and a solver executable for each
solve. It stops as soon as every copy is within 1e-4 of the optimum, which a user could not know.
The executable is POUNCE's native program, a port of Ipopt that pip can install.
"""

from importlib.util import find_spec
from pathlib import Path

import pyomo.environ as pyo

from benchmarks.timing import median_timed, timed
from models import tosserams
from pyodecomp import decompose

#: Each element's constraints, and each link as variable, parent and child. z[11] takes the short
#: way from the top, which halves the loop's sweeps.
ELEMENTS = {1: "", 2: "g1 h1", 3: "g2 h2", 4: "g3 g4 h3", 5: "g5 g6 h4"}
LINKS = [(1, 1, 2), (2, 1, 3), (5, 1, 2), (5, 1, 3), (3, 2, 4), (6, 3, 5), (11, 1, 4), (11, 1, 5)]


def element(number):
    m = tosserams.build(2)
    for row in m.component_objects(pyo.Constraint):
        if row.name not in ELEMENTS[number].split():
            row.deactivate()
    own = [link for link in LINKS if number in link[1:]]
    m.multiplier = pyo.Param(own, initialize=0.0, mutable=True)
    m.other = pyo.Param(own, initialize=0.0, mutable=True)
    gaps = {k: (m.z[k[0]] - m.other[k]) * (1 if k[1] == number else -1) for k in own}
    penalty = sum(m.multiplier[k] * gap + gap**2 for k, gap in gaps.items())
    m.objective.expr = penalty + (m.objective.expr if number == 1 else 0)
    return m


def loop(models, optimum, accuracy):
    program = Path(find_spec("pounce").origin).parent / "bin" / "pounce"
    solver = pyo.SolverFactory("asl", executable=str(program), solver=str(program))
    multipliers = dict.fromkeys(LINKS, 0.0)
    for sweep in range(1, 500):
        for number, m in models.items():
            for link in m.other:
                m.other[link] = models[sum(link[1:]) - number].z[link[0]].value
                m.multiplier[link] = multipliers[link]
            pyo.assert_optimal_termination(solver.solve(m))
        for j, parent, child in LINKS:
            multipliers[j, parent, child] += 2 * (
                models[parent].z[j].value - models[child].z[j].value
            )
        worst = max(error(models[number], optimum, [k[0]]) for k in LINKS for number in k[1:])
        if worst <= accuracy:
            return sweep, worst
    raise RuntimeError("The user's loop did not converge.")


def error(m, optimum, among):
    return max(abs(m.z[j].value - optimum.z[j].value) for j in among)


def solve_time(method):
    models = [tosserams.build(2) for _ in range(7)]
    fresh = iter(models)
    seconds, result = median_timed(lambda: decompose(next(fresh)).solve(method), len(models))
    return seconds, result, models[0]


def run(quick=False):
    optimum = tosserams.build(2)
    decompose(optimum).solve("monolithic", tol=1e-9)
    ours, result, m = solve_time("auto")
    models = {number: element(number) for number in ELEMENTS}
    theirs, (sweeps, worst) = timed(lambda: loop(models, optimum, 1.0 if quick else 1e-4))
    return [
        {
            "pyodecomp, s": ours,
            "iterations": result.iterations,
            "error": error(m, optimum, m.z),
            "user's loop, s": theirs,
            "sweeps": sweeps,
            "its error": worst,
            "times as fast": theirs / ours,
            "whole model, s": solve_time("monolithic")[0],
        }
    ]
