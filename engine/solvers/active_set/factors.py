"""The factors of the working set, updated by plane rotations as one term is held or released.

On the free variables, the rows of Z and Y are orthonormal, the held rows are B = TY with T lower
triangular, and R'R = Z(G + ridge·I)Z' with R upper triangular. The ridge keeps R regular for a
semidefinite G. It only shapes directions: the line search and the stopping test use G itself.
"""

from math import sqrt
from typing import NamedTuple

from ..._compile import add_scaled, dot, fill, kernel, rotate
from ..._types import Floats, Ints
from .state import FREE, NULL, TIGHT, Model, Work, hessian_times

# Far above the rounding in G, and small enough that one further step removes its effect.
_RIDGE = 1e-11


class Factors(NamedTuple):
    free: Ints  # The free variables, in the order of the columns of Z and Y.
    tight: Ints  # The terms of the held rows, in the order of the rows of T.
    rows: Floats  # Their coefficients on all variables.
    Z: Floats
    Y: Floats
    T: Floats
    R: Floats
    vector: Floats
    coordinates: Floats
    direction: Floats


@kernel
def ridge_of(model: Model) -> float:
    return _RIDGE * (model.curvature_size or model.linear_size or 1.0)


@kernel
def rotation(keep: float, zero: float) -> tuple[float, float]:
    length = sqrt(keep * keep + zero * zero)
    return (keep / length, zero / length) if length > 0.0 else (1.0, 0.0)


@kernel
def _rotate_columns(
    matrix: Floats, a: int, b: int, cosine: float, sine: float, first: int, end: int
) -> None:
    for i in range(first, end):
        p, q = matrix[i, a], matrix[i, b]
        matrix[i, a], matrix[i, b] = cosine * p + sine * q, cosine * q - sine * p


@kernel
def copy(out: Floats, source: Floats, count: int) -> None:
    for i in range(count):
        out[i] = source[i]


@kernel
def _split_off(work: Work, f: Factors) -> None:
    """Turn Z so that only its last row meets the vector with these `coordinates`; move it to Y."""
    free, null, u = work.counts[FREE], work.counts[NULL], f.coordinates
    for v in range(null - 1):
        if u[v] == 0.0:
            continue
        cosine, sine = rotation(u[v + 1], u[v])
        u[v + 1] = cosine * u[v + 1] + sine * u[v]
        rotate(f.Z[v + 1], f.Z[v], cosine, sine, free)
        f.R[v + 1, v] = 0.0
        _rotate_columns(f.R, v + 1, v, cosine, sine, 0, v + 2)
        cosine, sine = rotation(f.R[v, v], f.R[v + 1, v])
        rotate(f.R[v, v:], f.R[v + 1, v:], cosine, sine, null - v)
    copy(f.Y[work.counts[TIGHT]], f.Z[null - 1], free)
    work.counts[NULL] -= 1


@kernel
def _extend(model: Model, work: Work, f: Factors) -> None:
    """Move the spare row of Y to Z, and give R its column."""
    free, null = work.counts[FREE], work.counts[NULL]
    new = f.Z[null]
    copy(new, f.Y[work.counts[TIGHT]], free)
    work.counts[NULL] += 1
    ridge = ridge_of(model)
    hessian_times(model, work, f.free, free, new, work.product)
    for p in range(free):
        f.vector[p] = work.product[f.free[p]]
    u, pivot = f.coordinates, dot(new, f.vector, free) + ridge
    for v in range(null):
        u[v] = dot(f.Z[v], f.vector, free)
    forward_solve(f, null)
    for v in range(null):
        f.R[v, null] = u[v]
        pivot -= u[v] * u[v]
    # A rounding-size defect in G can turn the pivot negative; its size is then the safe choice.
    f.R[null, null] = sqrt(max(abs(pivot), ridge))


