"""What a strategy is compared with: the same dates, universe, lag and costs, and no optimizer."""

import numpy as np
import pandas as pd

from ..model.solution import WarmStart
from .accounting.account import Account
from .accounting.book import Book
from .advance import Walk
from .deciding.decide import Policy
from .deciding.simulator import Simulator
from .deciding.policy import Choice
from .deciding.snapshot import Snapshot
from .market.market import Market
from .record import Recorder, SimulationResult
from .strategy import Limits, Portfolio, Strategy


def baselines(
    market: Market, strategy: Strategy, opening: Book, run: SimulationResult
) -> dict[str, pd.DataFrame]:
    """The ledgers of "equal weight" and "buy and hold" over the dates of a backtest.

    Buy-and-hold keeps the opening holdings; an account that opens in cash buys equal weights once.
    Neither has the mandate's limits, lots, deposits or withdrawals.
    """
    plain = strategy.with_min_history(strategy.min_history(market.periods_per_year)).model_copy(
        update={
            "constraints": Limits(membership=strategy.constraints.membership),
            "portfolio": Portfolio(cash_rate=strategy.portfolio.cash_rate),
            "rebalance": strategy.rebalance.model_copy(update={"drift": True}),
        }
    )
    simulator = Simulator(market, plain, market.row_on_or_before(run.ledger["date"].iloc[-1].date()))
    rows = np.searchsorted(market.dates, run.solves["date"].to_numpy("datetime64[D]"))
    if not opening.quantities:
        # The money that the strategy started with, even if it all came as a deposit.
        opening = Book(cash=opening.cash + float(run.ledger["flow"].iloc[0]))

    def ledger(policy: Policy, decisions: int) -> pd.DataFrame:
        recorder = Recorder(simulator.closes.history, plain)
        account = Account.from_book(opening, market.assets)
        for _ in Walk(simulator, policy, recorder).decisions(account, None, rows[:decisions]):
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
