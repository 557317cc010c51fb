"""A backtest's comparisons and breakdowns, for the store and for notebooks alike."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..accounting.book import Book
from ..baselines import weighs_costs
from ..mandate.schedule import last_row
from ..market.closes import closes_of
from ..market.market import Market
from ..record import SimulationResult
from ..strategy import Strategy
from .attribution import contributions, exposures, group_labels
from .metrics import curve
from .positions import positions
from .references import (
    BENCHMARK,
    INDEX,
    RISK_FREE,
    benchmark_path,
    index_levels,
    reference_notes,
    risk_free_levels,
)
from .relative import compare

STRATEGY = "strategy"


@dataclass(frozen=True)
class Analysis:
    """docs/reports.md defines the figures.

    Attributes:
        levels: Dates × references, each 1 on its first date: "risk-free", and "benchmark" and
            "index" where there is one.
        comparisons: A row for each of those two.
    """

    levels: pd.DataFrame
    comparisons: pd.DataFrame
    contributions: pd.DataFrame
    exposures: pd.DataFrame


def check_report(market: Market, strategy: Strategy, first: dt.date) -> list[str]:
    """The notes on `[report]` for a backtest from `first`. What cannot be used is refused."""
    group_labels(strategy, market.assets)
    notes = list(reference_notes(market, strategy, first, last_row(market, strategy, None)))
    if strategy.report.cost_blind and not weighs_costs(strategy):
        notes.append("report.cost_blind has no effect, since these decisions weigh no costs.")
    return notes


def analyse(
    market: Market, strategy: Strategy, opening: Book, result: SimulationResult
) -> Analysis:
    ledger, closes = result.ledger, closes_of(market, strategy.rebalance.delist_after)
    dates, own = ledger["date"].to_numpy("datetime64[D]"), curve(ledger)
    values, profits = positions(closes, strategy, opening, result)
    references, benchmark = {}, None
    if len(result.targets):
        rows = np.searchsorted(market.dates, dates)
        marks, returns = closes.marks[rows], np.ones(values.shape)
        worth = marks if closes.actions is None else marks * closes.actions.growth[rows]
        np.divide(worth[1:], marks[:-1], out=returns[1:], where=marks[:-1] > 0)
        # Spared the haircut, a benchmark would beat an account that held the very same assets.
        gone = closes.history.length[rows] < 0
        returns[1:][gone[1:] & ~gone[:-1]] *= 1 - strategy.rebalance.delist_haircut
        weights = result.targets.pivot(index="date", columns="asset", values="benchmark")
        weights = weights.reindex(columns=list(market.assets)).fillna(0.0)
        references[BENCHMARK], benchmark = benchmark_path(
            weights, returns - 1, dates, strategy.portfolio.cash_rate
        )
    if (index := index_levels(strategy, dates)) is not None:
        references[INDEX] = index
    # Waiting in cash for the first fills would count as tracking error, and could dwarf the rest.
    invested = int(values.any(axis=1).argmax())
    levels = pd.DataFrame({RISK_FREE: risk_free_levels(strategy, dates)}, own.index)
    compared = []
    for name, path in references.items():
        if len(known := pd.Series(path, own.index).iloc[invested:].dropna()):
            levels[name] = known / known.iloc[0]
            compared.append({"reference": name, **compare(own, known, levels[RISK_FREE])})
    return Analysis(
        levels,
        pd.DataFrame(compared),
        contributions(ledger, market.assets, values, profits),
        exposures(ledger, group_labels(strategy, market.assets), values, benchmark),
    )
