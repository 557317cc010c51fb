"""Caps on turnover, leverage, volatility and CVaR: each is one multiplier, found by a root
search over warm solves.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..canonical.kinks import restricted
from ..canonical.program import CapTerm, NoFeasiblePoint, Point, Program, Ray, SolverInfo, Stalled
from .impact import solve_with_impact

_MET = 1e-12
# A cap that the other limits put just out of reach, by this share of it, is met: data are rounded.
_ROUNDED = 1e-10
# A cap may be all that bounds the program. The search then runs in a box this many times wider
# than the weights. An answer that touches even the widest shows a ray.
_BOXES = np.array([10.0, 300.0, 1e4])


class CapConflict(Exception):
    """The other limits keep the cap's measure at `least` or more, as `point` of `program` shows."""

    def __init__(self, cap: CapTerm, least: float, program: Program, point: Point) -> None:
        super().__init__()
        self.cap, self.least, self.program, self.point = cap, least, program, point


class _Trial(NamedTuple):
    point: Point
    weights: Floats  # Of the caps that were searched within it.


@dataclass
class _Search:
    info: SolverInfo
    latest: Point
    guesses: dict[CapTerm, float]
    gradient_size: float

    def solve(self, program: Program, caps: Sequence[CapTerm]) -> _Trial:
        """The first cap's search, each of whose trials holds a search for the others."""
        if not caps:
            self.latest = solve_with_impact(program, self.latest, self.info)
            return _Trial(self.latest, np.zeros(0))
        cap, trials = caps[0], dict[float, tuple[float, _Trial]]()

        def excess(weight: float) -> float:
            if weight not in trials:
                inner = self.solve(_added(program, [cap], [weight]), caps[1:])
                trial = inner._replace(weights=np.append(weight, inner.weights))
                trials[weight] = _excess(cap, program, inner.point.x, weight), trial
            return trials[weight][0]

        low, high = _first_bracket(excess, self.guesses[cap])
        if not low and excess(0.0) <= 0:
            self.guesses[cap] = 0.0
            return trials[0.0][1]
        high = high or cap.weight(self.gradient_size)
        for widening in range(60):
            if excess(high) <= 0:
                break
            if widening >= 3 and excess(high) <= _ROUNDED:
                high = min(weight for weight in trials if trials[weight][0] <= _ROUNDED)
                trials[high] = 0.0, trials[high][1]
                break
            if widening == 3 and cap.penalty == np.inf:
                self._require_reachable(program, caps)
            low, high = high, 4 * high
        else:
            raise Stalled(f"no multiplier was found for {cap.name}")
        if excess(high):
            from scipy.optimize import brentq  # Slow to import, and only caps need it.

            least = 1e-13 * cap.weight(self.gradient_size)
            brentq(excess, low, high, xtol=least, rtol=np.float64(1e-12), maxiter=200)
        answer = _at_the_limit(cap, program, trials)
        self.guesses[cap] = answer.weights[0]
        return answer

    def _require_reachable(self, program: Program, caps: Sequence[CapTerm]) -> None:
        cap, hard = caps[0], [other for other in caps[1:] if other.penalty == np.inf]
        least = cap.added(replace(program.limits_only(), caps=tuple(hard)), 1.0)
        search = _Search(
            self.info, self.latest, dict.fromkeys(hard, 0.0), _gradient_size(least, self.latest.x)
        )
        point = _priced(least, hard, search.solve(least, hard))
        if _excess(cap, program, point.x, 0.0) > _ROUNDED:
            raise CapConflict(cap, cap.measure(program, point.x), least, point)


def solve_with_caps(program: Program, start: Point, info: SolverInfo) -> Point:
    caps = program.caps
    if not caps:
        return solve_with_impact(program, start, info)
    prices = start.prices if len(start.prices) else np.zeros(len(caps))
    guesses = {cap: cap.weight(price) for cap, price in zip(caps, prices, strict=True)}
    search = _Search(info, start, guesses, _gradient_size(program, start.x))
    try:
        trial = _together(program, search) if len(caps) > 2 else None
        return _priced(program, caps, trial or search.solve(program, caps))
    except Ray:
        for width in _BOXES * max(1.0, abs(start.x).max()):
            n, lower, upper = len(start.x), program.kinks.lower, program.kinks.upper
            lower[:n], upper[:n] = np.clip([[-width], [width]], lower[:n], upper[:n])
            boxed = replace(program, kinks=restricted(program.kinks, lower, upper))
            with suppress(NoFeasiblePoint):
                point = _priced(boxed, caps, replace(search, latest=start).solve(boxed, caps))
                if abs(point.x).max() < width:
                    return point
        raise


