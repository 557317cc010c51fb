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
from .stance import Stance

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


def size_orders(stance: Stance, optimal: Floats, cash: float, limits: HardLimits | None) -> Orders:
    """`cash` is what may be spent. An asset left at the weight it has gets no order."""
    quote = stance.quote
    change = np.where(stance.frozen, 0.0, optimal - stance.weights)
    closing = (optimal == 0) & (change != 0)
    ideal = np.where(closing, -stance.held, change * quote.value / quote.prices)
    sizing = _Sizing(stance, optimal, ideal, closing, cash, limits)
    orders = np.where((abs(change) * quote.value >= quote.smallest) | closing, ideal, 0.0)
    in_lots = bool(quote.lots.any())
    if in_lots:
        orders = sizing.rounded(orders)
    orders = sizing.funded(orders, closing)
    if cash < 0:
        orders = raise_cash(orders, stance.held, quote, cash)
    if in_lots:
        orders = sizing.mended(orders)
    return Orders(orders, ideal, sizing.reached(orders))


@dataclass(frozen=True)
class _Sizing:
    stance: Stance
    optimal: Floats
    ideal: Floats
    closing: Bools
    cash: float
    limits: HardLimits | None

    def reached(self, orders: Floats) -> Floats:
        stance = self.stance
        moved = self.optimal + (orders - self.ideal) * stance.quote.prices / stance.quote.value
        # Where nothing is ordered the weight is known exactly, and counts of trades rely on it.
        untouched = (orders == 0) & (stance.target == stance.weights)
        return np.where(untouched, stance.target, moved)

    def rounded(self, orders: Floats) -> Floats:
        """The nearest whole lots, or the other way where that is nearer to the asset's limits."""
        fewer, more = self._neighbours(orders)
        nearer = abs(more - orders) < abs(fewer - orders)
        gain = self._breach(fewer) - self._breach(more)
        return np.where(np.where(gain == 0, nearer, gain > 0), more, fewer)

    def funded(self, orders: Floats, firm: Bools) -> Floats:
        """Within the cash. Buys that are only just large enough for a limit shrink last."""
        quote = self.stance.quote
        if is_affordable(orders, quote, self.cash):
            return orders
        smaller = orders - np.maximum(quote.lots, _SHRINKAGE * orders)
        return fit_to_cash(orders, firm | (self._breach(smaller) > NO_EXCESS), quote, self.cash)

    def mended(self, orders: Floats) -> Floats:
        """Round single orders the other way, at the other buys' expense, if limits gain."""
        if self.limits is None:
            return orders
        fewer, more = self._neighbours(self.ideal)
        excess = self.limits.total(self.reached(orders))
        for i in np.tile(np.flatnonzero(fewer != more), _MENDING_PASSES):
            if excess <= NO_EXCESS:
                break
            trial = orders.copy()
            trial[i] = more[i] if orders[i] == fewer[i] else fewer[i]
            if self.limits.total(self.reached(trial)) >= excess - NO_EXCESS:
                continue
            firm = self.closing | (np.arange(len(trial)) == i)
            trial = self.funded(trial, firm)
            found = self.limits.total(self.reached(trial))
            if found < excess - NO_EXCESS and is_affordable(trial, self.stance.quote, self.cash):
                orders, excess = trial, found
        return orders

    def _breach(self, orders: Floats) -> Floats:
        """By how much each asset would break a limit of its own; at least `NO_EXCESS`."""
        excesses = (
            [] if self.limits is None else self.limits.per_asset(self.reached(orders)).values()
        )
        return reduce(np.maximum, excesses, np.full(len(orders), NO_EXCESS))

    def _neighbours(self, orders: Floats) -> tuple[Floats, Floats]:
        """The whole lots on either side. Closing takes the odd shares too; no sale goes short."""
        lots, held = self.stance.quote.lots, self.stance.held
        fewer, more = lots_toward_zero(orders, lots), lots_away_from_zero(orders, lots)
        more = np.where(self.optimal > 0, np.maximum(more, -held), more)
        return np.where(self.closing, orders, fewer), np.where(self.closing, orders, more)
