"""The date loop. Arrays only: pandas is met before it starts and after it ends."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._blas import threads_for
from .._types import Ints
from ..errors import InputError
from ..estimation.estimator import Estimates
from ..model.inputs import listing, number
from .accounting.account import Account
from .accounting.book import Book
from .accounting.ledger import Fills
from .accounting.reconcile import reconcile, require_prices, restatements
from .deciding.decide import Decision, Policy, decide
from .deciding.limits import DEFAULT_CAP
from .deciding.policy import Optimizer
from .deciding.simulator import Simulator
from .estimating import RollingEstimates
from .mandate.schedule import from_first_ready, last_row, scheduled_rows, too_little_history
from .market.market import Market
from .record import Recorder, SimulationResult
from .strategy import Strategy


def advance(
    market: Market,
    strategy: Strategy,
    book: Book,
    *,
    until: dt.date | None = None,
    decide_on: Iterable[dt.date] | None = None,
    positions: Book | None = None,
    deposit: float = 0.0,
    estimates: Callable[[int], Estimates] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SimulationResult:
    """Carry a book over the rows after its date, deciding on some of them.

    One call over a span and many calls over its parts, each from the last one's book, give the
    same weights, orders and ledger. A new book starts on the first decision date.

    Args:
        until: The last date; by default `rebalance.end`, or the last row. No later row is read.
        decide_on: Dates of the market. By default, the strategy's schedule.
        positions: The cash and shares really held at the last close. They replace the book's
            before that date is decided.
        deposit: Cash added at the last close, after `positions`; negative to withdraw.
        estimates: Gives those of a row. By default they are made as they are needed.
        progress: Called with the decisions made and their total, after each.

    Raises:
        InfeasibleError: The limits conflict on a date, and `rebalance.on_infeasible` is "stop".
        UnusableEstimatesError: A date's estimates are not finite, or are missing.
    """
    last = last_row(market, strategy, until)
    simulator = Simulator(market, strategy)
    first = _first_new_row(market, book, last)
    rows = _decision_rows(simulator, first, last, decide_on)
    if estimates is None and strategy.uses_estimates:
        estimates = RollingEstimates(market, strategy)
    recorder = Recorder(simulator.closes.history, strategy)
    walk = Walk(
        simulator,
        Optimizer(simulator, estimates),
        recorder,
        last,
        positions,
        number("deposit", deposit),
    )
    account = open_account(simulator, book, first, recorder.notes)
    with threads_for():
        for done, decision in enumerate(walk.decisions(account, first, rows), start=1):
            recorder.decision(decision)
            if progress is not None:
                progress(done, len(rows))
    recorder.notes.extend(_assumptions(simulator, rows, recorder.has_binding_limit))
    return recorder.result(account.to_book(simulator.closes, last, strategy.may_borrow_cash))


def _assumptions(simulator: Simulator, rows: Ints, has_binding_limit: bool) -> Iterator[str]:
    """What shaped the decisions on `rows` without the user's having asked for it."""
    if simulator.strategy.has_default_cap and has_binding_limit:
        yield (
            f"With no [constraints], each weight is capped at {DEFAULT_CAP:.0%}, or at ten equal "
            "shares if that is more. Set constraints.max_weight to choose the cap."
        )
    if absent := simulator.mandate.absent_from_benchmark(rows):
        yield (
            f"On some decision dates {listing(absent)} had not joined or had left, and "
            "objective.benchmark was rescaled over its other assets."
        )


@dataclass(frozen=True)
class Walk:
    """Steps an account through the rows of a simulator, recording its fills and closes."""

    simulator: Simulator
    policy: Policy
    recorder: Recorder
    last: int
    positions: Book | None = None
    deposit: float = 0.0

    def decisions(self, account: Account, first: int | None, rows: Ints) -> Iterator[Decision]:
        """From row `first`, or for a new account from its first decision, to the simulator's last."""
        simulator, ledger = self.simulator, self.simulator.ledger
        last, deciding = self.last, set(rows.tolist())
        opening = None if first is not None else min(deciding, default=last)
        if opening is not None:
            require_prices(account, simulator.closes, opening)
        for row in range(first or opening or 0, last + 1):
            financing = 0.0 if row == opening else ledger.carry_into(account, row)
            flow = ledger.apply_flows(account, row)
            fills = ledger.close_delisted(account, row) + ledger.fill_due(account, row)
            if row == last:
                flow += self._adjust(account, row, fills)
            if row in deciding:
                yield decide(simulator, self.policy, account, row)
                fills += ledger.fill_due(account, row)
            cash, owed = account.cash_and_owed(simulator.strategy.may_borrow_cash)
            value = account.value(simulator.closes.marks[row])
            self.recorder.close(
                row, fills, value=value, cash=cash, owed=owed, flow=flow, financing=financing
            )

    def _adjust(self, account: Account, row: int, fills: list[Fills]) -> float:
        """Take in the real positions and the deposit. Returns the value that they add."""
        change = 0.0
        if self.positions is not None:
            change, differences = reconcile(account, self.positions, self.simulator.closes, row)
            for difference in differences:
                self.recorder.add("differences", row, *difference)
            fills += self.simulator.ledger.close_delisted(account, row)
        account.cash += self.deposit
        return change + self.deposit


def open_account(simulator: Simulator, book: Book, first: int | None, notes: list[str]) -> Account:
    """The book in arrays, with its shares rescaled where the vendor has restated their prices."""
    assets = simulator.closes.history.assets
    account = Account.from_book(book, assets)
    if first is None:
        return account
    require_prices(account, simulator.closes, first - 1)
    factors = restatements(book, simulator.closes, first - 1)
    if (factors != 1).any():
        simulator.ledger.multiply_shares(account, factors, first - 1)
        names = listing(f"{assets[i]} (× {factors[i]:.6g})" for i in np.flatnonzero(factors != 1))
        notes.append(
            f"Earlier prices were restated, as after a split or a dividend. The book's shares of "
            f"{names} were rescaled to keep their value."
        )
    return account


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


def _decision_rows(
    simulator: Simulator, first: int | None, last: int, decide_on: Iterable[dt.date] | None
) -> Ints:
    dates = simulator.closes.history.dates[: last + 1]
    if decide_on is None:
        rows = scheduled_rows(simulator.mandate, simulator.strategy, last)
        if first is None:
            return from_first_ready(rows, simulator.mandate, simulator.strategy)
        return rows[rows >= first]
    wanted = np.unique(np.array(list(decide_on), dtype="datetime64[D]"))
    absent = wanted[~np.isin(wanted, dates[first:])]
    if len(absent):
        raise InputError(
            f"Cannot decide on {listing(absent)}: this run's rows are the market's dates from "
            f"{dates[first or 0]} to {dates[-1]}."
        )
    rows = np.searchsorted(dates, wanted)
    if first is None and len(rows) and not simulator.mandate.eligible(rows[0]).any():
        raise too_little_history(simulator.mandate, int(rows[0]))
    return rows
