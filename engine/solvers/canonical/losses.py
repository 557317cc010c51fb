"""The smooth parts of scenario utilities, as losses with two derivatives."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ...model.objectives import Objective
from ...model.utilities import ConcaveGainsUtility, PowerUtility, ProspectUtility


@dataclass(frozen=True, eq=False)
class PowerLoss:
    """Continued by its Taylor parabola below the wealth `floor`, so any weights are a start."""

    utility: PowerUtility
    floor: float

    @property
    def scenarios(self) -> Floats:
        return self.utility.scenarios

    def derivatives(self, returns: Floats) -> tuple[float, Floats, Floats]:
        gamma, chance = self.utility.gamma, self.utility.probabilities
        wealth = np.maximum(1 + returns, self.floor)
        below = np.minimum(1 + returns - self.floor, 0)
        first = -(wealth ** (gamma - 1))
        second = (gamma - 1) * first / wealth
        logarithm = np.log(wealth)
        loss = -np.expm1(gamma * logarithm) / gamma if gamma else -logarithm
        loss += below * (first + second * below / 2)
        return float(chance @ loss), chance * (first + second * below), chance * second


@dataclass(frozen=True, eq=False)
class GainsLoss:
    """What concave gains lose against linear ones. The kink itself is among the rows."""

    utility: ConcaveGainsUtility

    @property
    def scenarios(self) -> Floats:
        return self.utility.scenarios

    def derivatives(self, returns: Floats) -> tuple[float, Floats, Floats]:
        rate, chance = self.utility.curvature, self.utility.probabilities
        gains = np.maximum(returns - self.utility.reference, 0)
        first = -np.expm1(-rate * gains)
        second = np.where(gains > 0, rate * (1 - first), 0.0)
        return float(chance @ (gains - first / rate)), chance * first, chance * second


@dataclass(frozen=True, eq=False)
class ProspectLoss:
    """The S shape, with a cubic Hermite spline within `width` of the reference (Cheung §4.1)."""

    utility: ProspectUtility
    width: float

    @property
    def scenarios(self) -> Floats:
        return self.utility.scenarios

    def _outside(self, excess: Floats) -> tuple[Floats, Floats, Floats]:
        u, losing = self.utility, excess < 0
        power = np.where(losing, u.loss_power, u.gain_power)
        value = np.where(losing, u.loss_aversion, -1.0) * abs(excess) ** power
        first = power * value / excess
        return value, first, (power - 1) * first / excess

    def derivatives(self, returns: Floats) -> tuple[float, Floats, Floats]:
        width, chance = self.width, self.utility.probabilities
        excess = returns - self.utility.reference
        near = abs(excess) < width
        value, first, second = self._outside(np.where(near, width, excess))
        if near.any():
            (low, high), (low_slope, high_slope), _ = self._outside(np.array([-width, width]))
            square = (high_slope - low_slope) / (4 * width)
            cube = ((high_slope + low_slope) - (high - low) / width) / (4 * width**2)
            linear = (high - low) / (2 * width) - cube * width**2
            t = excess[near]
            value[near] = (high + low) / 2 + square * (t**2 - width**2) + t * (linear + cube * t**2)
            first[near] = linear + t * (2 * square + 3 * cube * t)
            second[near] = 2 * square + 6 * cube * t
        return float(chance @ value), chance * first, chance * second


def smooth_loss(objective: Objective) -> PowerLoss | GainsLoss | ProspectLoss | None:
    """The part of the objective that its program leaves out, as it is at an optimum."""
    if isinstance(objective, PowerUtility):
        return PowerLoss(objective, 0.0)
    if isinstance(objective, ProspectUtility):
        return ProspectLoss(objective, objective.smoothing)
    return GainsLoss(objective) if isinstance(objective, ConcaveGainsUtility) else None
