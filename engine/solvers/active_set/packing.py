"""A program as the compiled loop's arrays: always of the same types, so that it compiles once."""

from typing import Any

import numpy as np

from ..._blas import magnitude
from ..._types import Floats
from ..canonical.caps import Caps
from ..canonical.program import Point, Program
from ..canonical.quadratic import Quadratic
from . import lagrangian as rows

_NONE, _NO_ROWS, NO_STACK = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 1, 0))
_NO_INDICES = np.zeros(0, np.int64)
NO_SPARSE = (_NO_INDICES, _NO_INDICES, _NONE)
_NO_PLACES = np.zeros((0, 4), np.int64)
NO_RISKS = (_NO_PLACES, _NO_ROWS, _NO_ROWS, NO_STACK, NO_STACK, _NO_PLACES, _NO_INDICES, _NONE)
NOTHING_NONLINEAR = (_NONE, _NONE, _NO_ROWS, _NONE, NO_STACK, *4 * [_NO_ROWS], NO_STACK)

Packed = tuple[tuple[Any, ...], tuple[Any, ...], tuple[Any, ...], tuple[Any, ...]]


def arguments(program: Program, start: Point, capacity: int) -> Packed:
    """The fields of a `Hessian`, a `Model`, a `Lagrangian` and its `Risks`."""
    matrix, linear, kinks, size = program.matrix, program.linear, program.kinks, program.linear_size
    columns = _plain(matrix.T) if isinstance(matrix, np.ndarray) else matrix.T.toarray(order="C")
    nonlinear, risks = NOTHING_NONLINEAR, NO_RISKS
    if not program.is_quadratic:
        weight = magnitude(start.x) or 1.0
        gradient = program.gradient_size(weight)
        if not (size or program.curvature_size):
            # A cost above the whole trade mostly holds its weight still, and must not loosen the
            # tolerance of the others. While such a weight is free, the loop counts its slope.
            size = min(gradient, 1.0)
        nonlinear = _nonlinear(program, start, weight, gradient, capacity)
        linear, kinks = linear.copy(), kinks._replace(slopes=kinks.slopes.copy())
        risks = _risks(program.caps)
    parts = linear, columns, *kinks, float(size), float(program.curvature_size)
    return _hessian(program.quadratic), parts, nonlinear, risks


def prices(packed: Packed) -> Floats:
    """Those that the loop left in these arguments."""
    caps = packed[2][5]
    return caps[rows.PRICE].copy() if caps.size else _NONE


def _hessian(quadratic: Quadratic) -> tuple[Any, ...]:
    csr = quadratic.sparse
    return (
        0,
        quadratic.diagonal,
        NO_STACK if quadratic.blocks is None else _plain(quadratic.blocks),
        float(quadratic.block_scale),
        NO_STACK if quadratic.loadings is None else _by_factor(quadratic.loadings),
        float(quadratic.loading_scale),
        *(
            NO_SPARSE
            if csr is None
            else (csr.indptr.astype(np.int64), csr.indices.astype(np.int64), csr.data)
        ),
    )


def _nonlinear(
    program: Program, start: Point, weight: float, gradient: float, capacity: int
) -> tuple[Any, ...]:
    caps, (m, n), slopes = program.caps, program.matrix.shape, program.kinks.slopes
    state = np.zeros((rows.CAP_ROWS, len(caps)))
    state[rows.LIMIT], state[rows.PENALTY], state[rows.UNIT] = caps.limit, caps.penalty, caps.unit
    if len(start.prices):
        state[rows.LEVEL] = np.minimum(start.prices, caps.penalty)
    span = np.maximum(abs(caps.limit), 1e-2 * caps.unit * weight)
    state[rows.NATURAL] = gradient / caps.unit / span
    state[rows.RUNAWAY_PRICE] = program.runaway_prices(gradient)
    normals, products = np.zeros((2, len(caps), n))
    return (
        program.linear,
        slopes,
        program.impact,
        np.zeros(program.impact.shape[1]),
        caps.hinges,
        state,
        normals,
        products,
        np.zeros((len(caps), m)),
        np.empty((2, capacity, capacity | 1)),
    )


def _risks(caps: Caps) -> tuple[Any, ...]:
    places = np.full((len(caps), 4), -1, np.int64)
    size = len(caps.deviations[0].centre) if caps.deviations else 0
    centres, diagonals = np.zeros((2, len(caps), size))
    row_start, columns, entries = np.zeros((len(caps), size + 1), np.int64), [_NO_INDICES], [_NONE]
    matrices: dict[int, Floats] = {}
    loadings: dict[int, Floats] = {}
    for j, first, covariance, centre in caps.deviations:
        places[j, rows.FIRST], centres[j], diagonals[j] = first, centre, covariance.diagonal
        for place, array, known in (
            (rows.MATRIX, covariance.blocks, matrices),
            (rows.LOADINGS, covariance.loadings, loadings),
        ):
            if array is not None:
                known.setdefault(id(array), array)
                places[j, place] = list(known).index(id(array))
        if (csr := covariance.sparse) is not None:
            places[j, rows.SPARSE], row_start[j] = 0, csr.indptr + sum(map(len, entries))
            columns.append(csr.indices)
            entries.append(csr.data)
    stacks = _stacked([*matrices.values()]), _stacked([*map(_by_factor, loadings.values())])
    sparse = row_start, np.concatenate(columns), np.concatenate(entries)
    return places, centres, diagonals, *stacks, *sparse


def _stacked(arrays: list[Floats]) -> Floats:
    if len(arrays) < 2:
        return _plain(arrays[0]) if arrays else NO_STACK
    stack = np.zeros((len(arrays), max(each.shape[1] for each in arrays), arrays[0].shape[2]))
    for own, array in zip(stack, arrays, strict=True):
        own[: array.shape[1]] = array[0]
    return stack


def _by_factor(loadings: Floats) -> Floats:
    return loadings.transpose(0, 2, 1).copy()


def _plain(array: Floats) -> Floats:
    return array if array.flags.carray else np.array(array, order="C")
