"""What the structure tests share: views of a compiled model, and Pyomo as the judge."""

import random
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyodecomp._algebra.tape import FLOATS
from pyodecomp._structure.build import compile_model


def variables(names, **arguments):
    m = pyo.ConcreteModel()
    for name in names.split():
        m.add_component(name, pyo.Var(**{"bounds": (-10, 10), "initialize": 1, **arguments}))
    return m


def linking(compiled):
    return sorted(compiled.flat.variables[j].name for j in compiled.linking)


def coupling(compiled):
    return sorted(compiled.flat.rows[i].component.name for i in compiled.partition.coupling)


def homes(compiled):
    """Map the name of each constraint that lies in one block to that block."""
    placed = compiled.partition
    return {
        compiled.flat.rows[i].component.name: placed.names[b] for i, b in placed.row_block.items()
    }


def block_values(compiled):
    """Evaluate each block at the model's values, with the ports of coupling rows at zero."""
    split = compiled.split()
    values = np.append(split.values, 0.0)[split.layout.variable_of]
    parts = np.split(values, split.layout.variable_starts[1:-1])
    return [p.functions(x.tolist(), FLOATS) for p, x in zip(split.programs, parts, strict=True)]


def costs(compiled):
    names = compiled.layout.names
    return {name: f[0] for name, f in zip(names, block_values(compiled), strict=True)}


def assert_translated(m, compiled=None):
    """The whole program, and the sum of the blocks, agree with Pyomo at the model's values."""
    compiled = compiled or compile_model(m)
    split = compiled.split()
    objectives = m.component_data_objects(pyo.Objective, active=True)
    expected = [sum(pyo.value(o) * (1 if o.is_minimizing() else -1) for o in objectives)]
    rows = [compiled.flat.rows[i].component for i in compiled.rows]
    expected += [pyo.value(row.body) for row in rows]
    assert split.whole().functions(split.values.tolist(), FLOATS) == pytest.approx(expected)
    blocks = block_values(compiled)
    shares = [value for functions in blocks for value in functions[1:]]
    added = [sum(f[0] for f in blocks), *np.bincount(split.layout.row_of, shares, len(rows))]
    assert added == pytest.approx(expected)
    assert split.row_lower.tolist() == [-np.inf if r.lb is None else r.lb for r in rows]
    assert split.row_upper.tolist() == [np.inf if r.ub is None else r.ub for r in rows]


def optimum(m, solver):
    """Solve with a Pyomo solver, or with "nl", an executable that reads NL files."""
    if solver == "nl":
        name = "pounce.exe" if sys.platform == "win32" else "pounce"
        engine = pyo.SolverFactory("ipopt", executable=str(Path(sys.executable).with_name(name)))
    else:
        engine = pyo.SolverFactory(solver)
    pyo.assert_optimal_termination(engine.solve(m))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def assert_same_optimum(m, solver, blocks=None, then=None):
    """Solve the model and its split form, each after the transformation `then`."""
    split = pyo.TransformationFactory("pyodecomp.split").create_using(m, blocks=blocks)
    if then:
        for model in (m, split):
            pyo.TransformationFactory(then).apply_to(model)
    assert optimum(split, solver) == pytest.approx(optimum(m, solver), rel=1e-5, abs=1e-6)
    return split


def scramble(m, seed):
    """Remove the tags, and move the constraints to the top of the model in a random order."""
    m.del_component("pyodecomp_tags")
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    random.Random(seed).shuffle(rows)
    m.shuffled = pyo.ConstraintList()
    for row in rows:
        m.shuffled.add(row.expr)
        row.deactivate()
    return m
