"""From optimal weights to orders that the account can pay for."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._types import Bools, Floats
from ..accounting.funding import (
    fit_to_cash,
    is_affordable,
    lots_away_from_zero,
    lots_toward_zero,
    raise_cash,
)
from .recheck import NO_EXCESS, HardLimits
from .snapshot import Snapshot

_MENDING_PASSES = 2
# About as much as paying costs takes from a buy.
_SHRINKAGE = 0.01


@dataclass(frozen=True)
class Orders:
    """Over the universe.

    Attributes:
        quantities: Signed shares; 0 where there is no order.
        ideal: The shares that would reach the optimum, before lots, costs and `min_order`.
        reached: The optimum, moved by the difference between the two.
    """

    quantities: Floats
    ideal: Floats
    reached: Floats


def size_orders(
    snapshot: Snapshot, optimal: Floats, cash: float, limits: HardLimits | None
) -> Orders:
    """`cash` is what may be spent. An asset left at the weight it has gets no order."""
    quote = snapshot.quote
    change = np.where(snapshot.frozen, 0.0, optimal - snapshot.weights)
    closing = (optimal == 0) & (change != 0)
    ideal = np.where(closing, -snapshot.held, change * quote.value / quote.prices)
    sizing = _Sizing(snapshot, optimal, ideal, closing, cash, limits)
    orders = np.where((abs(change) * quote.value >= quote.worthwhile) | closing, ideal, 0.0)
    in_lots = bool(quote.lots.any())
    if in_lots:
        orders = sizing.rounded(orders)
    orders = sizing.funded(orders)
    if cash < 0:
        orders = raise_cash(orders, snapshot.held, quote, cash)
    if in_lots:
        orders = sizing.mended(orders)
    return Orders(orders, ideal, sizing.reached(orders))


@dataclass(frozen=True)
class _Sizing:
    snapshot: Snapshot
    optimal: Floats
    ideal: Floats
    closing: Bools
    cash: float
    limits: HardLimits | None

    def reached(self, orders: Floats) -> Floats:
        snapshot = self.snapshot
        moved = self.optimal + (orders - self.ideal) * snapshot.quote.prices / snapshot.quote.value
        # Counts of trades need an untraded asset exactly at its target. Without drift, an order
        # that only follows the old optimum is no trade either.
        drifted = snapshot.target != snapshot.weights
        untraded = np.where(drifted, self.optimal == snapshot.target, orders == 0)
        return np.where(untraded, snapshot.target, moved)

    def rounded(self, orders: Floats) -> Floats:
        """The nearest whole lots, or the other way where that is nearer to the asset's limits."""
        fewer, more = self._neighbours(orders)
        nearer = abs(more - orders) < abs(fewer - orders)
        gain = self._breach(fewer) - self._breach(more)
        return np.where(np.where(gain == 0, nearer, gain > 0), more, fewer)

    def funded(self, orders: Floats) -> Floats:
        """Within the cash. Buys that are only just large enough for a limit shrink last."""
        quote = self.snapshot.quote
        if is_affordable(orders, quote, self.cash):
            return orders
        smaller = orders - np.maximum(quote.lots, _SHRINKAGE * orders)
        firm = self.closing | (self._breach(smaller) > NO_EXCESS)
        return fit_to_cash(orders, firm, quote, self.cash)

    def mended(self, orders: Floats) -> Floats:
        """Round single orders the other way, while that brings the limits nearer."""
        fewer, more = self._neighbours(self.ideal)
        excess = self._excess(orders)
        for i in np.tile(np.flatnonzero(fewer != more), _MENDING_PASSES):
            if excess <= NO_EXCESS:
                break
            trial = orders.copy()
            trial[i] = more[i] if orders[i] == fewer[i] else fewer[i]
            if self._excess(trial) < excess - NO_EXCESS:
                paid = self._paid_by_others(trial, i, np.minimum(fewer, more))
                if paid is not None:
                    orders, excess = paid, self._excess(paid)
        return orders

    def _paid_by_others(self, orders: Floats, kept: int, lowest: Floats) -> Floats | None:
        """Made affordable by rounding other orders down where no limit minds, if they can be."""
        excess, quote = self._excess(orders), self.snapshot.quote
        for i in np.flatnonzero((orders > lowest) & (np.arange(len(orders)) != kept)):
            if is_affordable(orders, quote, self.cash):
                break
            trial = orders.copy()
            trial[i] = lowest[i]
            orders = trial if self._excess(trial) <= excess else orders
        return orders if is_affordable(orders, quote, self.cash) else None

    def _excess(self, orders: Floats) -> float:
        return 0.0 if self.limits is None else self.limits.total(self.reached(orders))

    def _breach(self, orders: Floats) -> Floats:
        """By how much each asset would break a limit of its own; at least `NO_EXCESS`."""
        excesses = (
            [] if self.limits is None else self.limits.per_asset(self.reached(orders)).values()
        )
        return reduce(np.maximum, excesses, np.full(len(orders), NO_EXCESS))

    def _neighbours(self, orders: Floats) -> tuple[Floats, Floats]:
        """The whole lots on either side. Closing takes the odd shares too; no sale goes short."""
        lots, held = self.snapshot.quote.lots, self.snapshot.held
        fewer, more = lots_toward_zero(orders, lots), lots_away_from_zero(orders, lots)
        more = np.where(self.optimal > 0, np.maximum(more, -held), more)
        return np.where(self.closing, orders, fewer), np.where(self.closing, orders, more)
