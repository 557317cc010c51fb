"""A backtest in spans, so that a strategy and its variants share each date's estimates."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .accounting.book import Book
from .baselines import simulate_variants, variants
from .estimating import EstimateSpan, RollingEstimates, UnusableEstimatesError
from .mandate.schedule import Schedule, last_row
from .market.market import Market
from .notes import with_notes
from .record import SimulationResult, joined
from .simulation import advance, simulate
from .strategy import Strategy

Progress = Callable[[int, int], None]
Parts = Mapping[str, tuple[SimulationResult, ...]]


def backtest_dates(market: Market, strategy: Strategy) -> tuple[list[dt.date], frozenset[dt.date]]:
    """The dates that need estimates, and those of them on which only cash is raised."""
    schedule, last = Schedule.of(market, strategy), last_row(market, strategy, None)
    rows = schedule.rows(last)
    raising = np.setdiff1d(schedule.withdrawals(int(rows[0]), last), rows)
    dates = market.dates[np.union1d(rows, raising)].tolist()
    return dates, frozenset(market.dates[raising].tolist())


def simulate_span(
    market: Market,
    strategy: Strategy,
    book: Book,
    variant_books: Mapping[str, Book],
    dates: Sequence[dt.date],
    raise_only: frozenset[dt.date],
    span: EstimateSpan,
    **options: Any,
) -> tuple[SimulationResult, dict[str, SimulationResult]]:
    """The strategy over `dates`, and its variants as far as it came. `options` are `simulate`'s."""
    shared: dict[str, Any] = {
        "decide_on": [day for day in dates if day not in raise_only],
        "raise_on": raise_only.intersection(dates),
        "estimates": span.by_row.__getitem__ if strategy.uses_estimates else None,
    }
    part = simulate(market, strategy, book, **shared, **options)
    if not variant_books or part.book.date is None:
        return part, {}
    return part, simulate_variants(market, strategy, variant_books, part.book.date, **shared)


def latest_books(strategy: Strategy, opening: Book, parts: Parts) -> dict[str, Book]:
    """Where each variant stands."""
    return {name: parts[name][-1].book if name in parts else opening for name in variants(strategy)}


def extended(parts: Parts, further: Mapping[str, SimulationResult]) -> Parts:
    return {**parts, **{name: (*parts.get(name, ()), part) for name, part in further.items()}}


def whole_variants(market: Market, strategy: Strategy, parts: Parts) -> dict[str, SimulationResult]:
    return {
        name: with_notes(market, variant, joined(parts[name]), True)
        for name, variant in variants(strategy).items()
        if name in parts
    }


def with_variants(
    market: Market, strategy: Strategy, opening: Book, progress: Progress | None
) -> tuple[SimulationResult, dict[str, SimulationResult]]:
    """A whole backtest of the strategy, and of each of its variants."""
    if not variants(strategy):
        return advance(market, strategy, opening, progress=progress), {}
    dates, raise_only = backtest_dates(market, strategy)
    estimator, own, others = RollingEstimates(market, strategy), list[SimulationResult](), {}

    def count(decided: int, _: int) -> None:
        if progress is not None:
            progress(sum(len(part.solves) for part in own) + decided, len(dates))

    for days in estimator.spans(dates):
        span = estimator.span(days if strategy.uses_estimates else ())
        if span.problem:
            raise UnusableEstimatesError(span.problem)
        part, further = simulate_span(
            market,
            strategy,
            own[-1].book if own else opening,
            latest_books(strategy, opening, others),
            days,
            raise_only,
            span,
            until=None if days[-1] == dates[-1] else days[-1],
            progress=count,
        )
        own.append(part)
        others = extended(others, further)
        if part.book.ended:
            break
    return with_notes(market, strategy, joined(own), True), whole_variants(market, strategy, others)
