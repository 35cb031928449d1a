"""The objective of a quadratic program as a matrix."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyodecomp._algebra.arrays import Vector
from pyodecomp._algebra.program import Program
from pyodecomp._algebra.tape import Algebra, fold


class _Polynomial(NamedTuple):
    """A constant, plus linear terms, plus weighted products of two sets of linear terms."""

    constant: float
    linear: dict[int, float]
    products: tuple[tuple[float, dict[int, float], dict[int, float]], ...] = ()


def quadratic_form(program: Program) -> tuple[Any, Vector, float]:
    """Return ``(H, g, c)`` such that the objective is ``x @ H @ x / 2 + g @ x + c``.

    ``H`` is a symmetric CSC array, with both triangles. The program's shape must be `quadratic`.
    """
    shape = program.shape
    if not shape.quadratic:
        raise ValueError(f"A program of the class {shape.kind} has no quadratic form.")
    n, stop = shape.n_variables, shape.starts[1]
    variables = [_Polynomial(0.0, {j: 1.0}) for j in range(n)]
    values = fold(shape.tape, variables, program.data.tolist(), _POLYNOMIALS)
    terms = [values[operand] for operand in shape.operands[:stop]]
    objective = _combine(program.coefficients[:stop].tolist(), terms)
    gradient = np.zeros(n)
    gradient[list(objective.linear)] = list(objective.linear.values())
    products = objective.products
    left = _matrix([terms for _, terms, _ in products], n)
    left.data *= np.repeat([weight for weight, _, _ in products], np.diff(left.indptr))
    half = left.T @ _matrix([terms for _, _, terms in products], n)
    hessian = sparse.csc_array(half + half.T)
    hessian.sort_indices()
    return hessian, gradient, objective.constant + float(program.constants[0])


def _matrix(rows: list[dict[int, float]], n_columns: int) -> Any:
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    columns = np.array([column for row in rows for column in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array((values, columns, starts), (len(rows), n_columns))


def _scaled(weight: float, terms: dict[int, float]) -> dict[int, float]:
    return {j: weight * value for j, value in terms.items()}


def _combine(weights: list[float], parts: Any) -> _Polynomial:
    constant = 0.0
    linear: dict[int, float] = {}
    products = []
    for weight, part in zip(weights, parts, strict=True):
        if isinstance(part, float):
            constant += weight * part
            continue
        constant += weight * part.constant
        for j, value in part.linear.items():
            linear[j] = linear.get(j, 0.0) + weight * value
        for own, left, right in part.products:
            products.append((weight * own, left, right))
    return _Polynomial(constant, linear, tuple(products))


def _add(*parts: Any) -> _Polynomial:
    return _combine([1.0] * len(parts), parts)


def _multiply(left: Any, right: Any) -> _Polynomial:
    if isinstance(left, float):
        return _combine([left], [right])
    if isinstance(right, float):
        return _combine([right], [left])
    linear = _scaled(right.constant, left.linear) if right.constant else {}
    if left.constant:
        for j, value in right.linear.items():
            linear[j] = linear.get(j, 0.0) + left.constant * value
    return _Polynomial(left.constant * right.constant, linear, ((1.0, left.linear, right.linear),))


def _square(base: _Polynomial, _exponent: float) -> _Polynomial:
    return _multiply(base, base)


_POLYNOMIALS: Algebra = {
    "sum": _add,
    "mul": _multiply,
    "pow": _square,
}
