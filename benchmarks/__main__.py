"""Run benchmarks, and print their tables in Markdown: ``python -m benchmarks [NAME ...]``.

Each runs in a process of its own, on one thread. Times include decomposing and compiling a model,
but neither building it in Pyomo nor importing libraries.
"""

import argparse
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

NAMES = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if "\ndef run(" in path.read_text()
)
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def cell(column, value):
    if value is None:
        return ""
    if isinstance(value, float) and column.endswith(("objective", "bound", "optimum", "profit")):
        return f"{value:.6g}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def tables(rows):
    """Return Markdown with a table for each run of rows that have the same columns."""
    lines, columns = [], None
    for row in rows:
        if list(row) != columns:
            columns = list(row)
            lines += ["", f"| {' | '.join(columns)} |", "|" + "---|" * len(columns)]
        lines.append(f"| {' | '.join(map(cell, row, row.values()))} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that they run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)!r}. Choose from {', '.join(NAMES)}.")
    if len(arguments.names) == 1 and all(os.environ.get(name) == "1" for name in THREADS):
        module = import_module(f"benchmarks.{arguments.names[0]}")
        print(f"\n## {module.__doc__.splitlines()[0]}\n{tables(module.run(arguments.quick))}")
        return 0
    command = [sys.executable, "-m", "benchmarks", *["--quick"] * arguments.quick]
    environment = os.environ | dict.fromkeys(THREADS, "1")
    runs = [subprocess.run([*command, name], env=environment) for name in arguments.names or NAMES]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main())
