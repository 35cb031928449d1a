"""Lagrangian spatial branch and bound: a global certificate, from global solves of blocks alone.

    lower bound   the Lagrangian dual over a box, climbed from the parent's prices
    upper bound   the links fixed, and local solves of the whole model
    branch        where the blocks' answers lie apart, until the dual has no gap

The first prices come from a local solution. If the root has no duality gap, they prove that
solution optimal in one round. An iteration is one round of block solves.

Khajavirad and Michalek, "A deterministic Lagrangian-based global optimization approach for
quasiseparable nonconvex mixed-integer nonlinear programs", Journal of Mechanical Design 131 (2009).
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from pyodecomp._algebra.arrays import Mask, Vector
from pyodecomp._backends.base import Outcome
from pyodecomp._backends.selection import choose_solver
from pyodecomp._coordinators.base import Coordinator, Step
from pyodecomp._coordinators.diagnosis import infeasible_block, links_at_fault, prove_disagreement
from pyodecomp._coordinators.dual import FINEST_GAP, LagrangianOptions
from pyodecomp._coordinators.lagrangian.branching import Branch, Brancher
from pyodecomp._coordinators.lagrangian.columns import Columns, Pool
from pyodecomp._coordinators.lagrangian.function import NODES, DualFunction, Evaluation
from pyodecomp._coordinators.lagrangian.heuristics import Heuristics
from pyodecomp._coordinators.lagrangian.master import Master, Metric
from pyodecomp._coordinators.lagrangian.ranges import Ranges
from pyodecomp._coordinators.lagrangian.recovery import Incumbent
from pyodecomp._coordinators.lagrangian.steps import Ascent, Situation, advance
from pyodecomp._coordinators.lagrangian.tree import Node, Tree
from pyodecomp._execution.problem import Box, SplitProblem

#: The part of the gap that the blocks' solvers may use up: in the first round, and later.
_FIRST_SHARE, _SHARE = 0.9, 0.4
#: While a node is far from closing, they may use this part of its distance.
_LOOSE = 0.03
#: A node is split once the dual can close no more than this part of its gap.
_PROMISING = 0.3
#: Each rise in effort gives the blocks' solvers four times the nodes and a quarter of the gap.
_MOST_EFFORT = 4
#: The rounds of a node that has nothing to split, as a multiple of the usual.
_PATIENCE = 20
#: Splits of variables without bounds: on one path, and in all of nodes that have no bound.
_OPEN_SPLITS, _BLIND_SPLITS = 12, 40
#: Prices this many times the objective's size only say that the blocks cannot agree.
_HUGE = 1e4


class BranchAndBoundOptions(LagrangianOptions):
    search: Literal["best_bound", "depth_first"] = Field(
        "best_bound", description="Which node is next. The 2009 paper goes depth first."
    )
    branching: Literal["spread", "variance"] = Field(
        "spread",
        description="Split where the answers that make up the dual optimum lie furthest apart, or "
        "as the 2009 paper does: the variable whose copies vary most, at their mean.",
    )
    dual_iterations: int = Field(
        20, ge=1, description="Rounds of block solves after which a node is split."
    )
    upper_bound_solver: Any = Field(
        None, description="A solver, such as 'mindtpy', to look for points of the whole model."
    )


@dataclass(eq=False)
class Visit:
    """The node that is being bounded."""

    node: Node
    box: Box
    ascent: Ascent
    #: The prices that it began with.
    inherited: Vector
    rounds: int = 0
    effort: int = 0
    #: The objective of the last incumbent whose prices were tried here.
    hinted: float = math.inf


@dataclass(eq=False)
class SearchState:
    tree: Tree
    pool: Pool
    best: Incumbent
    root: Box
    #: For each port, how often it was at fault in an infeasible node.
    blame: Vector
    visit: Visit | None = None
    root_bound: float = -math.inf
    #: The node at which the heuristics run next, and how often they have failed in a row.
    next_attempt: int = 0
    failures: int = 0
    blind_splits: int = 0
    #: Why the gap may stay open, if a node was given up.
    obstacle: str | None = None


class BranchAndBound(Coordinator[BranchAndBoundOptions, SearchState]):
    Options = BranchAndBoundOptions
    summary = "Lagrangian spatial branch and bound: a global certificate"
    max_iterations = None

    def __init__(self, problem: SplitProblem, options: BranchAndBoundOptions) -> None:
        super().__init__(problem, options)
        solver = None
        if options.upper_bound_solver is not None:
            solver = choose_solver(options.upper_bound_solver)
            solver.check(problem.whole.name, problem.whole.program.shape)
        self._function, self._master = DualFunction(problem), Master(problem)
        self._heuristics = Heuristics(self._function, options.gap, solver)
        self._ranges = Ranges(problem)
        self._brancher = Brancher(self._function, self._ranges.integer)

    def start(self) -> SearchState:
        problem, tree = self.problem, Tree(self.options.search == "depth_first")
        root, blame = (problem.lower, problem.upper), np.zeros(problem.coupling.n_ports)
        return SearchState(tree, Pool.empty(problem), Incumbent(), root, blame)

    def details(self, state: SearchState) -> dict[str, Any]:
        return {"nodes": state.tree.searched}

    def step(self, state: SearchState) -> Step:
        tree, best = state.tree, state.best
        if not tree.created:
            self._begin(state)
        else:
            while state.visit is None and tree.waiting and self.problem.settings.time_left:
                state.visit = self._enter(state, tree.pop())
            if state.visit is not None:
                self._round(state, state.visit)
        if best.unbounded:
            return Step(proof="unbounded", stop=best.unbounded)
        bound = min(tree.bound, state.visit.node.bound if state.visit else math.inf, best.objective)
        if bound == math.inf:
            return Step(best.last, proof="infeasible", stop=self._why_infeasible(state))
        stop = None
        if state.visit is None and not tree.waiting:
            stop = state.obstacle or "stalled: the gap is below what the blocks' solvers resolve"
        log = {"nodes": tree.searched, "open_nodes": len(tree.waiting) + (state.visit is not None)}
        return Step(best.point or best.last, bound, stop=stop, log=dict(log))

    def _begin(self, state: SearchState) -> None:
        price = self._heuristics.first_prices(state.best, state.pool)
        none, unknown = np.zeros(0), np.full(self.problem.n_blocks, -np.inf)
        state.tree.push(Node(np.zeros(0, dtype=np.intp), none, none, -math.inf, price, unknown))

    def _enter(self, state: SearchState, node: Node) -> Visit | None:
        """Return the visit of a node, unless it can be closed without a solve."""
        if node.bound >= self._cutoff(state):
            state.tree.close(node.bound)
            return None
        ranges, objective = self._ranges, state.best.objective
        box: Box | None = node.box(state.root)
        assert box is not None
        if node.depth:
            box = ranges.narrow(box, self._function.owner[[node.split]])
        elif ranges.is_open(box):
            box = ranges.derive(box)
            if box is not None and ranges.is_open(box) and objective < math.inf:
                box = ranges.below(box, objective)
            state.root = box or state.root
        state.tree.searched += 1
        if box is None:
            state.blame += ranges.blame
            return None
        hinted = math.inf if node.depth or self.problem.discrete else objective
        return Visit(node, box, Ascent(node.price, node.price), node.price, hinted=hinted)

    def _round(self, state: SearchState, visit: Visit) -> None:
        """Solve the blocks at the trial prices. Then close the node, split it, or move them."""
        node, price = visit.node, visit.ascent.trial
        found = self._evaluate(state, visit, price)
        visit.rounds += 1
        if found.infeasible:
            state.blame += self._ranges.narrowed(visit.box, found.bounds == np.inf)
            return self._close(state, math.inf)
        if found.bound >= node.bound or np.array_equal(price, node.price):
            node.price, node.block_bounds = price, found.bounds
        node.bound = max(node.bound, found.bound)
        if node.bound >= self._cutoff(state):
            return self._close(state, node.bound)
        if not self.problem.settings.time_left:
            return None
        if not found.complete:
            return self._recover_from_failure(state, visit, found)
        cheapest = found.columns.combine(found.columns.cheapest(price))
        self._heuristics.offer(state.best, self._heuristics.join(cheapest))
        if reason := self._function.unproven(found):
            self._attempt(state, visit, found.columns.cheapest(price), found.columns)
            return self._give_up(state, node, reason)
        return self._move_on(state, visit, found)

    def _evaluate(
        self, state: SearchState, visit: Visit, price: Vector, block: int | None = None
    ) -> Evaluation:
        node = visit.node
        first = not (node.depth or visit.rounds)
        gap = (_FIRST_SHARE if first else _SHARE) * self._tolerance(state, node)
        if math.isfinite(distance := state.best.objective - node.bound):
            gap = max(gap, _LOOSE * distance)
        return self._function.evaluate(
            state.pool,
            price,
            visit.box,
            gap / 4**visit.effort,
            known=node.block_bounds if np.array_equal(price, node.price) else None,
            blocks=None if block is None else np.array([block]),
            nodes=NODES * 4**visit.effort,
        )

    def _move_on(self, state: SearchState, visit: Visit, found: Evaluation) -> None:
        problem, node, ascent, columns = self.problem, visit.node, visit.ascent, found.columns
        metric = Metric(problem, visit.box, self.options.consistency)
        tolerance, cutoff = self._tolerance(state, node), self._cutoff(state)
        price = max(ascent.trial, ascent.center, key=columns.value)
        value = columns.value(price)
        # What the dual can reach at best, by the columns so far.
        size = max(problem.scales.objective, metric.size(visit.inherited))
        hull = self._master.boxed(columns, metric, price, _HUGE * size, tolerance)
        columns.keep(hull.weights)
        if self._wants_attempt(state, visit):
            self._attempt(state, visit, hull.weights, columns)
            return self._move_on(state, visit, self._refreshed(state, visit, found))
        if node.bound >= cutoff:
            return self._close(state, node.bound)
        if value >= cutoff and math.isfinite(found.bound) and visit.effort < _MOST_EFFORT:
            # The prices are good enough. It is the blocks' own gaps that keep the node open.
            visit.effort += visit.rounds > 1
            ascent.trial = price
            return None
        if self._try_hint(state, visit, price):
            return None
        distance = cutoff - value if cutoff < math.inf else 0.1 * problem.gap_scale(value)
        branch = self._choose(state, visit, columns, hull.weights, price)
        most = self.options.dual_iterations * (1 if branch else _PATIENCE)
        wanted = max(_PROMISING * distance if branch else 0.0, 0.02 * tolerance)
        huge = metric.size(price) > _HUGE * size
        if hull.gain > wanted and visit.rounds < most and not huge:
            situation = Situation(
                *(columns, metric, self._master),
                ceiling=min(state.best.objective, value + hull.gain),
                least_gain=max(0.1 * min(hull.gain, distance), 0.01 * tolerance),
                step_size=self.options.step_size,
                solve_block=lambda b, trial: self._evaluate(state, visit, trial, b).columns,
            )
            if advance(self.options.step, ascent, situation):
                return None
        if huge or (state.best.point is None and hull.gain > size):
            if prove_disagreement(problem, found.response, hull.price, visit.box):
                state.blame += (
                    np.abs(hull.price)
                    * metric.unit[problem.coupling.link]
                    / (metric.size(hull.price))
                )
                return self._close(state, math.inf)
            node.price, node.block_bounds = visit.inherited, np.full(problem.n_blocks, -np.inf)
        return self._split(state, visit, self._refreshed(state, visit, found), price, branch)

    def _choose(
        self, state: SearchState, visit: Visit, columns: Columns, weights: Vector, price: Vector
    ) -> Branch | None:
        branch = self._brancher.by_spread(columns, weights, state.root)
        if branch and self.options.branching == "variance":
            return self._brancher.by_variance(columns, price) or branch
        return branch

    def _split(
        self,
        state: SearchState,
        visit: Visit,
        found: Evaluation,
        price: Vector,
        branch: Branch | None,
    ) -> None:
        """End the visit of a node whose dual is done."""
        problem, node, columns = self.problem, visit.node, found.columns
        metric = Metric(problem, visit.box, self.options.consistency)
        radius = _HUGE * max(problem.scales.objective, metric.size(visit.inherited))
        tolerance = self._tolerance(state, node)
        weights = self._master.boxed(columns, metric, price, radius, tolerance).weights
        self._heuristics.offer(state.best, self._heuristics.join(columns.combine(weights)))
        branch = branch or self._brancher.by_spread(columns, weights, state.root, any_block=True)
        if branch is None or state.tree.searched >= state.next_attempt:
            self._attempt(state, visit, weights, columns)
        if node.bound >= self._cutoff(state):
            return self._close(state, node.bound)
        if branch is None and visit.effort < _MOST_EFFORT and math.isfinite(found.bound):
            visit.effort += 1
            visit.ascent = Ascent(price, price)
            return None
        unproven = found.bounds == -np.inf
        return self._branch(state, visit, branch, unproven)

    def _recover_from_failure(self, state: SearchState, visit: Visit, found: Evaluation) -> None:
        """Go on although some block has no point: with more effort, or in smaller boxes."""
        failed = ~found.columns.present
        b = int(failed.argmax())
        if found.response.outcome[b] in (Outcome.UNBOUNDED, Outcome.DIVERGED):
            # Its ports were held, so no price would help. Any feasible point settles it.
            self._heuristics.try_unbounded(state.best, state.pool)
            return self._give_up(state, visit.node, self.problem.trouble(found.response, b))
        if math.isfinite(found.bounds[b]) and visit.effort < _MOST_EFFORT:
            visit.effort += 1
            return None
        branch = self._brancher.by_halving(visit.box, failed) if visit.node.depth < 6 else None
        if branch is None:
            return self._give_up(state, visit.node, self.problem.trouble(found.response, b))
        return self._branch(state, visit, branch, failed)

    def _branch(
        self, state: SearchState, visit: Visit, branch: Branch | None, unproven: Mask
    ) -> None:
        problem, node, (lower, upper) = self.problem, visit.node, visit.box
        if branch is None:
            reason = "stalled: the blocks agree, but their solvers' bounds leave a gap"
            if unproven.any():
                name = problem.blocks[int(unproven.argmax())].name
                reason = f"stalled: block {name!r} has no bound; give its variables finite bounds"
            return self._give_up(state, node, reason)
        j = branch.variable
        is_open = math.isinf(upper[j] - lower[j])
        state.blind_splits += node.bound == -math.inf
        blind = node.bound == -math.inf and state.blind_splits > _BLIND_SPLITS
        if blind or (is_open and node.open_splits >= _OPEN_SPLITS):
            reason = f"the search has to split {self._name(j)} without end; give it finite bounds"
            return self._give_up(state, node, reason)
        other, promising = node.children(state.root, visit.box, branch)
        state.tree.push(other)
        # Diving finds a first point sooner, and nothing can be pruned without one.
        state.tree.push(promising, first=state.best.point is None)
        state.visit = None
        return None

    def _wants_attempt(self, state: SearchState, visit: Visit) -> bool:
        return visit.rounds == 1 and not state.next_attempt

    def _attempt(self, state: SearchState, visit: Visit, weights: Vector, columns: Columns) -> None:
        """Look for a better point near a combination of the columns."""
        problem, best, heuristics = self.problem, state.best, self._heuristics
        before, x = best.objective, columns.combine(weights)
        start = heuristics.join(columns.combine(columns.heaviest(weights)))
        if problem.discrete and not problem.coupling.n_variables:
            metric = Metric(problem, visit.box, self.options.consistency)
            size = problem.scales.objective
            picked = self._master.select(columns, metric, visit.node.price, size)
            start = start if picked is None else heuristics.join(columns.combine(picked))
        if problem.discrete or problem.layout.pairs:
            start = heuristics.fix_links(best, state.pool, x) or start
            heuristics.improve(best, state.pool, start)
        else:
            heuristics.improve(best, state.pool, heuristics.join(x))
            if best.objective >= before - self._tolerance(state, visit.node):
                if point := heuristics.fix_links(best, state.pool, x):
                    heuristics.improve(best, state.pool, point)
        improved = best.objective < before - self._tolerance(state, visit.node)
        state.failures = 0 if improved else state.failures + 1
        state.next_attempt = state.tree.searched + max(state.failures, 1) - (not state.next_attempt)
        state.next_attempt = max(state.next_attempt, 1)
        if improved and self._ranges.is_open(state.root):
            state.root = self._ranges.below(state.root, best.objective)

    def _try_hint(self, state: SearchState, visit: Visit, center: Vector) -> bool:
        """Try the incumbent's own prices in a box that holds it: they are exact if any are."""
        best, (lower, upper) = state.best, visit.box
        if best.point is None or best.point.row_dual is None or self.problem.discrete:
            return False
        if best.objective > visit.hinted - self._tolerance(state, visit.node):
            return False
        visit.hinted, x = best.objective, self.problem.initial(best.point.x).x
        if (x < lower).any() or (x > upper).any():
            return False
        price = self.problem.prices(best.point)
        if Columns(self.problem, state.pool, visit.box).value(price) < self._cutoff(state):
            return False
        visit.ascent = Ascent(price, center)
        return True

    def _refreshed(self, state: SearchState, visit: Visit, found: Evaluation) -> Evaluation:
        return replace(found, columns=Columns(self.problem, state.pool, visit.box))

    def _close(self, state: SearchState, bound: float) -> None:
        state.tree.close(bound)
        state.visit = None

    def _give_up(self, state: SearchState, node: Node, reason: str) -> None:
        if node.bound < state.tree.closed and node.bound < self._cutoff(state):
            state.obstacle = reason
        self._close(state, node.bound)

    def _tolerance(self, state: SearchState, node: Node) -> float:
        known = [value for value in (state.best.objective, node.bound) if math.isfinite(value)]
        scale = self.problem.gap_scale(known[0] if known else 0.0)
        return max(self.options.gap, FINEST_GAP) * scale

    def _cutoff(self, state: SearchState) -> float:
        """Return the bound at which a node is closed. The margin is for a later, equal incumbent."""
        objective = state.best.objective
        if objective == math.inf:
            return math.inf
        return objective - 0.98 * max(self.options.gap, FINEST_GAP) * self.problem.gap_scale(
            objective
        )

    def _name(self, j: int) -> str:
        problem, layout = self.problem, self.problem.layout
        if layout.variable_of[j] >= 0:
            return layout.variable_name(int(layout.variable_of[j]))
        port = int(np.flatnonzero(layout.port_position == j)[0])
        block = problem.blocks[problem.coupling.block[port]].name
        return f"the terms of block {block!r} in {problem.link_name(problem.coupling.link[port])}"

    def _why_infeasible(self, state: SearchState) -> str:
        problem = self.problem
        unseen = np.flatnonzero([not len(points) for points in state.pool.objective])
        alone = problem.solve(
            problem.initial(), blocks=unseen, objective_weight=0.0, certify=True, node_limit=NODES
        )
        if (alone.outcome == Outcome.INFEASIBLE).any():
            return infeasible_block(problem, int((alone.outcome == Outcome.INFEASIBLE).argmax()))
        if not state.blame.any():
            return "the blocks cannot agree"
        return f"the blocks cannot agree on {links_at_fault(problem, state.blame)}"
