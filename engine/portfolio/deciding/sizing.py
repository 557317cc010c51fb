"""Rounding orders to lots and fitting them to the cash, within the limits."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._types import Bools, Floats
from ..accounting.funding import (
    ROUNDING,
    fit_to_cash,
    is_affordable,
    lots_away_from_zero,
    lots_toward_zero,
    raise_cash,
    settled,
)
from .recheck import NO_EXCESS, TRIFLE, HardLimits
from .rounding import distance, nearest_lots, within_limits
from .snapshot import Snapshot

# About as much as paying costs takes from a buy.
_SHRINKAGE = 0.01


@dataclass(frozen=True)
class Sizing:
    """`ideal` is in shares. `placed` marks those of its trades that are large enough."""

    snapshot: Snapshot
    optimal: Floats
    ideal: Floats
    closing: Bools
    placed: Bools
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

    def fitted(self, orders: Floats | None = None) -> Floats:
        """These orders, or else those that are placed: in lots, and within the cash if they can."""
        quote = self.snapshot.quote
        if orders is None:
            orders = np.where(self.placed, self.ideal, 0.0)
            orders = self.placeable(self.rounded(orders)) if quote.lots.any() else orders
        if (self.closing & (orders > 0)).any():
            # A buy that shrinks for its costs would leave a sliver of the short that it closes.
            firm = np.where(self.closing | (orders < 0), orders, 0.0)
            raised = raise_cash(firm, self._enlargeable(firm), quote, self.cash, self.ideal)
            orders = np.where(orders < 0, raised, orders)
        orders = self.funded(orders)
        if self.cash < 0:
            orders = raise_cash(orders, self._enlargeable(orders), quote, self.cash, self.ideal)
        if self.limits is None or not quote.lots.any():
            return orders
        # Cash has its own rules: a floor that is missed by a cent is not worth another lot's sale.
        return replace(self, limits=self.limits.without_cash_floor()).mended(orders)

    def net_outlay(self, may_raise: bool) -> float:
        """The cash that reaching the optimum takes, with room for costs, dust and half a lot.

        Args:
            may_raise: Whether it may ask for more than the sales bring that are placed anyway.
        """
        quote, ideal = self.snapshot.quote, self.ideal
        room = float(quote.cost(ideal).sum()) + TRIFLE * quote.value
        half_a_lot = (quote.lots * quote.prices).max(where=ideal != 0, initial=0) / 2
        net = float(ideal @ quote.prices + half_a_lot) + room
        anyway = self.placeable(lots_toward_zero(ideal.clip(max=0), quote.lots)) @ quote.prices
        return net if may_raise else max(net, min(float(anyway) + room, 0.0))

    def paid_for(self, orders: Floats) -> Floats:
        """With larger sales, so that no buy has to shrink."""
        return raise_cash(orders, self.sellable(), self.snapshot.quote, self.cash, self.ideal)

    def best_of(self, trials: list[Floats]) -> Floats:
        """Those that owe least; of these, those that break the limits least; then the nearest."""
        quote, owed = self.snapshot.quote, [self.owed(trial) for trial in trials]
        trials = [trial for trial, by in zip(trials, owed, strict=True) if by == min(owed)]
        broken = [self.excess(trial) for trial in trials]
        # Costs alone may take any of them a little over a cap.
        allowed = min(broken) + NO_EXCESS + 2 * quote.cost(trials[-1]).sum() / quote.value
        trials = [trial for trial, by in zip(trials, broken, strict=True) if by <= allowed]
        return min(trials, key=self._badness)

    @property
    def least_net(self) -> float:
        """Buys less sales, below which cash lies idle for nothing. Squares alone would let it."""
        quote, buys = self.snapshot.quote, self.ideal.clip(min=0)
        net = float(self.ideal @ quote.prices)
        odd = float((buys - lots_toward_zero(buys, quote.lots)) @ quote.prices)
        return max(net - odd, min(net, 0.0))

    def _badness(self, orders: Floats) -> float:
        quote = self.snapshot.quote
        idle = max(self.least_net - float(orders @ quote.prices), 0.0)
        return distance(orders, self.ideal, quote) ** 0.5 + idle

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
        return fit_to_cash(orders, firm, quote, self.cash, self.ideal)

    def nearest(self, orders: Floats) -> Floats:
        """The whole lots, cash included, that lie nearest to the optimum and break no more."""
        quote, allowed = self.snapshot.quote, self.excess(orders) + NO_EXCESS
        movable = (quote.lots > 0) & (self.placed | (orders != 0)) & ~self.closing
        never = np.where(self.optimal > 0, -self.snapshot.held, -np.inf)
        low = np.where(self.ideal > 0, np.minimum(orders, 0.0), never)
        high = np.where(self.ideal > 0, np.inf, 0.0)

        def is_allowed(trial: Floats) -> bool:
            return (
                np.array_equal(self.placeable(trial), trial)
                and is_affordable(trial, quote, max(self.cash, float(quote.outlay(orders).sum())))
                and self.excess(trial) <= allowed
            )

        spare = self.cash - float(self.ideal @ quote.prices)
        return nearest_lots(orders, self.ideal, quote, movable, (low, high), spare, is_allowed)

    def mended(self, orders: Floats) -> Floats:
        """Rounded another way, if that keeps the limits or comes nearer to them."""
        if self.limits is None or self.excess(orders) <= NO_EXCESS:
            return orders
        quote = self.snapshot.quote
        fewer, more = self._neighbours(np.where(self.placed, self.ideal, 0.0))
        leaner = np.minimum(fewer, more) - np.where(self.closing | ~self.placed, 0.0, quote.lots)
        leaner = np.maximum(leaner, np.where(self.ideal > 0, 0.0, -abs(self.snapshot.held)))
        others = (
            np.where(quote.lots > 0, self.placeable(x), orders) for x in (fewer, more, leaner)
        )
        options = np.array([orders, *others])
        cash = max(self.cash, float(quote.outlay(orders).sum()))
        found = within_limits(options, self.ideal, quote, cash, self.limits, self.reached)
        is_better = self.excess(found) < self.excess(orders) - NO_EXCESS
        return found if is_better and is_affordable(found, quote, cash) else orders

    @property
    def funds(self) -> float:
        """Negative if there is a debt. Credit counts, and a cash floor does not."""
        return max(self.snapshot.cash, self.cash)

    def owed(self, orders: Floats) -> float:
        return self.shortfall(orders, self.funds) if self.funds < 0 else 0.0

    def shortfall(self, orders: Floats, cash: float) -> float:
        quote = self.snapshot.quote
        return max(settled(float(quote.outlay(orders).sum() - cash), quote.value), 0.0)

    def _enlargeable(self, orders: Floats) -> Floats:
        """How far sales may grow. They do not stand in for those that were too small to place."""
        if not ((orders == 0) & (self.ideal < 0)).any():
            return self.sellable()
        own = lots_away_from_zero(-self.ideal.clip(max=0.0), self.snapshot.quote.lots)
        return np.minimum(self.sellable(), own)

    def sellable(self) -> Floats:
        """The shares that may be sold of each long position, within its own limits."""
        snapshot, quote = self.snapshot, self.snapshot.quote
        if self.limits is None:
            return snapshot.held
        floor = np.maximum(
            self.limits.constraints.lower, snapshot.target - self.limits.constraints.max_sell
        )
        room = quote.shares_for((snapshot.weights - floor) * quote.value)
        return np.where(
            floor > 0, np.minimum(lots_toward_zero(room, quote.lots), snapshot.held), snapshot.held
        )

    def buyable(self) -> Floats:
        """The shares that may be bought of each asset, within its own limits."""
        snapshot, quote = self.snapshot, self.snapshot.quote
        if self.limits is None:
            return self.ideal.clip(min=0.0)
        limits = self.limits.constraints
        room = np.minimum(limits.upper, snapshot.target + limits.max_buy) - snapshot.weights
        # No buy needs to grow by more than the whole account.
        room = np.minimum(room, abs(self.optimal - snapshot.weights) + 1) * quote.value
        return lots_toward_zero(quote.shares_for(room), quote.lots)

    def placeable(self, orders: Floats) -> Floats:
        """Without those that are worth less than `min_order` or their fee."""
        quote = self.snapshot.quote
        is_worthwhile = abs(orders) * quote.prices >= quote.worthwhile * (1 - ROUNDING)
        return np.where(is_worthwhile | self.closing, orders, 0.0)

    def excess(self, orders: Floats) -> float:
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
