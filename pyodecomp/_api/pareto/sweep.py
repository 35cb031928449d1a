"""Find the points of a front, each from a neighbour (Dandurand 2013, Algorithms 3, 4 and 7).

1. Anchors: each objective's own optimum. They give the ideal point and the ranges.
2. The sweep: one scalarized solve for each row of weights, always the nearest unsolved one next,
   started from a prediction.
3. Repair: a point that another one beats at its own scalarization is solved again from there.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyodecomp._algebra.arrays import Matrix, Vector
from pyodecomp._api.loading import values_on_model
from pyodecomp._api.options import find_method
from pyodecomp._api.pareto.options import ParetoOptions
from pyodecomp._api.pareto.plan import Group, Plan
from pyodecomp._api.pareto.prediction import predict
from pyodecomp._api.pareto.scalarizations import Aim, Wish
from pyodecomp._api.pareto.scalarized import Scalarized, Units
from pyodecomp._api.result import Status
from pyodecomp._api.solving import Answer, Workbench
from pyodecomp._backends.base import INTERRUPT
from pyodecomp._execution.scaling import Scales
from pyodecomp._structure.compiler import CompiledModel

#: The others' share beside an objective that has no optimum of its own.
_RESTRAINT = 0.05
_REPAIRS = 2


@dataclass(frozen=True, eq=False)
class Trial:
    """One scalarized solve."""

    answer: Answer
    aim: Aim
    #: The user's objectives at its solution, if it has one.
    values: Vector | None
    critical: bool = True

    @property
    def settled(self) -> bool:
        """Whether the solve came to a solution and to its own end."""
        result = self.answer.result
        return result.has_solution and (
            result.status != Status.FEASIBLE or result.reason.startswith("converged")
        )


class _Stop(Exception):
    """Ends a sweep early, with the reason."""


class _Failure(Exception):
    """Ends a sweep whose remaining points would all fail, with the reason."""


class Sweep:
    """One computation of a front."""

    def __init__(
        self,
        base: CompiledModel,
        workbench: Workbench,
        plan: Plan,
        options: ParetoOptions,
        passed: dict[str, Any],
    ) -> None:
        self._base, self._workbench, self._plan = base, workbench, plan
        self._options, self._passed, self._started = options, passed, time.time()
        self._objectives = [row.component for row in base.flat.objectives]
        self._size = size = len(self._objectives)
        sign = np.array([1.0 if f.is_minimizing() else -1.0 for f in self._objectives])
        self.units = Units(sign, np.zeros(size), np.ones(size))
        self.anchors: list[Trial] = []
        #: The best solve for each row of the plan that was reached.
        self.trials: dict[int, Trial] = {}
        self._changes = self._typical_changes()
        self._failure: str | None = None
        self._scales: Scales | None = None
        self.solves = self.iterations = self.block_solves = self.monolithic_solves = 0

    def run(self, observe: Callable[[int, Trial], str | None]) -> str:
        """Find the points, and return why that ended. `observe` sees each, and may end it."""
        plan, options = self._plan, self._options
        model = Scalarized(self._base, plan.groups, options)
        try:
            if plan.needs_anchors:
                everything = [Group("all", list(range(self._size)), "weighted_sum")]
                sums = model if model.is_linear else Scalarized(self._base, everything, options)
                self._anchor(sums)
            self._sweep(model, observe)
            self._repair(model)
        except _Stop as stop:
            return str(stop)
        except _Failure as failure:
            self._failure = str(failure)
            return self._failure
        return "completed"

    @property
    def failures(self) -> list[str]:
        """For each point without a solution, why."""
        if self._failure is not None:
            return [self._failure] * (len(self._plan.weights) - len(self.trials))
        return [t.answer.result.reason for t in self.trials.values() if t.values is None]

    def ranges(self, values: Matrix) -> Vector:
        """Return each objective's range over some points, or a unit if that is only rounding."""
        size = np.abs(values).max(axis=0)
        ranges, unit = np.ptp(values, axis=0), np.minimum(self._changes, size + self._changes / 1e3)
        return np.where(ranges > 10 * self._options.tol * unit, ranges, unit)

    def _anchor(self, model: Scalarized) -> None:
        size, sign = self._size, self.units.sign
        self.units = Units(sign, np.zeros(size), self._changes)
        # A black box that nothing weighs would answer anything.
        alone = self._options.augmentation if self._base.flat.black_boxes else 0.0
        found = []
        for k in range(size):
            trial = self._solve(model, self._corner(k, alone), None)
            if not trial.settled:
                trial = self._better(
                    model, self._solve(model, self._corner(k, _RESTRAINT), None), trial, first=True
                )
            if trial.values is None:
                result = trial.answer.result
                raise _Failure(f"no solution for {self._objectives[k].name!r}: {result.reason}")
            found.append(trial)
        self.anchors = found
        for k, trial in enumerate(found):
            if (rival := self._rival(model, trial, found)) is not None:
                again = self._solve(model, self._corner(k, alone), rival.answer, warm=False)
                found[k] = self._better(model, trial, again)
        self._measure()
        # An optimum that is not unique may be needlessly bad for the other objectives.
        for k, trial in enumerate(found if self._options.augmentation else []):
            again = self._solve(model, self._corner(k, self._options.augmentation), trial.answer)
            found[k] = again if again.settled else trial
        self._measure()
        if not self._plan.normalize:
            self.units = Units(sign, self.units.origin, np.full(size, self.units.scale.max()))
        origin, scale = self.units.origin, self.units.scale
        for group in self._plan.groups:
            if group.scalarization == "equitable":  # it compares them, so they share a unit
                origin[group.members] = origin[group.members].min()
                scale[group.members] = scale[group.members].max()

    def _typical_changes(self) -> Vector:
        """Return a first unit for each objective: how it changes around the start."""
        problem = self._workbench.problem(self._base, self._options, None, self._started)
        split, random = problem.split, np.random.default_rng(self._options.seed)
        steps = random.uniform(-0.5, 0.5, (4, len(problem.start))) * problem.scales.variable
        points = np.clip(problem.start + np.vstack([steps, -steps]), split.lower, split.upper)
        values = np.array([values_on_model(self._base, x, self._objectives) for x in points])
        values[~np.isfinite(values)] = np.nan
        change = np.fmax.reduce(values) - np.fmin.reduce(values)
        return np.where(change > 0, change, 1.0)

    def _corner(self, k: int, share: float) -> Wish:
        # Unequal shares, in turn, so that objectives with many optima pick different ones.
        weights = share * np.roll(np.linspace(1.0, 0.5, self._size), k) / (self._size - 1)
        weights[k], zero = 1.0, np.zeros(self._size)
        return Wish(weights, zero, zero, zero)

    def _measure(self) -> None:
        """Take the origin and the scales from the anchors."""
        sign = self.units.sign
        table = sign * np.array([trial.values for trial in self.anchors])
        self.units = Units(sign, table.min(axis=0), self.ranges(table))

    def _sweep(self, model: Scalarized, observe: Callable[[int, Trial], str | None]) -> None:
        places = self._plan.places()
        waiting, guides = np.ones(len(places), dtype=bool), []
        # From the middle: the ends of a front are often degenerate, and would hold a local solver.
        apart = np.linalg.norm(places - places.mean(axis=0), axis=1)
        while waiting.any():
            row = int(np.where(waiting, apart.round(12), np.inf).argmin())
            end = self._end(row)
            trial = end or self._point(
                model, row, self._guess(guides, places[guides] - places[row])
            )
            stuck = end is None and trial.settled and self._is_stuck(model, trial, row)
            self.trials[row], waiting[row] = trial, False
            if (reason := observe(row, trial)) is not None:
                raise _Stop(reason)
            if trial.settled and end is None and not stuck:
                guides.append(row)
            apart = np.linalg.norm(places - places[row], axis=1)

    def _guess(self, guides: list[int], offsets: Matrix) -> Answer | None:
        """Return what stands for the solve before a new one: a mix of those of some rows."""
        if not guides:
            return None
        near, shares = predict(offsets, self._outcomes([self.trials[row] for row in guides]))
        answers = [self.trials[guides[k]].answer for k in near]
        nearest, layout = answers[0], answers[0].compiled.layout
        # No mix of answers is an answer of a black box, or a choice of integers.
        rigid = layout.black_boxes or layout.integer.any() or layout.sos
        if rigid or len({answer.result.method for answer in answers}) > 1:
            return nearest
        state = find_method(nearest.result.method).blend([a.state for a in answers], shares)
        return replace(nearest, state=state)

    def _end(self, row: int) -> Trial | None:
        """Return the anchor that answers a row whose weight is all on one objective."""
        plan = self._plan
        weighted = np.flatnonzero(plan.weights[row])
        ranked = any(group.scalarization == "equitable" for group in plan.groups)
        if len(weighted) > 1 or not self.anchors or ranked or plan.references is not None:
            return None
        return self.anchors[weighted[0]]

    def _point(self, model: Scalarized, row: int, guess: Answer | None) -> Trial:
        wish = self._wish(row)
        trial = self._solve(model, wish, guess)
        if not trial.settled:
            other = self._best_anchor(model, wish) if guess is None else None
            if guess or other:
                trial = self._better(model, trial, self._solve(model, wish, other, warm=False))
        elif self._is_stuck(model, trial):
            # Where a front ends at a right angle, the augmentation makes the end a local minimum.
            free = self._solve(model, replace(wish, least=0 * wish.least), None)
            if free.settled and not self._is_stuck(model, free):
                trial = self._better(model, trial, self._solve(model, wish, free.answer))
        if trial.values is not None and self._guesses_targets:
            # A target far above the front lets the point slide along it.
            depth = (wish.target - self.units.of(trial.values)).min() * self._options.curvature
            if depth > 0.5:
                self.trials[row] = trial
                again = self._solve(model, self._wish(row), trial.answer)
                trial = again if again.settled else trial
        return trial

    def _is_stuck(self, model: Scalarized, trial: Trial, row: int = -1) -> bool:
        """Whether a local solve that was aimed at a new part of the front found a known point."""
        if model.is_linear or trial.answer.result.status == Status.OPTIMAL:
            return False
        known = [t for t in self._found() if t is not self.trials.get(row)]
        apart = np.abs(self._outcomes(known) - self._outcomes([trial])).max(axis=1)
        return bool((apart < 100 * self._options.tol).any())

    @property
    def _guesses_targets(self) -> bool:
        quadratic = any(group.scalarization == "quadratic" for group in self._plan.groups)
        return quadratic and self._plan.references is None

    def _best_anchor(self, model: Scalarized, wish: Wish) -> Answer | None:
        if not self.anchors:
            return None
        values = model.values(model.aim(wish), self._outcomes(self.anchors))
        return self.anchors[int(values.argmin())].answer

    def _wish(self, row: int) -> Wish:
        plan, weights = self._plan, self._plan.weights[row]
        basis = np.full(self._size, weights.mean()) if plan.sampled or plan.normalize else weights
        least = self._options.augmentation * basis
        if plan.references is not None:
            reference = self.units.of(plan.references[row])
            return Wish(weights, least, reference, reference)
        target = zero = np.zeros(self._size)
        if self.anchors:
            ends, shares = self._outcomes(self.anchors), weights / weights.sum()
            apart = np.abs(ends[:, None] - ends).max(axis=2) + np.eye(self._size)
            # Ends that coincide would leave part of the front out.
            target = shares @ ends if apart.min() > 1e-3 else 1 - shares
        if self._guesses_targets:
            above = self._outcomes(self._found()) - target
            target = target + above[above.max(axis=1).argmin()].mean()
        return Wish(weights, least, zero, target)

    def _repair(self, model: Scalarized) -> None:
        tried = set()
        for _ in range(_REPAIRS):
            found = self._found()
            outcomes = self._outcomes(found)
            for row, trial in list(self.trials.items()):
                if self._end(row) or trial.answer.result.status == Status.OPTIMAL:
                    continue
                rival = self._rival(model, trial, found, outcomes)
                if rival is not None and (row, id(rival)) not in tried:
                    tried.add((row, id(rival)))
                    again = self._solve(model, trial.aim, rival.answer, warm=False)
                    self.trials[row] = self._better(model, trial, again)

    def _rival(
        self, model: Scalarized, trial: Trial, found: list[Trial], outcomes: Matrix | None = None
    ) -> Trial | None:
        """Return the point that is best for a trial's aim, if it is clearly better than its own."""
        if trial.values is None or not found:
            return None
        values = model.values(trial.aim, self._outcomes(found) if outcomes is None else outcomes)
        own = self._value(model, trial.aim, trial)
        margin = 100 * self._options.tol * max(abs(own), float(np.ptp(values)))
        return found[int(values.argmin())] if values.min() < own - margin else None

    def _better(self, model: Scalarized, old: Trial, new: Trial, first: bool = False) -> Trial:
        """Return the better solve of one aim; with `first`, the first that has a solution."""
        if old.values is None or new.values is None or first:
            return new if old.values is None and new.values is not None else old
        before, after = (self._value(model, new.aim, trial) for trial in (old, new))
        slack = 100 * self._options.tol * abs(before) * (new.settled - old.settled)
        return new if after < before + slack else old

    def _value(self, model: Scalarized, aim: Aim, trial: Trial) -> float:
        return float(model.values(aim, self._outcomes([trial]))[0])

    def _found(self) -> list[Trial]:
        return [t for t in (*self.anchors, *self.trials.values()) if t.values is not None]

    def _outcomes(self, trials: list[Trial]) -> Matrix:
        return self.units.of(np.array([t.values for t in trials]).reshape(-1, self._size))

    def _sizes(self, model: Scalarized, aim: Aim, start: Vector | None) -> Scales:
        """Return the scales without the augmentation, whose many small terms would set them."""
        if self._scales is None or not (self._plan.normalize and self._plan.sampled):
            model.prepare(replace(aim, linear=aim.linear * model.in_sums), self.units)
            problem = self._workbench.problem(model.compiled, self._options, start, self._started)
            self._scales = problem.scales
        return self._scales

    def _solve(
        self, model: Scalarized, wish: Wish | Aim, near: Answer | None, warm: bool = True
    ) -> Trial:
        """Solve from the model's values, or from another solve's point and, if `warm`, state."""
        options = self._options
        if INTERRUPT.is_set():
            raise _Stop("interrupted")
        limit = math.inf if options.time_limit is None else options.time_limit
        began = time.time()
        if began - self._started >= limit:
            raise _Stop("time limit")
        aim, start, after = wish if isinstance(wish, Aim) else model.aim(wish), None, None
        if near is not None and near.point is not None:
            start = model.start_from(near.compiled, near.point.x)
            after = near if warm and near.compiled is model.compiled else None
        scales = None if model.is_linear else self._sizes(model, aim, start)
        model.prepare(aim, self.units)
        passed = self._passed
        if options.time_limit is not None:
            passed = passed | {"time_limit": self._started + limit - began}
        answer = self._workbench.solve(
            model.compiled,
            options.coordinator,
            passed,
            start=start,
            after=after,
            started=began,
            scales=scales,
        )
        result = answer.result
        self.solves += 1
        self.iterations += result.iterations
        self.block_solves += result.block_solves
        self.monolithic_solves += result.monolithic_solves
        if result.status == Status.INFEASIBLE:
            raise _Failure(f"the model is infeasible: {result.reason}")
        for reason in ("interrupted", "time limit"):
            if result.reason.startswith(reason):
                raise _Stop(reason)
        if answer.point is None:
            return Trial(answer, aim, None)
        values = values_on_model(model.compiled, answer.point.x, self._objectives)
        return Trial(answer, aim, values, model.is_critical(aim, self.units.of(values)))
