"""What the methods that penalize disagreement have in common."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyodecomp._algebra.arrays import Vector
from pyodecomp._backends.base import Outcome
from pyodecomp._coordinators.base import Step
from pyodecomp._coordinators.diagnosis import links_at_fault, prove_disagreement, prove_unbounded
from pyodecomp._errors import OptionError
from pyodecomp._execution.problem import SplitProblem
from pyodecomp._execution.response import Response

#: No weight grows beyond this multiple of its first size.
HEAVIEST = 1e12
#: How often the weights are raised tenfold because a block has no point.
RETRIES = 6
#: First weights are on the heavy side: a nonconvex block that is held too weakly leaves the
#: user's start for good, while a weight that is too large only slows the first rounds.
_CAUTION = 30.0
_FASTEST = 100
#: The idle rounds that may follow agreement within the tolerance, if the point fails its test.
_AFTERMATH = 15
#: A port this many times its natural size has run off.
_FAR = 1e9


def first_weights(problem: SplitProblem) -> Vector:
    """Return the weight that each link starts with."""
    return _CAUTION * natural_weights(problem)


def natural_weights(problem: SplitProblem) -> Vector:
    """Return, for each link, the weight at which a typical change costs a typical amount."""
    return problem.scales.objective / problem.link_scale**2


def refuse_discrete(problem: SplitProblem, method: str) -> None:
    """Refuse integer variables and special ordered sets, by name."""
    if not problem.discrete:
        return
    layout = problem.layout
    integers = np.flatnonzero(layout.integer)
    what = (
        f"{layout.variable_name(int(integers[0]))!r} is an integer"
        if len(integers)
        else "the model has special ordered sets"
    )
    raise OptionError(
        f"Method {method!r} needs continuous variables, but {what}. Use method='branch_and_bound'."
    )


def check_growth(growth: float | None, may_be_one: bool) -> float | None:
    """Validate the option `growth`."""
    if growth is not None and not (1 < growth <= _FASTEST or (may_be_one and growth == 1)):
        raise ValueError(
            f"it should be {'at least' if may_be_one else 'above'} 1 and at most {_FASTEST}. "
            "Leave it out, or use method='admm', which sets its weights by itself"
        )
    return growth


def needs_more_weight(response: Response) -> bool:
    """Whether larger weights might give every block a point: a weak penalty lets one run off."""
    return not (response.outcome == Outcome.INFEASIBLE).any()


@dataclass
class Progress:
    """Counts the rounds since an error last fell by a clear margin."""

    best: float = math.inf
    idle: int = 0

    def record(self, error: float) -> int:
        """Return the count, with this round."""
        if error < 0.9 * self.best:
            self.best, self.idle = error, 0
        else:
            self.idle += 1
        return self.idle


def has_run_off(problem: SplitProblem, response: Response) -> bool:
    """Whether some port has grown beyond all reason."""
    return bool((np.abs(response.y) > _FAR * problem.link_scale[problem.coupling.link]).any())


def explain_runaway(problem: SplitProblem, response: Response, retries: int) -> Step | None:
    """End a run whose ports have run off, unless heavier weights may yet hold them."""
    if retries <= 1 and (proof := prove_unbounded(problem)):
        return proof
    if retries <= RETRIES:
        return None
    links = links_at_fault(problem, response.y / problem.link_scale[problem.coupling.link])
    return Step(stop=f"diverged: the model seems unbounded along {links}")


def review(
    problem: SplitProblem, step: Step, response: Response, progress: Progress, patience: int
) -> Step:
    """Return the step, or what ends a run that has been idle for more rounds than `patience`."""
    tol, point = problem.tol, step.point
    assert point is not None
    agreed = progress.best <= tol
    # The blocks' duals may be missing, or may not be the ones that show stationarity.
    doubtful = progress.idle % max(patience // 10, 2) == 0 and progress.idle > 0
    if step.converged and (doubtful or (agreed and point.row_dual is None)):
        quality = problem.judge.assess(point, thorough=True)
        if quality.stationary(tol):
            return replace(step, point=quality.point)
    patience = min(patience, _AFTERMATH) if agreed else patience
    over = progress.idle > patience
    if not over and progress.idle != patience // 5:
        return step
    coupling, y = problem.coupling, response.y
    unit = problem.link_scale[coupling.link]
    apart = (y - coupling.project(y)) / unit
    why = "stalled"
    if apart.any() and not problem.judge.measure(point).feasible(tol):
        if proof := prove_disagreement(problem, response, apart / unit):
            return proof
        why += f": the blocks do not agree on {links_at_fault(problem, apart)}"
    return replace(step, stop=why) if over else step
