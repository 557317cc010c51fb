"""The date loop. Arrays only: pandas is met before it starts and after it ends."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._blas import threads_for
from ..errors import InputError
from ..estimation.estimator import Estimates
from ..model.inputs import listing, number
from .accounting.account import Account
from .accounting.book import Book
from .accounting.ledger import Fills
from .accounting.reconcile import differences, require_prices, within
from .accounting.shares import Applied
from .deciding.decide import Decision, Policy, decide
from .deciding.policy import Optimizer
from .deciding.simulator import Simulator
from .estimating import RollingEstimates
from .mandate.schedule import last_row, too_little_history
from .market.market import Market
from .notes import with_notes
from .record import Recorder, SimulationResult
from .strategy import Strategy


def advance(market: Market, strategy: Strategy, book: Book, **options: Any) -> SimulationResult:
    """`simulate`, with what the user should know of the result."""
    is_backtest = book.date is None and options.get("decide_on") is None
    return with_notes(
        market,
        strategy,
        simulate(market, strategy, book, **options),
        is_backtest,
        options.get("positions") is not None,
    )


def simulate(
    market: Market,
    strategy: Strategy,
    book: Book,
    *,
    until: dt.date | None = None,
    decide_on: Iterable[dt.date] | None = None,
    raise_on: Iterable[dt.date] = (),
    positions: Book | None = None,
    deposit: float = 0.0,
    estimates: Callable[[int], Estimates] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SimulationResult:
    """Carry a book over the rows after its date, deciding on some of them.

    One call over a span and many calls over its parts, each from the last one's book, give the
    same weights, orders and ledger. A new book starts on the first decision date.

    Args:
        until: The last date; by default `rebalance.end`, or the last row.
        decide_on: Dates of the market. By default the strategy's schedule, and then `raise_on` is
            the dates of its withdrawals.
        raise_on: Dates on which to sell for cash that is owed, and otherwise not to decide.
        positions: The cash and shares of a real account at the last close. Only they are decided
            on and recorded: the book says what was expected, and nothing is simulated.
        deposit: Cash added at the last close; negative to withdraw.
        estimates: Gives those of a row. By default they are made as they are needed.
        progress: Called with the decisions made and their total, after each.

    Raises:
        InfeasibleError: The limits conflict on a date, and `rebalance.on_infeasible` is "stop".
        UnusableEstimatesError: A date's estimates are not finite, or are missing.
    """
    last = last_row(market, strategy, until)
    simulator = Simulator(market, strategy, is_real=positions is not None)
    first = _first_new_row(market, book, last)
    deciding, raising = _rows(simulator, first, last, decide_on, raise_on)
    if estimates is None and strategy.uses_estimates:
        estimates = RollingEstimates(market, strategy)
    recorder = Recorder(simulator.closes.history, strategy)
    loop = DateLoop(simulator, Optimizer(simulator, estimates), recorder, deciding, raising)
    deposit = number("deposit", deposit)
    if positions is None:
        decisions = loop.on_paper(book, first, last, deposit)
    else:
        decisions = loop.for_real(book, first, last, positions, deposit)
    with threads_for():
        for done, decision in enumerate(decisions, start=1):
            recorder.decision(decision)
            if progress is not None:
                progress(done, max(len(deciding), done))
    return replace(recorder.result(loop.closing_book()), decided_from=loop.decided_from)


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
        recorder.actions(start, restated)
        for row in range(start, last + 1):
            financing, is_open = 0.0, first is not None or row > start
            if is_open:
                financing = ledger.carry_into(account, row)
                recorder.actions(row, ledger.shares.carry_into(account, row))
            flow = ledger.apply_flows(account, row, is_first=row == start)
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
        self, book: Book, first: int | None, last: int, positions: Book, deposit: float
    ) -> Iterator[Decision]:
        """The export is the only truth. A withdrawal is set aside, and is not yet history."""
        closes = self._simulator.closes
        account = Account.from_book(positions, closes.history.assets)
        require_prices(account, closes, last)
        if first is not None:
            expected = self._expected(book, first, last)
            for difference in differences(expected, account, book, closes.history.assets):
                self._recorder.add("differences", last, *difference)
            account.optimum, account.warm_start = expected.optimum, expected.warm_start
        # The export's cash counts the flows so far. They must not arrive if the book goes on paper.
        self._ledger.apply_flows(scratch := account.copy(), last, is_first=True)
        account.flows, cash = scratch.flows, account.cash
        self._take(account, last, deposit)
        yield from self._decide(account, last, is_last=False)
        account.cash = cash
        self._close(account, last, [], 0.0, 0.0)

    def closing_book(self) -> Book:
        simulator = self._simulator
        book = self._account.to_book(
            simulator.closes, self._row, simulator.strategy.may_borrow_cash
        )
        return replace(book, ended=self._ended)

    def _expected(self, book: Book, first: int, last: int) -> Account:
        """The account, had its last orders filled as they were written."""
        known = within(book, self._simulator.closes.history.assets)
        account, _ = open_account(self._simulator, known, first, needs_prices=False)
        for orders in account.pending:
            account.quantities[orders.columns] += orders.quantities
            account.cash -= float(orders.quantities @ self._marks[first - 1, orders.columns])
        account.pending = []
        for row in range(first, last + 1):
            self._ledger.shares.carry_into(account, row)
        return account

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
        fills.append(closing)
        account.cash, account.quantities[:], account.accrued[:] = 0.0, 0.0, 0.0
        return -left

    def _close(
        self, account: Account, row: int, fills: list[Fills], flow: float, financing: float
    ) -> None:
        self._account, self._row = account, row
        cash, owed = account.cash_and_owed(self._simulator.strategy.may_borrow_cash)
        value = account.value(self._marks[row])
        self._recorder.close(
            row, fills, value=value, cash=cash, owed=owed, flow=flow, financing=financing
        )


def open_account(
    simulator: Simulator, book: Book, first: int | None, needs_prices: bool = True
) -> tuple[Account, Applied | None]:
    """The book in arrays, with its shares rescaled where the vendor has restated their prices."""
    closes = simulator.closes
    account = Account.from_book(book, closes.history.assets)
    if first is None:
        return account, None
    if needs_prices:
        require_prices(account, closes, first - 1)
    account.remember(book, closes.history)
    return account, simulator.ledger.shares.restate(account, book, first - 1)


def _first_new_row(market: Market, book: Book, last: int) -> int | None:
    if book.date is None:
        return None
    first = market.row_on_or_before(book.date) + 1
    if not first:
        raise InputError(
            f"The book is at {book.date}, but the prices start on {market.dates[0]}. "
            "Give prices that reach back to the book's date."
        )
    if first > last:
        raise InputError(
            f"The book is already at {book.date}, and the prices for this run end on "
            f"{market.dates[last]}. A book only moves forward."
        )
    return first


def _rows(
    simulator: Simulator,
    first: int | None,
    last: int,
    decide_on: Iterable[dt.date] | None,
    raise_on: Iterable[dt.date],
) -> tuple[list[int], list[int]]:
    """The rows to decide on, and those to raise cash on."""
    schedule, dates = simulator.schedule, simulator.closes.history.dates[: last + 1]
    if decide_on is None:
        rows = schedule.rows(last)
        rows = rows[rows >= (first or 0)]
        return rows.tolist(), schedule.withdrawals(first or int(rows[0]), last).tolist()
    asked = [np.unique(np.array(list(days), "datetime64[D]")) for days in (decide_on, raise_on)]
    if len(absent := np.setdiff1d(np.concatenate(asked), dates[first:])):
        raise InputError(
            f"Cannot decide on {listing(absent)}: this run's rows are the market's dates from "
            f"{dates[first or 0]} to {dates[-1]}."
        )
    deciding, raising = (np.searchsorted(dates, days).tolist() for days in asked)
    if first is None and deciding and not simulator.mandate.eligible(deciding[0]).any():
        raise too_little_history(simulator.mandate, deciding[0])
    return deciding, raising
