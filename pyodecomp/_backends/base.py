"""What every method asks of a block, and what a back end answers.

    minimize    objective_weight * f(x) + price . y + 1/2 sum weight * (y - target)**2
    subject to  the block's rows,   lower <= x <= upper

The ports ``y`` are the first variables of ``x``. Duals follow ``L = objective + row_dual . g +
bound_dual . x``: they are positive at an upper bound and negative at a lower one.

A back end keeps what it compiled, but no solution: every start comes with the task. So an answer
does not depend on which process solved the block before, or on whether the run was resumed.
"""

import math
import threading
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pyodecomp._algebra.arrays import Indices, Mask, Matrix, Vector
from pyodecomp._algebra.convexity import is_convex
from pyodecomp._algebra.program import Program, Shape

if TYPE_CHECKING:
    from pyodecomp._backends.audit import Audit
    from pyodecomp._backends.conditions import OptimalityConditions
    from pyodecomp._backends.symbolic import ScaledTask

#: Set on Ctrl-C. A long solve then ends as it would at its time limit.
INTERRUPT = threading.Event()
#: The message of a black box whose last answer stands.
REJECTED = "its update was rejected"


class Outcome(IntEnum):
    """How a block's solve ended. The first two come with a feasible point."""

    #: Optimal: locally, or within the gap if there is a bound.
    SOLVED = 0
    #: A limit stopped the solver at a feasible point.
    FEASIBLE = 1
    #: Proven.
    INFEASIBLE = 2
    #: A local solver found no feasible point, which proves nothing.
    LOCALLY_INFEASIBLE = 3
    #: Proven.
    UNBOUNDED = 4
    #: A local solver's iterates grew without limit, which proves nothing.
    DIVERGED = 5
    FAILED = 6


@dataclass(frozen=True)
class Settings:
    """How to solve the blocks of one round."""

    objective_weight: float = 1.0
    #: Ask for a proven bound, and so for a global solve where the block is not convex.
    certify: bool = False
    relax_integrality: bool = False
    #: Try other starts and solvers if no feasible point is found. Off where that is expected.
    persistent: bool = True
    #: Ask for the derivatives of the ports by their prices.
    sensitivity: bool = False
    #: Very many blocks share the shape, so that whatever treats them all at once is worth a try.
    crowded: bool = False
    #: So few blocks share the shape that they are best treated together with other shapes.
    lonely: bool = False
    #: How far the products of complementary rows may exceed zero; None enforces them exactly.
    regularization: float | None = None
    #: A global solve may stop at either gap.
    absolute_gap: float = 0.0
    relative_gap: float = 1e-7
    node_limit: int | None = None
    #: The optimality tolerance of a local solve, on the scaled block.
    tol: float = 1e-9
    #: In `time.time`, so that it means the same in every process.
    deadline: float = math.inf
    seed: int = 0

    @property
    def time_left(self) -> float:
        return 0.0 if INTERRUPT.is_set() else max(self.deadline - time.time(), 0.0)


@dataclass(frozen=True, eq=False)
class Block:
    """A program, and the units in which a solver should see it.

    A solver that does not scale by itself should work on ``x / variable_scale``, with the rows
    times `row_scale` and the objective times `objective_scale`.
    """

    name: Hashable
    program: Program
    variable_scale: Vector
    row_scale: Vector
    objective_scale: float

    @cached_property
    def convex(self) -> bool:
        """Whether the block is proven convex, integrality aside."""
        return not self.program.shape.opaque and is_convex(self.program)

    @cached_property
    def parameters(self) -> Vector:
        """All the numbers that a solver compiled for the shape needs."""
        program = self.program
        numbers = program.coefficients, program.constants, program.data
        return np.concatenate([*numbers, self.variable_scale, self.row_scale])


