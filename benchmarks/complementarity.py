"""Penalty decomposition on generated QPCCs, of the sizes in section 4.2 of Lu and Kim (2010).

The peer is the paper's regularized whole model: the products are at most t, and one warm-started
Ipopt solves the model for t = 0.05, 0.05 / 4 and so on. It is written here from the instance's
matrices, so it shares no code with pyodecomp and pays nothing for Pyomo. `monolithic` is the whole
model through pyodecomp. All start from the same random point.
"""

import casadi
import numpy as np

from benchmarks.timing import timed
from models import random_qpcc
from pyodecomp import decompose

#: Blocks, local variables in each, shared variables, and instances.
SIZES = [
    *((blocks, 5, 5, 6) for blocks in (5, 10, 20, 40)),
    *((10, local, 2, 2) for local in (30, 40, 50)),
]
#: An objective is worse if it exceeds the peer's by this share.
MARGIN = 1e-5


def regularized_whole_model(data, start):
    """Return the objective that the shrinking regularization ends at."""
    y, x = casadi.SX.sym("y", len(data.y)), casadi.SX.sym("x", *data.x.shape[::-1])
    cost, rows = y.T @ data.P @ y / 2 + casadi.dot(data.c, y), [data.a - data.G @ y]
    t = casadi.SX.sym("t")
    for i, own in enumerate(casadi.horzsplit(x)):
        cost += y.T @ data.B[i] @ own + own.T @ data.D[i] @ own / 2 + casadi.dot(data.d[i], own)
        slack = data.N[i] @ y + data.M[i] @ own + data.q[i]
        rows += [slack, t - own * slack]
    problem = {"x": casadi.veccat(y, x), "p": t, "f": cost, "g": casadi.vertcat(*rows)}
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    warm = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6}
    cold = casadi.nlpsol("cold", "ipopt", problem, quiet)
    again = casadi.nlpsol("warm", "ipopt", cold.oracle(), quiet | warm)
    lower = np.append(np.full(y.numel(), -np.inf), np.zeros(x.numel()))
    bounds = {"lbx": lower, "lbg": 0, "ubg": np.inf}
    found = cold(x0=start, p=0.05, **bounds)
    for k in range(1, 12):
        duals = {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        found = again(x0=found["x"], p=0.05 / 4**k, **duals, **bounds)
    return float(found["f"])


def solve(size, start, method):
    """Return the seconds that `method` takes, set-up included, and its result."""
    m = random_qpcc.build(*size)
    for variable, value in zip([*m.y.values(), *m.x.values()], start, strict=True):
        variable.value = value
    return timed(lambda: decompose(m).solve(method))


def compare(blocks, local, shared, instances):
    """Return the row of one size. Costs are means over the instances."""
    runs = []
    for seed in range(instances):
        size = blocks, local, shared, seed
        data = random_qpcc.generate(*size)
        start = np.random.default_rng(seed).uniform(0, 1, shared + blocks * local)
        peer_seconds, peer = timed(lambda d=data, s=start: regularized_whole_model(d, s))
        whole_seconds, _ = solve(size, start, "monolithic")
        seconds, result = solve(size, start, "penalty")
        objective = np.inf if result.objective is None else result.objective
        excess = (objective - peer) / max(abs(peer), 1)
        outcome = bool(result.strongly_stationary), excess > MARGIN, excess < -MARGIN, excess
        runs.append((*outcome, result.block_solves, seconds, peer_seconds, whole_seconds))
    stationary, worse, better, excess, solves, *times = np.array(runs, dtype=float).T
    seconds, peer_seconds, whole_seconds = (float(each.mean()) for each in times)
    return {
        "blocks": blocks,
        "local": local,
        "instances": instances,
        "strongly stationary": int(stationary.sum()),
        "worse than the peer": int(worse.sum()),
        "better": int(better.sum()),
        "worst excess": float(excess.max()),
        "block solves": round(solves.mean()),
        "seconds": seconds,
        "peer: seconds": peer_seconds,
        "monolithic: seconds": whole_seconds,
        "best whole / penalty": min(peer_seconds, whole_seconds) / seconds,
    }


def run(quick=False):
    """Return a row for each size."""
    compare(2, 2, 2, 1)  # imports are no part of any time
    rows = [compare(*size) for size in ([(5, 5, 5, 1), (10, 5, 5, 1)] if quick else SIZES)]
    for row in rows:
        row["solves / first row's"] = row["block solves"] / rows[0]["block solves"]
    return rows
