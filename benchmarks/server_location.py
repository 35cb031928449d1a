"""Stochastic server location, certified: `primal` beside HiGHS on the whole model.

If the environment variable PYODECOMP_SSLP names a folder, its JSON instances are solved (the format
is in models/server_location.py). Otherwise instances are generated. Both use HiGHS's default
threads and a relative gap of 1e-4, and both times include reading the Pyomo model.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ  # noqa: F401 (registers the solvers)
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.timing import timed
from models import server_location
from pyodecomp import decompose

#: Servers, clients and scenarios.
GENERATED = [(5, 25, 50), (10, 30, 10), (15, 45, 5), (15, 45, 15)]
TIME_LIMIT = 120


def instances(quick: bool) -> dict[str, dict[str, Any]]:
    """Return the arguments of each instance, by name."""
    if quick or not (folder := os.environ.get("PYODECOMP_SSLP")):
        return {
            "generated {}_{}_{}".format(*size): dict(
                zip(("servers", "clients", "scenarios"), size, strict=True)
            )
            for size in ([(5, 15, 10)] if quick else GENERATED)
        }
    paths = sorted(Path(folder).expanduser().glob("*.json"))
    if not paths:
        raise ValueError(f"PYODECOMP_SSLP={folder!r} is not a folder with .json instances.")
    return {path.stem: {"path": path} for path in paths}


def by_cuts(model: Any) -> Any:
    return decompose(model).solve(time_limit=TIME_LIMIT, progress=False)


def whole(model: Any) -> Any:
    return SolverFactory("highs").solve(
        model,
        rel_gap=1e-4,
        time_limit=TIME_LIMIT,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )


def run(quick: bool = False) -> list[dict[str, Any]]:
    rows = []
    for name, arguments in instances(quick).items():
        seconds, ours = timed(partial(by_cuts, server_location.build(**arguments)))
        whole_seconds, peer = timed(partial(whole, server_location.build(**arguments)))
        rows.append(
            {
                "instance": name,
                "method": ours.method,
                "status": str(ours.status),
                "objective": ours.objective,
                "bound": ours.bound,
                "seconds": seconds,
                "HiGHS objective": peer.incumbent_objective,
                "HiGHS bound": peer.objective_bound,
                "HiGHS seconds": whole_seconds,
                "speed-up": whole_seconds / seconds,
            }
        )
    return rows
