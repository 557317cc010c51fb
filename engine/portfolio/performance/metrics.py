"""What a ledger's numbers come to. Returns are time-weighted: deposits are not gains."""

import math
from typing import cast

import numpy as np
import pandas as pd

from ..._types import Floats
from ...estimation.history import DAYS_PER_YEAR, Dates, periods_per_year

# Returns that differ by less than this differ only by rounding.
NO_RISK = 1e-13
_MOST_LOG_GROWTH = 600.0


def curve(ledger: pd.DataFrame) -> pd.Series:
    """By date, the opening capital grown at the portfolio's returns.

    It equals the ledger's value when there are no deposits or withdrawals.
    """
    grown = opening_capital(ledger) * np.cumprod(_growth(ledger))
    return pd.Series(grown, pd.DatetimeIndex(ledger["date"]), name="value")


def returns(ledger: pd.DataFrame) -> pd.Series:
    """Each row's return, from the second close. The first also bears the opening day's costs."""
    growth = _growth(ledger)
    growth[1:2] *= growth[0]
    return pd.Series(growth[1:] - 1, pd.DatetimeIndex(ledger["date"])[1:], name="return")


def yearly_returns(ledger: pd.DataFrame) -> pd.Series:
    """The return of each calendar year, or of the part of it that the ledger covers."""
    years = pd.Index(ledger["date"].dt.year, name="year")
    return pd.Series(_growth(ledger), years, name="return").groupby(level=0).prod() - 1


def monthly_returns(ledger: pd.DataFrame) -> pd.DataFrame:
    """Years × the months 1 to 12. NaN for a month in which the ledger has no row."""
    months = [ledger["date"].dt.year.rename("year"), ledger["date"].dt.month.rename("month")]
    by_month = pd.Series(_growth(ledger), ledger.index).groupby(months).prod() - 1
    return by_month.unstack().reindex(columns=range(1, 13))


def metrics(ledger: pd.DataFrame, risk_free: pd.Series | None = None) -> dict[str, float]:
    """Fractions, but for the two ratios and the sums of money. What is undefined is NaN.

    `growth`, `money_weighted`, `volatility`, `sharpe`, `sortino` and one-way `turnover` are
    annual. `drawdown` is the deepest fall from a peak, as a positive number.

    Args:
        risk_free: By date, the level of a riskless deposit. By default it earns nothing.
    """
    dates = ledger["date"].to_numpy("datetime64[D]")
    growth, value = _growth(ledger), ledger["value"].to_numpy()
    found = return_metrics(dates, growth, risk_free)
    traded = ledger["traded"].to_numpy()[value > 0] / value[value > 0]
    return {
        "growth": found.pop("growth"),
        "money_weighted": _money_weighted(ledger, dates),
        **found,
        "turnover": float(traded.sum() / 2 / _years(dates)),
        "costs": float(ledger["costs"].to_numpy().sum()),
        "total_return": float(np.cumprod(growth)[-1] - 1),
        "final_value": float(value[-1]),
    }


def return_metrics(dates: Dates, growth: Floats, risk_free: pd.Series | None) -> dict[str, float]:
    """From each row's growth factor. The first row's covers no time, so it bears on no risk."""
    index, years, scale = np.cumprod(growth), _years(dates), math.sqrt(rows_a_year(dates))
    excess = growth[1:] - 1
    if risk_free is not None:
        levels = risk_free.reindex(pd.DatetimeIndex(dates)).to_numpy()
        excess = growth[1:] - levels[1:] / levels[:-1]
    mean, shortfall = math.nan, math.nan
    if len(excess) > 1:
        mean, shortfall = excess.mean(), math.sqrt(np.mean(excess.clip(max=0.0) ** 2))
    with np.errstate(over="ignore"):
        annual = np.float64(max(index[-1], 0.0)) ** (1 / years) - 1 if years > 0 else math.nan
    return {
        "growth": float(annual),
        "volatility": scale * deviation(growth[1:] - 1),
        "sharpe": scale * ratio(mean, deviation(excess)),
        "sortino": scale * ratio(mean, shortfall),
        "drawdown": float((1 - index / np.maximum.accumulate(np.maximum(index, 1.0))).max()),
    }


def deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def ratio(gain: float, risk: float) -> float:
    return float(gain / risk) if risk > NO_RISK else math.nan


def _years(dates: Dates) -> float:
    return float((dates[-1] - dates[0]).astype(int)) / DAYS_PER_YEAR or math.nan


def rows_a_year(dates: Dates) -> float:
    """The customary count, unless the ledger spans markets with different days."""
    years = _years(dates)
    usual, counted = periods_per_year(dates), (len(dates) - 1) / years
    return counted if years >= 1 and usual > 200 and abs(counted / usual - 1) > 0.06 else usual


def opening_capital(ledger: pd.DataFrame) -> float:
    """With no lag, the first close is already after the first costs."""
    return float(ledger["value"].iloc[0] + ledger["costs"].iloc[0])


def _growth(ledger: pd.DataFrame) -> Floats:
    market, after_costs = growth_factors(ledger)
    return market * after_costs


def growth_factors(ledger: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each row's growth factor in two parts: up to its fills, and through their costs.

    A flow arrives at the close, before that day's fills. An account cannot lose more than it has.
    """
    value, flow, costs = (ledger[name].to_numpy() for name in ("value", "flow", "costs"))
    before_costs = value + costs
    market = np.ones(len(value))
    np.divide((before_costs - flow)[1:], value[:-1], out=market[1:], where=value[:-1] > 0)
    # The costs of emptying an account fall on the money that is paid out.
    left = np.where(value == 0, -flow, value)
    after_costs = np.divide(left, left + costs, out=np.ones(len(value)), where=left + costs > 0)
    return np.maximum(market, 0.0), np.maximum(after_costs, 0.0)


def _money_weighted(ledger: pd.DataFrame, dates: Dates) -> float:
    """The annual rate at which the opening capital and the flows grow to the final value."""
    from scipy.optimize import brentq

    paid_in, final = ledger["flow"].to_numpy().copy(), max(float(ledger["value"].iloc[-1]), 0.0)
    paid_in[0] = opening_capital(ledger)
    years = (dates[-1] - dates).astype(int) / DAYS_PER_YEAR
    if not years[0]:
        return math.nan
    if not final and (paid_in >= 0).all():
        return -1.0

    def surplus(log_rate: float) -> float:
        return float(paid_in @ np.exp(log_rate * years)) - final

    # Of several roots, the one nearest to no return.
    for width in np.geomspace(0.01, _MOST_LOG_GROWTH / max(years[0], 1.0), 40):
        for end in (width, -width):
            if surplus(0.0) * surplus(end) <= 0:
                return math.expm1(cast(float, brentq(surplus, 0.0, end, xtol=1e-14)))
    return math.nan
