"""What a backtest is measured against, each as a level by date."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._types import Floats
from ...errors import InputError
from ...estimation.history import DAYS_PER_YEAR, Dates
from ...estimation.labels import local_dates
from ...model.inputs import floats
from ..market.market import Market
from ..strategy import Strategy

BENCHMARK, INDEX, RISK_FREE = "benchmark", "index", "risk-free"

# An index is closed over Easter, and on holidays that the assets do not have.
LONGEST_CLOSURE_DAYS = 4
# With more of its rows blank or repeated, an index is of another frequency than the prices.
_MOST_GAPS = 0.4


def deposit_levels(dates: Dates, rates: Floats | float) -> Floats:
    """1 on the first date, earning each date's annual rate until the next, as the ledger's cash."""
    years = np.diff(dates.astype(np.int64)) / DAYS_PER_YEAR
    growth = (1 + np.broadcast_to(rates, len(dates))[:-1]) ** years
    return np.concatenate([[1.0], np.cumprod(growth)])


def risk_free_levels(strategy: Strategy, dates: Dates) -> Floats:
    given = strategy.report.risk_free
    if given is None or isinstance(given, float | int):
        return deposit_levels(dates, strategy.portfolio.cash_rate if given is None else given)
    days, rates = _dated(pd.Series(given).dropna(), "report.risk_free")
    for row in np.flatnonzero(~((rates > -1) & (rates <= 1)))[:1]:
        raise InputError(
            f"report.risk_free is {rates[row]:g} on {days[row]}, but it is an annual rate as a "
            "fraction: 0.05 is 5%."
        )
    if not len(days) or days[0] > dates[0]:
        raise InputError(
            f"report.risk_free has no rate on or before {dates[0]}, where the run begins. Add one, "
            "or set rebalance.start."
        )
    return deposit_levels(dates, rates[np.searchsorted(days, dates, "right") - 1])


def index_levels(strategy: Strategy, dates: Dates) -> Floats | None:
    """NaN where the index has no recent level."""
    if strategy.report.index is None:
        return None
    days, given = _dated(pd.Series(strategy.report.index), "report.index")
    for row in np.flatnonzero((given <= 0) | np.isinf(given))[:1]:
        raise InputError(
            f"report.index has {given[row]:g} on {days[row]}, which is not a level. Turn returns "
            "into levels with (1 + returns).cumprod()."
        )
    latest = np.searchsorted(days, dates, "right") - 1
    levels = np.full(len(dates), np.nan)
    if len(days):
        is_recent = (latest >= 0) & ((dates - days[latest]).astype(int) <= LONGEST_CLOSURE_DAYS)
        levels[is_recent] = given[latest[is_recent]]
    return levels


def _require_fine_enough(levels: Floats, dates: Dates) -> None:
    known = np.flatnonzero(np.isfinite(levels))
    if len(known) < min(2, len(dates)):
        raise InputError(f"report.index has no levels from {dates[0]} to {dates[-1]}. Add them.")
    moves = np.count_nonzero(np.diff(levels[known]))
    if moves < (1 - _MOST_GAPS) * (steps := known[-1] - known[0]):
        raise InputError(
            f"report.index has a new level on only {moves:,} of the run's {steps:,} rows from "
            f"{dates[known[0]]}. Give it at the frequency of the prices."
        )


def reference_notes(market: Market, strategy: Strategy, first: dt.date, last: int) -> Iterator[str]:
    """Refuse an index or a rate that cannot be used, before any time is spent on the run."""
    dates = market.dates[market.row_of(first) : last + 1]
    risk_free_levels(strategy, dates)
    if isinstance(rates := strategy.report.risk_free, pd.Series):
        end = local_dates(rates.dropna().index, "report.risk_free").max()
        if (dates[-1] - end).astype(int) > DAYS_PER_YEAR:
            yield f"report.risk_free ends on {end}. Its last rate is used from then on."
    if (levels := index_levels(strategy, dates)) is None:
        return
    _require_fine_enough(levels, dates)
    if np.isnan(levels).any():
        known = dates[np.isfinite(levels)]
        yield (
            f"report.index has no level on {len(dates) - len(known):,} of the run's dates. It is "
            f"compared on the others, from {known[0]} to {known[-1]}."
        )


def benchmark_path(
    weights: pd.DataFrame, returns: Floats, dates: Dates, cash_rate: float
) -> tuple[Floats, Floats]:
    """The level and the weights of a benchmark that is bought free at each decision's close.

    In between it drifts with the prices. What it leaves uninvested earns `cash_rate`.

    Args:
        weights: Decision dates × the market's assets.
        returns: `dates` × assets, 0 where there is none.
    """
    starts = np.searchsorted(dates, weights.index.to_numpy("datetime64[D]")).tolist()
    levels, held = np.full(len(dates), np.nan), np.full(returns.shape, np.nan)
    cash, levels[starts[0]] = deposit_levels(dates, cash_rate), 1.0
    ends = [*starts[1:], len(dates) - 1]
    for start, end, bought in zip(starts, ends, weights.to_numpy(), strict=True):
        after = slice(start + 1, end + 1)
        values = bought * np.cumprod(1 + returns[after], axis=0)
        total = values.sum(axis=1) + (1 - bought.sum()) * cash[after] / cash[start]
        levels[after] = levels[start] * total
        held[start], held[after] = bought, values / np.where(total > 0, total, np.nan)[:, None]
    # One that borrows can be ruined, and ends there as an account does.
    for ruin in np.flatnonzero(levels <= 0)[:1]:
        levels[ruin], levels[ruin + 1 :], held[ruin:] = 0.0, np.nan, np.nan
    return levels, held


def _dated(series: pd.Series, key: str) -> tuple[Dates, Floats]:
    days = local_dates(series.index, key)
    order = np.argsort(days, kind="stable")
    days = days[order]
    for row in np.flatnonzero(days[1:] == days[:-1])[:1]:
        raise InputError(f"{key} has {days[row]} more than once. Keep one.")
    return days, floats(key, series)[order]
