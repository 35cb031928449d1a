"""Ten thousand small nonlinear blocks against one thousand: time and peak memory.

Each solve has a process of its own. Its time is processor time for `decompose` and `solve` with
default options, and its memory is the peak of the whole process, the Pyomo model included. The
``net`` ratio leaves out what the process held before it built the model.
"""

import json
import random
import resource
import subprocess
import sys
import time
from pathlib import Path

import pyomo.environ as pyo

from models import resource_allocation
from pyodecomp import decompose


def fitting(n):
    """Fit decay curves that share a rate and an offset. Each curve is a nonconvex block."""
    rng = random.Random(0)
    m = pyo.ConcreteModel("curves")
    m.rate = pyo.Var(bounds=(0.1, 5), initialize=1)
    m.offset = pyo.Var(bounds=(-2, 2), initialize=0)

    def curve(b, _):
        height = rng.uniform(1, 3)
        times = [rng.uniform(k, k + 1) for k in range(3)]
        seen = [height * pyo.exp(-0.7 * t) + 0.3 + rng.gauss(0, 0.05) for t in times]
        b.height = pyo.Var(bounds=(0, 2.8), initialize=1)
        b.error = pyo.Var(range(3), initialize=0)
        b.fit = pyo.Constraint(
            range(3),
            rule=lambda b, k: (
                b.height * pyo.exp(-times[k] * m.rate) + m.offset + b.error[k] == seen[k]
            ),
        )

    m.curve = pyo.Block(range(n), rule=curve)
    m.squares = pyo.Objective(expr=sum(e**2 for b in m.curve.values() for e in b.error.values()))
    return m


def ring(n):
    """Each block shares one variable with each neighbour, so there are as many links as blocks."""
    rng = random.Random(0)
    m = pyo.ConcreteModel("ring")
    m.level = pyo.Var(range(n), bounds=(-3, 3), initialize=0)

    def stage(b, k):
        left, right = m.level[k], m.level[(k + 1) % n]
        b.flow = pyo.Var(bounds=(-1, 1), initialize=0)
        b.loss = pyo.Var(initialize=0)
        b.drive = pyo.Constraint(expr=b.flow + 0.3 * b.flow**3 == left - right)
        b.friction = pyo.Constraint(expr=b.loss >= pyo.exp(rng.uniform(0.5, 1.5) * b.flow))
        b.cost = pyo.Expression(expr=b.loss + (left - rng.uniform(-1, 1)) ** 2)

    m.stage = pyo.Block(range(n), rule=stage)
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.stage.values()))
    return m


MODELS = {
    "curves, 2 shared variables": fitting,
    "plants, 3 coupling rows": resource_allocation.build,
    "ring, a link a block": ring,
}


def measure(name, n, method):
    """Solve one model in this process."""
    decompose(MODELS[name](3)).solve(method)  # imports would flatter the ratios
    before = _peak_megabytes()
    model = MODELS[name](n)
    began = time.process_time()
    result = decompose(model).solve(method, progress=False)
    return {
        "seconds": time.process_time() - began,
        "peak": _peak_megabytes(),
        "net": _peak_megabytes() - before,
        "status": str(result.status),
        "objective": result.objective,
        "iterations": result.iterations,
    }


def _peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _in_own_process(*arguments):
    command = [sys.executable, "-m", "benchmarks.scale", json.dumps(arguments)]
    root = Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def run(quick=False):
    """Return a row for each model. A quick run compares 1,000 blocks with 100."""
    few, many = (100, 1000) if quick else (1000, 10_000)
    rows = []
    for name in MODELS:
        small, large = (_in_own_process(name, n, "auto") for n in (few, many))
        whole = _in_own_process(name, many, "monolithic")
        rows.append(
            {
                "model": name,
                "blocks": f"{few} to {many}",
                "status": large["status"],
                "iterations": f"{small['iterations']} to {large['iterations']}",
                "small s": small["seconds"],
                "large s": large["seconds"],
                "time ratio": large["seconds"] / small["seconds"],
                "peak MB": large["peak"],
                "memory ratio": large["peak"] / small["peak"],
                "net memory ratio": large["net"] / max(small["net"], 1.0),
                "whole model s": whole["seconds"],
                "whole model status": whole["status"],
                "objective difference": _difference(large["objective"], whole["objective"]),
            }
        )
    return rows


def _difference(found, reference):
    return None if None in (found, reference) else abs(found - reference) / abs(reference)


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
