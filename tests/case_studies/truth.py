"""Judge a case study without decomposing it."""

from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr.calculus.derivatives import differentiate


def build(name, **args):
    return import_module(f"models.{name}").build(**args)


def objectives(m):
    return list(m.component_data_objects(pyo.Objective, active=True))


def objective(m):
    (only,) = objectives(m)
    return pyo.value(only)


def assign(variable, values):
    for member, value in zip(variable.values(), values, strict=True):
        member.set_value(float(value), skip_validation=True)


def violation(m):
    """Return the worst violation of a bound, or of a constraint over its largest slope above 1."""
    x = list(m.component_data_objects(pyo.Var))
    rows = [(v.lb, v, v.ub) for v in x]
    rows += [(c.lb, c.body, c.ub) for c in m.component_data_objects(pyo.Constraint)]
    return max(
        sign * (pyo.value(body) - limit) / max(1, *np.abs(differentiate(body, wrt_list=x)))
        for low, body, high in rows
        for sign, limit in ((-1, low), (1, high))
        if limit is not None
    )


def solve_whole(m, solver="scip_direct"):
    """Return the global optimum, by Pyomo's own interface to SCIP or HiGHS."""
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    return SolverFactory(solver).solve(m, rel_gap=1e-6).incumbent_objective


def solve_locally(m):
    pytest.importorskip("pyomo_pounce")  # registers the solver
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m, options={"tol": 1e-9}))
    return objective(m)
