"""A synthetic account with tax lots."""

from typing import Any, NamedTuple

import numpy as np

from trimtab.engine import Constraints, Costs, FactorCovariance, MeanVariance, Problem, solve

from .generators import Floats

SPREAD, AVERSION, _MONTHS = 5e-4, 400.0, 36


class Account(NamedTuple):
    """It tracks an index, and has bought each asset in about 11 of the last 36 months."""

    loadings: Floats
    specific: Floats
    index: Floats
    held: Floats
    asset: Any
    size: Floats
    rate: Floats

    @classmethod
    def synthetic(cls, n: int, factors: int, seed: int) -> "Account":
        rng = np.random.default_rng([n, seed])
        loadings = rng.normal(0.16 * np.eye(1, factors), 0.04, (n, factors))
        volatility = rng.uniform(0.15, 0.4, n)
        shocks = rng.normal(size=(_MONTHS, factors)) @ loadings.T
        shocks += rng.normal(0, volatility, (_MONTHS, n))
        since = np.exp((0.006 + shocks / 12**0.5).cumsum(axis=0)).T  # Growth, by age in months.
        index = since[:, -1] * rng.lognormal(size=n)
        index /= index.sum()
        is_bought = rng.random((n, _MONTHS)) < 0.29
        is_bought[:, 0], is_bought[:, -1] = False, True
        asset, age = is_bought.nonzero()
        size = (index / is_bought.sum(axis=1))[asset] * rng.lognormal(0, 0.5, len(asset))
        size /= size.sum()
        rate = np.where(age < 12, 0.408, 0.238) * (1 - 1 / since[asset, age])
        return cls(loadings, volatility**2, index, np.bincount(asset, size), asset, size, rate)

    def problem(
        self, risk: Any = None, aversion: float = AVERSION, in_order: bool = False
    ) -> Problem:
        risk = FactorCovariance(self.loadings, self.specific) if risk is None else risk
        taxes = Costs.tax_lots(self.asset, self.size, self.rate, in_order)
        objective = MeanVariance(None, risk, aversion, self.index)
        return Problem(objective, self.held, Costs.linear(SPREAD, SPREAD) + taxes)

    def with_sides(self, buys: Any) -> float:
        """The exact optimum once a peer has chosen the sides, so that its rounding is no matter."""
        problem = self.problem()
        sides = Constraints(max_buy=np.where(buys, np.inf, 0), max_sell=np.where(buys, 0, np.inf))
        return solve(Problem(problem.objective, self.held, problem.costs, sides)).objective
