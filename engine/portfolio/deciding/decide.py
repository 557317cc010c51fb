"""The one function that decides a date, for backtests, baselines and scheduled runs alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...model.solution import WarmStart
from ..accounting.account import Account, WorkingOrders
from .choice import Choice
from .orders import Orders, size_orders
from .recheck import NO_EXCESS
from .simulator import Simulator
from .snapshot import Snapshot

Policy = Callable[[Snapshot, WarmStart | None], Choice]

_FROZEN = Choice(None, "frozen", "Held. Too few assets can be traded on this date.")


@dataclass(frozen=True)
class Decision:
    """`orders` is None when the portfolio is held."""

    snapshot: Snapshot
    choice: Choice
    orders: Orders | None


def decide(
    simulator: Simulator, policy: Policy, account: Account, row: int, raises_cash: bool = False
) -> Decision:
    """Choose the weights for `row`, and add the orders that reach them to the account."""
    is_open = simulator.mandate.is_open(row)
    if is_open and not raises_cash:
        # Orders that are still waiting for a price are overtaken by this decision.
        account.pending = [batch for batch in account.pending if batch.wait]
    snapshot = simulator.snapshot(account, row, raises_cash)
    can_trade = is_open and not snapshot.frozen.all()
    choice = policy(snapshot, account.warm_start) if can_trade else _FROZEN
    if choice.weights is None:
        if snapshot.cash <= -0.005 and not simulator.strategy.may_borrow_cash:
            choice = replace(choice, reason=f"{choice.reason} {-snapshot.cash:,.2f} is still owed.")
        return Decision(snapshot, choice, None)
    orders = orders_for(simulator, snapshot, choice)
    columns, lag = snapshot.universe.columns, simulator.strategy.rebalance.lag
    if orders.quantities.any():
        sides = np.sign(snapshot.held + orders.quantities)
        batch = WorkingOrders(lag, columns, orders.quantities, sides)
        account.pending.append(batch.only(orders.quantities != 0))
    # Without drift, the next decision goes on from the last one, and not from a sale for cash.
    if simulator.strategy.rebalance.drift or not raises_cash:
        account.optimum = np.zeros_like(account.quantities)
        account.optimum[columns] = choice.weights
    if choice.solution is not None:
        account.warm_start = choice.solution.warm_start
    return Decision(snapshot, choice, orders)


def orders_for(simulator: Simulator, snapshot: Snapshot, choice: Choice) -> Orders:
    weights, value = np.asarray(choice.weights), snapshot.quote.value
    cash = simulator.ledger.buying_power(snapshot.cash, value)
    # Where the limits keep the choice from the cash floor, its orders do not force their way there.
    if (short := float(weights.sum()) - simulator.strategy.constraints.invested[1]) > NO_EXCESS:
        cash = max(cash, min(cash + short * value, snapshot.cash))
    limits, keeps_close = simulator.strategy.constraints, choice.band is not None
    has_budget = limits.invested[1] < 1 and not limits.has_cash_band
    keeps_cash = has_budget or choice.cash_waits
    return size_orders(snapshot, weights, cash, choice.limits, keeps_close, keeps_cash, has_budget)
