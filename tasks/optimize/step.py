"""The optimize step, for a backtest, a rebalance and a member of a sweep alike."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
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
from ...engine.portfolio.mandate.schedule import Schedule, last_row
from ...engine.portfolio.notes import with_notes
from ...engine.portfolio.record import joined
from ...engine.portfolio.simulation import simulate
from .._results import LoadedStrategy, Portfolio, ValidatedEstimates, changed, require, result
from .._step import Step, progress


@Step
def open_backtest(strategy: LoadedStrategy) -> Portfolio:
    """The book that `[portfolio]` opens, with the strategy's whole schedule before it."""
    require(strategy, LoadedStrategy, "open_backtest", "load_strategy")
    market, settings = strategy.market, strategy.settings
    schedule, last = Schedule.of(market.arrays, settings), last_row(market.arrays, settings, None)
    rows = schedule.rows(last)
    raising = np.setdiff1d(schedule.withdrawals(int(rows[0]), last), rows)
    dates, raise_only = (
        market.arrays.dates[x].tolist() for x in (np.union1d(rows, raising), raising)
    )
    return Portfolio(
        strategy.trail,
        "backtest",
        market,
        settings,
        strategy.opening,
        dates,
        raise_only=frozenset(raise_only),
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
class Leg:
    """A portfolio's way through one span. It names no file, so that a worker can run it.

    Attributes:
        opening: A backtest's first book, which its baselines start from too.
    """

    strategy: Strategy
    book: Book
    dates: Sequence[date]
    raise_only: frozenset[date]
    instructions: Mapping[str, Any]
    is_last: bool
    opening: Book | None

    def run(
        self,
        market: Market,
        span: EstimateSpan,
        progress: Callable[[int, int], None] | None = None,
    ) -> tuple[SimulationResult, Mapping[str, pd.DataFrame]]:
        """The span's result, and after a backtest's last span the ledgers of its baselines."""
        ending = self.instructions if self.is_last else {"until": self.dates[-1]}
        estimates = span.by_row.__getitem__ if self.strategy.uses_estimates else None
        part = simulate(
            market,
            self.strategy,
            self.book,
            decide_on=[day for day in self.dates if day not in self.raise_only],
            raise_on=self.raise_only.intersection(self.dates),
            **ending,
            estimates=estimates,
            progress=progress,
        )
        if self.opening is None or not (self.is_last or part.book.ended):
            return part, {}
        return part, baselines(market, self.strategy, self.opening, part.book.date)


def next_leg(portfolio: Portfolio, covered: Sequence[date]) -> Leg:
    """Over the portfolio's next dates, up to the last of those that are `covered`."""
    dates = [day for day in portfolio.dates if covered and day <= max(covered)]
    if portfolio.is_done or not set(dates or portfolio.dates) <= set(covered):
        raise InputError(
            "These estimates do not cover the portfolio's next dates. Give estimate_market "
            "portfolio.dates, or the first part of them."
        )
    parts = portfolio.parts
    return Leg(
        portfolio.strategy,
        parts[-1].book if parts else portfolio.book,
        dates,
        portfolio.raise_only,
        portfolio.instructions,
        len(dates) == len(portfolio.dates),
        portfolio.book if portfolio.kind == "backtest" else None,
    )


def after_leg(
    portfolio: Portfolio,
    leg: Leg,
    ended: tuple[SimulationResult, Mapping[str, pd.DataFrame]],
    validation: Validation | None,
) -> Portfolio:
    part, others = ended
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
        orders = zip(whole.orders["asset"], whole.orders["quantity"].tolist(), strict=True)
        trail = trail.adding(orders=dict(orders))
    return changed(portfolio, trail=trail, dates=(), parts=(whole,), baselines=others, is_done=True)
