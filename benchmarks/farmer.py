"""The farmer's problem in 30 scenarios, against mpi-sppy's progressive hedging on HiGHS.

Progressive hedging runs to its threshold of 1e-3, or for 300 iterations. The error of either
method is the relative excess cost of its planting plan, with the plan fixed in the whole model.
"""

import contextlib
import io

from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.timing import median_timed, timed
from models import farmer
from pyodecomp import decompose


def hedge(scenarios, rho, iterations):
    """Return the seconds, the iterations and the mean plan."""
    from mpisppy.opt.ph import PH
    from mpisppy.utils.sputils import attach_root_node

    models = {}
    for s, block in farmer.build(scenarios).scenario.items():
        models[f"scenario{s}"] = m = farmer.build(1)
        m.scenario[1].crop_yield.store_values(block.crop_yield.extract_values())
        m._mpisppy_probability = 1 / scenarios
        attach_root_node(m, 0, [m.scenario[1].acres])
    options = {
        "solver_name": "highs",
        "PHIterLimit": iterations,
        "defaultPHrho": rho,
        "convthresh": 1e-3,
        **dict.fromkeys(["verbose", "display_progress", "display_timing"], False),
        **{name: {} for name in ["iter0_solver_options", "iterk_solver_options"]},
    }

    def work():
        hedging = PH(options, list(models), models.get)
        hedging.ph_main()
        return hedging._PHIter

    seconds, count = timed(work)
    plans = [m.scenario[1].acres.extract_values() for m in models.values()]
    return seconds, count, {c: sum(plan[c] for plan in plans) / scenarios for c in plans[0]}


def whole(m):
    return SolverFactory("highs").solve(m).incumbent_objective


def excess(scenarios, plan):
    m, share = farmer.build(scenarios), min(farmer.LAND / sum(plan.values()), 1.0)
    for crop, acres in plan.items():
        m.scenario[1].acres[crop].fix(share * acres)
    optimum = whole(farmer.build(scenarios))
    return abs(whole(m) / optimum - 1)


def run(quick=False):
    scenarios = 3 if quick else 30
    models = [farmer.build(scenarios) for _ in range(11)]
    fresh = iter(models)
    decompose(next(fresh)).solve("admm")
    ours, result = median_timed(lambda: decompose(next(fresh)).solve("admm"))
    runs = [
        ("pyodecomp, admm", ours, result.iterations, models[0].scenario[1].acres.extract_values())
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        for rho in [1] if quick else [0.1, 0.3, 1, 3, 10]:
            runs.append((f"mpi-sppy, rho {rho}", *hedge(scenarios, rho, 5 if quick else 300)))
    seconds, _ = median_timed(lambda: whole(next(fresh)))
    runs.append(
        ("HiGHS, whole model", seconds, None, models[-1].scenario[1].acres.extract_values())
    )
    return [
        {
            "solver": name,
            "seconds": seconds,
            "times our time": seconds / ours,
            "iterations": count,
            "error": excess(scenarios, plan),
        }
        for name, seconds, count, plan in runs
    ]
