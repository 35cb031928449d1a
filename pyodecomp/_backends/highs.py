"""HiGHS in process: linear, mixed-integer linear and convex quadratic blocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyodecomp._algebra.arrays import Mask, Vector
from pyodecomp._algebra.program import Shape
from pyodecomp._algebra.quadratic import quadratic_form
from pyodecomp._backends.base import Backend, Block, Outcome, Settings, Solution, Task
from pyodecomp._errors import OptionError

_Status = highspy.HighsModelStatus
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
_DEFAULTS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 1e-11,
}
_OTHER_PROBLEM = ("objective_bound", "solve_relaxation")


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimize ``offset + cost . x + x . hessian . x / 2`` with ``matrix @ x`` between row bounds.

    The matrices may be dense or sparse. Integers and a Hessian exclude each other.
    """

    cost: Vector
    lower: Vector
    upper: Vector
    matrix: Any
    row_lower: Vector
    row_upper: Vector
    offset: float = 0.0
    integer: Mask | None = None
    hessian: Any = None


class LinearSolver:
    """One HiGHS instance. It forgets each program when it is given the next."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self._highs = highspy.Highs()
        self._options = dict(options or {})
        for name, value in _DEFAULTS.items():
            self._highs.setOptionValue(name, value)
        self._settings = Settings()
        self._highs.cbMipInterrupt.subscribe(self._watch)

    def solve(
        self, program: LinearProgram, settings: Settings, start: Vector | None = None
    ) -> Solution:
        """Solve a program. An LP derives a basis from `start`; a MILP tries it as an incumbent."""
        highs = self._highs
        discrete = program.integer is not None and bool(program.integer.any())
        self._configure(settings, len(program.cost) + len(program.row_lower))
        if self._pass(program, discrete) == highspy.HighsStatus.kError:
            return Solution(Outcome.FAILED, message="HiGHS rejected the block's numbers")
        if start is not None and program.hessian is None:
            known = highspy.HighsSolution()
            known.col_value = np.clip(start, program.lower, program.upper)
            highs.setSolution(known)
        highs.run()
        status = highs.getModelStatus()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible, _Status.kUnbounded):
            return self._without_optimum(program, settings, status)
        info, found = highs.getInfo(), highs.getSolution()
        x = np.clip(found.col_value, program.lower, program.upper) if found.value_valid else None
        bound = info.mip_dual_bound if discrete and info.valid else -math.inf
        if discrete and x is not None:
            x = np.where(program.integer, np.round(x), x)  # type: ignore[arg-type]
        if status != _Status.kOptimal:
            if start is not None and not discrete and settings.time_left:
                return self.solve(program, settings)
            limited = status in (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt)
            feasible = info.primal_solution_status == _FEASIBLE
            return Solution(
                Outcome.FEASIBLE if feasible else Outcome.FAILED,
                x if feasible else None,
                bound=bound if limited and math.isfinite(bound) else -math.inf,
                message=f"HiGHS: {highs.modelStatusToString(status)}",
            )
        if discrete:
            return Solution(Outcome.SOLVED, x, bound=min(bound, info.objective_function_value))
        duals = -np.array(found.row_dual), -np.array(found.col_dual)
        return Solution(Outcome.SOLVED, x, *duals, bound=info.objective_function_value)

    def _without_optimum(self, program: LinearProgram, settings: Settings, status: Any) -> Solution:
        """Tell infeasible from unbounded: presolve has been seen to call the second the first."""
        if program.hessian is None and not program.cost.any():
            return Solution(Outcome.INFEASIBLE, message="HiGHS: Infeasible")
        point = self.solve(replace(program, cost=0 * program.cost, hessian=None), settings)
        if point.outcome != Outcome.SOLVED:
            return replace(point, bound=-math.inf)
        if program.hessian is not None or status == _Status.kInfeasible:
            return Solution(Outcome.DIVERGED, point.x, message="HiGHS found no optimum")
        return Solution(Outcome.UNBOUNDED, point.x, message="HiGHS: Unbounded")

    def _configure(self, settings: Settings, size: int) -> None:
        self._settings = settings
        highs = self._highs
        options = {
            # HiGHS counts time from the creation of the instance.
            "time_limit": highs.getRunTime() + settings.time_left,
            "mip_abs_gap": settings.absolute_gap,
            "mip_rel_gap": settings.relative_gap,
            "mip_max_nodes": settings.node_limit or highspy.kHighsIInf,
            # Its active-set method can cycle.
            "qp_iteration_limit": 1000 + 20 * size,
            "random_seed": settings.seed % highspy.kHighsIInf,
        }
        for name, value in (options | self._options).items():
            highs.setOptionValue(name, value)

    def _pass(self, program: LinearProgram, discrete: bool) -> Any:
        n, matrix = len(program.cost), program.matrix
        if not isinstance(matrix, sparse.csr_array):
            matrix = sparse.csr_array(matrix)
        status = self._highs.passModel(
            *(n, matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data),
            np.asarray(program.integer if discrete else np.zeros(n), dtype=np.int32),
        )
        if program.hessian is None or status == highspy.HighsStatus.kError:
            return status
        hessian = program.hessian
        if not isinstance(hessian, sparse.csr_array):
            hessian = sparse.csr_array(hessian)
        square = int(highspy.HessianFormat.kSquare)
        return self._highs.passHessian(
            n, hessian.nnz, square, hessian.indptr, hessian.indices, hessian.data
        )

    def _watch(self, event: Any) -> None:
        event.interrupt(not self._settings.time_left)


class Highs(Backend):
    """Solves a block globally, if its rows are linear and its objective linear or convex."""

    summary = "LP, MILP and convex QP blocks; in process through highspy"
    is_global = True

    def __init__(self, shape: Shape, options: Mapping[str, Any]) -> None:
        super().__init__(shape, options)
        self._solver = LinearSolver(options)
        self._scaled: dict[Block, LinearProgram] = {}

    @classmethod
    def check_options(cls, options: Mapping[str, Any]) -> None:
        highs = highspy.Highs()
        for name, value in options.items():
            if name in _OTHER_PROBLEM:
                raise OptionError(
                    f"With the option {name!r}, HiGHS would solve another problem than the block."
                )
            highs.setOptionValue("output_flag", False)
            try:
                accepted = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
            except TypeError:
                accepted = False
            if not accepted:
                raise OptionError(f"HiGHS does not accept the option {name}={value!r}.")

    @classmethod
    def refusal(cls, shape: Shape) -> str | None:
        if shape.pairs or shape.sos:
            return "complementarity conditions" if shape.pairs else "SOS sets"
        if not shape.quadratic:
            return "nonlinear expressions"
        return "integers and a quadratic objective" if shape.integers and shape.terms else None

    def forget(self) -> None:
        self._scaled.clear()

    def solve(self, task: Task) -> Solution:
        block, settings = task.block, task.settings
        if task.discrete and task.weight.any():
            raise OptionError(
                f"HiGHS cannot solve the integer block {block.name!r} under a quadratic penalty. "
                "Leave `solver` out, or use solver='scip'."
            )
        if not self.shape.linear and not block.convex:
            raise OptionError(
                f"HiGHS cannot solve block {block.name!r}: its objective is not convex. Leave "
                "`solver` out, or use solver='ipopt' or 'scip'."
            )
        scale, factor = block.variable_scale, block.objective_scale
        scaled_settings = replace(settings, absolute_gap=settings.absolute_gap * factor)
        start = task.x / scale if task.warm else None
        found = self._solver.solve(self._program(task), scaled_settings, start)
        found = replace(
            found,
            x=None if found.x is None else found.x * scale,
            row_dual=None if found.row_dual is None else found.row_dual * block.row_scale / factor,
            bound_dual=None if found.bound_dual is None else found.bound_dual / scale / factor,
            bound=found.bound / factor,
        )
        if (
            found.x is None
            or found.row_dual is None
            or (self.shape.linear and not task.weight.any())
        ):
            return found
        # HiGHS regularizes a QP, so its objective is no bound: the block may even be unbounded.
        bound = self._audit(task, found.x, found.row_dual).bound if settings.certify else -math.inf
        return replace(found, bound=bound)

    def _program(self, task: Task) -> LinearProgram:
        block, n_ports = task.block, self.shape.n_ports
        if block not in self._scaled:
            self._scaled[block] = _scaled(block)
        own, scale = self._scaled[block], block.variable_scale
        factor, share = block.objective_scale, task.settings.objective_weight
        cost = share * own.cost
        cost[:n_ports] += factor * scale[:n_ports] * (task.price - task.weight * task.target)
        hessian = None if own.hessian is None or not share else share * own.hessian
        if task.weight.any():
            size, ports = len(cost), np.flatnonzero(task.weight)
            diagonal = factor * task.weight[ports] * scale[ports] ** 2
            starts = np.searchsorted(ports, np.arange(size + 1))
            penalty = sparse.csr_array((diagonal, ports, starts), (size, size))
            hessian = penalty if hessian is None else hessian + penalty
        return replace(
            own,
            cost=cost,
            lower=task.lower / scale,
            upper=task.upper / scale,
            offset=share * own.offset + factor * float(task.weight @ task.target**2) / 2,
            integer=self.shape.integer if task.discrete else None,
            hessian=hessian,
        )


def _scaled(block: Block) -> LinearProgram:
    program, shape = block.program, block.program.shape
    n, scale, factor = shape.n_variables, block.variable_scale, block.objective_scale
    in_rows = slice(shape.starts[1], None)
    rows, columns = shape.function_of[in_rows] - 1, shape.column_of[in_rows]
    entries = program.coefficients[in_rows] * block.row_scale[rows] * scale[columns]
    if shape.linear:
        in_cost = slice(shape.starts[1])
        cost: Vector = np.zeros(n)
        np.add.at(cost, shape.column_of[in_cost], program.coefficients[in_cost])
        hessian, offset = None, float(program.constants[0])
    else:
        hessian, cost, offset = quadratic_form(program)
        hessian = sparse.csr_array(factor * sparse.csr_array(hessian) * scale * scale[:, None])
    return LinearProgram(
        factor * cost * scale,
        program.lower,
        program.upper,
        sparse.csr_array((entries, (rows, columns)), (shape.n_rows, n)),
        (program.row_lower - program.constants[1:]) * block.row_scale,
        (program.row_upper - program.constants[1:]) * block.row_scale,
        offset=factor * offset,
        hessian=hessian,
    )
