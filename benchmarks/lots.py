"""A synthetic account with tax lots, and its problem on Clarabel."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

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


def on_clarabel(account: Account, buys: Any = None) -> tuple[float, Floats]:
    """Seconds and trades, in units of 1 / n. Without `buys` the sides are relaxed."""
    n, lots = len(account.held), len(account.size)
    own, active = AVERSION / (2 * n) * account.specific, n * (account.held - account.index)
    bought, sold = cp.Variable(n, nonneg=True), cp.Variable(lots, nonneg=True)
    sale = sparse.csr_array((np.ones(lots), (account.asset, np.arange(lots)))) @ sold
    exposures, trade = cp.Variable(account.loadings.shape[1]), cp.Variable(n)
    limits = [trade == bought - sale, cp.sum(trade) == 0]
    limits.append(exposures == account.loadings.T @ (active + trade))
    total = AVERSION / (2 * n) * cp.sum_squares(exposures) + 2 * (own * active) @ trade
    total += SPREAD * cp.sum(bought) + (SPREAD + account.rate) @ sold
    if buys is None:
        selling, squares = cp.Variable(n), cp.Variable((2, n))
        limits.append(sold <= cp.multiply(n * account.size, selling[account.asset]))
        for amount, share, square in zip(
            (bought, sale), (1 - selling, selling), squares, strict=True
        ):
            limits.append(cp.SOC(square + share, cp.vstack([2 * amount, square - share])))
            total += own @ square
    else:
        limits += [sold <= n * account.size * ~buys[account.asset], bought <= n * buys]
        total += own @ cp.square(trade)
    program = cp.Problem(cp.Minimize(total), limits)
    program.solve("CLARABEL", direct_solve_method="qdldl", max_threads=1)
    return program.solver_stats.solve_time, np.asarray(trade.value)
