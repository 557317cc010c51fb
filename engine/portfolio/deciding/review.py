"""What is said of a decision: its reason in words, and its row for the portfolio contracts."""

import math
from typing import Any

import numpy as np

from ..._types import Floats
from ..accounting.funding import settled
from ..strategy import Strategy
from .decide import Decision
from .orders import Orders
from .recheck import CASH_BAND, NO_EXCESS, TRIFLE
from .snapshot import Snapshot

# The columns of a review, each with its value where it does not apply.
BLANK_REVIEW: dict[str, Any] = {
    "status": "",
    "residual": math.nan,
    "invested": math.nan,
    "budget_excess": math.nan,
    "limit_excess": math.nan,
    "limit": "",
    "turnover": 0.0,
    "order_excess": math.nan,
    "order_limit": "",
    "cost_allowance": math.nan,
    "order_allowance": math.nan,
    "cash_after": math.nan,
    "cash_floor": 0.0,
}


def review(decision: Decision, costs: Floats, strategy: Strategy) -> dict[str, Any]:
    """`costs` is each order's, in currency."""
    snapshot, choice, orders = decision.snapshot, decision.choice, decision.orders
    row = BLANK_REVIEW | {"status": choice.status, "invested": float(snapshot.target.sum())}
    if orders is None or choice.solution is None or choice.limits is None:
        return row
    optimal, quote = choice.solution.weights, snapshot.quote
    trade = optimal - snapshot.target
    invested = float(optimal.sum())
    if strategy.objective.kind == "least_risk":
        invested += float(quote.costs.of(trade).sum()) * strategy.costs.weigh
    least, most = choice.limits.invested
    if strategy.constraints.soft.cash:
        least, most = -math.inf, 1.0 if most <= 1 else math.inf
    worst = choice.limits.worst(optimal)
    unchanged = np.array_equal(orders.reached, optimal)
    row["limit_excess"], row["limit"] = worst
    row["order_excess"], row["order_limit"] = (
        worst if unchanged else choice.limits.worst(orders.reached)
    )
    # What is owed is paid only out of cash that is there, so it cannot overdraw the account.
    owed = 0.0 if strategy.may_borrow_cash else max(-snapshot.cash, 0.0)
    cash = snapshot.cash + owed - float(orders.quantities @ quote.prices + costs.sum())
    cash = settled(cash, quote.value)
    for_costs, for_lots = _allowances(snapshot, orders)
    return row | {
        "residual": choice.solution.residual,
        "invested": invested,
        "budget_excess": max(least - invested, invested - most, 0.0),
        "turnover": float(abs(trade).sum()) / 2,
        "cost_allowance": for_costs,
        "order_allowance": for_costs + for_lots,
        "cash_after": max(cash - owed, min(cash, 0.0)),
        "cash_floor": -math.inf if strategy.may_borrow_cash else 0.0,
    }


def _allowances(snapshot: Snapshot, orders: Orders) -> tuple[float, float]:
    """The two weights by which orders may miss the optimum.

    First their costs and dust. Then those too small to place, one lot, the cash that rounded
    sales fail to raise, and the cash that rounding leaves idle.
    """
    quote, wanted = snapshot.quote, orders.ideal != 0
    sizes = abs(orders.ideal) * quote.prices
    lot = (quote.lots * quote.prices).max(where=wanted, initial=0.0)
    unplaced = sizes.sum(where=sizes < 2 * quote.worthwhile)
    unsold = max((orders.quantities - orders.ideal) @ (quote.prices * (orders.ideal < 0)), 0.0)
    idle = max(np.clip(orders.ideal - orders.quantities, -quote.lots, quote.lots) @ quote.prices, 0)
    costs = 2 * quote.cost(orders.ideal).sum()
    dust = min(unplaced, max(TRIFLE * quote.value, sizes.sum(where=sizes < 2 * quote.fees)))
    rest = unplaced - dust + lot + unsold + idle
    return float(costs + dust) / quote.value, float(rest) / quote.value


def reason(decision: Decision, costs: Floats) -> str:
    """Why the decision trades, or does not."""
    choice, orders = decision.choice, decision.orders
    if orders is None:
        return choice.reason
    owed = f" {orders.owed:,.2f} is still owed." * (orders.owed >= 0.005)
    owed += f" Cash is {orders.below_floor:,.2f} short of min_cash." * (orders.below_floor >= 0.005)
    broken = _broken_by_small_orders(decision, orders, costs)
    return f"{_account_of(decision, orders, costs)}{owed}{broken} {choice.reason}".rstrip()


def _broken_by_small_orders(decision: Decision, orders: Orders, costs: Floats) -> str:
    limits, quote = decision.choice.limits, decision.snapshot.quote
    sizes = abs(orders.ideal) * quote.prices
    if limits is None or not ((sizes > 0) & (sizes < quote.worthwhile)).any():
        return ""
    excess, limit = limits.worst(orders.reached)
    is_said = limit == CASH_BAND and orders.below_floor + orders.owed > 0
    if is_said or excess <= TRIFLE + 2 * costs.sum() / quote.value:
        return ""
    return f" With the smallest orders left out, {limit} is broken by {excess:.3g}."


def _account_of(decision: Decision, orders: Orders, costs: Floats) -> str:
    snapshot, choice = decision.snapshot, decision.choice
    if not orders.ideal.any():
        if choice.band is not None:
            return (
                "No trade."
                if choice.reason
                else "No trade: every weight is near enough to its target."
            )
        if choice.status == "optimal":
            return "No trade is best: no trade within the limits gains more than it costs."
        return "No trade was found that gains more than it costs."
    if not orders.quantities.any():
        return "No order: the best trades are below a lot, min_order or the fee, or cash is short."
    value = snapshot.quote.value
    amounts = orders.quantities * snapshot.quote.prices
    bought, sold = amounts.clip(min=0).sum() / value, abs(amounts.clip(max=0).sum()) / value
    sides = (("sells", sold), ("buys", bought))
    deeds = " and ".join(f"{verb} {100 * share:.3g}%" for verb, share in sides if share)
    return (
        f"{deeds.capitalize()} of the portfolio, at a cost of "
        f"{costs.sum():,.2f}, {_cause(decision, bought, sold)}."
    )


def _cause(decision: Decision, bought: float, sold: float) -> str:
    """What explains most of the trade."""
    snapshot, limits = decision.snapshot, decision.choice.limits
    half = max(bought, sold) / 2
    if not snapshot.held.any() or (bought - sold > half and snapshot.cash > 0):
        return "to invest cash"
    if sold - bought > half and snapshot.cash < 0:
        return "to raise cash"
    if limits is not None and limits.total(snapshot.target) > max(half, NO_EXCESS):
        excess, limit = limits.worst(snapshot.target)
        return f"since the holdings break a limit ({limit}, by {excess:.3g})"
    if decision.choice.band is not None:
        return decision.choice.purpose or "to follow the targets"
    if not np.array_equal(snapshot.target, snapshot.weights):
        return "to follow the optimum, from which the holdings have drifted"
    return "since the objective gains more than that"
