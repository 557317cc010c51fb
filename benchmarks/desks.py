"""The mandates that desks run, stated from plain arrays as a user would. The period is a month.

Up to 430 assets are real stocks, with a shrunk sample covariance, a momentum alpha and their own
volumes, for a fund of a billion. Larger universes are a synthetic model of 30 factors.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from trimtab.engine import (
    Constraints,
    Costs,
    FactorCovariance,
    LeverageCap,
    LinearLimit,
    MeanVariance,
    Problem,
    TurnoverCap,
    VolatilityCap,
)

from .generators import Floats
from .harness import SHARED_DATA

PRICES = SHARED_DATA / "sp500_2007_2016_prices.csv.gz"
REAL_STOCKS, FUND, MONTH = 430, 1e9, 21
_MONTHLY = 12**-0.5


class Universe(NamedTuple):
    risk: Any  # A matrix, or loadings and specific variances.
    alpha: Floats
    index: Floats
    sectors: Floats  # A row of zeros and ones for each.
    styles: Floats
    spread: Floats
    impact: Floats
    next_return: Floats

    def objective(self, mean: Floats, aversion: float, benchmark: Any = None) -> MeanVariance:
        risk = FactorCovariance(*self.risk) if isinstance(self.risk, tuple) else self.risk
        return MeanVariance(mean, risk, aversion, benchmark)

    def by_size(self, small: float, medium: float, large: float) -> float:
        return small if len(self.index) <= 100 else medium if len(self.index) <= 430 else large


@cache
def stocks() -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Prices, the value traded a day in 2015, and sectors. Blanks take the median or "other"."""
    prices, later, shares = (
        pd.read_csv(SHARED_DATA / f"sp500_{name}.csv.gz", index_col=0, parse_dates=True)
        for name in ("2007_2016_prices", "2013_2018_prices", "2013_2018_volumes")
    )
    traded = (later * shares).loc["2015"].mean().reindex(prices.columns)
    sectors = pd.read_csv(SHARED_DATA / "sectors.csv", index_col=0)["GICS Sector"]
    return prices, traded.fillna(traded.median()), sectors.reindex(prices.columns).fillna("other")


@cache
def _returns() -> Floats:
    return stocks()[0].pct_change().to_numpy()


def universe(n: int, day: int, start: str = "2015-06-01") -> Universe:
    """`day` counts from `start`. Estimates look back 756 days, or as far as the data go."""
    if n <= REAL_STOCKS:
        prices, volumes, labels = stocks()
        chosen = np.arange(n) * REAL_STOCKS // n
        today = int(prices.index.searchsorted(start)) + day
        returns = _returns()[:, chosen]
        past, traded = returns[max(today - 755, 1) : today + 1], volumes.to_numpy()[chosen]
        risk: Any = MONTH * np.cov(past.T) * np.where(np.eye(n), 1.0, 0.9)
        signal, move, variance = past[-252:-MONTH].sum(axis=0), returns[today + 1], risk.diagonal()
        sector, styles = (
            pd.factorize(labels.iloc[chosen])[0],
            linalg.eigh(risk, subset_by_index=(n - 5, n - 1))[1],
        )
    else:
        rng = np.random.default_rng(n)
        sector, traded = rng.integers(11, size=n), rng.lognormal(17.5, 1.2, n)
        styles = np.column_stack([rng.normal(0.04, 0.012, n), rng.normal(0, 0.008, (n, 18))])
        loadings = np.hstack([styles, 0.025 * (sector[:, None] == np.arange(11))])
        specific, signal = rng.uniform(0.04, 0.12, n) ** 2, rng.normal(size=n)
        for _ in range(day):
            signal = 0.99 * signal + rng.normal(0, 0.14, n)
            loadings = loadings * rng.normal(1, 0.005, loadings.shape)
        move = (loadings @ rng.normal(size=30) + rng.normal(0, specific**0.5)) / MONTH**0.5
        risk, variance = (loadings, specific), (loadings**2).sum(axis=1) + specific
        styles = styles[:, :5]
    return Universe(
        risk,
        0.05 * variance**0.5 * np.clip((signal - signal.mean()) / signal.std(), -3, 3),
        traded**0.7 / (traded**0.7).sum(),
        1.0 * (sector == np.unique(sector)[:, None]),
        (styles / np.sqrt((styles**2).mean(axis=0))).T.copy(),
        np.clip(5e-4 * (traded / np.median(traded)) ** -0.3, 1e-4, 3e-3),
        0.3 * np.sqrt(variance / MONTH * FUND / traded),
        move,
    )


