"""Smooth programs that stand in for one with complementary rows.

A pair is a row ``a`` between the bounds ``l`` and ``u``, and a row ``F``. The *regularized* program
(Scholtes 2001) adds the rows ``(a - l) F <= t`` and ``(a - u) F <= t``, one for each finite bound.
A *branch* holds each pair to one piece: ``a = l, F >= 0``, or ``F = 0``, or ``a = u, F <= 0``.
"""

from dataclasses import replace

import numpy as np

from pyodecomp._algebra.arrays import Indices, Mask, Vector
from pyodecomp._algebra.program import Program, Shape


def pair_rows(shape: Shape) -> tuple[Indices, Indices]:
    """Return the rows ``a`` and the rows ``F``."""
    first, second = np.array(shape.pairs, dtype=np.intp).reshape(-1, 2).T
    return first, second


def pair_bounds(program: Program) -> Vector:
    """Return ``l`` of every pair, followed by ``u`` of every pair."""
    first = pair_rows(program.shape)[0]
    return np.append(program.row_lower[first], program.row_upper[first])


class Products:
    """The regularized programs of one shape, for those of `pair_bounds` that are `finite`.

    The products are the last rows. Their coefficients are data and ``t`` is a bound, so one
    compiled shape serves every block and every ``t``.
    """

    def __init__(self, shape: Shape, finite: Mask) -> None:
        self._finite = finite
        #: The two rows of each product, and -1 or 1 for a lower or an upper bound of the first.
        self.first, self.second = (np.tile(rows, 2)[finite] for rows in pair_rows(shape))
        self.end = np.repeat([-1.0, 1.0], len(shape.pairs))[finite]
        tape, count = list(shape.tape), len(self.end)
        entries: list[int] = []

        def add(*node: object) -> int:
            tape.append(node)
            return len(tape) - 1

        def factor(row: int, constant: int) -> int:
            terms = [add("data", shape.n_data + constant)]
            for entry in range(shape.starts[1 + row], shape.starts[2 + row]):
                coefficient = add("data", shape.n_data + 2 * count + len(entries))
                terms.append(add("mul", coefficient, shape.operands[entry]))
                entries.append(entry)
            return add("sum", *terms)

        rows = zip(self.first.tolist(), self.second.tolist(), strict=True)
        products = [add("mul", factor(i, k), factor(j, count + k)) for k, (i, j) in enumerate(rows)]
        self._entries = np.array(entries, dtype=np.intp)
        self.shape = replace(
            shape,
            tape=tuple(tape),
            n_data=shape.n_data + 2 * count + len(entries),
            starts=(*shape.starts, *range(shape.starts[-1] + 1, shape.starts[-1] + 1 + count)),
            operands=(*shape.operands, *products),
            pairs=(),
        )

    def program(self, program: Program, most: Vector) -> Program:
        """Return the program in which each product is at most its entry of `most`."""
        count, constants = len(self.end), program.constants[1:]
        offsets = constants[self.first] - self.bounds(program), constants[self.second]
        # Where `a` lacks a bound, the sign of `F` is a plain bound.
        second, (low, high) = pair_rows(program.shape)[1], np.split(self._finite, 2)
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        row_lower[second[~high]], row_upper[second[~low]] = 0.0, 0.0
        return replace(
            program,
            shape=self.shape,
            coefficients=np.append(program.coefficients, np.ones(count)),
            constants=np.append(program.constants, np.zeros(count)),
            data=np.concatenate([program.data, *offsets, program.coefficients[self._entries]]),
            row_lower=np.append(row_lower, np.full(count, -np.inf)),
            row_upper=np.append(row_upper, most),
        )

    def bounds(self, program: Program) -> Vector:
        """Return the bound of ``a`` in each product."""
        return pair_bounds(program)[self._finite]

    def fold(self, program: Program, rows: Vector, dual: Vector) -> Vector:
        """Return the duals of the original rows, with those of the products moved onto them."""
        own, extra = dual[: len(rows)].copy(), dual[len(rows) :]
        np.add.at(own, self.first, extra * rows[self.second])
        np.add.at(own, self.second, extra * (rows[self.first] - self.bounds(program)))
        return own

    def unfold(self, program: Program, rows: Vector, dual: Vector) -> Vector:
        """Undo `fold` at a solution: where a product binds, ``F`` has no dual of its own."""
        distance = rows[self.first] - self.bounds(program)
        binds = (dual[self.second] * self.end < 0) & (distance * self.end < 0)
        binds &= rows[self.second] * self.end < 0
        extra = np.divide(dual[self.second], distance, out=np.zeros(len(binds)), where=binds)
        return np.append(self.fold(program, rows, np.append(dual, -extra)), extra)


def nearest_branch(program: Program, rows: Vector, row_scale: Vector) -> Vector:
    """Return, for each pair, -1 if ``a`` is held at ``l``, 1 if at ``u``, or 0 if ``F`` is zero."""
    first, second = pair_rows(program.shape)
    shifted = rows[first] - rows[second] * row_scale[second] / row_scale[first]
    lower, upper = program.row_lower[first], program.row_upper[first]
    return np.where(shifted <= lower, -1.0, np.where(shifted >= upper, 1.0, 0.0))


def on_branch(program: Program, branch: Vector) -> Program:
    """Return the program with the bounds of its pairs' rows narrowed to a branch."""
    first, second = pair_rows(program.shape)
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    pinned = lower[first] == upper[first]
    upper[first[branch < 0]] = lower[first[branch < 0]]
    lower[first[branch > 0]] = upper[first[branch > 0]]
    lower[second[(branch <= 0) & ~pinned]] = 0.0
    upper[second[(branch >= 0) & ~pinned]] = 0.0
    return replace(program, row_lower=lower, row_upper=upper)
