"""Each objective's gradient, or the subgradient that the proposed multipliers stand for."""

from typing import NamedTuple

import numpy as np

from .._blas import magnitude
from .._compile import plain_entry
from .._types import Floats
from ..model.limits import CVaRCap
from ..model.objectives import MeanVariance, Objective
from ..model.scenarios import tail_risk
from ..model.utilities import (
    ConcaveGainsUtility,
    CVaR,
    ExpectedUtility,
    KinkedUtility,
    PowerUtility,
    ProspectUtility,
)
from .slopes import outside, tier_slopes

# A scenario's return this near a kink, relative to the largest it could be, is on it.
_NEAR = 1e-10


class Gradient(NamedTuple):
    value: float
    vector: Floats
    size: float  # Of the terms that it is the sum of, which is what rounding is relative to.
    breach: float = 0.0  # How far the multipliers are from a true subgradient, in the same unit.
    tail: tuple[float, float] | None = None  # The value at risk and the CVaR.


def of_objective(objective: Objective, x: Floats, size: float, multipliers: Floats) -> Gradient:
    if isinstance(objective, MeanVariance):
        return _mean_variance(objective, x, size)
    if isinstance(objective, CVaR):
        tail = of_tail(objective, x, size, multipliers, 1.0)
        if not objective.return_weight:
            return tail
        reward = objective.return_weight * (objective.probabilities @ objective.scenarios)
        scale = max(tail.size, magnitude(reward))
        return Gradient(tail.value - float(reward @ x), tail.vector - reward, scale, *tail[3:])
    assert isinstance(objective, ExpectedUtility)
    return _expected_utility(objective, x, size, multipliers)


def _mean_variance(objective: MeanVariance, x: Floats, size: float) -> Gradient:
    active = x if objective.benchmark is None else x - objective.benchmark
    aversion, covariance = objective.risk_aversion, objective.covariance
    vector = covariance.times(active)
    value, size_of_mean = _less_the_mean(vector, aversion, active, objective.mean, x)
    return Gradient(value, vector, max(size_of_mean, aversion * covariance.largest_variance * size))


@plain_entry
def _less_the_mean(
    risk: Floats, aversion: float, active: Floats, mean: Floats, x: Floats
) -> tuple[float, float]:
    """Turn C·active into the gradient. Returns the objective, and the size of the mean."""
    value = size = 0.0
    for i in range(len(x)):
        value += aversion / 2 * active[i] * risk[i] - mean[i] * x[i]
        risk[i], size = aversion * risk[i] - mean[i], max(size, abs(mean[i]))
    return value, size


def of_tail(
    owner: CVaR | CVaRCap, x: Floats, size: float, multipliers: Floats, price: float
) -> Gradient:
    """CVaR is the largest expected loss under probabilities of at most p / (1 − level).

    So the multipliers must be such probabilities, times the price, and attain that loss.
    """
    losses, chances = -(owner.scenarios @ x), -multipliers
    tail = _, value = tail_risk(losses, owner.probabilities, owner.level)
    most = price / (1 - owner.level) * owner.probabilities
    misplaced = abs(chances - np.minimum(np.maximum(chances, 0), most)).sum() + abs(
        chances.sum() - price
    )
    largest = owner.largest_return
    shortfall = abs(price * value - chances @ losses) / size
    vector = multipliers @ owner.scenarios
    return Gradient(value, vector, price * largest, largest * misplaced + shortfall, tail)


def _expected_utility(
    objective: ExpectedUtility, x: Floats, size: float, multipliers: Floats
) -> Gradient:
    returns, chance = objective.scenarios @ x, objective.probabilities
    largest, breach = objective.largest_return, 0.0
    if isinstance(objective, PowerUtility):
        if returns.min() <= -1:
            return Gradient(np.inf, np.zeros(len(x)), 1.0, np.inf)
        marginal = -chance * (1 + returns) ** (objective.gamma - 1)
    elif isinstance(objective, ProspectUtility):
        marginal = -chance * _prospect_slopes(objective, returns - objective.reference)
    else:
        sides, marginal = _kinked_slopes(objective, returns, _NEAR * largest * size)
        breach = largest * outside(multipliers, chance * sides).sum()
        marginal = multipliers + chance * marginal
    value = -float(chance @ objective.utility(returns))
    return Gradient(value, marginal @ objective.scenarios, largest * abs(marginal).sum(), breach)


def _kinked_slopes(
    objective: ExpectedUtility, returns: Floats, near: float
) -> tuple[Floats, Floats]:
    """The loss's piecewise-linear slopes, and the slope of what remains of it."""
    if isinstance(objective, KinkedUtility):
        edges, slopes = np.array(objective.kinks, order="C"), np.array(-objective.slopes, order="C")
        return tier_slopes(returns, edges, slopes, near), np.zeros(len(returns))
    assert isinstance(objective, ConcaveGainsUtility)
    excess, slopes = returns - objective.reference, np.array([[-objective.loss_slope, -1.0]])
    remainder = 1 - np.exp(-objective.curvature * np.maximum(excess, 0))
    return tier_slopes(excess, np.zeros((1, 1)), slopes, near), remainder


def _prospect_slopes(objective: ProspectUtility, excess: Floats) -> Floats:
    from scipy.interpolate import CubicHermiteSpline  # Slow to import, and rarely needed.

    width, aversion = objective.smoothing, objective.loss_aversion
    gain, loss = objective.gain_power, objective.loss_power
    far = np.maximum(abs(excess), width)
    slopes = np.where(excess > 0, gain * far ** (gain - 1), aversion * loss * far ** (loss - 1))
    spline = CubicHermiteSpline(
        [-width, width],
        [-aversion * width**loss, width**gain],
        [aversion * loss * width ** (loss - 1), gain * width ** (gain - 1)],
    )
    near = abs(excess) < width
    slopes[near] = spline(excess[near], 1)
    return slopes
