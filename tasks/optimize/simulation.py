"""The estimate and optimize step: one job for a backtest, a rebalance or a member of a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from ...data_contracts.config import Config
from ...data_contracts.schemas import METRICS
from ...engine.portfolio import Book, Market, Strategy, advance, baselines, metrics
from ...engine.portfolio import Run as Result
from .strategy import prepare_strategy

STRATEGY = "strategy"
_RESULT_TABLES = (
    *("weights", "orders", "trades", "ledger", "solves"),
    *("binding", "margins", "differences", "scenarios"),
)


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the market. It names no file.

    Attributes:
        until: The last date to walk to; None for the strategy's own end.
        decide_on: The dates to decide on; None for the strategy's own schedule.
        positions: What is really held on the last date, to reconcile the book with.
        deposit: Cash added on the last date, before its decision.
        compare: Whether to simulate the baselines too.
    """

    strategy: Strategy
    book: Book
    until: date | None = None
    decide_on: tuple[date, ...] | None = None
    positions: Book | None = None
    deposit: float = 0.0
    compare: bool = False


@dataclass(frozen=True)
class Plan:
    """A job, and what is to be stored with its result."""

    job: Job
    notes: tuple[str, ...]
    inputs: Mapping[str, str]
    run_id: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Simulation:
    """A job's result, with the ledger of each baseline by name."""

    result: Result
    baselines: Mapping[str, pd.DataFrame]

    @property
    def last_date(self) -> date | None:
        return self.result.book.date

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self.result, name) for name in _RESULT_TABLES}
        if self.baselines:
            ledgers = [ledger.assign(portfolio=name) for name, ledger in self.baselines.items()]
            tables["baselines"] = pd.concat(ledgers)
            tables["metrics"] = _metrics({STRATEGY: self.result.ledger, **self.baselines})
        return tables


def plan_backtest(config: Config, market: Market) -> Plan:
    setup = prepare_strategy(config, market)
    return Plan(Job(setup.strategy, setup.book, compare=True), setup.notes, setup.hashes)


def estimate_and_optimize(
    market: Market, job: Job, progress: Callable[[int, int], None] | None = None
) -> Simulation:
    result = advance(
        market,
        job.strategy,
        job.book,
        until=job.until,
        decide_on=job.decide_on,
        positions=job.positions,
        deposit=job.deposit,
        progress=progress,
    )
    others = baselines(market, job.strategy, job.book, result) if job.compare else {}
    return Simulation(result, others)


def _metrics(ledgers: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [{"portfolio": name, **metrics(ledger)} for name, ledger in ledgers.items()]
    return pd.DataFrame(rows).reindex(columns=["portfolio", *METRICS])
