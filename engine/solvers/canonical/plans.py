"""Several periods as one program.

The trade into a later period is a row x[t] − x[t − 1], whose term is that period's cost. So the
plan is one more program of the same model, with a block-tridiagonal system.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...model.costs import Costs
from ...model.inputs import spread
from ...model.limits import TurnoverCap
from ...model.problem import Instance
from .build import build
from .caps import NO_CAPS, Caps
from .kinks import Kinks, Tiers, joined, packed
from .program import CURVATURE, NO_IMPACT, THREE_HALVES, Program
from .quadratic import Quadratic


def periods_of(instances: Sequence[Instance]) -> list[Instance]:
    """The later ones with the bounds on their positions alone, as their targets are unknown."""
    n, later = len(instances[0].target), []
    for each in instances[1:]:
        lower, upper = spread(each.constraints.lower, n), spread(each.constraints.upper, n)
        later.append(replace(each, target=np.zeros(n), lower=lower, upper=upper))
    return [instances[0], *later]


def _without_costs(instance: Instance) -> Instance:
    costs = Costs()
    costs.borrow_fee = instance.costs.borrow_fee
    return replace(instance, costs=costs)


def stacked(instances: list[Instance]) -> Program:
    """From `periods_of`. Its rows are each period's own, then the differences between periods."""
    n = len(instances[0].target)
    programs = [
        build(_without_costs(each) if t else each).program for t, each in enumerate(instances)
    ]
    terms = [_part(each.kinks, 0, n) for each in programs]
    terms += [_part(each.kinks, n, n + each.matrix.shape[0]) for each in programs]
    tiers = []
    for each in instances[1:]:
        ends = spread(-each.constraints.max_sell, n), spread(each.constraints.max_buy, n)
        tiers.append(Tiers(*ends, np.zeros(n), each.costs.breakpoints, each.costs.slopes))
    matrix = _rows(programs, n)
    # The terms of each period's trades: its weights for the first, its differences for the rest.
    end = sum(matrix.shape)
    trades = [slice(n), *(slice(at, at + n) for at in range(end - n * len(tiers), end, n))]
    impact = np.zeros((3, end))
    if programs[0].impact.size:
        impact[:, :n] = programs[0].impact[:, :n]
    for each, rows in zip(instances[1:], trades[1:], strict=True):
        if each.costs.three_halves is not None:
            impact[THREE_HALVES, rows] = each.costs.three_halves
        if each.costs.quadratic is not None:
            impact[CURVATURE, rows] = 2 * each.costs.quadratic
    periods = [each.quadratic for each in programs]
    return Program(
        np.concatenate([each.linear for each in programs]),
        Quadratic.stacked(periods),
        matrix,
        joined(*terms, packed(*tiers)),
        max(each.linear_size for each in programs),
        max(float(impact[CURVATURE].max()), *(each.curvature_size for each in programs)),
        impact if impact[THREE_HALVES:].any() else NO_IMPACT,
        _caps(instances, programs, trades),
        tuple(periods),
    ).with_knots()


def without_trades(program: Program) -> Program:
    """With the periods' own rows alone, in a dense matrix. It must have no caps or impact."""
    matrix, (m, n) = program.matrix, program.matrix.shape
    # Slicing the sparse matrix would take far longer.
    ends = matrix.indptr[: m - n + n // len(program.periods) + 1]
    rows, entries = np.zeros((len(ends) - 1, n)), slice(ends[-1])
    rows[np.arange(len(rows)).repeat(np.diff(ends)), matrix.indices[entries]] = matrix.data[entries]
    return replace(program, matrix=rows, kinks=_part(program.kinks, 0, n + len(rows)), periods=())


def _part(kinks: Kinks, first: int, end: int) -> Kinks:
    own = slice(kinks.start[first], kinks.start[end])
    return Kinks(kinks.start[first : end + 1] - own.start, kinks.knots[own], kinks.slopes[own])


def _rows(programs: list[Program], n: int) -> Any:
    size, entries, columns, lengths = n * len(programs), [], [], [[0]]
    for t, each in enumerate(programs):
        rows = each.matrix.toarray() if sparse.issparse(each.matrix) else each.matrix
        entries.append(rows[rows != 0])
        columns.append(rows.nonzero()[1] + t * n)
        lengths.append(np.count_nonzero(rows, axis=1))
    entries.append(np.tile([-1.0, 1.0], size - n))
    columns.append((np.arange(size - n)[:, None] + [0, n]).ravel())
    starts = np.cumsum(np.concatenate([*lengths, np.full(size - n, 2)]))
    parts = np.concatenate(entries), np.concatenate(columns), starts
    return sparse.csr_array(parts, shape=(len(starts) - 1, size))


def _caps(instances: list[Instance], programs: list[Program], trades: list[slice]) -> Caps:
    n, count = len(instances[0].target), sum(len(each.caps) for each in programs)
    if not count:
        return NO_CAPS
    hinges, deviations, first = np.zeros((count, 3, trades[-1].stop)), [], 0
    for t, (instance, program) in enumerate(zip(instances, programs, strict=True)):
        for j, cap in enumerate(instance.caps):
            terms = trades[t] if isinstance(cap, TurnoverCap) else slice(t * n, (t + 1) * n)
            hinges[first + j, :, terms] = program.caps.hinges[j, :, :n]
        for each in program.caps.deviations:
            deviations.append(each._replace(cap=first + each.cap, first=t * n))
        first += len(program.caps)
    limit, penalty, unit = np.hstack(
        [[p.caps.limit, p.caps.penalty, p.caps.unit] for p in programs]
    )
    return Caps(limit, penalty, unit, hinges, tuple(deviations))
