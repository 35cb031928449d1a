"""Cost against accuracy of target cascading, as in Figs. 6, 7, 8 and 10 of Tosserams et al. (2006).

Each scheme is run with the paper's settings for tau = 1e-2, 1e-3 and so on, until its error is
below 1e-4 or it has used up its budget. The cost is counted in block solves: the paper's function
evaluations belong to its solver. The figure is written to ``results/cascading.png``.
"""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.timing import timed
from models import tosserams
from pyodecomp import decompose

SCHEMES = "al-ad", "al", "qp"
ACCURACY = 1e-4
#: The block solves that one run may use.
BUDGET = 7000
FIGURE = Path("results/cascading.png")
#: The variables that the paper measures its error on.
MEASURED = {
    1: [f"z[{k}]" for k in range(1, 8)],
    2: [f"z[{k}]" for k in range(1, 15)],
    3: ["z[1]", "z[2]"],
    4: ["d[1]", "d[2]", "d[3]", "dr[1]", "dr[2]"],
}


def build(example):
    """Return an example in units that suit w = 1.

    The paper scales example 4's diameters to centimetres and millimetres, and is silent on its
    links. We bring those to the same size: hundreds of newtons, and centimetres.
    """
    m = tosserams.build(example)
    if example == 4:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.d, 100), (m.dr, 1000), (m.F, 0.01), (m.f, 100)])
        pyo.TransformationFactory("core.scale_model").apply_to(m, rename=False)
    return m


def paper_settings(scheme, digits):
    """Return the paper's options for tau = 10**-digits. Its own runs have 2 to 5 digits."""
    own = {
        "al-ad": {"growth": 1},
        "al": {"growth": 2, "inner": "top_down"},
        "qp": {"consistency_tol": 10 ** (-1 - digits / 2), "inner": "top_down"},
    }
    # The tolerance is out of reach, so that tau alone ends the run.
    common = {"penalty_weight": 1, "memory": 0, "tau": 10.0**-digits, "tol": 1e-10}
    return {"scheme": scheme, **common, **own[scheme]}


def error(example, result, optimum):
    return float((result.values - optimum.values)[MEASURED[example]].abs().max())


def curve(example, scheme, optimum, budget):
    """Return the error and the block solves of each run that ends within the budget."""
    points = []
    for digits in range(2, 13):
        result = decompose(build(example)).solve(
            "atc",
            callback=lambda row: row["block_solves"] > budget,
            max_iterations=budget,
            **paper_settings(scheme, digits),
        )
        if result.block_solves > budget:
            break
        points.append((error(example, result, optimum), result.block_solves))
        if digits >= 5 and min(points)[0] <= ACCURACY:
            break
    return points


def cost_at_accuracy(points):
    """Read the block solves at `ACCURACY` off a curve. None if it ends before."""
    for k, (reached, solves) in enumerate(points):
        if reached <= ACCURACY:
            if not k:
                return solves
            before, fewer = points[k - 1]
            share = math.log(before / ACCURACY) / math.log(before / reached)
            return round(fewer + share * (solves - fewer))
    return None


def draw(curves, defaults, blocks, path):
    """Plot redesigns against error, with accuracy rising to the right as in the paper."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 3.2 * len(blocks), 3.8), layout="constrained")
    axes = figure.subplots(1, len(blocks), sharey=True, squeeze=False)[0]
    for ax, (example, count) in zip(axes, blocks.items(), strict=True):
        for k, (scheme, marker) in enumerate(zip(SCHEMES, "os^", strict=True)):
            style, name = {"color": f"C{k}", "marker": marker}, scheme.upper()
            errors, solves = np.reshape(curves[example, scheme], (-1, 2)).T
            ax.loglog(errors, solves / count, label=f"{name}, the paper's settings", **style)
            reached, solves = defaults[example, scheme]
            ax.loglog(reached, solves / count, ls="", mfc="none", label=f"{name}, default", **style)
        ax.axvline(ACCURACY, color="0.7", lw=0.8, zorder=0)
        ax.set(title=f"Example {example}", xlabel="solution error")
        ax.invert_xaxis()
    axes[0].set_ylabel("solves per block")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def run(quick=False):
    """Return a row for each example and scheme, and draw the figure."""
    budget = 600 if quick else BUDGET
    rows, curves, defaults, blocks = [], {}, {}, {}
    for example in (1,) if quick else (1, 2, 3, 4):
        optimum = decompose(build(example)).solve("monolithic", tol=1e-9)
        whole, _ = timed(lambda k=example: decompose(build(k)).solve("monolithic"))
        blocks[example] = len(decompose(build(example)).blocks)
        for scheme in SCHEMES:
            curves[example, scheme] = curve(example, scheme, optimum, budget)
            cost = cost_at_accuracy(curves[example, scheme])
            least = cost_at_accuracy(curves[example, "al-ad"])
            seconds, result = timed(
                lambda k=example, s=scheme: decompose(build(k)).solve("atc", scheme=s)
            )
            defaults[example, scheme] = error(example, result, optimum), result.block_solves
            rows.append(
                {
                    "example": example,
                    "scheme": scheme,
                    "paper's settings: solves to 1e-4": cost or f"> {budget}",
                    "times al-ad": round(cost / least, 1) if cost else f"> {budget // least}",
                    "default: status": result.status.value,
                    "default: solves": result.block_solves,
                    "default: error": defaults[example, scheme][0],
                    "default: seconds": seconds,
                    "whole model: seconds": whole,
                }
            )
    draw(curves, defaults, blocks, FIGURE)
    return rows
