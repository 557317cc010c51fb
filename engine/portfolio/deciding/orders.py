"""From optimal weights to orders that the account can pay for."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ..accounting.funding import ROUNDING, as_decimals, lots_toward_zero
from .pooling import Pooling
from .recheck import TRIFLE, HardLimits
from .sizing import Sizing
from .snapshot import Snapshot


@dataclass(frozen=True)
class Orders:
    """Over the universe.

    Attributes:
        quantities: Signed shares; 0 where there is no order.
        ideal: The shares that would reach the optimum, before lots, costs and `min_order`.
        reached: The optimum, moved by the difference between the two.
        owed: The debt that they leave, beyond any credit.
        below_floor: What cash then lacks of `min_cash`, besides.
    """

    quantities: Floats
    ideal: Floats
    reached: Floats
    owed: float
    below_floor: float


def net_outlay(snapshot: Snapshot, optimal: Floats, may_raise: bool) -> float:
    """The cash that reaching `optimal` takes, with room for costs, dust and half a lot.

    Args:
        may_raise: Whether it may ask for more than the sales bring that are placed anyway.
    """
    quote, change = snapshot.quote, np.where(snapshot.frozen, 0.0, optimal - snapshot.weights)
    costs = quote.costs.of(change).sum() * quote.value + quote.fees @ (change != 0)
    lots = quote.lots * quote.prices
    net = (change.sum() + TRIFLE) * quote.value + costs + lots.max(where=change != 0, initial=0) / 2
    sales = lots_toward_zero(change.clip(max=0) * quote.value, lots)
    anyway = sales.sum(where=(-sales >= quote.worthwhile) | (optimal == 0))
    return float(net if may_raise else max(net, min(anyway + costs + TRIFLE * quote.value, 0.0)))


def size_orders(
    snapshot: Snapshot,
    optimal: Floats,
    cash: float,
    limits: HardLimits | None,
    keeps_close: bool = False,
    most: float = np.inf,
) -> Orders:
    """An asset left at the weight it has gets no order.

    Args:
        cash: What may be spent.
        keeps_close: The weights are wanted for their own sake, so lots are rounded together.
        most: What may be spent instead, if the rest of the cash is kept for something else.
    """
    quote = snapshot.quote
    change = np.where(snapshot.frozen, 0.0, optimal - snapshot.weights)
    closing = (optimal == 0) & (change != 0)
    shares = np.divide(change * quote.value, quote.prices, np.zeros(len(change)), where=change != 0)
    ideal = np.where(closing, -snapshot.held, shares)
    is_large = abs(change) * quote.value >= quote.worthwhile * (1 - ROUNDING)
    placed = (change != 0) & (is_large | closing)
    sizing = Sizing(snapshot, optimal, ideal, closing, placed, min(cash, most), limits)
    searches = keeps_close and bool(quote.lots.any())
    direct = sizing.nearest(sizing.fitted()) if searches else sizing.fitted()
    pooling = Pooling(sizing, direct, keeps_close)
    trials = [direct, *(sizing.nearest(x) if searches else x for x in pooling.trials())]
    if searches:
        trials = [pooling.with_fractions_refitted(trial) for trial in trials]
    orders = sizing.best_of(trials) if len(trials) > 1 else trials[0]
    orders = np.where(orders == -snapshot.held, orders, as_decimals(orders, quote.lots))
    owed = sizing.owed(orders)
    below_floor = sizing.shortfall(orders, cash) - owed if cash < min(snapshot.cash, 0) else 0.0
    return Orders(orders, ideal, sizing.reached(orders), owed, below_floor)
