"""Local solves of the whole model, with its discrete choices relaxed or kept as they are."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyodecomp._algebra.arrays import Vector
from pyodecomp._algebra.program import Shape
from pyodecomp._backends.automatic import Automatic, fix_choices
from pyodecomp._backends.base import Backend, Solution, Task
from pyodecomp._execution.problem import SplitProblem

_ROUNDING, _DESCENT = 1e-12, 1e-7


class LocalSolver:
    """Never searches over integers, sets or complementarity. The result counts each solve."""

    def __init__(self, problem: SplitProblem) -> None:
        self._problem = problem

    def relaxed(self, x: Vector) -> Solution:
        """Solve without integrality, special ordered sets and complementarity."""
        return self._solve(self._task(x))

    def fixed(self, x: Vector) -> Solution:
        """Solve with the choices that a point makes. What this finds is a point of the model."""
        return self._solve(fix_choices(self._task(x), x))

    def has_ray(self) -> bool:
        """Whether the objective falls without limit from every feasible point, if there is one.

        Only variables that enter linearly move. The data are rational, so some multiple of the ray
        keeps the integers whole.
        """
        from pyodecomp._backends.highs import LinearProgram, LinearSolver

        block = self._problem.whole
        program, shape = block.program, block.program.shape
        moves = np.ones(shape.n_variables, dtype=bool)
        moves[[*shape.nonlinear_variables, *(j for _, members in shape.sos for j in members)]] = (
            False
        )
        paired = np.isin(np.arange(shape.n_rows), shape.pairs)
        matrix = sparse.csr_array(program.matrix[:, : shape.n_variables] * block.variable_scale)
        cost = block.objective_scale * matrix[[0]].toarray()[0]
        rows = sparse.csr_array(matrix[1:] * block.row_scale[:, None])
        falls = np.isfinite(program.row_lower) | paired
        rises = np.isfinite(program.row_upper) | paired
        cone = LinearProgram(
            cost,
            np.where(moves & np.isinf(program.lower), -1.0, 0.0),
            np.where(moves & np.isinf(program.upper), 1.0, 0.0),
            rows,
            np.where(falls, 0.0, -np.inf),
            np.where(rises, 0.0, np.inf),
        )
        ray = LinearSolver().solve(cone, self._problem.settings).x
        if ray is None:
            return False
        # A row that the ray meets only within the solver's tolerance would stop it in the end.
        change, noise = rows @ ray, _ROUNDING * (abs(rows) @ np.abs(ray))
        blocked = (falls & (change < -noise)) | (rises & (change > noise))
        return not blocked.any() and cost @ ray < -_DESCENT * (np.abs(cost) @ np.abs(ray))

    def _task(self, x: Vector) -> Task:
        problem, none = self._problem, np.zeros(0)
        split, settings = problem.split, replace(problem.settings, node_limit=1)
        starts = x, np.zeros(len(split.row_lower)), np.zeros(len(x))
        return Task(
            problem.whole, settings, none, none, none, split.lower, split.upper, *starts, False
        )

    def _solve(self, task: Task) -> Solution:
        block = task.block
        if block.program.shape is not self._shape:
            block = replace(block, program=replace(block.program, shape=self._shape))
        self._problem.monolithic_solves += 1
        self._backend.forget()
        return self._backend.solve_in_time(replace(task, block=block))

    @cached_property
    def _shape(self) -> Shape:
        shape = self._problem.whole.program.shape
        return (
            replace(shape, integers=(), pairs=(), sos=())
            if shape.discrete or shape.pairs
            else shape
        )

    @cached_property
    def _backend(self) -> Backend:
        return Automatic(self._shape, {})
