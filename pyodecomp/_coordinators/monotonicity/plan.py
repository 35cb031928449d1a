"""An order in which a block's local variables follow from its constraints, one at a time.

A variable can be settled if there is a way to move it that never raises the objective and never
tightens a constraint on a variable still unsettled. It then goes that way until the first of the
other constraints stops it: the paper's ``x* = max g'_j(y)``. Any feasible point stays feasible, and
gets no worse, under each such move. So the end of the plan is a global minimum of the block, or
else it violates a constraint and the block is infeasible.

An equality either settles its last variable, or is relaxed to one side and checked afterwards.
"""

import math
from dataclasses import dataclass

from pyodecomp._algebra.program import Program
from pyodecomp._coordinators.monotonicity.rules import (
    Limit,
    Signs,
    row_bound,
    rows_by_variable,
    variable_bound,
)


@dataclass(frozen=True)
class Move:
    """A variable, its way, and the rows that are candidates to stop it before its bound does."""

    variable: int
    direction: int
    limits: tuple[Limit, ...]


@dataclass(frozen=True)
class Plan:
    moves: tuple[Move, ...]
    #: The sides of equalities that the plan ignores. Their violation proves nothing.
    relaxed: frozenset[Limit]


def local_variables(program: Program) -> list[int]:
    shape = program.shape
    return [
        j for j in range(shape.n_ports, shape.n_variables) if program.lower[j] < program.upper[j]
    ]


def find_plan(program: Program, signs: Signs) -> Plan | None:
    """Return a plan for all the local variables, if the signs allow one."""
    return _Planner(program, signs).run()


class _Planner:
    def __init__(self, program: Program, signs: Signs) -> None:
        self._program, self._objective = program, signs[0]
        self._left = local_variables(program)
        self._columns = rows_by_variable(signs)
        #: For each row, its variables that are not settled yet.
        self._open = [set(row).intersection(self._left) for row in signs[1:]]
        self._equalities = {
            i for i, own in enumerate(self._open) if program.row_lower[i] == program.row_upper[i]
        }
        #: Rows with a variable that was pushed, and so cannot settle another without regret.
        self._pushed: set[int] = set()
        self._relaxed: set[Limit] = set()
        # An equality is needed on the side that holds the objective back.
        for j in self._left:
            if j in self._objective and (pull := self._objective[j].direction):
                for i, sign in self._columns[j].items():
                    if sign.direction and self._is_two_sided(i):
                        self._relaxed.add(Limit(i, pull * sign.direction))

    def run(self) -> Plan | None:
        moves = []
        while self._left:
            tries = (rule(j) for rule in (self._by_equality, self._by_push) for j in self._left)
            move = next(filter(None, tries), None)
            if move is None:
                return None
            moves.append(move)
            self._left.remove(move.variable)
            for i in self._columns[move.variable]:
                self._open[i].discard(move.variable)
        return Plan(tuple(moves), frozenset(self._relaxed))

    def _is_two_sided(self, i: int) -> bool:
        return i in self._equalities and self._relaxed.isdisjoint([Limit(i, 1), Limit(i, -1)])

    def _by_equality(self, j: int) -> Move | None:
        for i, sign in self._columns[j].items():
            if i in self._equalities - self._pushed and sign.strict and self._open[i] == {j}:
                self._relaxed -= {Limit(i, 1), Limit(i, -1)}
                return Move(j, sign.direction, (Limit(i, 1),))
        return None

    def _by_push(self, j: int) -> Move | None:
        column, pull = self._columns[j], self._objective.get(j)
        if not all(sign.direction for sign in column.values()) or (pull and not pull.direction):
            return None
        for direction in [-pull.direction] if pull else [-1, 1]:
            limits, relaxed = [], []
            for i, sign in column.items():
                limit = Limit(i, sign.direction * direction)
                if limit in self._relaxed or math.isinf(row_bound(self._program, i, limit.side)):
                    continue
                if self._open[i] == {j}:
                    limits.append(limit)
                elif self._is_two_sided(i):
                    relaxed.append(limit)
                else:
                    break
            else:
                if limits or math.isfinite(variable_bound(self._program, j, direction)):
                    self._relaxed.update(relaxed)
                    self._pushed.update(column)
                    return Move(j, direction, tuple(limits))
        return None
