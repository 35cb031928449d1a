"""The motor family, certified to a gap of 1e-4, beside SCIP on the whole model.

SCIP runs with its defaults, through Pyomo. It solves five motors to the end. On more, it gets ten
times the time that branch and bound took. Root bounds are side by side, as in Table 3 of Khajavirad
and Michalek (2009).
"""

from benchmarks.scip_whole import solve_whole
from benchmarks.timing import median_timed
from models import motor_family
from pyodecomp import decompose

GAP = 1e-4


def certify(motors):
    """Return the seconds, set-up included, and the result: the median of three runs."""
    models = [motor_family.build(motors) for _ in range(3)]
    return median_timed(lambda: decompose(models.pop()).solve("branch_and_bound", gap=GAP), 3)


def run(quick: bool = False) -> list[dict]:
    certify(1)  # loads the solvers' libraries, which SCIP's row does not pay for either
    rows = []
    for motors in (2,) if quick else (5, 10, 20):
        seconds, result = certify(motors)
        limit = 10 * seconds if motors > 5 else None
        scip = solve_whole(motor_family.build(motors), GAP, limit)
        history = result.history
        rows.append(
            {
                "motors": motors,
                "status": str(result.status),
                "objective": result.objective,
                "seconds": seconds,
                "times the first row": seconds / rows[0]["seconds"] if rows else 1.0,
                "nodes": result.details["nodes"],
                "root bound": float(history["bound"][history["nodes"] == 1].iloc[-1]),
                "SCIP root bound": scip.root_bound,
                "SCIP seconds": scip.seconds,
                "SCIP done": scip.done,
                "SCIP gap": scip.gap,
                "speed-up": scip.seconds / seconds if scip.done else None,
            }
        )
    return rows
