"""What is not there: nearly empty rows, and prices that stop coming or stop moving."""

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import MarketData
from ..rules import Rule
from .calendars import load_calendar
from .cells import BLOCK_CELLS, located, runs

_RECENT_ROWS = 20
# The longest that an exchange closes for a holiday, weekends included.
_LONGEST_CLOSURE = 10
# Friday, Saturday and Sunday are each some market's weekend.
_WEEKEND = (4, 5, 6)


def gap_rules(
    market: MarketData, config: ContractsConfig, judged: np.ndarray, hold: int
) -> list[Rule]:
    prices = pd.DataFrame(market.prices.loc[:, judged]) if not judged.all() else market.prices
    weekdays = pd.DatetimeIndex(prices.index).to_series().dt.day_of_week.to_numpy()
    if market.frequency != "daily":
        weekdays = np.zeros_like(weekdays)
    return [
        _sparse(prices, weekdays, market, config),
        _stale(prices, weekdays, config, hold),
        frozen_rule(prices, config),
    ]


def row_shares(prices: pd.DataFrame) -> pd.DataFrame:
    """For each row, the assets `priced`, and the most that were in the `recent` rows before it."""
    priced = pd.Series((~np.isnan(prices.to_numpy())).sum(axis=1))
    recent = priced.rolling(_RECENT_ROWS, min_periods=1).max().shift(fill_value=0)
    return pd.DataFrame({"date": prices.index, "priced": priced, "recent": recent})


def _sparse(
    prices: pd.DataFrame, weekdays: np.ndarray, market: MarketData, config: ContractsConfig
) -> Rule:
    rows = row_shares(prices)
    priced, recent = rows["priced"].to_numpy(), rows["recent"].to_numpy()
    usual = np.maximum(recent, np.median(priced))
    # A row that is thin only beside later ones is reported, but could not be known at the time.
    known = priced < config.min_row_share * recent
    share = np.divide(priced, usual, out=np.full(len(usual), np.nan), where=usual > 0)
    closed = _others_closed(prices.to_numpy(), weekdays, known)
    closed |= _stated_closures(prices, market, config, known & ~closed)
    share[closed & ~_too_odd_for_a_closure(weekdays, known)] = np.nan
    known &= ~closed
    position = np.arange(len(rows))
    return Rule(
        "sparse_rows",
        rows.assign(measure=share, value=priced, usual=usual, row=position, until=position + known),
        lambda row: (
            f"the row is nearly empty: {row.priced:,} priced where {row.usual:,.0f} is usual"
        ),
        "Remove the row if the market was closed. Otherwise fetch the missing prices.",
        low=config.min_row_share,
    )


def _others_closed(values: np.ndarray, weekdays: np.ndarray, thin: np.ndarray) -> np.ndarray:
    """The thin rows that a holiday or weekend of the other assets explains, by earlier rows alone.

    The others have never traded on that day of the week; or just these assets were open alone
    before; or each has shown a calendar of its own, by resting while the others traded.
    """
    closed = np.zeros(len(values), bool)
    if not thin.any():
        return closed
    priced = ~np.isnan(values)
    own, worked, groups, seen = np.zeros(values.shape[1], bool), set(), set(), 0
    for _, start, stop in zip(*runs(thin[:, None]), strict=True):
        full = seen + np.flatnonzero(~thin[seen:start])
        worked.update(weekdays[full].tolist())
        rested = (np.maximum.accumulate(priced[full]) & ~priced[full]).any(axis=0)
        own |= rested & priced[start - 1]
        for row in range(start, min(stop, start + _LONGEST_CLOSURE)):
            weekend = weekdays[row] in _WEEKEND and weekdays[row] not in worked
            usual = priced[row].tobytes() in groups or own[priced[row]].all()
            closed[row] = priced[row].any() and (weekend or usual)
            own |= priced[row] & weekend
        groups.update(row.tobytes() for row in priced[start:stop])
        seen = stop
    return closed


