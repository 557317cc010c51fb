"""Quadratic programs with orthogonality constraints (Braun)."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._types import Floats, Ints
from ...errors import InfeasibleError, InputError, ShapeError, SolverError
from ...model.constraints import Constraints, whole_number
from ...model.covariance import DenseCovariance
from ...model.inputs import floats, require_finite
from ...model.objectives import MeanVariance
from ...model.problem import Instance, Problem
from ...model.solution import Status
from ...optimality.check import TOLERANCE, Certificate, check
from ..canonical.build import build
from ..canonical.program import Point, SolverInfo
from ..convex import conflicts
from ..convex.answer import require_optimal
from ..convex.choice import solve_core
from ..convex.driver import explained
from . import semidefinite
from .enumeration import Enumeration, Relaxation
from .faces import Box, Faces
from .pairs import Pair
from .tree import Relaxed, Search

# What a conic solver's bound can close a gap to.
_CONIC_ACCURACY = 1e-6


@dataclass(frozen=True)
class BranchAndBound:
    """Prove the optimum, or stop after `node_limit` subproblems or `time_limit` seconds."""

    node_limit: int = 20_000
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class OrthogonalSolution:
    """An answer in which one member of every pair is exactly zero.

    Attributes:
        x: Shape (variables,).
        objective: Its value. The true optimum lies between `bound` and this.
        bound: A proved lower bound.
        status: "optimal" if the two meet, to 1e-9 for a search and 1e-6 for the relaxation's
            bound; otherwise "feasible".
        subproblems: How many convex programs were solved.
        residual: Of the optimality conditions, with the answer's zeros held.
    """

    x: Floats
    objective: float
    bound: float
    status: Status
    subproblems: int
    residual: float

    @property
    def gap(self) -> float:
        return self.objective - self.bound


def solve_orthogonal(
    hessian: Any,
    linear: Any,
    pairs: Iterable[Pair],
    constraints: Constraints | None = None,
    strategy: BranchAndBound | Relaxation | None = None,
) -> OrthogonalSolution:
    """Minimise linear'x + ½x'·hessian·x, with x[i]·x[j] = 0 for every pair (i, j).

    Args:
        hessian: Symmetric, shape (variables, variables). If it is indefinite, all variables
            need finite bounds.
        linear: Shape (variables,).
        pairs: Any graph on the variables' positions; see `disjoint_pairs`, `sos1` and `sos2`.
        constraints: Bounds and hard rows. The default is x ≥ 0 alone.
        strategy: The default is `BranchAndBound()`.
    """
    matrix, instance = _instance(hessian, linear, constraints or Constraints(budget=None))
    graph, box = _graph(pairs, len(matrix)), Box(instance.lower, instance.upper)
    eigenvalues = np.linalg.eigvalsh(matrix)
    shift = -eigenvalues[0] if eigenvalues[0] < -1e-12 * abs(eigenvalues).max() else 0.0
    if shift and not np.isfinite(box.upper - box.lower).all():
        raise InputError("The hessian is indefinite, so every variable needs finite bounds.")
    conflicts.require_room(instance)
    program = replace(build(instance).program, curvature_size=float(abs(matrix).max()))
    faces, strategy = Faces(program, graph, shift, SolverInfo()), strategy or BranchAndBound()
    with explained(instance):
        start = Point(instance.target, np.zeros(len(instance.rows.names)))
        start = solve_core(program.limits_only(), start, faces.info)
        if isinstance(strategy, Relaxation):
            estimate = semidefinite.relax(matrix, program.linear, instance.rows, *box, graph)
            best, bound, count = _enumerated(faces, box, strategy, estimate, start)
        else:
            search = Search[Box](
                whole_number("node_limit", strategy.node_limit, 1), strategy.time_limit
            )
            bound = search.explore(faces, box, Relaxed(-np.inf, start))
            best, count = search.best, search.nodes
            bound = np.inf if best is not None and not search.gap(bound) else bound
        if best is None:
            raise _nothing_found(bound, count)
        face = box.with_zeros(graph[best.point.x[graph] == 0])
        best = faces.descend(face, best.point) or best
    return _checked(instance, faces, face, best, min(bound, best.bound), count)


def _instance(hessian: Any, linear: Any, constraints: Constraints) -> tuple[Floats, Instance]:
    matrix = floats("hessian", hessian)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ShapeError(f"hessian must be a square matrix, not shape {matrix.shape}.")
    require_finite("hessian", matrix)
    if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
        raise InputError("hessian must be symmetric. For x'Qx, pass Q + Q.T.")
    matrix = np.ascontiguousarray((matrix + matrix.T) / 2)
    objective = MeanVariance(-floats("linear", linear), DenseCovariance(matrix))
    instance = Problem(objective, constraints=constraints)._instance
    if instance.caps or instance.rows.has_soft:
        raise InputError("solve_orthogonal takes bounds and hard rows, but no caps or soft limits.")
    return matrix, instance


def _graph(pairs: Iterable[Pair], size: int) -> Ints:
    listed = [tuple(pair) for pair in pairs]
    for pair in listed:
        known = all(isinstance(i, int | np.integer) and 0 <= i < size for i in pair)
        if len(pair) != 2 or not known or pair[0] == pair[1]:
            raise InputError(
                f"The pair {pair} must be two different positions from 0 to {size - 1}."
            )
    return np.unique(np.sort(np.array(listed, dtype=np.int64).reshape(-1, 2), axis=1), axis=0)


def _enumerated(
    faces: Faces, box: Box, strategy: Relaxation, estimate: semidefinite.Estimate, start: Point
) -> tuple[Relaxed | None, float, int]:
    enumeration = Enumeration(faces, box, strategy)
    enumeration.run(start._replace(x=estimate.x))
    best, bound = enumeration.best, estimate.bound
    complete = enumeration.exhaustive and (best is None or not faces.shift)
    if complete or (best is not None and best.bound - bound <= _CONIC_ACCURACY * abs(best.bound)):
        bound = np.inf
    return best, bound, len(enumeration.solved)


def _nothing_found(bound: float, count: int) -> Exception:
    if bound < np.inf:
        return SolverError(f"No feasible point was found in {count} subproblems. Raise the limit.")
    return InfeasibleError(
        "The bounds and rows can be met, but not with one member of every pair at zero. Drop "
        "some pairs, or loosen the bounds and rows.",
        ["pairs"],
    )


def _checked(
    instance: Instance, faces: Faces, face: Box, best: Relaxed, bound: float, count: int
) -> OrthogonalSolution:
    bounds, x = copy.copy(instance.constraints), best.point.x.copy()
    bounds.lower, bounds.upper = face
    certificate = Certificate(best.point.y, np.zeros(0), {})
    verdict = check(replace(instance, constraints=bounds), x, certificate)
    # A local descent may stop short of stationarity; its residual is then reported as it is.
    require_optimal(verdict.infeasibility if faces.shift else verdict.residual, faces.info)
    proved = best.bound - bound <= TOLERANCE * abs(best.bound)
    status = "optimal" if proved else "feasible"
    return OrthogonalSolution(x, best.bound, bound, status, count, verdict.residual)
