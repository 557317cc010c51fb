"""The prices at which a real account may have sold, between two exports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats
from ...estimation.history import carry_forward
from ..market.closes import Closes
from .rules import DAYS_TO_PLACE, next_weekday


@dataclass(frozen=True)
class SharePrices:
    """One asset's closes up to `row`, for a share of that row. `former` had its old symbol."""

    closes: Closes
    column: int
    row: int
    former: int | None = None

    @property
    def today(self) -> int:
        return self.closes.history.day(self.row)

    def session(self, day: int) -> int:
        """The next weekday after `day`, or a later day if its rows show that to be a holiday."""
        days = self.closes.history.dates[: self.row + 1].astype(np.int64)
        later = days[(days > day) & self.closes.observed[: self.row + 1, self.column]]
        first = int(later[0]) if len(later) else next_weekday(self.today)
        # A longer gap is that of weekly rows, or of a halt.
        return max(next_weekday(day), first if first - day <= DAYS_TO_PLACE else day)

    def on(self, day: int) -> float:
        return float(self.between(day, day)[0])

    def between(self, first_day: int, last_day: int) -> Floats:
        days = np.array([first_day, last_day], "datetime64[D]")
        first, last = (self.closes.history.dates.searchsorted(days, "right") - 1).clip(0, self.row)
        return self._trusted[first : max(last, first) + 1]

    @cached_property
    def _trusted(self) -> Floats:
        """A suspect close counts as missing, and the one before it stands."""
        closes, rows = self.closes, slice(self.row + 1)
        prices = np.full(self.row + 1, np.nan)
        for column in (self.former, self.column):
            if column is not None:
                prices = np.where(closes.observed[rows, column], closes.marks[rows, column], prices)
        for later, splits in closes.actions.splits.items() if closes.actions else ():
            prices[: later * (later <= self.row)] /= splits.get(self.column, 1.0)
        prices = carry_forward(prices[:, None])[:, 0]
        return np.where(prices > 0, prices, prices[-1] if prices[-1] > 0 else self.quoted)

    @property
    def quoted(self) -> float:
        return float(self.closes.marks[self.row, self.column])
