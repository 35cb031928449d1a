"""Find the points of a front, each from a neighbour (Dandurand 2013, Algorithms 3, 4 and 7).

1. Anchors: each objective's own optimum. They give the ideal point and the ranges.
2. The sweep: one scalarized solve for each row of weights, always the nearest unsolved one next.
3. Repair: a point that another one beats at its own scalarization is solved again from there.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyodecomp._algebra.arrays import Matrix, Vector
from pyodecomp._api.loading import values_on_model
from pyodecomp._api.pareto.options import ParetoOptions
from pyodecomp._api.pareto.plan import Group, Plan
from pyodecomp._api.pareto.scalarizations import Aim, Wish
from pyodecomp._api.pareto.scalarized import Scalarized, Units
from pyodecomp._api.result import Status
from pyodecomp._api.solving import Answer, Workbench
from pyodecomp._backends.base import INTERRUPT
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
        self.solves = self.iterations = self.block_solves = self.monolithic_solves = 0

    def run(self, observe: Callable[[int, Trial], str | None]) -> str:
        """Find the points, and return why that ended. `observe` sees each, and may give a reason."""
        plan, options = self._plan, self._options
        linear = all(group.scalarization == "weighted_sum" for group in plan.groups)
        model = Scalarized(self._base, plan.groups, options)
        try:
            if plan.needs_anchors:
                everything = [Group("all", list(range(self._size)), "weighted_sum")]
                self._anchor(model if linear else Scalarized(self._base, everything, options))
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
                again = self._solve(model, self._corner(k, alone), rival, warm=False)
                found[k] = self._better(model, trial, again)
        self._measure()
        # An optimum that is not unique may be needlessly bad for the other objectives.
        for k, trial in enumerate(found if self._options.augmentation else []):
            again = self._solve(model, self._corner(k, self._options.augmentation), trial)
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
        plan = self._plan
        places = plan.weights / plan.weights.sum(axis=1, keepdims=True)
        if plan.references is not None:
            spread = np.ptp(plan.references, axis=0)
            places = np.hstack([places, plan.references / np.where(spread > 0, spread, 1.0)])
        # For each row: the distance to the nearest solved one, and that one's solve.
        distance = np.full(len(places), np.inf)
        nearest: Any = np.full(len(places), None, dtype=object)
        waiting, row = np.ones(len(places), dtype=bool), 0
        while waiting.any():
            trial = self._end(row) or self._point(model, row, nearest[row])
            self.trials[row], waiting[row] = trial, False
            if (reason := observe(row, trial)) is not None:
                raise _Stop(reason)
            apart = np.square(places - places[row]).sum(axis=1)
            if trial.settled and trial.answer.compiled is model.compiled:
                nearest[apart <= distance] = trial
                distance = np.minimum(distance, apart)
            row = int(np.where(waiting, apart, np.inf).argmin())

    def _end(self, row: int) -> Trial | None:
        """Return the anchor that answers a row whose weight is all on one objective."""
        plan = self._plan
        weighted = np.flatnonzero(plan.weights[row])
        ranked = any(group.scalarization == "equitable" for group in plan.groups)
        if len(weighted) > 1 or not self.anchors or ranked or plan.references is not None:
            return None
        return self.anchors[weighted[0]]

    def _point(self, model: Scalarized, row: int, neighbour: Trial | None) -> Trial:
        wish = self._wish(row)
        if neighbour is None:
            best = self._best_anchor(model, wish)
            trial = self._solve(model, wish, best, warm=False)
            retry = best is not None
        else:
            trial, retry = self._solve(model, wish, neighbour), True
        if not trial.settled and retry:
            trial = self._better(model, trial, self._solve(model, wish, None))
        if trial.values is not None and self._guesses_targets:
            # A target far above the front lets the point slide along it.
            depth = (wish.target - self.units.of(trial.values)).min() * self._options.curvature
            if depth > 0.5:
                self.trials[row] = trial
                again = self._solve(model, self._wish(row), trial)
                trial = again if again.settled else trial
        return trial

    @property
    def _guesses_targets(self) -> bool:
        quadratic = any(group.scalarization == "quadratic" for group in self._plan.groups)
        return quadratic and self._plan.references is None

    def _best_anchor(self, model: Scalarized, wish: Wish) -> Trial | None:
        if not self.anchors:
            return None
        values = model.values(model.aim(wish), self._outcomes(self.anchors))
        return self.anchors[int(values.argmin())]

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
                    again = self._solve(model, trial.aim, rival, warm=False)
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

    def _solve(
        self, model: Scalarized, wish: Wish | Aim, near: Trial | None, warm: bool = True
    ) -> Trial:
        """Solve from the model's values, or from another solve: its point, and if `warm` its state."""
        options = self._options
        if INTERRUPT.is_set():
            raise _Stop("interrupted")
        limit = math.inf if options.time_limit is None else options.time_limit
        began = time.time()
        if began - self._started >= limit:
            raise _Stop("time limit")
        aim, start, after = wish if isinstance(wish, Aim) else model.aim(wish), None, None
        model.prepare(aim, self.units)
        if near is not None and near.answer.point is not None:
            start = model.start_from(near.answer.compiled, near.answer.point.x)
            after = near.answer if warm and near.answer.compiled is model.compiled else None
        passed = self._passed
        if options.time_limit is not None:
            passed = passed | {"time_limit": self._started + limit - began}
        answer = self._workbench.solve(
            model.compiled, options.coordinator, passed, start=start, after=after, started=began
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
