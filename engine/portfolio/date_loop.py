"""The date loop. Arrays only: pandas is met before it starts and after it ends."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from ..errors import InputError
from .accounting.account import Account
from .accounting.book import Book
from .accounting.ledger import Fills
from .accounting.reconcile import differences, require_prices, within
from .accounting.shares import Applied
from .deciding.decide import Decision, Policy, decide
from .deciding.simulator import Simulator
from .record import Recorder
from .taxes.listing import (
    note_listed_buys,
    note_listed_losses,
    open_after,
    require_the_exports_year,
)
from .taxes.lots import TaxLots
from .taxes.real import as_replaced, carried_over, most_cautious, restate_lots, with_purchase_days
from .taxes.storing import from_plain, opening_lots


class DateLoop:
    """Steps an account through the rows, recording its fills and closes."""

    def __init__(
        self,
        simulator: Simulator,
        policy: Policy,
        recorder: Recorder,
        deciding: Collection[int],
        raising: Collection[int],
    ) -> None:
        self._simulator, self._policy, self._recorder = simulator, policy, recorder
        self._deciding, self._raising = set(deciding), set(raising)
        self._ledger, self._marks = simulator.ledger, simulator.closes.marks
        self._ended = ""
        self.decided_from: Book | None = None

    def on_paper(
        self, book: Book, first: int | None, last: int, deposit: float = 0.0
    ) -> Iterator[Decision]:
        """From row `first`, or for a new book from its first decision, until it ends or `last`."""
        ledger, recorder = self._ledger, self._recorder
        account, restated = open_account(self._simulator, book, first)
        start = min(self._deciding, default=last) if first is None else first
        if first is None:
            require_prices(account, self._simulator.closes, start)
            held = np.flatnonzero(account.quantities)
            account.recent.append((start, held, (account.quantities * self._marks[start])[held]))
            account.lots = _given_lots(self._simulator, account, start)
        recorder.actions(start, restated)
        for row in range(start, last + 1):
            financing, is_open = 0.0, first is not None or row > start
            if is_open:
                financing = ledger.carry_into(account, row, book.date if row == first else None)
                recorder.actions(row, ledger.shares.carry_into(account, row))
            flow = ledger.apply_flows(account, row, is_first=row == start)
            flow += ledger.pay_tax(account, row)
            fills = ledger.close_delisted(account, row) + ledger.fill_due(account, row)
            if row == last:
                self._take(account, row, deposit)
                flow += deposit
            if is_open and (flow < 0 or account.value(self._marks[row]) <= 0):
                flow += self._end_if_spent(account, row, flow, fills)
            if not self._ended:
                yield from self._decide(account, row, is_last=row == last)
                fills += ledger.fill_due(account, row) if account.pending else []
            self._close(account, row, fills, flow, financing)
            if self._ended:
                return

    def for_real(
        self,
        book: Book,
        first: int | None,
        last: int,
        positions: Book,
        deposit: float,
        replaced: Sequence[Book],
    ) -> Iterator[Decision]:
        """The export is the only truth. A withdrawal is set aside, and is not yet history."""
        closes = self._simulator.closes
        account = Account.from_book(positions, closes.history.assets)
        require_prices(account, closes, last)
        account.lots = _given_lots(self._simulator, account, last)
        exported = None if positions.date is None else _day_number(positions.date)
        if first is not None:
            expected = self._expected(book, first, last, account, exported)
            for difference in differences(expected, account, book, closes.history.assets):
                self._recorder.add("differences", last, *difference)
            account.optimum, account.warm_start = expected.optimum, expected.warm_start
        if replaced and not book.tax and (lots := account.lots) is not None:
            account.lots = most_cautious(
                [self._after_a_redo(x, lots, last, exported) for x in replaced]
            )
        # The export's cash counts the flows so far. They must not arrive if the book goes on paper.
        self._ledger.apply_flows(scratch := account.copy(), last, is_first=True)
        account.flows, cash = scratch.flows, account.cash
        self._take(account, last, deposit)
        for decision in self._decide(account, last, is_last=False):
            snapshot, orders = decision.snapshot, decision.orders
            if account.lots and snapshot.queue and orders:
                columns, sold = snapshot.universe.columns, -orders.quantities
                if (sold > 0).any():
                    require_the_exports_year(account.lots, snapshot.fill_day, exported)
                day = open_after(snapshot.day, exported)
                note_listed_losses(account.lots, snapshot.queue, columns, sold, day)
                note_listed_buys(account.lots, columns[sold < 0], day)
            yield decision
        account.cash = cash
        self._close(account, last, [], 0.0, 0.0)

    def closing_book(self) -> Book:
        simulator = self._simulator
        book = self.account.to_book(simulator.closes, self.row, simulator.strategy.may_borrow_cash)
        return replace(book, ended=self._ended)

    def _expected(
        self, book: Book, first: int, last: int, actual: Account, exported: int | None
    ) -> Account:
        """The account, had its last orders filled as they were written."""
        known = within(book, self._simulator.closes.history.assets)
        account, restated = open_account(self._simulator, known, first, is_real=True)
        if book.tax and actual.lots is not None:
            before, closes = from_plain(book.tax, actual.lots.rules), self._simulator.closes
            # A dividend restates prices too, and gives a real account no shares.
            for i, ratio in zip(restated.columns, restated.splits, strict=True) if restated else ():
                seen = book.anchors[closes.history.assets[i]]
                restate_lots(before, int(i), float(ratio), seen, self._marks[first - 1, i])
            sold = {i for o in account.pending for i in o.columns[o.quantities < 0].tolist()}
            actual.lots = carried_over(before, actual.lots, sold, closes, first - 1, last, exported)
        for orders in account.pending:
            account.quantities[orders.columns] += orders.quantities
            account.cash -= float(orders.quantities @ self._marks[first - 1, orders.columns])
        account.pending = []
        for row in range(first, last + 1):
            self._ledger.shares.carry_into(account, row)
        return account

    def _after_a_redo(
        self, replaced: Book, lots: TaxLots, last: int, exported: int | None
    ) -> TaxLots:
        """Its orders may have filled, and there is no earlier export by which to tell."""
        if not (replaced.tax and replaced.date):
            return lots
        closes, columns = self._simulator.closes, lots.rules.columns
        orders = (order for batch in replaced.pending for order in batch.quantities.items())
        sold: dict[int, float] = {}
        for asset, shares in orders:
            if shares < 0 and asset in columns:
                sold[columns[asset]] = sold.get(columns[asset], 0.0) - shares
        day = _day_number(replaced.date)
        stored = from_plain(replaced.tax, lots.rules)
        lots = with_purchase_days(lots, stored, day)
        before = as_replaced(stored, sold, lots, day)
        return carried_over(before, lots, sold, closes, last, last, exported)

    def _take(self, account: Account, row: int, deposit: float) -> None:
        if deposit < 0 and (value := account.value(self._marks[row])) <= -deposit:
            raise InputError(
                f"{-deposit:,.2f} cannot be withdrawn from a book that is worth {value:,.2f}."
            )
        account.cash += deposit

    def _decide(self, account: Account, row: int, is_last: bool) -> Iterator[Decision]:
        raises_cash = row not in self._deciding
        if raises_cash and not (row in self._raising and self._ledger.needs_cash(account, row)):
            return
        decision = decide(self._simulator, self._policy, account, row, raises_cash)
        if is_last:
            issued = decision.orders is not None and decision.orders.quantities.any()
            before = replace(account, pending=account.pending[: -1 if issued else None])
            self.decided_from = before.to_book(self._simulator.closes, row, True, anchored=False)
        yield decision

    def _end_if_spent(self, account: Account, row: int, flow: float, fills: list[Fills]) -> float:
        """End an account that is ruined, or cannot pay a withdrawal. Returns the part unpaid."""
        value, closing = account.value(self._marks[row]), self._ledger.liquidation(account, row)
        left = value - float(closing.costs.sum())
        if left > 0:
            return 0.0
        account.pending = []
        if left - flow <= 0:
            self._ended = "ruined"
            account.cash -= min(flow, 0.0)
            return -min(flow, 0.0)
        self._ended = "emptied"
        fills.append(self._ledger.book_lots(account, closing, row))
        account.cash, account.quantities[:], account.accrued[:] = 0.0, 0.0, 0.0
        return -left

    def _close(
        self, account: Account, row: int, fills: list[Fills], flow: float, financing: float
    ) -> None:
        self.account, self.row = account, row
        cash, owed = account.cash_and_owed(self._simulator.strategy.may_borrow_cash)
        value = account.value(self._marks[row])
        self._recorder.close(
            row, fills, value=value, cash=cash, owed=owed, flow=flow, financing=financing
        )


def open_account(
    simulator: Simulator, book: Book, first: int | None, is_real: bool = False
) -> tuple[Account, Applied | None]:
    """The book in arrays, with its shares rescaled where the vendor has restated their prices."""
    closes = simulator.closes
    account = Account.from_book(book, closes.history.assets)
    if first is None:
        return account, None
    if not is_real:
        require_prices(account, closes, first - 1)
    account.remember(book, closes.history)
    if simulator.tax_rules and book.tax and not is_real:
        account.lots = from_plain(book.tax, simulator.tax_rules)
    restated = simulator.ledger.shares.restate(account, book, first - 1)
    if not (is_real or account.lots):
        account.lots = _given_lots(simulator, account, first - 1)
    return account, restated


def _day_number(day: date) -> int:
    return int(np.datetime64(day, "D").astype(int))


def _given_lots(simulator: Simulator, account: Account, row: int) -> TaxLots | None:
    rules, day = simulator.tax_rules, simulator.closes.history.day(row)
    return rules and opening_lots(rules, account.quantities, day)
