"""From a joined problem to the solvers' model.

The variables are the weights, then one threshold per CVaR. The rows are the linear limits, then
the scenarios of the objective, then those of each CVaR cap.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._blas import magnitude
from ..._types import Floats
from ...model.limits import CVaRCap, TurnoverCap, VolatilityCap
from ...model.objectives import MeanVariance, Objective
from ...model.problem import Instance, Rows
from ...model.scenarios import OverScenarios
from ...model.utilities import ConcaveGainsUtility, CVaR, KinkedUtility
from .caps import AT, LEFT, NO_CAPS, RIGHT, Caps, Deviation, sharing_covariances
from .kinks import Tiers, bounds, cut, packed, with_kink
from .program import CENTRE, NO_IMPACT, THREE_HALVES, Program
from .quadratic import Quadratic
from .tail import Tail


class Built(NamedTuple):
    program: Program
    tails: tuple[Tail, ...]  # Of the objective and the caps.
    scenario_rows: dict[OverScenarios, slice]


_WITH_SCENARIO_ROWS = (CVaR, CVaRCap, KinkedUtility, ConcaveGainsUtility)


def build(instance: Instance) -> Built:
    objective, costs, n = instance.objective, instance.costs, len(instance.target)
    spans: dict[Any, slice] = {}
    tails: dict[Any, Tail] = {}
    end = len(instance.rows.lower)
    for owner in (objective, *instance.caps):
        if isinstance(owner, _WITH_SCENARIO_ROWS):
            spans[owner] = slice(end, end := end + len(owner.scenarios))
            if isinstance(owner, CVaR | CVaRCap):
                tails[owner] = Tail.of(owner, spans[owner], n + len(tails))
    size = n + len(tails)

    weights = Tiers(
        instance.lower, instance.upper, instance.target, costs.breakpoints, costs.slopes
    )
    thresholds = [_unbounded(len(tails))] if tails else []
    kinks = packed(weights, *thresholds, row_terms(instance.rows), *map(_scenario_terms, spans))
    if costs.borrow_fee is not None:
        kinks = with_kink(kinks, slice(n), 0.0, -costs.borrow_fee, 0.0)
    linear, quadratic, curvature = _smooth_part(objective, size, n)
    if objective in tails:
        linear[tails[objective].threshold] = tails[objective].unit
    if costs.quadratic is not None:
        quadratic.diagonal[:n] += 2 * costs.quadratic
        linear[:n] -= 2 * costs.quadratic * instance.target
        curvature = max(curvature, 2 * float(costs.quadratic.max()))
    impact, caps = NO_IMPACT, NO_CAPS
    if costs.three_halves is not None:
        impact = np.zeros((3, size + end))
        impact[CENTRE, :n], impact[THREE_HALVES, :n] = instance.target, costs.three_halves
    if instance.caps:
        caps = _caps(instance, tails, quadratic, size + end)
    if instance.caps or impact.size:
        kinks = cut(kinks, caps.hinges, impact)
    matrix = _matrix(instance.rows.matrix, spans, tails, size)
    program = Program(linear, quadratic, matrix, kinks, magnitude(linear), curvature, impact, caps)
    return Built(program, tuple(tails.values()), spans)


def row_terms(rows: Rows) -> Tiers:
    if not rows.has_soft:
        return bounds(rows.lower, rows.upper)
    soft = rows.penalty < np.inf
    return Tiers(
        np.where(soft, -np.inf, rows.lower),
        np.where(soft, np.inf, rows.upper),
        np.zeros(len(soft)),
        np.column_stack([rows.lower, rows.upper]),
        np.column_stack([-rows.penalty, np.zeros(len(soft)), rows.penalty]),
    )


def _unbounded(count: int) -> Tiers:
    return bounds(np.full(count, -np.inf), np.full(count, np.inf))


def _scenario_terms(owner: OverScenarios) -> Tiers:
    terms, chance = _unbounded(len(owner.scenarios)), owner.probabilities[:, None]
    if isinstance(owner, KinkedUtility):
        knots, slopes = np.array(owner.kinks, order="C"), -chance * owner.slopes
    elif isinstance(owner, ConcaveGainsUtility):
        knots, slopes = np.array(owner.reference[:, None]), -chance * [owner.loss_slope, 1.0]
    elif isinstance(owner, CVaR):
        knots, slopes = np.zeros((len(chance), 1)), chance * [1 / (owner.level - 1), 0.0]
    else:
        return terms
    return Tiers(*terms[:2], np.zeros(len(knots)), knots, np.ascontiguousarray(slopes))


def _smooth_part(objective: Objective, size: int, n: int) -> tuple[Floats, Quadratic, float]:
    """c, G, and G's largest entry."""
    linear = np.zeros(size)
    if isinstance(objective, MeanVariance):
        covariance, aversion = objective.covariance, objective.risk_aversion
        np.negative(objective.mean, out=linear[:n])
        if objective.benchmark is not None:
            linear[:n] -= aversion * covariance.times(objective.benchmark)
        return (
            linear,
            Quadratic.of(covariance, aversion, size),
            aversion * covariance.largest_variance,
        )
    if isinstance(objective, CVaR) and objective.return_weight:
        linear[:n] = -objective.return_weight * (objective.probabilities @ objective.scenarios)
    return linear, Quadratic(np.zeros(size)), 0.0


def _caps(instance: Instance, tails: dict[Any, Tail], quadratic: Quadratic, terms: int) -> Caps:
    n, size = len(instance.target), len(quadratic.diagonal)
    hinges, deviations, table = np.zeros((len(instance.caps), 3, terms)), [], []
    for j, cap in enumerate(instance.caps):
        if isinstance(cap, VolatilityCap):
            centre, unit = np.zeros(size), cap.covariance.largest_variance**0.5
            centre[:n] = cap.benchmark
            deviations.append(Deviation(j, 0, Quadratic.of(cap.covariance, 1.0, size), centre))
        elif isinstance(cap, CVaRCap):
            tails[cap].write_hinges(hinges[j], size)
            unit = cap.largest_return
        else:
            centre, unit = (instance.target, 0.5) if isinstance(cap, TurnoverCap) else (0.0, 1.0)
            hinges[j, AT, :n], hinges[j, LEFT, :n], hinges[j, RIGHT, :n] = centre, -unit, unit
        table.append((cap.upper, np.inf if cap.penalty is None else cap.penalty, unit or 1.0))
    limit, penalty, units = np.array(table).T.copy()
    return Caps(limit, penalty, units, hinges, sharing_covariances(deviations, quadratic))


def _matrix(limits: Any, spans: dict[Any, slice], tails: dict[Any, Tail], size: int) -> Any:
    if not spans:
        return np.asfortranarray(limits) if isinstance(limits, np.ndarray) else limits
    count, n = limits.shape
    matrix = np.empty((max(span.stop for span in spans.values()), size), order="F")
    matrix[:, n:] = 0.0
    matrix[:count, :n] = limits.toarray() if sparse.issparse(limits) else limits
    for owner, span in spans.items():
        # Transposing a few hundred rows at a time keeps them in the cache.
        for first in range(0, len(owner.scenarios), 256):
            rows = owner.scenarios[first : first + 256]
            matrix[span.start + first : span.start + first + len(rows), :n] = rows
    for tail in tails.values():
        matrix[tail.rows, tail.threshold] = tail.unit
    return matrix
