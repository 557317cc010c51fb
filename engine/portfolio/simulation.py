"""Carrying a book through the market, for a backtest and a rebalance alike."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._blas import threads_for
from ..errors import InputError
from ..estimation.estimator import Estimates
from ..model.inputs import listing, number
from .accounting.book import Book
from .date_loop import DateLoop
from .deciding.decide import Decision
from .deciding.policy import Optimizer
from .deciding.simulator import Simulator
from .estimating import RollingEstimates
from .mandate.schedule import last_row, too_little_history
from .market.market import Market
from .notes import with_notes
from .record import Recorder, SimulationResult
from .strategy import Strategy
from .taxes.tables import gains_frame, lot_sales_frame, open_lots_frame, years_frame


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
    replaced: Sequence[Book] = (),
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
            on and recorded: the book says what was expected, and nothing is simulated. Their
            `date` is the export's, if it has one.
        replaced: The books that the runs which this one redoes left, for their sales of tax lots.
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
        decisions = loop.for_real(book, first, last, positions, deposit, replaced)
    decision = None
    with threads_for():
        for done, decision in enumerate(decisions, start=1):
            recorder.decision(decision)
            if progress is not None:
                progress(done, max(len(deciding), done))
    result = replace(recorder.result(loop.closing_book()), decided_from=loop.decided_from)
    return replace(result, **_tax_frames(simulator, loop, decision))


def _tax_frames(simulator: Simulator, loop: DateLoop, last: Decision | None) -> dict[str, Any]:
    if (lots := loop.account.lots) is None:
        return {}
    day, marks = simulator.closes.history.day(loop.row), simulator.closes.marks[loop.row]
    frames = {
        "gains": gains_frame(lots.sales, lots.rules.assets),
        "tax_lots": open_lots_frame(lots, day),
        "taxes": years_frame(lots, marks, day),
    }
    if last and last.orders and (queue := last.snapshot.queue):
        snapshot, orders = last.snapshot, last.orders.quantities
        each = snapshot.quote.outlay(orders) / np.where(orders == 0, 1.0, orders)
        rates, assets = simulator.strategy.tax.rates, snapshot.universe.assets
        frames["lot_sales"] = lot_sales_frame(queue, assets, -orders, each, snapshot.day, rates)
    return frames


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