def _first_bracket(excess: Callable[[float], float], guess: float) -> tuple[float, float]:
    """A weight that is too small, or zero, and one to try above it, around the last one found."""
    if guess and excess(guess) > 0:
        return guess, 1.5 * guess
    if guess and (not excess(guess) or excess(guess / 1.5) > 0):
        return guess / 1.5, guess
    return 0.0, guess


def _added(program: Program, caps: Sequence[CapTerm], weights: Sequence[float]) -> Program:
    for cap, weight in zip(caps, weights, strict=True):
        program = cap.added(program, weight) if weight else program
    return program


def _gradient_size(program: Program, x: Floats) -> float:
    return max(program.linear_size, program.curvature_size * (abs(x).max() or 1.0)) or 1e-2


def _excess(cap: CapTerm, program: Program, x: Floats, weight: float) -> float:
    """Falls with the weight, and is zero where the cap is met or its penalty is reached."""
    measure = cap.measure(program, x)
    excess = (measure - cap.limit) / (abs(cap.limit) or abs(x).max() or 1.0)
    if cap.penalty < np.inf:
        excess = min(excess, 1 - cap.price(weight, measure) / cap.penalty if cap.penalty else 0.0)
    return 0.0 if abs(excess) <= _MET else excess


def _at_the_limit(
    cap: CapTerm, program: Program, trials: dict[float, tuple[float, _Trial]]
) -> _Trial:
    """The trial that meets the cap. Where the optimum jumps across it, as that of a linear
    program does, both sides are optimal at that multiplier, and so is the mix that meets it.
    """
    for excess, trial in trials.values():
        if not excess:
            return trial
    above = trials[max(weight for weight in trials if trials[weight][0] > 0)][1]
    below = trials[min(weight for weight in trials if trials[weight][0] < 0)][1]
    over, under = (cap.measure(program, each.point.x) - cap.limit for each in (above, below))
    share = under / (under - over) if under < 0 else 0.0
    x = below.point.x + share * (above.point.x - below.point.x)
    return below._replace(point=below.point._replace(x=x))


def _together(program: Program, search: _Search) -> _Trial | None:
    """Newton's method on all the weights at once, since nested searches multiply their cost.

    None if it does not converge, as where the optimum jumps.
    """
    caps = program.caps
    weights = np.array([search.guesses[cap] for cap in caps])
    units = np.array([cap.weight(search.gradient_size) for cap in caps])

    def excesses(at: Floats) -> tuple[Floats, Point]:
        point = search.solve(_added(program, caps, list(at)), ()).point
        return np.array(
            [_excess(c, program, point.x, w) for c, w in zip(caps, at, strict=True)]
        ), point

    def unmet(excess: Floats, at: Floats) -> float:
        return float(np.linalg.norm(np.where(at > 0, excess, np.maximum(excess, 0))))

    excess, point = excesses(weights)
    for _ in range(40):
        if not unmet(excess, weights):
            return _Trial(point, weights)
        binding = np.flatnonzero((weights > 0) | (excess > 0))
        nudges = np.diag(1e-6 * np.maximum(weights, 1e-3 * units))[binding]
        slopes = [
            (excesses(weights + nudge)[0] - excess)[binding] / nudge.sum() for nudge in nudges
        ]
        jacobian, step = np.array(slopes).T * units[binding], np.zeros(len(caps))
        # Damping gives a cap whose measure is flat here a step of the right sign.
        jacobian -= 1e-3 * min(unmet(excess, weights), 1.0) * np.eye(len(binding))
        step[binding] = units[binding] * np.linalg.lstsq(jacobian, -excess[binding])[0]
        trial, trial_excess = weights, excess
        for _ in range(30):
            trial = np.maximum(weights + step, 0)
            trial_excess, point = excesses(trial)
            # The excesses are the gradient of a concave dual: stop before passing its top.
            rising = (trial_excess * [cap.limit or 1.0 for cap in caps]) @ (trial - weights) >= 0
            if rising or unmet(trial_excess, trial) < 0.9 * unmet(excess, weights):
                break
            step /= 2
        weights, excess = trial, trial_excess
    return None


def _priced(program: Program, caps: Sequence[CapTerm], trial: _Trial) -> Point:
    prices = [
        cap.price(weight, cap.measure(program, trial.point.x))
        for cap, weight in zip(caps, trial.weights, strict=True)
    ]
    return trial.point._replace(prices=np.array(prices))
