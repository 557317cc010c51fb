"""What splits and dividends do to an account's shares, its cash and its orders."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ..market.actions import LEAST_ACTION, guess_split
from ..market.closes import Closes
from ..taxes.queue import trade
from .account import Account
from .anchors import restatements
from .book import Book
from .funding import lots_toward_zero

# Keeps rounded prices from making 200 shares out as 199.999.
_NEARLY_WHOLE = 0.01


@dataclass(frozen=True)
class Applied:
    """Actions on assets that were held.

    Attributes:
        splits: New shares for each old one.
        dividends: For each new share.
        sources: "stated", "inferred" from the two kinds of price, or "restated" by the vendor.
    """

    columns: Ints
    splits: Floats
    dividends: Floats
    sources: list[str]


class Shares:
    def __init__(self, closes: Closes, lots: Floats) -> None:
        self._closes, self._lots = closes, lots

    def carry_into(self, account: Account, row: int) -> Applied | None:
        """Apply the actions of `row`."""
        if (actions := self._closes.actions) is None:
            return None
        growth, splits = actions.growth[row], np.ones(len(self._lots))
        is_exact = actions.is_stated.copy()
        for column, ratio in actions.splits.get(row, {}).items():
            splits[column], is_exact[column] = ratio, (row, column) in actions.stated_splits
        before = account.quantities
        applied = self._multiply(account, row, growth, splits, is_exact, "inferred")
        self._follow_with_lots(account, before, splits, row, applied)
        return applied

    def restate(self, account: Account, book: Book, row: int) -> Applied | None:
        """Apply the actions up to the book's `row` that its prices did not show at the time."""
        factors, excess = restatements(book, self._closes, row)
        if (factors == 1).all():
            return None
        splits, is_exact = np.ones(len(factors)), np.zeros(len(factors), dtype=bool)
        for column in np.flatnonzero(factors != 1).tolist():
            splits[column], is_exact[column] = self._split_within(factors[column], column)
        # What was bought after the ex-date is set aside, and stays as it is.
        later = excess / np.where(factors == 1, 1.0, factors - 1)
        later = np.where(self._lots > 0, np.round(later), later)
        before = account.quantities
        was_closed = before == 0
        account.quantities = account.quantities - later
        # An order is in the shares of the close that sized it, which may have shown the action.
        sized = [orders.quantities for orders in account.pending]
        applied = self._multiply(account, row, factors, splits, is_exact, "restated")
        account.quantities += later
        for i, (orders, old) in enumerate(zip(account.pending, sized, strict=True)):
            stands = self._is_unchanged(book, orders.columns, row)
            account.pending[i] = replace(
                orders, quantities=np.where(stands, old, orders.quantities)
            )
        # A position that was closed after the ex-date has shares left, unless they are a trifle.
        gone = np.flatnonzero(
            was_closed & (account.quantities != 0) & (abs(factors - 1) < LEAST_ACTION)
        )
        account.accrued[gone] += account.quantities[gone]
        account.quantities[gone] = 0.0
        self.pay_accrued(account, gone, row)
        # Adjusted prices fold a dividend into the shares, as they do a split.
        ratios = np.divide(account.quantities, before, splits.copy(), where=~was_closed)
        is_plain = (self._lots > 0) & (later == 0)
        self._follow_with_lots(account, before, np.where(is_plain, splits, ratios), row, None)
        for i in np.flatnonzero(was_closed & (account.quantities > 0)).tolist():
            if account.lots is not None:
                # The sale that closed it took all of the basis.
                account.lots.buy(
                    self._closes.history.day(row), i, float(account.quantities[i]), 0.0
                )
        return applied

    def _follow_with_lots(
        self, account: Account, before: Floats, splits: Floats, row: int, applied: Applied | None
    ) -> None:
        """A reinvested dividend is a purchase, and a fraction that is paid out is a sale."""
        if (lots := account.lots) is None:
            return
        change, marks = account.quantities - before * splits, self._closes.marks[row]
        is_traded = (self._lots > 0) & (change < -1e-9)
        if applied is not None:
            is_traded[applied.columns] |= (applied.dividends > 0) & (self._lots == 0)[
                applied.columns
            ]
        # What is left is the rounding of the prices.
        factors = np.divide(
            account.quantities, before, splits.copy(), where=(before != 0) & ~is_traded
        )
        for column in np.flatnonzero(factors != 1).tolist():
            lots.scale(column, float(factors[column]))
        if len(columns := np.flatnonzero(is_traded)):
            day = self._closes.history.day(row)
            trade(lots, day, columns, change[columns], (change * marks)[columns], marks)

    def pay_accrued(self, account: Account, columns: Ints, row: int) -> None:
        account.cash += float(account.accrued[columns] @ self._closes.marks[row, columns])
        account.accrued[columns] = 0.0

    def _is_unchanged(self, book: Book, columns: Ints, row: int) -> Bools:
        """Whether the book's last price of each asset still stands."""
        closes = self._closes
        stored = (book.anchors.get(closes.history.assets[column]) for column in columns)
        last = [list(prices.values())[-1] if prices else 0.0 for prices in stored]
        return np.isclose(last, closes.marks[row, columns], rtol=LEAST_ACTION / 2)

    def _split_within(self, factor: float, column: int) -> tuple[float, bool]:
        """The part of a restatement that is a split, and whether the stated actions explain it."""
        stated = self._closes.stated
        if stated is None or not stated.covers[column]:
            return guess_split(factor), False
        # The vendor has adjusted for the latest actions: as many as come nearest to the factor.
        own = np.flatnonzero(stated.columns == column)[::-1]
        rows = np.searchsorted(self._closes.history.dates, stated.dates[own])
        prices = self._closes.marks[np.minimum(rows, len(self._closes.marks) - 1), column]
        yields = np.divide(stated.dividends[own], prices, np.zeros(len(own)), where=prices > 0)
        misses = abs(np.log(np.cumprod(stated.splits[own] * (1 + yields)) / factor))
        if not len(own) or misses.min() > abs(np.log(factor)) / 4:
            return guess_split(factor), False
        return float(stated.splits[own[: misses.argmin() + 1]].prod()), True

    def _multiply(
        self,
        account: Account,
        row: int,
        growth: Floats,
        splits: Floats,
        is_exact: Bools,
        otherwise: str,
    ) -> Applied | None:
        """Dividends are reinvested, or paid in cash for assets that are traded in lots."""
        in_lots, is_split = self._lots > 0, splits != 1
        told = (account.quantities != 0) & (abs(growth - 1) > np.where(is_exact, 0, LEAST_ACTION))
        total = (account.quantities + account.accrued) * growth
        whole = account.quantities * splits
        whole = np.where(is_split, np.trunc(whole + _NEARLY_WHOLE * np.sign(whole)), whole)
        account.quantities = np.where(in_lots, whole, total)
        account.accrued = total - account.quantities
        # Small inferred dividends wait, since rounded prices produce them with either sign.
        least = np.where(is_split | is_exact, 0.0, LEAST_ACTION * abs(total))
        is_due = account.accrued * np.sign(total) > least
        self.pay_accrued(account, np.flatnonzero(is_due | (is_split & (whole == 0))), row)
        for i, orders in enumerate(account.pending):
            lots, split = self._lots[orders.columns], splits[orders.columns]
            scaled = orders.quantities * np.where(lots > 0, split, growth[orders.columns])
            rounded = lots_toward_zero(scaled + 0.5 * lots * np.sign(scaled), lots)
            quantities = np.where((split != 1) | (lots == 0), rounded, orders.quantities)
            account.pending[i] = replace(orders, quantities=quantities)
        if not len(columns := np.flatnonzero(told)):
            return None
        yields = (growth / splits - 1)[columns]
        # What is left over from a split that is a guess may be the rounding of the prices.
        is_paid = yields > np.where(is_exact[columns], 0.0, LEAST_ACTION)
        dividends = np.where(is_paid, yields * self._closes.marks[row, columns], 0.0)
        sources = ["stated" if exact else otherwise for exact in is_exact[columns]]
        return Applied(columns, splits[columns], dividends, sources)
