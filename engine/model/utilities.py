"""Objectives over return scenarios.

In all of them `scenarios` has shape (scenarios, assets) and holds simple returns as fractions,
and `probabilities` has shape (scenarios,) and defaults to equal ones.
"""

from typing import Any

import numpy as np

from .._types import Floats
from ..errors import InputError
from .inputs import floats, number
from .objectives import Objective
from .scenarios import OverScenarios, tail_level, tail_risk


class CVaR(OverScenarios, Objective):
    """Minimises the mean loss beyond the `level` quantile, less `return_weight` × mean return.

    `min_return` is a floor on the mean return of the scenarios.
    """

    def __init__(
        self,
        scenarios: Any,
        level: float = 0.95,
        probabilities: Any = None,
        return_weight: float = 0.0,
        min_return: float | None = None,
    ) -> None:
        super().__init__(scenarios, probabilities)
        self.level = tail_level(level)
        self.return_weight = number("return_weight", return_weight, least=0)
        self.min_return = None if min_return is None else number("min_return", min_return)

    def value(self, weights: Floats) -> float:
        returns = self.scenarios @ weights
        _, shortfall = tail_risk(-returns, self.probabilities, self.level)
        return shortfall - self.return_weight * float(self.probabilities @ returns)


class ExpectedUtility(OverScenarios, Objective):
    def utility(self, returns: Floats) -> Floats:
        """The utility of each scenario's portfolio return."""
        raise NotImplementedError

    def value(self, weights: Floats) -> float:
        return -float(self.probabilities @ self.utility(self.scenarios @ weights))


class PowerUtility(ExpectedUtility):
    """Minimises −mean((1 + r'x)^gamma / gamma), with gamma below 1. Zero is log utility."""

    def __init__(self, scenarios: Any, gamma: float, probabilities: Any = None) -> None:
        super().__init__(scenarios, probabilities)
        self.gamma = number("gamma", gamma)
        if self.gamma >= 1:
            raise InputError(
                f"gamma must be below 1, not {self.gamma:g}. It is 1 less the relative risk "
                "aversion: 0 is log utility, and −4 is a risk aversion of 5."
            )
        possible = self.probabilities > 0
        if not possible.all():
            self.scenarios = self.scenarios[possible]
            self.probabilities = self.probabilities[possible]

    def utility(self, returns: Floats) -> Floats:
        if self.gamma == 0:
            return np.log1p(returns)
        return (1 + returns) ** self.gamma / self.gamma


class KinkedUtility(ExpectedUtility):
    """Minimises the negative expected utility, linear on each side of `reference` and zero there.

    The slopes and the reference are numbers, or have shape (scenarios,).
    """

    def __init__(
        self,
        scenarios: Any,
        loss_slope: Any,
        gain_slope: Any = 1.0,
        reference: Any = 0.0,
        probabilities: Any = None,
    ) -> None:
        super().__init__(scenarios, probabilities)
        losing = self._per_scenario("loss_slope", loss_slope)
        gaining = self._per_scenario("gain_slope", gain_slope)
        self.reference = self._per_scenario("reference", reference)
        self._shape(self.reference[:, None], np.column_stack([losing, gaining]))

    @classmethod
    def piecewise(
        cls, scenarios: Any, kinks: Any, slopes: Any, probabilities: Any = None
    ) -> "KinkedUtility":
        """Utility with K rising `kinks` and K + 1 falling `slopes`, shared or a row per scenario.

        It is zero at the last kink.
        """
        utility = cls(scenarios, 1.0, probabilities=probabilities)
        shape = floats("kinks", kinks).shape
        if not shape or not shape[-1]:
            raise InputError("kinks must be a list of at least one return.")
        edges = utility._per_scenario("kinks", kinks, shape[-1])
        utility.reference = edges[:, -1]
        utility._shape(edges, utility._per_scenario("slopes", slopes, shape[-1] + 1))
        return utility

    def _shape(self, kinks: Floats, slopes: Floats) -> None:
        if (kinks[:, 1:] < kinks[:, :-1]).any():
            raise InputError("The utility's kinks must rise. Sort them.")
        if (slopes[:, 1:] > slopes[:, :-1]).any():
            raise InputError(
                "The utility's slopes must fall from losses to gains for it to be concave: "
                "loss_slope is at least gain_slope. ProspectUtility takes an S shape."
            )
        self.kinks, self.slopes = kinks, slopes

    def utility(self, returns: Floats) -> Floats:
        shortfalls = np.maximum(self.kinks - returns[:, None], 0)
        penalty = (np.diff(self.slopes, axis=1) * shortfalls).sum(axis=1)
        return self.slopes[:, -1] * (returns - self.reference) + penalty


class ConcaveGainsUtility(ExpectedUtility):
    """Utility (1 − exp(−curvature·t)) / curvature of a gain t over `reference`, and
    loss_slope·t of a loss. It is concave, so the optimum is proved.
    """

    def __init__(
        self,
        scenarios: Any,
        loss_slope: float,
        curvature: float,
        reference: Any = 0.0,
        probabilities: Any = None,
    ) -> None:
        super().__init__(scenarios, probabilities)
        self.loss_slope = number("loss_slope", loss_slope, least=1)
        self.curvature = number("curvature", curvature, least=0)
        if not self.curvature:
            raise InputError("curvature must be above 0. KinkedUtility has linear gains.")
        self.reference = self._per_scenario("reference", reference)

    def utility(self, returns: Floats) -> Floats:
        excess = returns - self.reference
        gains = -np.expm1(-self.curvature * np.maximum(excess, 0)) / self.curvature
        return gains + self.loss_slope * np.minimum(excess, 0)


class ProspectUtility(ExpectedUtility):
    """The S-shaped utility t^gain_power of a gain t over `reference`, and
    −loss_aversion·t^loss_power of a loss. It is not concave: the answer is a local optimum.

    Within `smoothing` of the reference, where its slope is infinite, the solver and the check
    use a cubic spline in its place. The reported objective is that of the utility itself.
    """

    def __init__(
        self,
        scenarios: Any,
        loss_aversion: float = 2.25,
        gain_power: float = 0.88,
        loss_power: float = 0.88,
        reference: Any = 0.0,
        probabilities: Any = None,
        smoothing: float = 1e-6,
    ) -> None:
        super().__init__(scenarios, probabilities)
        self.loss_aversion = number("loss_aversion", loss_aversion, least=1)
        self.gain_power = number("gain_power", gain_power, least=0.1)
        self.loss_power = number("loss_power", loss_power, least=0.1)
        if max(self.gain_power, self.loss_power) > 1:
            raise InputError("gain_power and loss_power must be at most 1 for an S shape.")
        self.reference = self._per_scenario("reference", reference)
        self.smoothing = number("smoothing", smoothing, least=1e-7)

    def utility(self, returns: Floats) -> Floats:
        excess = returns - self.reference
        gains = np.maximum(excess, 0) ** self.gain_power
        return gains - self.loss_aversion * np.maximum(-excess, 0) ** self.loss_power