@dataclass(frozen=True, eq=False)
class Task:
    """One block to solve. The duals are a start only if `warm`."""

    block: Block
    settings: Settings
    price: Vector
    weight: Vector
    target: Vector
    lower: Vector
    upper: Vector
    x: Vector
    row_dual: Vector
    bound_dual: Vector
    warm: bool

    @property
    def discrete(self) -> bool:
        """Whether integers or special ordered sets have to be enforced."""
        return self.block.program.shape.discrete and not self.settings.relax_integrality

    @classmethod
    def plain(cls, block: Block, settings: Settings, x: Vector) -> Self:
        """Return a cold task within the block's own bounds, with no prices and no penalty."""
        program, shape = block.program, block.program.shape
        none, duals = np.zeros(shape.n_ports), (np.zeros(shape.n_rows), np.zeros(len(x)))
        box = program.lower, program.upper
        return cls(block, settings, none, none, none, *box, x, *duals, warm=False)


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer to a task. `bound` is a proven lower bound on its whole objective."""

    outcome: Outcome
    x: Vector | None = None
    row_dual: Vector | None = None
    bound_dual: Vector | None = None
    bound: float = -math.inf
    message: str = ""


@dataclass(frozen=True, eq=False)
class Batch:
    """Tasks for blocks of one shape and one solver, a row each. `blocks` are their positions."""

    settings: Settings
    blocks: Indices
    price: Matrix
    weight: Matrix
    target: Matrix
    lower: Matrix
    upper: Matrix
    x: Matrix
    row_dual: Matrix
    bound_dual: Matrix
    warm: Mask

    def __len__(self) -> int:
        return len(self.blocks)

    def task(self, k: int, block: Block) -> Task:
        """Return one row."""
        rows = (getattr(self, name)[k] for name in _ARRAYS[1:])
        return Task(block, self.settings, *rows)

    def take(self, rows: Indices | slice) -> Self:
        """Return some of the rows."""
        return type(self)(self.settings, *(getattr(self, name)[rows] for name in _ARRAYS))

    def at(self, found: "Solutions") -> Self:
        """Return the same tasks, started from their answers."""
        return replace(
            self, x=found.x, row_dual=found.row_dual, bound_dual=found.bound_dual, warm=found.warm
        )

    @classmethod
    def of(cls, task: Task) -> Self:
        """Return a batch of one task."""
        rows = (np.asarray(getattr(task, name))[None] for name in _ARRAYS[1:])
        return cls(task.settings, np.zeros(1, dtype=np.intp), *rows)


_ARRAYS = [entry.name for entry in fields(Batch)][1:]


@dataclass(eq=False)
class Solutions:
    """The answers to a batch. A row with no point keeps its start; duals count only if `warm`."""

    outcome: Indices
    x: Matrix
    row_dual: Matrix
    bound_dual: Matrix
    warm: Mask
    bound: Vector
    messages: dict[int, str] = field(default_factory=dict)
    #: If the settings ask for them, and the back end can: the ports' derivatives by their prices.
    sensitivities: dict[int, Matrix] = field(default_factory=dict)

    @classmethod
    def unsolved(cls, batch: Batch) -> Self:
        """Return answers that are yet to be filled in."""
        size = len(batch)
        starts = batch.x.copy(), batch.row_dual.copy(), batch.bound_dual.copy()
        outcome = np.full(size, Outcome.FAILED, dtype=np.intp)
        return cls(outcome, *starts, np.zeros(size, dtype=bool), np.full(size, -np.inf))

    def row(self, k: int) -> Solution:
        """Return one row."""
        row_dual, bound_dual = (
            d[k] if self.warm[k] else None for d in (self.row_dual, self.bound_dual)
        )
        outcome, message = Outcome(self.outcome[k]), self.messages.get(k, "")
        return Solution(outcome, self.x[k], row_dual, bound_dual, float(self.bound[k]), message)

    def put(self, k: int, solution: Solution) -> None:
        """Fill in one row."""
        self.outcome[k] = solution.outcome
        self.bound[k] = np.inf if solution.outcome == Outcome.INFEASIBLE else solution.bound
        if solution.message:
            self.messages[k] = solution.message
        if solution.x is not None and np.isfinite(solution.x).all():
            self.x[k] = solution.x
        self.warm[k] = solution.outcome == Outcome.SOLVED and solution.row_dual is not None
        if self.warm[k]:
            self.row_dual[k] = solution.row_dual
            self.bound_dual[k] = 0.0 if solution.bound_dual is None else solution.bound_dual

    def put_part(self, at: Indices, part: "Solutions", rows: Indices | None = None) -> None:
        """Fill in the answers to the rows `at`, or only some `rows` of those answers."""
        rows = np.arange(len(at)) if rows is None else rows
        for entry in fields(self):
            whole, own = getattr(self, entry.name), getattr(part, entry.name)
            if not isinstance(own, dict):
                whole[at[rows]] = own[rows]
            elif whole or own:
                for row, k in zip(rows.tolist(), at[rows].tolist(), strict=True):
                    whole.pop(k, None)
                    if row in own:
                        whole[k] = own[row]


def refused_choice(shape: Shape, *, integers: bool = False, sos: bool = False) -> str | None:
    """Name a kind of discrete choice that a shape has, other than those that a solver takes."""
    if shape.pairs:
        return "complementarity conditions"
    if shape.integers and not integers:
        return "integer variables"
    return "SOS sets" if shape.sos and not sos else None


class Backend:
    """A solver for the blocks of one shape. Subclasses define `solve`.

    Parameters
    ----------
    shape
        The structure that all its blocks share.
    options
        The options of the user's solver profile.
    """

    #: One line for ``pyodecomp solvers``.
    summary: ClassVar[str] = ""
    #: Whether it can prove a bound on a block that is not convex.
    is_global: ClassVar[bool] = False

    def __init__(self, shape: Shape, options: Mapping[str, Any]) -> None:
        self.shape = shape
        self.options = dict(options)

    @classmethod
    def unavailable(cls) -> str | None:
        """Say how to install the solver, if it is missing."""
        return None

    @classmethod
    def check_options(cls, options: Mapping[str, Any]) -> None:
        """Raise `OptionError` for an option that the solver would reject."""

    @classmethod
    def refusal(cls, shape: Shape) -> str | None:
        """Name what the shape has that the solver cannot treat, such as "integer variables"."""
        return None

    def forget(self) -> None:
        """Drop what was kept of the blocks' numbers: the model's data may have changed."""

    def solve(self, task: Task) -> Solution:
        """Solve one block."""
        raise NotImplementedError

    def solve_batch(self, blocks: list[Block], batch: Batch) -> Solutions:
        """Solve several blocks. No answer may depend on which others are in the batch."""
        solutions = Solutions.unsolved(batch)
        for k, block in enumerate(blocks):
            solutions.put(k, self.solve_in_time(batch.task(k, block)))
        return solutions

    def solve_in_time(self, task: Task) -> Solution:
        """Solve one block, unless its box is empty or time is up, and keep only what is proven."""
        if (task.lower > task.upper).any():
            return Solution(Outcome.INFEASIBLE, message="its bounds leave a variable no value")
        if not task.settings.time_left:
            return Solution(Outcome.FAILED, message="no time was left")
        found = self.solve(task)
        claims = found.bound > -math.inf or found.outcome == Outcome.INFEASIBLE
        if not claims or self.is_global or self.shape.linear or task.block.convex:
            return found
        # Whatever a local solver says of a block that is not proven convex is no proof.
        infeasible = found.outcome == Outcome.INFEASIBLE
        outcome = Outcome.LOCALLY_INFEASIBLE if infeasible else found.outcome
        return replace(found, outcome=outcome, bound=-math.inf)

    def add_sensitivities(self, blocks: list[Block], batch: Batch, solutions: Solutions) -> None:
        """Derive how the ports answer their prices, for smooth blocks that came with duals."""
        if self._is_smooth(batch) and solutions.warm.sum() > len(solutions.sensitivities):
            from pyodecomp._backends.sensitivity import sensitivities

            lacking = solutions.warm.copy()
            lacking[list(solutions.sensitivities)] = False
            solved = replace(batch.at(solutions), warm=lacking)
            solutions.sensitivities |= sensitivities(self._conditions, blocks, solved)

    def _is_smooth(self, batch: Batch) -> bool:
        shape = self.shape
        discrete = shape.discrete and not batch.settings.relax_integrality
        return shape.smooth and not discrete and not shape.pairs

    @cached_property
    def _conditions(self) -> "OptimalityConditions":
        from pyodecomp._backends.conditions import OptimalityConditions

        return OptimalityConditions(self.shape, self._model)

    @cached_property
    def _audit(self) -> "Audit":
        from pyodecomp._backends.audit import Audit

        return Audit(self._model)

    @cached_property
    def _model(self) -> "ScaledTask":
        from pyodecomp._backends.symbolic import ScaledTask

        return ScaledTask(self.shape)
