"""The rows on which a strategy decides. Whether a row is one depends on no later row."""

import datetime as dt
from collections.abc import Collection, Iterator
from itertools import islice, pairwise

import numpy as np

from ..._types import Ints
from ...errors import InputError
from ...estimation.labels import local_dates
from ..market.closes import Closes, closes_of
from ..market.market import Market
from ..strategy import Strategy
from .mandate import Mandate
from .periods import first_rows, flows_by_date, last_rows, tax_date

# A weekend with a holiday on either side.
_CLOSURE = np.timedelta64(4, "D")
# Fewer assets than this share, or of less weight, are not waited for on a weekday.
_MATERIAL = 0.05


def closes_for(market: Market, strategy: Strategy, is_real: bool) -> Closes:
    """Whether a fund that a real account aims at has closed is for its owner to say."""
    never_delists = is_real and strategy.names_targets and not strategy.uses_estimates
    delist_after = len(market.dates) + 1 if never_delists else strategy.rebalance.delist_after
    return closes_of(market, delist_after, as_quoted=is_real)


class Schedule:
    def __init__(self, closes: Closes, mandate: Mandate, strategy: Strategy) -> None:
        self._closes, self._mandate, self._strategy = closes, mandate, strategy
        self._dates = closes.history.dates
        self._follows_up = strategy.follows_targets and strategy.rebalance.every != "day"
        self._trusted = closes.tradable if strategy.names_targets else closes.trusted

    @classmethod
    def of(cls, market: Market, strategy: Strategy, is_real: bool = False) -> "Schedule":
        closes = closes_for(market, strategy, is_real)
        return cls(closes, Mandate(closes.history, strategy), strategy)

    def rows(self, last: int) -> Ints:
        """Each period's, from the first on which there is enough to decide from, up to `last`."""
        rows = self._from_first_ready(self._candidates(last))
        if isinstance(every := self._strategy.rebalance.every, int):
            rows = np.fromiter(self._counted(int(rows[0]), every, last), np.int64)
        else:
            rows = np.union1d(rows, list(self._follow_ups(rows))).astype(np.int64)
        return self._within(rows, last)

    def due_between(self, day: dt.date, row: int) -> bool:
        """Whether a decision falls after that of `day`, by `row`. The data may begin later."""
        decided = self._row_of(since := np.datetime64(day, "D"))
        rows = self._candidates(row, decided, since if decided < 0 else None)
        if isinstance(every := self._strategy.rebalance.every, int):
            rows = self._delayed(rows[rows >= decided + every][:1])
        later = [*rows, *(self._follow_ups(np.array([decided])) if decided >= 0 else ())]
        return any(decided < due for due in self._within(np.array(later, np.int64), row))

    def covers(self, row: int) -> bool:
        """Whether it lies between `rebalance.start` and `rebalance.end`."""
        return bool(len(self._within(np.array([row]), row)))

    def awaited(self, row: int, for_cash: bool = False, is_late: bool = False) -> list[str]:
        """The assets for whose prices a decision on `row`, or a sale for cash, is followed up.

        A book keeps them, since the vendor may later fill the gap as if it had never been.

        Args:
            is_late: The decision makes up for an earlier row's, maybe while a market is closed.
        """
        is_closed = is_late and (self._mandate.is_holiday(row) or self._is_partly_closed(row))
        if not (for_cash or self._follows_up or is_closed):
            return []
        missing = self._missing(row, is_closed or (self._mandate.targets.is_named and not for_cash))
        return [self._closes.history.assets[i] for i in missing.tolist()]

    def has_come_back(self, awaited: Collection[str], row: int) -> bool:
        assets = self._closes.history.assets
        return bool(awaited and self._trusted[row, np.isin(assets, list(awaited))].any())

    def withdrawals(self, first: int, last: int) -> Ints:
        """The rows from `first` to `last` on which a withdrawal's cash is to be raised."""
        flows = flows_by_date(self._strategy.portfolio.flows, self._dates[last].item())
        due = [date for date, amount in flows.items() if amount < 0]
        if self._strategy.tax.paid_from == "account":
            years = range(self._dates[0].item().year, self._dates[last].item().year)
            due += [str(tax_date(year)) for year in years]
        rows = self._delayed(
            np.unique(np.searchsorted(self._dates, np.array(due, "datetime64[D]")))
        )
        rows = np.union1d(rows, [*self._returns_after(rows)]).astype(np.int64)
        return rows[(rows >= first) & (rows <= last)]

    def _row_of(self, day: np.datetime64) -> int:
        """The last on or before `day`. Those before the data are counted at its rows a year."""
        if day >= self._dates[0]:
            return int(np.searchsorted(self._dates, day, "right")) - 1
        years = (self._dates[0] - day) / np.timedelta64(365, "D")
        return -max(round(years * self._closes.history.periods_per_year), 1)

    def _candidates(self, last: int, since: int = 0, before: np.datetime64 | None = None) -> Ints:
        """Those of periods that ended well before the row `since` may be left out.

        Args:
            before: A day before the data, by which to tell whether its first row is one.
        """
        settings = self._strategy.rebalance
        if isinstance(settings.every, int) or settings.every == "day":
            return self._within(np.arange(len(self._dates)), last)
        dates = self._dates if before is None else np.insert(self._dates, 0, before)
        if settings.on == "last":
            starts = last_rows(dates, settings.every, settings.calendar)
        else:
            starts = first_rows(dates, settings.every)
        starts = starts if before is None else starts[starts > 0] - 1
        first = max(int(np.searchsorted(starts, since)) - 2, 0)
        return self._within(self._delayed(starts[first:]), last)

    def _counted(self, first: int, every: int, last: int) -> Iterator[int]:
        """Each `every` rows from the decision before it, which is all that a book knows."""
        due = self._delayed(np.array([first])).tolist()
        while due and (row := min(due)) <= last:
            yield row
            due = self._delayed(np.array([row + every])).tolist()
            due += islice(self._follow_ups(np.array([row])), 1)

    def _within(self, rows: Ints, last: int) -> Ints:
        settings, dates = self._strategy.rebalance, self._dates[rows]
        start, end = (
            np.datetime64(day)
            for day in (settings.start or dt.date.min, settings.end or dt.date.max)
        )
        return rows[(rows <= last) & (dates >= start) & (dates <= end)]

    def _delayed(self, starts: Ints) -> Ints:
        """Each moved to the first row on which all the markets are open, if that comes soon."""
        dates, mandate = self._dates, self._mandate
        firsts = (
            next(
                (
                    row
                    for row in range(start, len(dates))
                    if not mandate.is_holiday(row)
                    and (
                        dates[row] - dates[start] + 1 >= _CLOSURE or not self._is_partly_closed(row)
                    )
                ),
                -1,
            )
            for start in starts.tolist()
        )
        return np.unique(np.array([row for row in firsts if row >= 0], dtype=np.int64))

    def _is_partly_closed(self, row: int) -> bool:
        dates, priced, mandate = self._dates, self._closes.history.priced, self._mandate
        if self._closes.history.periods_per_year < 200:
            return False
        since = int(np.searchsorted(dates, dates[row] - _CLOSURE))
        trading = mandate.eligible(row) & priced[since:row].any(axis=0)
        if dates[row] - dates[0] < _CLOSURE and not mandate.min_history:
            # The data may begin on a day when only some of its markets were open.
            trading = mandate.members[row] & priced[dates - dates[0] <= _CLOSURE].any(axis=0)
        closed, weights = trading & ~priced[row], abs(mandate.targets.on(row))
        if not closed.any():
            return False
        shares = closed.sum() / trading.sum(), weights @ closed / (weights @ trading or 1.0)
        return max(shares) >= _MATERIAL or not np.is_busday(dates[row])

    def _follow_ups(self, rows: Ints) -> Iterator[int]:
        """Cash that waits for a target's price is invested when the price comes."""
        if self._follows_up:
            yield from self._returns_after(rows, self._mandate.targets.is_named)

    def _returns_after(self, rows: Ints, for_any: bool = False) -> Iterator[int]:
        """For each row that lacks many prices, the first before the next on which one comes back.

        That row may lack prices too, and is followed up in turn.
        """
        for row, stop in pairwise([*rows.tolist(), len(self._dates)]):
            while (back := self._trusted[row:stop, self._missing(row, for_any)].any(axis=1)).any():
                row += int(back.argmax())
                yield row

    def _missing(self, row: int, for_any: bool) -> Ints:
        """The assets without a price, if many; `for_any` with a target, one counts as many."""
        mandate = self._mandate
        wanted = mandate.eligible(row) & ~mandate.do_not_trade
        wanted &= (mandate.targets.on(row) != 0) | (not for_any)
        missing = np.flatnonzero(wanted & ~self._trusted[row])
        return missing if for_any or len(missing) >= _MATERIAL * wanted.sum() else missing[:0]

    def _from_first_ready(self, rows: Ints) -> Ints:
        dates, mandate, strategy = self._dates, self._mandate, self._strategy
        tables = strategy.estimate.forecast_tables
        starts = [local_dates(t.index, "estimate.forecasts").min() for t in tables if len(t)]
        first_forecast = max(starts, default=dates[0])
        for skipped, row in enumerate(rows):
            if dates[row] >= first_forecast and mandate.is_ready(row):
                return rows[skipped:]
        span = f"The prices run from {dates[0]} to {dates[-1]}"
        if not len(rows):
            raise InputError(
                f"{span}, and no decision of rebalance.every falls within them between "
                "rebalance.start and rebalance.end. Change one of those keys."
            )
        for what, first in (
            ("the forecasts start", first_forecast),
            ("objective.benchmark starts", mandate.targets.first_date),
        ):
            if dates[rows[-1]] < first:
                raise InputError(f"{span}, but {what} only on {first}.")
        raise too_little_history(mandate, int(rows[-1]))


def decision_dates(market: Market, strategy: Strategy) -> list[dt.date]:
    """The dates on which a backtest of `strategy` decides."""
    rows = Schedule.of(market, strategy).rows(last_row(market, strategy, None))
    return market.dates[rows].tolist()


def last_row(market: Market, strategy: Strategy, until: dt.date | None) -> int:
    until = until or strategy.rebalance.end
    row = len(market.dates) - 1 if until is None else market.row_on_or_before(until)
    if row < 0:
        raise InputError(f"The run ends on {until}, but the prices start on {market.dates[0]}.")
    return row


def too_little_history(mandate: Mandate, row: int) -> InputError:
    history = mandate.history
    return InputError(
        f"By {history.dates[row]}, {mandate.eligible(row).sum()} of {len(history.assets)} assets "
        f"may be bought, too few to start. An asset needs {mandate.min_history} rows of returns "
        f"(the longest history has {max(history.length[row].max(), 0)}) and, if "
        "constraints.membership is set, to be a member. Shorten estimate.window, or give more data."
    )
