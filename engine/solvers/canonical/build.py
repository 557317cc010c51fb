"""From a joined problem to the solvers' model.

The variables are the weights, then one threshold per CVaR. The rows are the linear limits, then
the scenarios of the objective, then those of each CVaR cap.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._blas import magnitude
from ..._types import Floats, Ints
from ...model.costs import Costs
from ...model.inputs import spread
from ...model.limits import Cap, CVaRCap, LeverageCap, TurnoverCap, VolatilityCap
from ...model.objectives import MeanVariance, Objective
from ...model.problem import Instance, Rows
from ...model.scenarios import OverScenarios
from ...model.utilities import ConcaveGainsUtility, CVaR, KinkedUtility
from .caps import AbsoluteSum, Deviation, Tail
from .kinks import Tiers, bounds, packed, with_kink
from .program import CapTerm, Impact, Program
from .quadratic import Quadratic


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
                tails[owner] = _tail(owner, spans[owner], n + len(tails))
    size = n + len(tails)

    weights = Tiers(
        instance.lower, instance.upper, instance.target, costs.breakpoints, costs.slopes
    )
    thresholds = [_unbounded(len(tails))] if tails else []
    kinks = packed(weights, *thresholds, row_terms(instance.rows), *map(_scenario_terms, spans))
    if costs.borrow_fee is not None:
        kinks = with_kink(kinks, np.arange(n), 0.0, -spread(costs.borrow_fee, n), 0.0)
    linear, quadratic, curvature = _smooth_part(objective, size, n)
    matrix = _matrix(instance.rows.matrix, spans, tails, size)
    caps = [tails.get(cap) or _cap(cap, instance.target, size) for cap in instance.caps]
    program = Program(
        linear, quadratic, matrix, kinks, magnitude(linear), curvature, None, tuple(caps)
    )
    if objective in tails:
        program = tails[objective].added(program, 1.0)
    if costs.three_halves is not None or costs.quadratic is not None:
        program = with_smooth_costs(program, costs, np.arange(n), instance.target)
    return Built(program, tuple(tails.values()), spans)


def with_smooth_costs(program: Program, costs: Costs, terms: Ints, centre: Floats) -> Program:
    """Add market impact on the trades z − centre of these terms."""
    if costs.quadratic is not None:
        curvature = 2 * spread(costs.quadratic, len(terms))
        size = max(program.curvature_size, float(curvature.max()))
        program = replace(with_curvature(program, terms, centre, curvature), curvature_size=size)
    if costs.three_halves is not None:
        coefficient = spread(costs.three_halves, len(terms))
        kept, before = coefficient > 0, program.impact or Impact(terms[:0], centre[:0], centre[:0])
        impact = Impact(
            np.append(before.terms, terms[kept]),
            np.append(before.centre, centre[kept]),
            np.append(before.coefficient, coefficient[kept]),
        )
        program = replace(program, impact=impact)
    return program


def with_curvature(program: Program, terms: Ints, centre: Floats, curvature: Floats) -> Program:
    """Add ½·curvature·(z − centre)² for each of these terms, leaving the program's sizes alone."""
    n, m = len(program.linear), program.matrix.shape[0]
    weight, pull = np.zeros(n + m), np.zeros(n + m)
    weight[terms], pull[terms] = curvature, curvature * centre
    added, linear = Quadratic(weight[:n]), program.linear - pull[:n]
    if weight[n:].any():
        rows = sparse.csr_array(program.matrix)
        added = replace(added, sparse=sparse.csr_array(rows.T @ (rows * weight[n:, None])))
        linear -= rows.T @ pull[n:]
    return replace(program, linear=linear, quadratic=program.quadratic + added)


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


def _terms_of(cap: Cap) -> tuple[str, float, float]:
    return cap.name, cap.upper, np.inf if cap.penalty is None else cap.penalty


def _tail(owner: CVaR | CVaRCap, rows: slice, threshold: int) -> Tail:
    sample = owner.scenarios[:: max(1, len(owner.scenarios) // 30)]
    # The threshold is about two deviations of a portfolio; this keeps its variable near 0.2.
    unit = 5 * float(abs(sample).mean()) or 1.0
    terms = _terms_of(owner) if isinstance(owner, CVaRCap) else ("CVaR", np.inf, np.inf)
    return Tail(*terms, rows, threshold, unit, owner.probabilities, owner.level)


def _cap(cap: Cap, target: Floats, size: int) -> CapTerm:
    n = len(target)
    if isinstance(cap, TurnoverCap):
        return AbsoluteSum(*_terms_of(cap), np.arange(n), target, 0.5)
    if isinstance(cap, LeverageCap):
        return AbsoluteSum(*_terms_of(cap), np.arange(n), np.zeros(n), 1.0)
    assert isinstance(cap, VolatilityCap)
    centre = np.pad(spread(cap.benchmark, n), (0, size - n))
    return Deviation(*_terms_of(cap), Quadratic.of(cap.covariance, 1.0, size), centre)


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
