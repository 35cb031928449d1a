"""The modified BFGS method of Li and Fukushima, as Lu and Kim (2010, Fig. 5) use it.

From ``B = I``, each step ``s`` with the change of gradient ``phi`` updates ``B`` with
``r = phi + (|g| + max(-phi.s / s.s, 0)) s`` in place of ``phi``. Since ``r.s > 0``, ``B`` stays
positive definite on a nonconvex function, under a plain backtracking search.
"""

from dataclasses import dataclass, field

import numpy as np

from pyodecomp._algebra.arrays import Vector

#: ``B`` is kept as its updates, so that many links need no square matrix. Older ones are dropped.
_MEMORY = 100


@dataclass
class ModifiedBfgs:
    """The approximate Hessian ``B``, as the pairs ``s`` and ``r`` that made it."""

    steps: list[Vector] = field(default_factory=list)
    changes: list[Vector] = field(default_factory=list)

    def update(self, step: Vector, gradient: Vector, new_gradient: Vector) -> None:
        change = new_gradient - gradient
        shift = np.linalg.norm(gradient) + max(-float(change @ step / (step @ step)), 0.0)
        change = change + shift * step
        if change @ step > 0:
            self.steps = [*self.steps, step][-_MEMORY:]
            self.changes = [*self.changes, change][-_MEMORY:]

    def solve(self, side: Vector) -> Vector:
        """Return ``p`` with ``B p = side``, by the two-loop recursion."""
        pairs = [(s, r, float(s @ r)) for s, r in zip(self.steps, self.changes, strict=True)]
        p, shares = side.copy(), []
        for s, r, curvature in reversed(pairs):
            shares.append(s @ p / curvature)
            p -= shares[-1] * r
        for s, r, curvature in pairs:
            p += (shares.pop() - r @ p / curvature) * s
        return p
