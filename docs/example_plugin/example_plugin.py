"""A coordinator and a back end, written on `pyodecomp.plugins` alone."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import optimize

from pyodecomp import ModelError
from pyodecomp.plugins import (
    FLOATS,
    Backend,
    Coordinator,
    Options,
    Outcome,
    Response,
    Solution,
    Step,
)


class TextbookOptions(Options):
    rho: float = Field(1.0, gt=0, description="The penalty weight, which never changes.")


@dataclass
class State:
    response: Response
    price: np.ndarray
    target: np.ndarray


class TextbookAdmm(Coordinator):
    """Solve the blocks, project their ports onto the coupling, and price what is left over."""

    Options = TextbookOptions
    summary = "ADMM with a fixed penalty"

    def __init__(self, problem, options):
        super().__init__(problem, options)
        if problem.discrete:
            raise ModelError("'textbook_admm' takes no integers. Use method='branch_and_bound'.")

    def start(self):
        response = self.problem.initial()
        return State(response, np.zeros_like(response.y), self.problem.coupling.project(response.y))

    def step(self, state):
        problem, rho = self.problem, self.options.rho
        weight = np.full_like(state.price, rho)
        state.response = response = problem.solve(
            state.response, price=state.price, weight=weight, target=state.target
        )
        if response.failures:
            return Step(stop=problem.trouble(response, response.failures[0]))
        target = problem.coupling.project(response.y + state.price / rho)
        residual = np.abs([response.y - target, target - state.target]).max(initial=0.0)
        state.price, state.target = state.price + rho * (response.y - target), target
        point, settled = problem.point(response, target), residual <= self.options.tol / 10
        # A point with no duals can be tested only by the thorough test that ends a run.
        stop = "the copies agree" if settled and point.row_dual is None else None
        log = {"residual": residual}
        return Step(point, price=state.price, converged=settled, stop=stop, log=log)


class Slsqp(Backend):
    """A local solver that gives neither duals nor a bound."""

    summary = "small smooth blocks, locally; SciPy's SLSQP"

    @classmethod
    def refusal(cls, shape):
        return "discrete choices" if shape.discrete or shape.pairs else None

    def solve(self, task):
        program = task.block.program

        def objective(x):
            own, y = program.functions(x.tolist(), FLOATS)[0], x[: self.shape.n_ports]
            pull = task.price @ y + task.weight @ (y - task.target) ** 2 / 2
            return (task.settings.objective_weight * own + pull) * task.block.objective_scale

        rows = optimize.NonlinearConstraint(
            lambda x: program.functions(x.tolist(), FLOATS)[1:],
            program.row_lower,
            program.row_upper,
        )
        found = optimize.minimize(
            objective,
            np.clip(task.x, task.lower, task.upper),
            method="SLSQP",
            jac="3-point",
            bounds=optimize.Bounds(task.lower, task.upper),
            constraints=[rows] if self.shape.n_rows else [],
            options={"ftol": 1e-14, **self.options},
        )
        if found.success:
            return Solution(Outcome.SOLVED, found.x)
        values = np.array(rows.fun(found.x))
        feasible = np.allclose(values, np.clip(values, rows.lb, rows.ub), rtol=0, atol=1e-7)
        outcome = Outcome.FEASIBLE if feasible else Outcome.FAILED
        return Solution(outcome, found.x, message=f"SLSQP: {found.message}")
