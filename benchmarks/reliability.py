"""Random models under every method: solved, fell short, refused. No claim may be false.

This is the long mode of ``tests/differential``. A quarter of the models are infeasible or
unbounded, and count as solved only with a proof. Each solve has default options and a time limit.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from hypothesis import given

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from differential.generator import KINDS, recipes, seeded
from differential.referee import METHODS, trial

TIME_LIMIT = 5


def draw(kind, count, **fates):
    drawn = []
    seeded(2 * count)(given(recipes(kind, **fates))(lambda recipe: drawn.append(recipe)))()
    return list(dict.fromkeys(drawn))[:count]


def verdict(method, recipe):
    try:
        return trial(recipe, method, time_limit=TIME_LIMIT)[0]
    except Exception as error:
        print(f"{method} on {recipe}: {error!r}", file=sys.stderr)
        return "false" if isinstance(error, AssertionError) else "crashed"


def run(quick=False):
    count = 1 if quick else 45
    mixed = {kind: draw(kind, count) for kind in KINDS}
    feasible = {kind: draw(kind, 2 * count, fates=["feasible"]) for kind in KINDS}
    rows, total = [], Counter()
    with ProcessPoolExecutor() as pool:
        for method in METHODS:
            rows.append({"method": f"`{method}`" + ", feasible models" * (method == "auto")})
            for kind, models in (feasible if method == "auto" else mixed).items():
                found = Counter(pool.map(partial(verdict, method), models))
                rows[-1][kind] = f"{found['solved']} / {found['fell short']} / {found['refused']}"
                total += found
    return [
        *rows,
        {"pairs": total.total(), "false claims": total["false"], "crashes": total["crashed"]},
    ]