def _stated_closures(
    prices: pd.DataFrame, market: MarketData, config: ContractsConfig, thin: np.ndarray
) -> np.ndarray:
    """The thin rows on which the exchange was closed, or only other currencies' assets traded."""
    closed = np.zeros(len(thin), bool)
    if market.frequency != "daily" or not thin.any():
        return closed
    priced, days = ~np.isnan(prices.to_numpy()), prices.index.to_numpy().astype("datetime64[D]")
    if config.calendar is not None:
        calendar = load_calendar("contracts.calendar", config.calendar, *days[[0, -1]].tolist())
        closed = ~np.isin(days, calendar.sessions) & np.array(
            [*map(calendar.covers, days.tolist())]
        )
        closed &= thin & priced.any(axis=1)
    codes = np.array([market.currencies.get(asset, "") for asset in prices.columns])
    for _, start, stop in zip(*runs(thin[:, None]), strict=True):
        for row in range(start, min(stop, start + _LONGEST_CLOSURE)):
            resting = priced[start - 1] & ~priced[row]
            closed[row] |= (
                priced[row].any() and not np.isin(codes[priced[row]], codes[resting]).any()
            )
    return closed


def _too_odd_for_a_closure(weekdays: np.ndarray, thin: np.ndarray) -> np.ndarray:
    """What later rows show: the other assets never came back, or that weekday never did."""
    odd = (np.bincount(weekdays)[weekdays] == 1) & (np.arange(len(thin)) < len(thin) - 7)
    for _, start, stop in zip(*runs(thin[:, None]), strict=True):
        odd[start:stop] |= stop - start > _LONGEST_CLOSURE
    return odd


def _stale(prices: pd.DataFrame, weekdays: np.ndarray, config: ContractsConfig, hold: int) -> Rule:
    values = prices.to_numpy()
    columns, starts, stops = runs(np.isnan(values))
    long = (starts > 0) & (stops - starts >= config.stale_rows)
    columns, starts, stops = columns[long], starts[long], stops[long]
    missed, known = stops - starts, starts + config.stale_rows - 1
    for place in range(len(starts) if np.isin(weekdays, _WEEKEND[1:]).any() else 0):
        # The asset's own weekend is not missed.
        start, stop = starts[place], stops[place]
        traded_on = weekdays[:start][~np.isnan(values[:start, columns[place]])]
        due = start + np.flatnonzero(
            ~np.isin(weekdays[start:stop], np.setdiff1d(_WEEKEND, traded_on))
        )
        missed[place], known[place] = len(due), due[: config.stale_rows].max(initial=start)
    found = {"measure": missed, "value": values[starts - 1, columns]}
    return Rule(
        "stale_prices",
        located(prices, known, columns, stops + hold, last=prices.index[starts - 1], **found),
        lambda row: f"no price for {row.measure:,} rows after {row.value:.6g} on {row.last.date()}",
        "Fetch the missing prices. If the asset was delisted, the delisting rule closes it.",
        high=config.stale_rows - 1,
    )


def frozen_rule(prices: pd.DataFrame, config: ContractsConfig) -> Rule:
    """Only an asset's own rows count, so that its weekends beside a coin do not end a run."""
    values, spans = prices.to_numpy(), []
    blank = np.isnan(values)
    # Most assets have neither a gap nor enough equal neighbours, and are spared the search.
    resumes = (blank[:-1] > blank[1:]).sum(axis=0, dtype=np.int32) > blank[0]
    repeats = (values[1:] == values[:-1]).sum(axis=0, dtype=np.int32)
    suspects = np.flatnonzero(resumes | (2 * (repeats + 1) >= config.frozen_rows))
    for some in np.array_split(suspects, 1 + len(suspects) * len(values) // BLOCK_CELLS):
        block = values[:, some].T
        priced = ~np.isnan(block)
        # Laid end to end without their gaps, each price follows the asset's previous one.
        laid, ends = block[priced], np.cumsum(priced.sum(axis=1))
        same = np.append(laid[1:] == laid[:-1], False)
        same[ends - 1] = False
        _, starts, stops = runs(same[:, None])
        near = 2 * (stops - starts + 1) >= config.frozen_rows
        starts, stops = starts[near], stops[near]
        known = np.minimum(stops, starts + config.frozen_rows - 1)
        cells = np.flatnonzero(priced) if len(starts) else starts
        columns, rows = np.divmod(cells[np.stack([starts, known, stops])], len(values))
        spans.append(np.vstack([some[columns[0]], rows, stops - starts + 1]))
    columns, starts, known, lasts, lengths = np.hstack(spans)
    found = {"measure": lengths, "value": values[starts, columns], "first": prices.index[starts]}
    return Rule(
        "frozen_prices",
        located(prices, known, columns, lasts + 1, **found),
        lambda row: f"frozen at {row.value:.6g} for {row.measure:,} rows from {row.first.date()}",
        "If the vendor repeats the last price while an asset does not trade, leave those cells "
        "blank: they understate its risk.",
        high=config.frozen_rows - 1,
    )
