"""The semidefinite relaxation of a quadratic program with orthogonality (Braun, ch. 2 and 3)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._types import Floats, Ints
from ...errors import InputError, SolverError
from ...model.problem import Rows

# Variables, inequality rows and one: the conic solver's time grows with the sixth power of this.
LARGEST = 64


class Estimate(NamedTuple):
    bound: float
    x: Floats


def relax(
    hessian: Floats, linear: Floats, rows: Rows, lower: Floats, upper: Floats, pairs: Ints
) -> Estimate:
    """A lower bound on c'x + ½x'Gx, and the optimum as the leading eigenvector estimates it."""
    if not np.isfinite(upper - lower).all() or lower[pairs].any():
        raise InputError(
            "The relaxation needs finite bounds on all variables, and a lower bound of zero on "
            "those in a pair. BranchAndBound needs neither."
        )
    n = len(linear)
    equations, widths = _homogeneous(rows, lower, upper - lower)
    if len(widths) > LARGEST:
        raise InputError(
            f"The relaxation takes at most {LARGEST - 1} variables and inequalities together, "
            f"not {len(widths) - 1}. Use BranchAndBound."
        )
    cost = np.zeros((len(widths), len(widths)))
    cost[:n, :n] = hessian / 2
    cost[:n, -1] = cost[-1, :n] = (linear + hessian @ lower) / 2
    cost[-1, -1] = lower @ (linear + hessian @ lower / 2)
    # The symmetric lifting of Az = 0 (§3.6) says AZ = 0, that is Z = VWV' with V spanning A's
    # null space. Written so, the feasible set has the interior that a conic solver needs.
    basis = linalg.null_space(equations) if len(equations) else np.eye(len(widths))
    bound, reduced = _solve(basis, basis.T @ cost @ basis, widths, pairs)
    values, vectors = np.linalg.eigh(basis @ reduced @ basis.T)
    return Estimate(bound, lower + np.sqrt(max(values[-1], 0)) * abs(vectors[:n, -1]))


def _homogeneous(rows: Rows, shift: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Az = 0 and 0 ≤ z ≤ widths, for z = (x − shift, a slack per inequality, 1)."""
    matrix = rows.matrix.toarray() if sparse.issparse(rows.matrix) else rows.matrix
    low, high = rows.lower - matrix @ shift, rows.upper - matrix @ shift
    equal = low == high
    capped, floored = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
    left = np.vstack([matrix[equal], matrix[capped], -matrix[floored]])
    right = np.concatenate([high[equal], high[capped], -low[floored]])
    slacks = np.eye(len(right))[:, equal.sum() :]
    room = np.maximum(right - np.minimum(left, 0) @ widths, 0)[equal.sum() :]
    return np.hstack([left, slacks, -right[:, None]]), np.concatenate([widths, room, [1.0]])


def _solve(basis: Floats, cost: Floats, widths: Floats, pairs: Ints) -> tuple[float, Floats]:
    import clarabel  # Only this strategy needs it.

    conic: Any = clarabel
    size, order = len(basis), basis.shape[1]
    row, column = np.tril_indices(order)
    scale = np.where(row == column, 1.0, np.sqrt(2))

    def entries(i: Ints, j: Ints) -> Floats:
        """Z[i, j] as linear functions of W's packed triangle."""
        a, b = basis[i], basis[j]
        return scale * (a[:, row] * b[:, column] + a[:, column] * b[:, row]) / 2

    def unpacked(packed: Floats) -> Floats:
        matrix = np.zeros((order, order))
        matrix[row, column] = matrix[column, row] = packed / scale
        return matrix

    is_open = np.tri(size, k=-1, dtype=bool)
    is_open[pairs.max(axis=1, initial=0), pairs.min(axis=1, initial=size - 1)] = False
    last, rest = np.array([size - 1]), np.arange(size - 1)
    equalities = np.vstack([entries(last, last), entries(pairs[:, 0], pairs[:, 1])])
    inequalities = np.vstack([entries(rest, rest), -entries(*is_open.nonzero())])
    linear_rows = np.vstack([equalities, inequalities])
    sides = np.zeros(len(linear_rows))
    sides[0], sides[len(equalities) :][: size - 1] = 1.0, widths[:-1] ** 2

    settings = conic.DefaultSettings()
    settings.verbose = False
    packed_cost = scale * cost[row, column]
    result = conic.DefaultSolver(
        sparse.csc_matrix((len(row), len(row))),
        packed_cost,
        sparse.csc_matrix(np.vstack([linear_rows, -np.eye(len(row))])),
        np.concatenate([sides, np.zeros(len(row))]),
        [
            conic.ZeroConeT(len(equalities)),
            conic.NonnegativeConeT(len(inequalities)),
            conic.PSDTriangleConeT(order),
        ],
        settings,
    ).solve()
    multipliers = np.array(result.z[: len(sides)])
    if not np.isfinite(multipliers).all() or not np.isfinite(result.x).all():
        raise SolverError(f"The relaxation ended as {result.status}. Use BranchAndBound.")
    # Any multipliers give a true bound once the dual's defect is charged to the largest trace.
    multipliers[len(equalities) :] = np.maximum(multipliers[len(equalities) :], 0)
    defect = min(np.linalg.eigvalsh(unpacked(packed_cost + multipliers @ linear_rows))[0], 0)
    return float(defect * (widths @ widths) - sides @ multipliers), unpacked(np.array(result.x))
