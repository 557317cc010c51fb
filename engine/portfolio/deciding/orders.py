"""From optimal weights to orders that the account can pay for."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ..accounting.funding import (
    as_decimals,
    raise_cash,
)
from .pooling import Pooling
from .recheck import HardLimits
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


def size_orders(
    snapshot: Snapshot,
    optimal: Floats,
    cash: float,
    limits: HardLimits | None,
    keeps_close: bool = False,
) -> Orders:
    """An asset left at the weight it has gets no order.

    Args:
        cash: What may be spent.
        keeps_close: The weights are wanted for their own sake, so lots are rounded together.
    """
    quote = snapshot.quote
    change = np.where(snapshot.frozen, 0.0, optimal - snapshot.weights)
    closing = (optimal == 0) & (change != 0)
    shares = np.divide(change * quote.value, quote.prices, np.zeros(len(change)), where=change != 0)
    ideal = np.where(closing, -snapshot.held, shares)
    placed = (change != 0) & ((abs(change) * quote.value >= quote.worthwhile) | closing)
    sizing = Pooling(snapshot, optimal, ideal, closing, placed, cash, limits)
    orders, in_lots = np.where(placed, ideal, 0.0), bool(quote.lots.any())
    if in_lots:
        orders = sizing.placeable(sizing.rounded(orders))
    orders = sizing.with_sales_for_its_buys(orders) if keeps_close else orders
    orders = sizing.funded(orders)
    if cash < 0:
        orders = raise_cash(orders, sizing.enlargeable(orders), quote, cash, ideal)
    if in_lots:
        orders = sizing.mended(orders)
    if cash < 0:
        orders = sizing.paying(orders)
    if keeps_close:
        orders = sizing.with_pooled_buys(orders)
        orders = sizing.nearest(orders) if in_lots else orders
    orders = np.where(orders == -snapshot.held, orders, as_decimals(orders, quote.lots))
    owed = sizing.owed(orders)
    below_floor = sizing.shortfall(orders, cash) - owed if cash < min(snapshot.cash, 0) else 0.0
    return Orders(orders, ideal, sizing.reached(orders), owed, below_floor)
