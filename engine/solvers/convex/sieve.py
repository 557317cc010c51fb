"""A start for programs with many scenarios, found on few of them.

A sample gives a rough optimum. Most scenarios are then far from their kinks, and act as one
linear term, whose changes the sample stands in for. Solving on the near ones and the sample gives
an answer that the whole program has only to confirm.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats
from ..active_set import driver as active_set
from ..canonical.kinks import selected, slopes_at
from ..canonical.program import Point, Program, Ray, SolverInfo

_MANY = 4000
_SAMPLE = 12  # One in this many.
_NEAR = 10  # Likewise.
_THINNED_FROM = 50_000
_ROUNDS = 4


def sifted(program: Program, start: Point, info: SolverInfo, most_free: int) -> Point:
    """A point at or near the optimum, or `start` if the scenarios are few."""
    n, kinks = len(program.linear), program.kinks
    if program.matrix.shape[0] < _MANY or not isinstance(program.matrix, np.ndarray):
        return start
    is_scenario = np.isinf(kinks.lower[n:]) & np.isinf(kinks.upper[n:])
    scenarios = np.flatnonzero(is_scenario)
    if len(scenarios) < _MANY:
        return start

    # The more scenarios, the nearer the sample's optimum, and the smaller the shares needed.
    thinning = max(1.0, (len(scenarios) / _THINNED_FROM) ** 0.5)
    weights = _sample(program, is_scenario, int(len(scenarios) / (_SAMPLE * thinning)))
    count = int(len(scenarios) / (_NEAR * thinning))

    def solved(part: Program, x: Floats, warm: bool) -> Floats:
        point = Point(x, np.zeros(part.matrix.shape[0]), warm=warm)
        point = point if warm else sifted(part, point, info, most_free)
        return active_set.solve(part, point, info, most_free).x

    try:
        x = start.x if start.warm else solved(_weighted(program, weights), start.x, False)
        slopes, distances = slopes_at(*kinks, program.terms(x))[:, n:]
        for _ in range(_ROUNDS):
            weights[scenarios[np.argpartition(distances[scenarios], count)[:count]]] = 1.0
            before, rest = slopes, program.combined((1 - weights) * slopes)
            x = solved(_weighted(program, weights).plus(rest), x, True)
            slopes, distances = slopes_at(*kinks, program.terms(x))[:, n:]
            crossed = (slopes != before) & (weights != 1)
            if crossed.sum() <= 3:
                break
            # From here on the sample would only add noise: keep what was near, and what crossed.
            weights = ((weights == 1) | crossed).astype(float)
    except Ray:  # Fewer scenarios may leave unbounded what all of them bound.
        return start
    return start._replace(x=x)


def _sample(program: Program, is_scenario: Bools, size: int) -> Floats:
    """Weights that keep all limits, and a sample whose slopes add up as all the scenarios' do."""
    kinks, scenarios = program.kinks, np.flatnonzero(is_scenario)
    sample = np.random.default_rng(0).choice(scenarios, size, replace=False)
    slopes, weights = (
        abs(kinks.slopes[kinks.start[len(program.linear) : -1]]),
        np.where(is_scenario, 0.0, 1.0),
    )
    weights[sample] = slopes[scenarios].sum() / (slopes[sample].sum() or np.inf)
    return weights


def _weighted(program: Program, weights: Floats) -> Program:
    """The program with each row's term multiplied by its weight, and left out at zero."""
    n, rows = len(program.linear), weights.nonzero()[0]
    kinks = selected(program.kinks, np.concatenate([np.arange(n), n + rows]))
    kinks.slopes[kinks.start[n] :] *= np.repeat(weights[rows], np.diff(kinks.start[n:]))
    return replace(program, matrix=program.matrix.T.take(rows, axis=1).T, kinks=kinks)