@kernel
def forward_solve(f: Factors, null: int) -> None:
    """Solve R'u = coordinates, in place."""
    u = f.coordinates
    for v in range(null):
        u[v] /= f.R[v, v]
        add_scaled(u[v + 1 :], -u[v], f.R[v, v + 1 :], null - v - 1)


@kernel
def project_row(model: Model, work: Work, f: Factors, k: int) -> float:
    """Put row k's coordinates in Z into `coordinates`, and return their length."""
    free, null = work.counts[FREE], work.counts[NULL]
    for p in range(free):
        f.vector[p] = model.columns[f.free[p], k - len(model.linear)]
    for v in range(null):
        f.coordinates[v] = dot(f.Z[v], f.vector, free)
    return sqrt(dot(f.coordinates, f.coordinates, null))


@kernel
def hold_row(model: Model, work: Work, f: Factors, k: int) -> None:
    """Add the row that `project_row` was last called on."""
    n, tight = len(model.linear), work.counts[TIGHT]
    _split_off(work, f)
    for v in range(tight + 1):
        f.T[tight, v] = dot(f.Y[v], f.vector, work.counts[FREE])
    for i in range(n):
        f.rows[tight, i] = model.columns[i, k - n]
    f.tight[tight] = k
    work.counts[TIGHT] += 1


@kernel
def hold_variable(work: Work, f: Factors, i: int) -> None:
    free, tight, p = work.counts[FREE], work.counts[TIGHT], 0
    while f.free[p] != i:
        p += 1
    for v in range(work.counts[NULL]):
        f.coordinates[v] = f.Z[v, p]
    _split_off(work, f)
    # Gather the variable's column into the spare row of Y, which then drops out with it.
    for w in range(tight):
        f.T[w, tight] = 0.0
    for v in range(tight - 1, -1, -1):
        if f.Y[v, p] != 0.0:
            cosine, sine = rotation(f.Y[tight, p], f.Y[v, p])
            rotate(f.Y[tight], f.Y[v], cosine, sine, free)
            _rotate_columns(f.T, tight, v, cosine, sine, v, tight)
    for v in range(work.counts[NULL]):
        f.Z[v, p] = f.Z[v, free - 1]
    for v in range(tight):
        f.Y[v, p] = f.Y[v, free - 1]
    f.free[p] = f.free[free - 1]
    work.counts[FREE] -= 1


@kernel
def release_variable(model: Model, work: Work, f: Factors, i: int) -> None:
    p, tight = work.counts[FREE], work.counts[TIGHT]
    f.free[p] = i
    work.counts[FREE] += 1
    for v in range(work.counts[NULL]):
        f.Z[v, p] = 0.0
    for v in range(tight):
        f.Y[v, p] = 0.0
        f.T[v, tight] = f.rows[v, i]
    fill(f.Y[tight], 0.0, p)
    f.Y[tight, p] = 1.0
    for v in range(tight):
        if f.T[v, tight] != 0.0:
            cosine, sine = rotation(f.T[v, v], f.T[v, tight])
            rotate(f.Y[v], f.Y[tight], cosine, sine, p + 1)
            _rotate_columns(f.T, v, tight, cosine, sine, v, tight)
    _extend(model, work, f)


@kernel
def release_row(model: Model, work: Work, f: Factors, k: int) -> None:
    tight, first = work.counts[TIGHT] - 1, 0
    while f.tight[first] != k:
        first += 1
    for w in range(first, tight):
        f.tight[w] = f.tight[w + 1]
        copy(f.T[w], f.T[w + 1], w + 2)
        copy(f.rows[w], f.rows[w + 1], len(model.linear))
    for v in range(first, tight):
        cosine, sine = rotation(f.T[v, v], f.T[v, v + 1])
        rotate(f.Y[v], f.Y[v + 1], cosine, sine, work.counts[FREE])
        _rotate_columns(f.T, v, v + 1, cosine, sine, v, tight)
    work.counts[TIGHT] = tight
    _extend(model, work, f)
