"""What a strategy is compared with: the same dates, universe, lag, costs and flows."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import TrimtabError
from ..estimation.estimator import Estimates
from ..model.solution import WarmStart
from .accounting.book import Book
from .deciding.choice import Choice
from .deciding.decide import Policy
from .deciding.simulator import Simulator
from .deciding.snapshot import Snapshot
from .mandate.periods import flows_by_date
from .mandate.schedule import Schedule
from .market.market import Market
from .record import Recorder, SimulationResult
from .simulation import DateLoop, simulate
from .strategy import Strategy

COST_BLIND, TAX_BLIND = "ignoring costs", "ignoring taxes"


def variants(strategy: Strategy) -> dict[str, Strategy]:
    """By name, the baselines that are the strategy itself, deciding differently.

    Each must have the strategy's dates and estimates, which it shares.
    """
    found = {}
    if strategy.report.cost_blind and weighs_costs(strategy):
        found[COST_BLIND] = strategy.changed("costs", weigh=False)
    if strategy.tax.regime and strategy.report.tax_blind:
        found[TAX_BLIND] = strategy.changed(
            "tax", weight=0.0, avoid_wash_sales=False, gain_budget=None
        )
    return found


def weighs_costs(strategy: Strategy) -> bool:
    return strategy.costs.weigh and not strategy.follows_targets


def simulate_variants(
    market: Market,
    strategy: Strategy,
    books: Mapping[str, Book],
    until: dt.date,
    decide_on: Sequence[dt.date],
    raise_on: Collection[dt.date],
    estimates: Callable[[int], Estimates] | None,
) -> dict[str, SimulationResult]:
    """Carry each variant that has not ended from its book through one span of the strategy."""
    parts = {}
    for name, variant in variants(strategy).items():
        if books[name].ended:
            continue
        try:
            parts[name] = simulate(
                market,
                variant,
                books[name],
                until=until,
                decide_on=[day for day in decide_on if day <= until],
                raise_on=[day for day in raise_on if day <= until],
                estimates=estimates,
            )
        except TrimtabError as error:
            error.add_note(f'This stopped the baseline "{name}", which [report] can leave out.')
            raise
    return parts


def baselines(
    market: Market, strategy: Strategy, opening: Book, until: dt.date | None
) -> dict[str, pd.DataFrame]:
    """The ledgers of "equal weight" and "buy and hold" over the dates of a backtest.

    Buy-and-hold keeps the opening holdings; an account that opens in cash buys equal weights once.
    It invests a deposit, and raises a withdrawal, in proportion. Neither has limits or lots.
    """
    plain = Strategy.of(
        estimate={"min_history": strategy.min_history(market.periods_per_year) or None},
        objective={"kind": "fixed_weights", "benchmark": "equal"},
        costs=strategy.costs,
        constraints={"membership": strategy.constraints.membership},
        portfolio={"cash_rate": strategy.portfolio.cash_rate, "flows": strategy.portfolio.flows},
        rebalance=strategy.rebalance.model_copy(update={"drift": True}),
    )
    simulator, schedule = Simulator(market, plain), Schedule.of(market, strategy)
    last = market.row_on_or_before(until or dt.date.max)
    rows = schedule.rows(last).tolist()
    withdrawals = schedule.withdrawals(rows[0], last).tolist()

    def ledger(policy: Policy, deciding: Collection[int]) -> pd.DataFrame:
        recorder = Recorder(simulator.closes.history, plain)
        for _ in DateLoop(simulator, policy, recorder, deciding, withdrawals).on_paper(
            opening, None, last
        ):
            pass
        return recorder.frame("ledger")

    deposits = _deposits(market, strategy, rows)

    def hold(snapshot: Snapshot, warm_start: WarmStart | None) -> Choice:
        if snapshot.raises_cash:
            return _in_proportion(snapshot, snapshot.cash)
        if not snapshot.held.any():
            return _equal_weight(snapshot, warm_start)
        return _in_proportion(snapshot, min(deposits.get(snapshot.row, 0.0), max(snapshot.cash, 0)))

    return {
        "equal weight": ledger(_equal_weight, rows),
        "buy and hold": ledger(hold, {rows[0], *deposits}),
    }


def _deposits(market: Market, strategy: Strategy, rows: list[int]) -> dict[int, float]:
    """By the decision that invests them."""
    due: dict[int, float] = {}
    dates = market.dates[rows]
    for date, amount in flows_by_date(strategy.portfolio.flows, dates[-1].item()).items():
        if amount > 0:
            row = rows[np.searchsorted(dates, np.datetime64(date))]
            due[row] = due.get(row, 0.0) + amount
    return due


def _equal_weight(snapshot: Snapshot, _: WarmStart | None) -> Choice:
    if snapshot.raises_cash:
        return _in_proportion(snapshot, snapshot.cash)
    kept = snapshot.target * snapshot.frozen
    share = max(1 - kept.sum(), 0.0) / max(snapshot.free.sum(), 1)
    return Choice(np.where(snapshot.free, share, kept), "rule")


def _in_proportion(snapshot: Snapshot, cash: float) -> Choice:
    """Spread `cash` over the long positions that can trade, or raise it from them."""
    longs = np.where(snapshot.frozen, 0.0, snapshot.target.clip(min=0.0))
    if not (cash and longs.any()):
        return Choice(None, "rule")
    change = max(cash / snapshot.quote.value / longs.sum(), -1.0)
    return Choice(snapshot.target + change * longs, "rule")
