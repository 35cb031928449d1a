"""The time of ``import pyodecomp``, against ``import pyomo.environ``, each in a new interpreter."""

import statistics
import subprocess
import sys

STATEMENTS = ["import pyomo.environ", "import pyodecomp", "from pyodecomp import decompose"]


def seconds(statement):
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def run(quick=False):
    rounds = [[seconds(statement) for statement in STATEMENTS] for _ in range(1 if quick else 11)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    return [
        {"statement": f"`{statement}`", "seconds": median, "times Pyomo's": median / medians[0]}
        for statement, median in zip(STATEMENTS, medians, strict=True)
    ]
