"""Named limits. With a `penalty` a limit is soft: each unit of excess costs that much."""

from typing import Any

import numpy as np

from .._types import Floats
from ..errors import InputError
from .covariance import Covariance, as_covariance
from .inputs import PerAsset, number
from .scenarios import OverScenarios, tail_level, tail_risk


class Limit(PerAsset):
    name: str
    lower: float
    upper: float
    penalty: float | None

    def _state(self, name: str, lower: float, upper: float, penalty: float | None) -> None:
        self.name = str(name)
        self.lower = number(f"The lower end of {name}", lower, infinite=True)
        self.upper = number(f"The limit {name}", upper, infinite=True)
        if self.lower > self.upper or self.lower == np.inf or self.upper == -np.inf:
            raise InputError(f"{name} asks for at least {lower:g} and at most {upper:g}.")
        self.penalty = None if penalty is None else number(f"The penalty of {name}", penalty, 0)

    def measure(self, weights: Floats, target: Floats) -> float:
        """The quantity that is limited."""
        raise NotImplementedError

    def excess(self, weights: Floats, target: Floats) -> float:
        """How far `weights` break the limit, in its own unit: zero when it holds."""
        measured = self.measure(weights, target)
        return max(measured - self.upper, self.lower - measured, 0.0)


class LinearLimit(Limit):
    """lower ≤ coefficients'x ≤ upper: a group, a factor exposure, or a band on the sum invested.

    `coefficients` is one number for all assets, or has shape (assets,).
    """

    _asset_axes = (("coefficients", 0),)

    def __init__(
        self,
        name: str,
        coefficients: Any,
        lower: float = -np.inf,
        upper: float = np.inf,
        penalty: float | None = None,
    ) -> None:
        self._state(name, lower, upper, penalty)
        self.coefficients = self._vector(f"The coefficients of {name}", coefficients)

    def measure(self, weights: Floats, target: Floats) -> float:
        return float((self.coefficients * weights).sum())


class Cap(Limit):
    """An upper limit on a convex measure of the portfolio."""


class TurnoverCap(Cap):
    """A cap on one-way turnover: half of Σ|x − target|."""

    def __init__(self, limit: float, name: str = "turnover", penalty: float | None = None) -> None:
        self._state(name, -np.inf, number(name, limit, least=0), penalty)

    def measure(self, weights: Floats, target: Floats) -> float:
        return float(abs(weights - target).sum()) / 2


class LeverageCap(Cap):
    """A cap on gross leverage: Σ|x|."""

    def __init__(self, limit: float, name: str = "leverage", penalty: float | None = None) -> None:
        self._state(name, -np.inf, number(name, limit, least=0), penalty)

    def measure(self, weights: Floats, target: Floats) -> float:
        return float(abs(weights).sum())


class VolatilityCap(Cap):
    """A cap on volatility over the covariance's period; with a `benchmark`, on tracking error."""

    _asset_axes = (("covariance", 0), ("benchmark", 0))

    def __init__(
        self,
        covariance: Any,
        limit: float,
        benchmark: Any = None,
        name: str | None = None,
        penalty: float | None = None,
        assume_semidefinite: bool = False,
    ) -> None:
        name = name or ("volatility" if benchmark is None else "tracking error")
        self._state(name, -np.inf, number(name, limit, least=0), penalty)
        if not self.upper:
            raise InputError(f"The cap on {name} must be above 0. Use bounds to fix the weights.")
        checked = as_covariance(covariance, assume_semidefinite)
        self.covariance: Covariance = self._part("covariance", checked)
        self.benchmark = self._vector("benchmark", 0.0 if benchmark is None else benchmark)

    def measure(self, weights: Floats, target: Floats) -> float:
        return self.covariance.variance(weights - self.benchmark) ** 0.5


class CVaRCap(OverScenarios, Cap):
    """A cap on the mean loss beyond the `level` quantile of `scenarios`, as a fraction."""

    def __init__(
        self,
        scenarios: Any,
        limit: float,
        level: float = 0.95,
        probabilities: Any = None,
        name: str = "CVaR",
        penalty: float | None = None,
    ) -> None:
        super().__init__(scenarios, probabilities)
        self._state(name, -np.inf, number(name, limit), penalty)
        self.level = tail_level(level)

    def measure(self, weights: Floats, target: Floats) -> float:
        return tail_risk(-(self.scenarios @ weights), self.probabilities, self.level)[1]