def _index_limits(u: Universe, objective: MeanVariance, turnover: float) -> Constraints:
    shares = (u.sectors @ u.index).tolist()
    bands = [
        LinearLimit(f"sector {j}", members, share - 0.02, share + 0.02)
        for j, (members, share) in enumerate(zip(u.sectors, shares, strict=True))
    ]
    tracking = VolatilityCap(objective.covariance, u.by_size(0.02, 0.02, 0.01) * _MONTHLY, u.index)
    return Constraints(upper=u.index + 0.02, limits=[*bands, tracking, TurnoverCap(turnover)])


def enhanced_index(u: Universe, held: Floats | None) -> list[Problem]:
    """The most alpha within sector bands, and caps on tracking error and turnover."""
    objective, held = u.objective(u.alpha, 0.0), u.index if held is None else held
    costs = Costs.linear(u.spread, u.spread)
    return [Problem(objective, held, costs, _index_limits(u, objective, 0.25))]


def market_neutral(u: Universe, held: Floats | None) -> list[Problem]:
    """Neutral in money and five styles, with impact, borrow fees, and two caps."""
    objective = u.objective(2 * u.alpha, 1.0)
    costs = Costs.linear(u.spread, u.spread) + Costs.impact(u.impact) + Costs.borrow(0.005 / 12)
    limits = [LinearLimit(f"style {j}", style, 0.0, 0.0) for j, style in enumerate(u.styles)]
    volatility = VolatilityCap(objective.covariance, u.by_size(0.04, 0.025, 0.01) * _MONTHLY)
    mandate = Constraints(-0.05, 0.05, 0.0, limits=[*limits, LeverageCap(1.5), volatility])
    return [Problem(objective, held, costs, mandate)]


def markowitz_plus_plus(u: Universe, held: Floats | None) -> list[Problem]:
    """After Boyd et al. (2024): soft caps on risk, leverage and turnover, and a haircut on every
    position's return. Their worst-case risk cannot be stated, and is left out.
    """
    mean = 0.005 + 2 * u.alpha
    haircut = float(np.partition(abs(mean), len(mean) // 5)[len(mean) // 5])
    objective, held = u.objective(mean - haircut, 0.0), u.index if held is None else held
    costs = Costs.linear(u.spread, u.spread) + Costs.impact(u.impact)
    costs += Costs.borrow(0.05 / 12 + 2 * haircut)
    limits = [
        LinearLimit("invested", 1.0, 0.0, 1.05),
        VolatilityCap(objective.covariance, 0.1 * _MONTHLY, penalty=1.0),
        LeverageCap(1.6, penalty=0.01),
        TurnoverCap(0.25, penalty=0.02),
    ]
    return [Problem(objective, held, costs, Constraints(-0.05, 0.1, None, limits=limits))]


def three_periods(u: Universe, held: Floats | None, turnover: float = 0.1) -> list[Problem]:
    """The enhanced index with impact and a decaying alpha."""
    first, held = u.objective(u.alpha, 1.0, u.index), u.index if held is None else held
    later = [MeanVariance(left * u.alpha, first.covariance, 1.0, u.index) for left in (0.7, 0.5)]
    costs = Costs.linear(u.spread, u.spread) + Costs.impact(u.impact)
    limits = _index_limits(u, first, turnover)
    return [Problem(each, held, costs, limits) for each in (first, *later)]


Mandate = Callable[[Universe, Floats | None], list[Problem]]
MANDATES: dict[str, Mandate] = {
    "Enhanced index": enhanced_index,
    "Market-neutral": market_neutral,
    "Markowitz++": markowitz_plus_plus,
}
