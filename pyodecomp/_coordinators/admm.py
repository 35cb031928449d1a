"""Consensus ADMM."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from pyodecomp._algebra.arrays import Vector
from pyodecomp._coordinators.anderson import Anderson
from pyodecomp._coordinators.base import Coordinator, Options, Step
from pyodecomp._execution.response import Response


class AdmmOptions(Options):
    penalty: float | None = Field(None, gt=0, description="The first penalty weight of every link.")
    memory: int = Field(20, ge=0, description="Iterations that Anderson acceleration remembers.")


@dataclass
class AdmmState:
    response: Response
    weight: Vector
    target: Vector
    anderson: Anderson
    safe: Vector | None = None
    norm: float = np.inf


class Admm(Coordinator[AdmmOptions, AdmmState]):
    Options = AdmmOptions
    summary = "consensus ADMM, self-scaling and accelerated"

    def start(self) -> AdmmState:
        problem = self.problem
        response = problem.initial()
        weight = (problem.scales.objective / problem.link_scale**2)[problem.coupling.link]
        if self.options.penalty is not None:
            weight[:] = self.options.penalty
        target = problem.coupling.project(response.y, weight)
        return AdmmState(response, weight, target, Anderson(self.options.memory))

    def step(self, state: AdmmState) -> Step:
        problem, weight, target = self.problem, state.weight, state.target
        state.response = response = problem.solve(state.response, weight=weight, target=target)
        if response.failures:
            return Step(stop=problem.trouble(response, response.failures[0]))
        y = response.y
        z = problem.coupling.project(2 * y - target, weight)
        root = np.sqrt(weight)
        residual = root * (z - y)
        norm = float(np.linalg.norm(residual))
        if state.safe is not None and norm > 2 * state.norm:
            state.target, state.safe = state.safe, None
            state.anderson.clear()
        else:
            state.norm = norm
            state.anderson.add(root * target, residual)
            fast = state.anderson.extrapolate(root * target, residual)
            plain = target + z - y
            state.target, state.safe = (plain, None) if fast is None else (fast / root, plain)
        price = weight * (y - target)
        return Step(problem.point(response), price=price, converged=True, log={"residual": norm})
