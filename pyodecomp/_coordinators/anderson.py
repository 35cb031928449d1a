"""Anderson acceleration of a fixed-point iteration ``v <- v + r(v)``.

The next point combines the last few so that the combined residual is least (type II; Walker and
Ni 2011). The caller safeguards it.
"""

from dataclasses import dataclass, field

import numpy as np

from pyodecomp._algebra.arrays import Vector

#: Tikhonov regularization, as in Fu, Zhang and Boyd (2020): relative to both kinds of difference,
#: so that a residual that hardly changes gives no huge step.
_REGULARIZATION = 1e-10


@dataclass
class Anderson:
    """The remembered points and their residuals."""

    memory: int
    points: list[Vector] = field(default_factory=list)
    residuals: list[Vector] = field(default_factory=list)

    def add(self, point: Vector, residual: Vector) -> None:
        self.points = [*self.points, point][-self.memory - 1 :]
        self.residuals = [*self.residuals, residual][-self.memory - 1 :]

    def clear(self) -> None:
        self.points, self.residuals = [], []

    def extrapolate(self, point: Vector, residual: Vector) -> Vector | None:
        """Return the accelerated successor of a point, if there is enough to go by."""
        if len(self.points) < 2:
            return None
        moves, changes = np.diff(self.points, axis=0), np.diff(self.residuals, axis=0)
        sizes = np.sqrt((moves**2).sum(axis=1) + (changes**2).sum(axis=1))[:, None]
        if not sizes.all():
            return None
        moves, changes = moves / sizes, changes / sizes
        gram = changes @ changes.T + _REGULARIZATION * np.eye(len(changes))
        return point + residual - np.linalg.solve(gram, changes @ residual) @ (moves + changes)
