"""What a strategy is compared with: the same dates, universe, lag and costs, and no optimizer."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..model.solution import WarmStart
from .accounting.account import Account
from .accounting.book import Book
from .deciding.decide import Policy
from .deciding.policy import Choice
from .deciding.simulator import Simulator
from .deciding.snapshot import Snapshot
from .market.market import Market
from .record import Recorder
from .simulation import Walk
from .strategy import Strategy


def baselines(
    market: Market, strategy: Strategy, opening: Book, dates: Sequence[dt.date], until: dt.date
) -> dict[str, pd.DataFrame]:
    """The ledgers of "equal weight" and "buy and hold" over the dates of a backtest.

    Buy-and-hold keeps the opening holdings; an account that opens in cash buys equal weights once.
    Both have the strategy's deposits and withdrawals, and neither has its limits or lots.
    """
    history = strategy.min_history(market.periods_per_year) or None
    plain = Strategy.of(
        estimate={"min_history": history},
        costs=strategy.costs,
        constraints={"membership": strategy.constraints.membership},
        portfolio={"cash_rate": strategy.portfolio.cash_rate, "flows": strategy.portfolio.flows},
        rebalance=strategy.rebalance.model_copy(update={"drift": True}),
        objective={"kind": "fixed_weights", "benchmark": "equal"},
    )
    simulator = Simulator(market, plain)
    last = market.row_on_or_before(until)
    rows = np.searchsorted(market.dates, np.array(dates, dtype="datetime64[D]"))

    def ledger(policy: Policy, decisions: int) -> pd.DataFrame:
        recorder = Recorder(simulator.closes.history, plain)
        account = Account.from_book(opening, market.assets)
        for _ in Walk(simulator, policy, recorder, last).decisions(account, None, rows[:decisions]):
            pass
        return recorder.frame("ledger")

    return {
        "equal weight": ledger(_equal_weight, len(rows)),
        "buy and hold": ledger(_hold if opening.quantities else _equal_weight, 1),
    }


def _equal_weight(snapshot: Snapshot, _: WarmStart | None) -> Choice:
    kept = snapshot.target * snapshot.frozen
    share = max(1 - kept.sum(), 0.0) / max(snapshot.free.sum(), 1)
    return Choice(np.where(snapshot.free, share, kept), "rule")


def _hold(snapshot: Snapshot, _: WarmStart | None) -> Choice:
    return Choice(None, "rule")
