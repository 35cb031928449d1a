"""Upper bounds for branch and bound, which may solve the whole model locally."""

from pyodecomp._algebra.arrays import Vector
from pyodecomp._backends.base import Outcome, Solution
from pyodecomp._backends.selection import SolverChoice
from pyodecomp._coordinators.lagrangian.columns import Pool
from pyodecomp._coordinators.lagrangian.function import DualFunction
from pyodecomp._coordinators.lagrangian.recovery import Incumbent, Recovery
from pyodecomp._execution.local import LocalSolver
from pyodecomp._execution.optimality import Point

#: A solver that the user names for upper bounds is not meant to search the whole model.
_NODES = 100


class Heuristics(Recovery):
    """Adds local solves to the recovery of points."""

    def __init__(self, function: DualFunction, gap: float, solver: SolverChoice | None) -> None:
        super().__init__(function, gap)
        self._local, self._solver = LocalSolver(function.problem), solver
        self._has_choices = self._problem.discrete or bool(self._problem.layout.pairs)

    def first_prices(self, best: Incumbent, pool: Pool) -> Vector:
        """Solve locally from the user's start. Return the prices there, or the relaxation's."""
        problem = self._problem
        start = Point(problem.start)
        self.offer(best, start)
        found = self._local.relaxed(problem.start)
        if not self._has_choices:
            self._take(best, pool, found)
        if found.x is not None:
            start = self.join(problem.initial(found.x).x)
        if self._has_choices or self._solver is not None:
            self.improve(best, pool, start)
        if found.outcome != Outcome.SOLVED or found.x is None:
            return problem.prices(Point(start.x))
        return problem.prices(Point(found.x, found.row_dual))

    def improve(self, best: Incumbent, pool: Pool, start: Point) -> None:
        """Solve locally with a point's discrete choices, and by the user's solver if one is named."""
        problem = self._problem
        if self._solver is not None:
            settings = {"node_limit": _NODES, "relative_gap": self._gap}
            found = problem.solve_whole(Point(start.x), None, self._solver, **settings)
            self._take(best, pool, found)
            start = (
                Point(found.x)
                if found.outcome <= Outcome.FEASIBLE and found.x is not None
                else start
            )
        if not problem.layout.integer.all():
            self._take(best, pool, self._local.fixed(start.x))
        elif self.offer(best, start):
            self.remember(pool, start)

    def _take(self, best: Incumbent, pool: Pool, found: Solution) -> None:
        if found.outcome == Outcome.UNBOUNDED:
            best.unbounded = f"the model is unbounded ({found.message})"
        elif found.outcome <= Outcome.FEASIBLE and found.x is not None:
            point = Point(found.x, found.row_dual)
            if self.offer(best, point):
                self.remember(pool, point)
