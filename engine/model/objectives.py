"""Objectives built on a mean and a covariance."""

from typing import Any

import numpy as np

from .._types import Floats
from ..errors import InputError
from .covariance import Covariance, as_covariance
from .inputs import PerAsset, number, spread


class Objective(PerAsset):
    def value(self, weights: Floats) -> float:
        """The quantity that is minimised, before costs."""
        raise NotImplementedError


class _MeanAndCovariance(Objective):
    _asset_axes = (("mean", 0), ("covariance", 0))

    def __init__(self, mean: Any, covariance: Any, assume_semidefinite: bool = False) -> None:
        expected = self._vector("mean", 0.0 if mean is None else mean)
        checked = as_covariance(covariance, assume_semidefinite)
        self.covariance: Covariance = self._part("covariance", checked)
        self.mean = spread(expected, self.size or 0)


class MeanVariance(_MeanAndCovariance):
    """Minimises −mean'x + risk_aversion/2 · (x − benchmark)'C(x − benchmark).

    Args:
        mean: Expected returns over the holding period, shape (assets,). None means least variance.
        covariance: An array, a SciPy sparse matrix or a `FactorCovariance`, over the same period.
        risk_aversion: Zero or more.
        benchmark: Weights that risk is measured against, shape (assets,). None means total risk.
        assume_semidefinite: True skips the O(n³) check of the covariance, on your word, and uses
            the array without copying it. Its shape, numbers and symmetry are still checked.
    """

    _asset_axes = (*_MeanAndCovariance._asset_axes, ("benchmark", 0))

    def __init__(
        self,
        mean: Any,
        covariance: Any,
        risk_aversion: float = 1.0,
        benchmark: Any = None,
        assume_semidefinite: bool = False,
    ) -> None:
        super().__init__(mean, covariance, assume_semidefinite)
        self.risk_aversion = number("risk_aversion", risk_aversion, least=0)
        self.benchmark = (
            None
            if benchmark is None
            else spread(self._vector("benchmark", benchmark), len(self.mean))
        )

    def value(self, weights: Floats) -> float:
        active = weights if self.benchmark is None else weights - self.benchmark
        risk = self.covariance.variance(active)
        return self.risk_aversion / 2 * risk - float(self.mean @ weights)


class LeastRisk(_MeanAndCovariance):
    """Least variance per unit invested, x'Cx / (Σx)², with costs paid out of the portfolio.

    The weights sum to the budget less the costs, and no asset is both bought and sold.

    Args:
        mean: Expected returns, shape (assets,).
        covariance: As for `MeanVariance`.
        required_return: The least value of mean'x. None asks for least risk at any return.
        max_cost: The most that may be paid in costs, as a share of the portfolio.
    """

    def __init__(
        self,
        mean: Any,
        covariance: Any,
        required_return: float | None,
        max_cost: float | None = None,
    ) -> None:
        super().__init__(mean, covariance)
        self.required_return = (
            None if required_return is None else number("required_return", required_return)
        )
        self.max_cost = None if max_cost is None else number("max_cost", max_cost, least=0)
        if self.max_cost is not None and self.max_cost >= 1:
            raise InputError(f"max_cost is a fraction below 1, not {max_cost}: 0.01 is 1%.")

    def value(self, weights: Floats) -> float:
        return self.covariance.variance(weights) / float(np.sum(weights)) ** 2
