"""A start for programs with many scenarios, found on few of them.

A sample gives a rough optimum. Most scenarios are then far from their kinks, and act as one
linear term, whose changes the sample stands in for. Solving on the near ones and the sample gives
an answer that the whole program has only to confirm. Without a sample, as from a warm start, an
answer at which no far scenario has crossed its kink is exact.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats
from ..active_set import driver as active_set
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.kinks import selected, slopes_at
from ..canonical.program import Point, PricesRunAway, Program, Ray, SolverInfo

_MANY, _MANY_WHEN_WARM = 4000, 600
_FEWEST_NEAR = 100
_SAMPLE = 12  # One in this many.
_NEAR = 10  # Likewise.
_THINNED_FROM = 50_000
_ROUNDS = 4


def sifted(program: Program, start: Point, info: SolverInfo, most_free: int) -> tuple[Point, bool]:
    """A point near the optimum, or `start` if the scenarios are few; and whether it is exact."""
    n, kinks, many = len(program.linear), program.kinks, _MANY_WHEN_WARM if start.warm else _MANY
    if program.matrix.shape[0] < many or not isinstance(program.matrix, np.ndarray):
        return start, False
    is_scenario = np.isinf(kinks.lower[n:]) & np.isinf(kinks.upper[n:])
    scenarios = is_scenario.nonzero()[0]
    if len(scenarios) < many:
        return start, False

    # The more scenarios, the nearer the sample's optimum, and the smaller the shares needed.
    thinning, is_sampled = (
        max(1.0, (len(scenarios) / _THINNED_FROM) ** 0.5),
        len(scenarios) >= _MANY,
    )
    weights = np.where(is_scenario, 0.0, 1.0)
    count = max(int(len(scenarios) / (_NEAR * thinning)), _FEWEST_NEAR)
    if is_sampled:
        weights = _sample(program, is_scenario, int(len(scenarios) / (_SAMPLE * thinning)))

    def solved(part: Program, point: Point, warm: bool) -> Point:
        point = Point(point.x, np.zeros(part.matrix.shape[0]), point.prices, warm)
        point = point if warm else sifted(part, point, info, most_free)[0]
        return active_set.solve(part, point, info, most_free)

    try:
        point = start if start.warm else solved(_weighted(program, weights), start, False)
        slopes, distances = _row_slopes(program, point.x)
        for _ in range(_ROUNDS):
            weights[scenarios[distances[scenarios].argpartition(count)[:count]]] = 1.0
            before, rest = slopes, ((1 - weights) * slopes).dot(program.matrix)
            part = _weighted(program, weights).plus(rest[0])
            if len(part.caps):
                part.caps.hinges[:, LEFT:, :n] += rest[1:, None]
            point, last = solved(part, point, True), point
            if (point.x != last.x).any():
                slopes, distances = _row_slopes(program, point.x)
            crossed = (slopes != before).any(axis=0) & (weights != 1)
            if not is_sampled and not crossed.any():
                y = slopes[0] + point.prices.dot(slopes[1:])
                y[weights == 1] = point.y
                return point._replace(y=y), True
            if is_sampled and crossed.sum() <= 3:
                break
            # From here on the sample would only add noise: keep what was near, and what crossed.
            weights, is_sampled = ((weights == 1) | crossed).astype(float), False
    except (Ray, PricesRunAway):  # A part may be unbounded, or miss a cap, where the whole is not.
        return start, False
    return start._replace(x=point.x, prices=point.prices), False


def _row_slopes(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """The rows' slopes in the objective and then in each cap, and their distances from a knot."""
    z, n = program.terms(x), len(x)
    slopes, distances = slopes_at(*program.kinks, z)[:, n:]
    hinges = [np.where(z >= own[AT], own[RIGHT], own[LEFT])[n:] for own in program.caps.hinges]
    return np.array([slopes, *hinges]), distances


def _sample(program: Program, is_scenario: Bools, size: int) -> Floats:
    """Weights that keep all limits, and a sample whose slopes add up as all the scenarios' do."""
    kinks, scenarios = program.kinks, np.flatnonzero(is_scenario)
    sample = np.random.default_rng(0).choice(scenarios, size, replace=False)
    slopes, weights = (
        abs(kinks.slopes[kinks.start[len(program.linear) : -1]]),
        np.where(is_scenario, 0.0, 1.0),
    )
    slopes += sum(abs(own[LEFT, len(program.linear) :]) for own in program.caps.hinges)
    weights[sample] = slopes[scenarios].sum() / (slopes[sample].sum() or np.inf)
    return weights


def _weighted(program: Program, weights: Floats) -> Program:
    """The program with each row's term multiplied by its weight, and left out at zero."""
    n, rows = len(program.linear), weights.nonzero()[0]
    terms, caps = np.concatenate([np.arange(n), n + rows]), program.caps
    kinks = selected(program.kinks, terms, np.concatenate([np.ones(n), weights[rows]]))
    if len(caps):
        caps = replace(caps, hinges=caps.hinges.take(terms, axis=2))
        caps.hinges[:, LEFT:, n:] *= weights[rows]
    impact = program.impact.take(terms, axis=1) if program.impact.size else program.impact
    matrix = program.matrix.T.take(rows, axis=1).T
    return replace(program, matrix=matrix, kinks=kinks, impact=impact, caps=caps)
