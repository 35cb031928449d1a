"""Warm active-set Newton steps on the optimality conditions of many small blocks at once.

Between two rounds a block's prices move a little, so its solution is a few Newton steps away. A
step stops at the first constraint that it meets, which becomes active; after a full step, those
whose multipliers have the wrong sign are released. An answer counts only if it is feasible,
stationary and a minimum to second order. Any other block is left to a real solver.

Variables and rows are treated alike: as *entries* with a value, two bounds and a multiplier.
"""

import casadi
import numpy as np

from pyodecomp._algebra.arrays import Indices, Mask, Matrix
from pyodecomp._algebra.program import Shape
from pyodecomp._backends.base import Batch, Block, Outcome, Solutions
from pyodecomp._backends.symbolic import RowwiseFunction, ScaledTask, nonzeros

#: Beyond this many entries, dense factorizations cost more than Ipopt's sparse ones.
LARGEST = 260
_STEPS = 14
#: Keeps the matrix regular along flat directions and for dependent rows.
_SHIFT = 1e-10
#: The entries of the dense matrices that are held at one time.
_MEMORY = 1 << 19


class OptimalityConditions:
    """The scaled residuals and matrix of the optimality conditions, for blocks of one shape."""

    def __init__(self, shape: Shape, model: ScaledTask) -> None:
        self.n = shape.n_variables
        self.size = self.n + shape.n_rows
        corner = casadi.SX(shape.n_rows, shape.n_rows)
        matrix = casadi.blockcat(model.hessian, model.jacobian.T, model.jacobian, corner)
        entries, self.rows, self.columns = nonzeros(matrix)
        self._function = RowwiseFunction(
            [model.u, model.row_dual, model.objective_dual, model.p],
            [model.lagrangian_gradient, model.rows, entries],
        )

    def evaluate(self, w: Matrix, parameters: Matrix) -> tuple[Matrix, Matrix]:
        """Return the Lagrangian's gradient followed by the rows, and the matrix's nonzeros."""
        output = self._function(np.concatenate([w, parameters], axis=1))
        return output[:, : self.size], output[:, self.size :]


class ScaledBatch:
    """A batch in the units of `OptimalityConditions`, with the active set of its start."""

    def __init__(self, conditions: OptimalityConditions, blocks: list[Block], batch: Batch) -> None:
        n = conditions.n
        numbers = np.array([block.parameters for block in blocks])
        self.factor = factor = blocks[0].objective_scale
        scales = numbers[:, numbers.shape[1] - conditions.size :]
        self.scale, self.row_scale = scale, row_scale = scales[:, :n], scales[:, n:]
        pull = batch.price, batch.weight, batch.target
        packed = ScaledTask.pack(numbers, factor, batch.settings.objective_weight, *pull)
        self.parameters = np.concatenate([np.ones((len(blocks), 1)), packed], axis=1)
        row_lower = np.array([block.program.row_lower for block in blocks]) * row_scale
        row_upper = np.array([block.program.row_upper for block in blocks]) * row_scale
        self.lower = np.concatenate([batch.lower / scale, row_lower], axis=1)
        self.upper = np.concatenate([batch.upper / scale, row_upper], axis=1)
        u = np.minimum(np.maximum(batch.x, batch.lower), batch.upper) / scale
        row_dual = batch.row_dual * factor / row_scale
        #: The unknowns: variables, then row multipliers.
        self.w = np.concatenate([u, row_dual], axis=1)
        self.residual, self.entries = conditions.evaluate(self.w, self.parameters)
        value = np.concatenate([u, self.residual[:, n:]], axis=1)
        dual = np.concatenate([batch.bound_dual * factor * scale, row_dual], axis=1)
        #: For each entry: -1 if it is held at its lower bound, 1 at its upper bound, else 0.
        self.side = (value + dual > self.upper) * (dual > 0) * 1.0
        self.side -= (value + dual < self.lower) * (dual < 0)
        self.side[self.lower == self.upper] = 1.0


