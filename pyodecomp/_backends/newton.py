"""Warm active-set Newton steps on the optimality conditions of many blocks at once.

Between two rounds a block's prices move a little, so its solution is a few Newton steps away. A
step stops at the first constraint that it meets, which becomes active; after a full step, those
whose multipliers have the wrong sign are released. An answer counts only if it is feasible,
stationary and a minimum to second order. Any other block is left to a real solver.
"""

import numpy as np

from pyodecomp._algebra.arrays import Indices
from pyodecomp._backends.base import Batch, Block, Outcome, Settings, Solutions
from pyodecomp._backends.conditions import OptimalityConditions, ScaledBatch

_STEPS = 16


class WarmNewton:
    """Tries the warm blocks of a batch."""

    def __init__(self, conditions: OptimalityConditions) -> None:
        self._conditions = conditions

    def solve(self, blocks: list[Block], batch: Batch, solutions: Solutions) -> None:
        """Fill in the blocks that it can solve."""
        with np.errstate(all="ignore"):
            for rows, scaled in self._conditions.parts(blocks, batch):
                self._solve(scaled, batch.settings, rows, solutions)

    def _solve(
        self, scaled: ScaledBatch, settings: Settings, rows: Indices, into: Solutions
    ) -> None:
        conditions = self._conditions
        n, is_row, tol = conditions.n, conditions.is_row, settings.tol / 100
        w, side, lower, upper = scaled.w, scaled.side, scaled.lower, scaled.upper
        parameters, residual, entries = scaled.parameters, scaled.residual, scaled.entries
        live = np.arange(len(rows))
        settled = np.zeros((len(rows), 1), dtype=bool)
        for step in range(_STEPS):
            value = np.where(is_row, residual, w)
            if step:
                slack = tol * (1.0 + conditions.times(np.abs(entries), np.abs(w)))
                wrong = side * np.where(is_row, w, -residual) < -np.where(is_row, tol, slack)
                wrong &= (lower < upper) & settled
                outside = (value > upper + slack) * 1.0 - (value < lower - slack)
                changed = wrong | ((outside != 0) & (side == 0))
                side = np.where(changed, np.where(wrong, 0.0, outside), side)
            active = side != 0
            unknown = active == is_row
            gap = np.where(active, np.where(side > 0, upper, lower) - value, 0.0)
            # Where the unknown is sought, its equation's error; elsewhere, its own step.
            error = np.where(is_row, np.where(active, gap, -w), np.where(active, gap, -residual))
            reduced = conditions.reduced(entries, unknown)
            keep = np.isfinite(residual.sum(axis=1) + entries.sum(axis=1))
            if step:
                small = np.abs(error) <= np.where(unknown, slack, tol)
                done = (small & ~changed & settled).all(axis=1) & keep
                if done.any():
                    keep &= ~done
                    done[done] = conditions.is_minimum(reduced[done], active[done, n:].sum(axis=1))
                    own, at = live[done], rows[live[done]]
                    bound_dual = np.where(active[done, :n], -residual[done, :n], 0.0)
                    into.x[at] = w[done, :n] * scaled.scale[own]
                    into.row_dual[at] = w[done, n:] * scaled.row_scale[own] / scaled.factor
                    into.bound_dual[at] = bound_dual / scaled.scale[own] / scaled.factor
                    into.outcome[at], into.warm[at] = Outcome.SOLVED, True
            if not keep.any() or not settings.time_left:
                return
            if not keep.all():
                live, w, side, lower, upper, parameters = (
                    array[keep] for array in (live, w, side, lower, upper, parameters)
                )
                entries, reduced, value, error, unknown = (
                    array[keep] for array in (entries, reduced, value, error, unknown)
                )
            right = error - unknown * conditions.times(entries, np.where(unknown, 0.0, error))
            direction = conditions.solve(reduced, right[:, :, None])[:, :, 0]
            move = np.where(is_row, conditions.times(entries, direction), direction)
            room = np.where(move > 0, upper - value, value - lower)
            reach = np.where((side != 0) | (np.abs(move) <= tol), np.inf, room / np.abs(move))
            length = np.minimum(np.maximum(reach.min(axis=1, keepdims=True), 0.0), 1.0)
            settled = length == 1.0
            side = np.where((reach <= length) & ~settled, np.sign(move), side)
            w = w + length * direction
            w[:, :n] = np.minimum(np.maximum(w[:, :n], lower[:, :n]), upper[:, :n])
            residual, entries = conditions.evaluate(w, parameters)
