"""From optimal weights to orders that the account can pay for."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats
from ..accounting.funding import ROUNDING, as_decimals
from .pooling import Pooling
from .recheck import HardLimits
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


def size_orders(
    snapshot: Snapshot,
    optimal: Floats,
    cash: float,
    limits: HardLimits | None,
    keeps_close: bool = False,
    keeps_cash: bool = False,
    may_raise: bool = False,
) -> Orders:
    """An asset left at the weight it has gets no order.

    Args:
        cash: What may be spent.
        keeps_close: The weights are wanted for their own sake, so lots are rounded together.
        keeps_cash: What the optimum leaves in cash is kept for something else.
        may_raise: Sales may be enlarged, or made up, to keep it.
    """
    quote = snapshot.quote
    change = np.where(snapshot.frozen, 0.0, optimal - snapshot.weights)
    closing = (optimal == 0) & (change != 0)
    shares = np.divide(change * quote.value, quote.prices, np.zeros(len(change)), where=change != 0)
    ideal = np.where(closing, -snapshot.held, shares)
    is_large = abs(change) * quote.value >= quote.worthwhile * (1 - ROUNDING)
    placed = (change != 0) & (is_large | closing)
    sizing = Sizing(snapshot, optimal, ideal, closing, placed, cash, limits)
    if keeps_cash:
        sizing = replace(sizing, cash=min(cash, sizing.net_outlay(may_raise)))
    searches = keeps_close and bool(quote.lots.any())
    direct = sizing.nearest(sizing.fitted()) if searches else sizing.fitted()
    pooling = Pooling(sizing, direct, keeps_close)
    trials = [direct, *(sizing.nearest(x) if searches else x for x in pooling.trials())]
    if searches:
        distinct = {trial.tobytes(): trial for trial in trials}.values()
        trials = [pooling.with_fractions_refitted(trial) for trial in distinct]
    orders = sizing.best_of(trials) if len(trials) > 1 else trials[0]
    orders = np.where(orders == -snapshot.held, orders, as_decimals(orders, quote.lots))
    owed = sizing.owed(orders)
    below_floor = sizing.shortfall(orders, cash) - owed if cash < min(snapshot.cash, 0) else 0.0
    return Orders(orders, ideal, sizing.reached(orders), owed, below_floor)