class WarmNewton:
    """Tries the warm blocks of a batch."""

    def __init__(self, conditions: OptimalityConditions) -> None:
        self._conditions = conditions
        self._is_row = np.arange(conditions.size) >= conditions.n
        self._places = conditions.rows * conditions.size + conditions.columns
        self._shift = np.where(self._is_row, -_SHIFT, _SHIFT)

    def solve(self, blocks: list[Block], batch: Batch, solutions: Solutions) -> None:
        """Fill in the blocks that it can solve."""
        todo = np.flatnonzero(batch.warm & (batch.lower <= batch.upper).all(axis=1))
        most = max(_MEMORY // self._conditions.size**2, 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(todo), most):
                rows = todo[first : first + most]
                part = batch if len(rows) == len(batch) else batch.take(rows)
                self._solve([blocks[k] for k in rows.tolist()], part, rows, solutions)

    def _solve(self, blocks: list[Block], batch: Batch, rows: Indices, into: Solutions) -> None:
        conditions, is_row = self._conditions, self._is_row
        n, size = conditions.n, conditions.size
        scaled = ScaledBatch(conditions, blocks, batch)
        w, side, lower, upper = scaled.w, scaled.side, scaled.lower, scaled.upper
        parameters, residual, entries = scaled.parameters, scaled.residual, scaled.entries
        live = np.arange(len(blocks))
        settled = np.zeros((len(blocks), 1), dtype=bool)
        tol = batch.settings.tol / 100
        for step in range(_STEPS):
            matrix = np.zeros((len(live), size * size))
            matrix[:, self._places] = entries
            matrix = matrix.reshape(-1, size, size)
            value = np.where(is_row, residual, w)
            if step:
                slack = tol * (1.0 + _times(np.abs(matrix), np.abs(w)))
                dual = np.where(is_row, w, -residual)
                wrong = (side * dual < -np.where(is_row, tol, slack)) & (lower < upper) & settled
                outside = (value > upper + slack) * 1.0 - (value < lower - slack)
                changed = wrong | ((outside != 0) & (side == 0))
                side = np.where(changed, np.where(wrong, 0.0, outside), side)
            active = side != 0
            unknown = active == is_row
            gap = np.where(active, np.where(side > 0, upper, lower) - value, 0.0)
            error = np.where(unknown, np.where(is_row, gap, -residual), 0.0)
            known = np.where(unknown, 0.0, np.where(is_row, -w, gap))
            reduced = matrix * (unknown[:, :, None] & unknown[:, None, :])
            reduced.reshape(len(live), -1)[:, :: size + 1] += np.where(unknown, self._shift, 1.0)
            keep = np.isfinite(residual.sum(axis=1) + entries.sum(axis=1))
            if step:
                done = ((np.abs(error) <= slack) & ~changed & settled).all(axis=1) & keep
                if done.any():
                    good = np.flatnonzero(done)
                    good = good[_is_minimum(reduced[good], active[good, n:].sum(axis=1))]
                    bound_dual = np.where(active[good, :n], -residual[good, :n], 0.0)
                    self._store(scaled, live[good], w[good], bound_dual, rows, into)
                    keep &= ~done
            if not keep.all():
                if not keep.any():
                    return
                state = (
                    live,
                    w,
                    side,
                    lower,
                    upper,
                    parameters,
                    matrix,
                    reduced,
                    value,
                    error,
                    known,
                )
                live, w, side, lower, upper, parameters, matrix, reduced, value, error, known = (
                    array[keep] for array in state
                )
                active, unknown = side != 0, unknown[keep]
            right = np.where(unknown, error - _times(matrix, known), known)
            direction = _solved(reduced, right)
            move = np.where(is_row, _times(matrix, direction), direction)
            room = np.where(move > 0, upper - value, value - lower)
            reach = np.where(active | (np.abs(move) <= tol), np.inf, room / np.abs(move))
            length = np.clip(reach.min(axis=1, keepdims=True), 0.0, 1.0)
            settled = length == 1.0
            side = np.where((reach <= length) & ~settled, np.sign(move), side)
            w = w + length * direction
            w[:, :n] = np.minimum(np.maximum(w[:, :n], lower[:, :n]), upper[:, :n])
            residual, entries = conditions.evaluate(w, parameters)

    def _store(
        self,
        scaled: ScaledBatch,
        found: Indices,
        w: Matrix,
        bound_dual: Matrix,
        rows: Indices,
        into: Solutions,
    ) -> None:
        n, at = self._conditions.n, rows[found]
        into.x[at] = w[:, :n] * scaled.scale[found]
        into.row_dual[at] = w[:, n:] * scaled.row_scale[found] / scaled.factor
        into.bound_dual[at] = bound_dual / scaled.scale[found] / scaled.factor
        into.outcome[at] = Outcome.SOLVED
        into.warm[at] = True


def _times(matrices: Matrix, vectors: Matrix) -> Matrix:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _solved(matrices: Matrix, vectors: Matrix) -> Matrix:
    try:
        return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        pairs = zip(matrices, vectors, strict=True)
        return np.concatenate([_solved(matrix[None], vector[None]) for matrix, vector in pairs])


def _is_minimum(reduced: Matrix, n_active: Indices) -> Mask:
    """Whether there is no direction of negative curvature along the active constraints."""
    eigenvalues = np.linalg.eigvalsh(reduced)
    noise = 1e-14 * np.abs(eigenvalues).max(axis=1, keepdims=True)
    return (eigenvalues < -noise).sum(axis=1) <= n_active
