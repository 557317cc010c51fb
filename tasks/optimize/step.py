"""The optimize step, for a backtest, a rebalance and a member of a sweep alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from datetime import date
from typing import Any

import pandas as pd

from ...data_contracts.suites import Validation
from ...engine.errors import InputError
from ...engine.portfolio import (
    Book,
    EstimateSpan,
    Market,
    SimulationResult,
    Strategy,
    baselines,
)
from ...engine.portfolio.estimating import estimate_key
from ...engine.portfolio.legs import (
    backtest_dates,
    extended,
    latest_books,
    simulate_span,
    whole_variants,
)
from ...engine.portfolio.notes import with_notes
from ...engine.portfolio.performance.analysis import check_report
from ...engine.portfolio.record import joined
from .._results import LoadedStrategy, Portfolio, ValidatedEstimates, changed, require, result
from .._step import Step, progress
from .book.export import order_details


@Step
def open_backtest(strategy: LoadedStrategy) -> Portfolio:
    """The book that `[portfolio]` opens, with the strategy's whole schedule before it."""
    require(strategy, LoadedStrategy, "open_backtest", "load_strategy")
    market, settings = strategy.market, strategy.settings
    dates, raise_only = backtest_dates(market.arrays, settings)
    trail = strategy.trail.adding(notes=check_report(market.arrays, settings, dates[0]))
    return Portfolio(
        trail, "backtest", market, settings, strategy.opening, dates, raise_only=raise_only
    )


@Step
def optimize_portfolio(portfolio: Portfolio, checked: ValidatedEstimates) -> Portfolio:
    """Carry the portfolio through its next dates that the estimates cover, deciding on each."""
    require(portfolio, Portfolio, "optimize_portfolio", "load_book or open_backtest")
    require(checked, ValidatedEstimates, "optimize_portfolio", "validate_estimates")
    estimates, market = checked.estimates, portfolio.market.arrays
    if estimates.market is not market or estimates.key != estimate_key(portfolio.strategy):
        raise InputError("These estimates were made for another market, or with other settings.")
    leg = next_leg(portfolio, estimates.dates)
    done = sum(len(part.solves) for part in portfolio.parts)
    total = done + len(portfolio.dates)
    ended = leg.run(market, estimates.span, lambda count, _: progress(done + count, total))
    return after_leg(portfolio, leg, ended, checked.validation)


@result
class Beside:
    """Each variant's result over a span, and after the last span the other baselines' ledgers."""

    variants: Mapping[str, SimulationResult]
    ledgers: Mapping[str, pd.DataFrame]


@result
class Leg:
    """A portfolio's way through one span. It names no file, so that a worker can run it.

    Attributes:
        opening: A backtest's first book, which its baselines start from too.
        variant_books: Where each variant of a backtest's strategy stands.
    """

    strategy: Strategy
    book: Book
    dates: Sequence[date]
    raise_only: frozenset[date]
    instructions: Mapping[str, Any]
    is_last: bool
    opening: Book | None
    variant_books: Mapping[str, Book] = field(default_factory=dict)

    def run(
        self,
        market: Market,
        span: EstimateSpan,
        progress: Callable[[int, int], None] | None = None,
    ) -> tuple[SimulationResult, Beside]:
        ending = self.instructions if self.is_last else {"until": self.dates[-1]}
        part, variants = simulate_span(
            market,
            self.strategy,
            self.book,
            self.variant_books,
            self.dates,
            self.raise_only,
            span,
            **ending,
            progress=progress,
        )
        ledgers = {}
        if self.opening is not None and (self.is_last or part.book.ended):
            ledgers = baselines(market, self.strategy, self.opening, part.book.date)
        return part, Beside(variants, ledgers)


def next_leg(portfolio: Portfolio, covered: Sequence[date]) -> Leg:
    """Over the portfolio's next dates, up to the last of those that are `covered`."""
    dates = [day for day in portfolio.dates if covered and day <= max(covered)]
    if portfolio.is_done or not set(dates or portfolio.dates) <= set(covered):
        raise InputError(
            "These estimates do not cover the portfolio's next dates. Give estimate_market "
            "portfolio.dates, or the first part of them."
        )
    parts, is_backtest = portfolio.parts, portfolio.kind == "backtest"
    return Leg(
        portfolio.strategy,
        parts[-1].book if parts else portfolio.book,
        dates,
        portfolio.raise_only,
        portfolio.instructions,
        len(dates) == len(portfolio.dates),
        portfolio.book if is_backtest else None,
        latest_books(portfolio.strategy, portfolio.book, portfolio.variants) if is_backtest else {},
    )


def after_leg(
    portfolio: Portfolio,
    leg: Leg,
    ended: tuple[SimulationResult, Beside],
    validation: Validation | None,
) -> Portfolio:
    part, beside = ended
    if beside.variants:
        portfolio = changed(portfolio, variants=extended(portfolio.variants, beside.variants))
    parts, trail = (*portfolio.parts, part), portfolio.trail
    if validation is not None:
        trail = trail.adding(validation)
    if not (leg.is_last or part.book.ended):
        return changed(portfolio, trail=trail, dates=portfolio.dates[len(leg.dates) :], parts=parts)
    is_backtest, is_real = portfolio.kind == "backtest", portfolio.export is not None
    whole = with_notes(
        portfolio.market.arrays, portfolio.strategy, joined(parts), is_backtest, is_real
    )
    trail = changed(trail.adding(notes=whole.notes), as_of=whole.book.date)
    if is_real:
        orders = zip(whole.orders["asset"].tolist(), whole.orders["quantity"].tolist(), strict=True)
        trail = trail.adding(
            **order_details(trail.details, dict(orders), portfolio.market.observed)
        )
    variants = whole_variants(portfolio.market.arrays, portfolio.strategy, portfolio.variants)
    return changed(
        portfolio,
        trail=trail,
        dates=(),
        parts=(whole,),
        variants={name: (variant,) for name, variant in variants.items()},
        baselines={**beside.ledgers, **{name: run.ledger for name, run in variants.items()}},
        is_done=True,
    )
