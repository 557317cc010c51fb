"""The prices at which a real account may have sold, between two exports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats
from ...estimation.history import carry_forward
from ..market.closes import Closes
from .rules import DAYS_TO_PLACE, next_weekday

# The next price lies nearer to a true jump, by this share, than the one before it did.
_BORNE_OUT = 0.75
# Days from the last session before a lunar new year to the first after it.
_LONGEST_CLOSURE = 13
_SAMPLE = 5


@dataclass(frozen=True)
class SharePrices:
    """One asset's closes up to `row`, for a share of that row.

    Attributes:
        former: The column of its old symbol, and the shares that one of those has become.
        split: A day after which came a split that the closes lack, and its ratio.
    """

    closes: Closes
    column: int
    row: int
    former: tuple[int, float] | None = None
    split: tuple[int, float] | None = None

    @property
    def today(self) -> int:
        return self.closes.history.day(self.row)

    def session(self, day: int) -> int:
        """The next weekday after `day`, or a later day if its rows show that to be a holiday."""
        days = self.closes.history.dates[: self.row + 1].astype(np.int64)
        later = days[(days > day) & self.closes.observed[: self.row + 1, self.column]]
        first = int(later[0]) if len(later) else next_weekday(self.today)
        # A longer gap is that of weekly rows or of a halt, unless daily rows are missing for all.
        is_daily = (np.diff(days[days <= day][-_SAMPLE:]) == 1).any()
        is_closure = is_daily and not ((days > day) & (days < first)).any()
        longest = _LONGEST_CLOSURE if is_closure else DAYS_TO_PLACE
        return max(next_weekday(day), first if first - day <= longest else day)

    def lowest(self, first_day: int, last_day: int) -> float:
        return float(self._ranges[0][self._rows(first_day, last_day)].min())

    def highest(self, first_day: int, last_day: int) -> float:
        return float(self._ranges[1][self._rows(first_day, last_day)].max())

    def _rows(self, first_day: int, last_day: int) -> slice:
        days = np.array([first_day, last_day], "datetime64[D]")
        first, last = (self.closes.history.dates.searchsorted(days, "right") - 1).clip(0, self.row)
        return slice(first, max(last, first) + 1)

    def _ex_row(self, quotes: Floats, day: int) -> int:
        """That of the largest fall since `day`."""
        first = self._rows(day, day).start
        moves = np.nan_to_num(np.diff(np.log(quotes[first:])))
        return first + 1 + int(moves.argmin()) if len(moves) else first

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        """A suspect close counts if the next trusted one bears it out. Until then, both count."""
        closes, rows = self.closes, slice(self.row + 1)
        quotes, is_trusted = np.full(self.row + 1, np.nan), np.zeros(self.row + 1, dtype=bool)
        for column, ratio in filter(None, (self.former, (self.column, 1.0))):
            own = closes.marks[rows, column] / ratio
            for later, splits in closes.actions.splits.items() if closes.actions else ():
                own[: later * (later <= self.row)] /= splits.get(column, 1.0)
            is_priced = closes.history.priced[rows, column] & (own > 0)
            quotes = np.where(is_priced, own, quotes)
            is_trusted = np.where(is_priced, closes.observed[rows, column], is_trusted)
        if self.split:
            day, ratio = self.split
            quotes[: self._ex_row(_carried(quotes), day)] /= ratio
        trusted = np.where(is_trusted, quotes, np.nan)
        before, after = _carried(trusted), _carried(trusted[::-1])[::-1]
        is_true = abs(np.log(quotes / after)) < _BORNE_OUT * abs(np.log(quotes / before))
        likely = _carried(np.where(is_trusted | is_true, quotes, np.nan))
        possible = _carried(np.where(is_trusted | is_true | np.isnan(after), quotes, np.nan))
        # Before its first price, an asset's last stands in.
        low, high = np.fmin(likely, possible), np.fmax(likely, possible)
        return np.nan_to_num(low, nan=low[-1]), np.nan_to_num(high, nan=high[-1])


def _carried(prices: Floats) -> Floats:
    return carry_forward(prices[:, None])[:, 0]
