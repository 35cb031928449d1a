"""SCIP on a whole model, as a Pyomo user would call it: the peer of the global benchmarks."""

from dataclasses import dataclass

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from benchmarks.timing import timed


@dataclass(frozen=True)
class Whole:
    seconds: float
    done: bool
    objective: float | None
    gap: float | None
    root_bound: float | None


def solve_whole(model, gap, time_limit=None):
    """Time one solve. The root bound comes from a second one, which stops after the first node."""

    def solve(**options):
        return SolverFactory("scip_direct").solve(
            model,
            rel_gap=gap,
            time_limit=time_limit,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
        )

    root = solve(**{"limits/nodes": 1}).objective_bound
    seconds, found = timed(solve)
    objective = found.incumbent_objective
    return Whole(
        seconds,
        found.termination_condition == TerminationCondition.convergenceCriteriaSatisfied,
        objective,
        None if objective is None else abs(1 - found.objective_bound / objective),
        root,
    )
