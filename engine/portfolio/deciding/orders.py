"""From optimal weights to orders that the account can pay for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._types import Bools, Floats
from ..accounting.funding import (
    DEAR_FEE,
    ROUNDING,
    as_decimals,
    fit_to_cash,
    is_affordable,
    lots_away_from_zero,
    lots_toward_zero,
    pooled,
    raise_cash,
    settled,
)
from .recheck import NO_EXCESS, HardLimits
from .rounding import distance, nearest_lots, within_limits
from .snapshot import Snapshot

# About as much as paying costs takes from a buy.
_SHRINKAGE = 0.01


@dataclass(frozen=True)
class Orders:
    """Over the universe.

    Attributes:
        quantities: Signed shares; 0 where there is no order.
        ideal: The shares that would reach the optimum, before lots, costs and `min_order`.
        reached: The optimum, moved by the difference between the two.
        owed: The debt that they leave, beyond any credit.
    """

    quantities: Floats
    ideal: Floats
    reached: Floats
    owed: float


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
    sizing = _Sizing(snapshot, optimal, ideal, closing, placed, cash, limits)
    orders, in_lots = np.where(placed, ideal, 0.0), bool(quote.lots.any())
    if in_lots:
        orders = sizing.placeable(sizing.rounded(orders))
    orders = sizing.with_sales_for_its_buys(orders) if keeps_close else orders
    orders = sizing.funded(orders)
    if cash < 0:
        orders = raise_cash(orders, sizing.enlargeable(orders), quote, cash, ideal)
    if in_lots:
        orders = sizing.mended(orders)
    if sizing.owed(orders):
        orders = sizing.paying(orders)
    if keeps_close:
        while not np.array_equal(larger := sizing.with_pooled_buys(orders), orders):
            orders = larger
        orders = sizing.nearest(orders) if in_lots else orders
    orders = np.where(orders == -snapshot.held, orders, as_decimals(orders, quote.lots))
    return Orders(orders, ideal, sizing.reached(orders), sizing.owed(orders))


@dataclass(frozen=True)
class _Sizing:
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

    def rounded(self, orders: Floats) -> Floats:
        """The nearest whole lots, or the other way where that is nearer to the asset's limits."""
        fewer, more = self._neighbours(orders)
        nearer = abs(more - orders) < abs(fewer - orders)
        gain = self._breach(fewer) - self._breach(more)
        return np.where(np.where(gain == 0, nearer, gain > 0), more, fewer)

    def with_sales_for_its_buys(self, orders: Floats) -> Floats:
        """Sales that are each too small are pooled, if together they would make a fair order."""
        quote = self.snapshot.quote
        small = np.where(self.placed, 0.0, -self.ideal.clip(max=0.0) * quote.prices)
        if not (small.any() and (orders > 0).any()):
            return orders
        fair = np.maximum(quote.worthwhile, quote.fees / DEAR_FEE)[small > 0].min()
        if min(small.sum(), self._shortfall(orders, self.cash)) < fair:
            return orders
        *_, more = self._with_pooled_sales(orders, self.cash)
        return self._best_of(self.funded(orders), [self.funded(more)])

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
        quote, allowed = self.snapshot.quote, self._excess(orders) + NO_EXCESS
        movable = (quote.lots > 0) & (self.placed | (orders != 0)) & ~self.closing
        never = np.where(self.optimal > 0, -self.snapshot.held, -np.inf)
        low = np.where(self.ideal > 0, np.minimum(orders, 0.0), never)
        high = np.where(self.ideal > 0, np.inf, 0.0)
        if (~self.placed & (self.ideal < 0) & (orders == 0)).any():
            # No sale goes past its optimum in place of one that is too small, but to pay for a lot.
            lot = (quote.lots * quote.prices).max(where=movable, initial=0.0)
            past = np.divide(lot, quote.prices, np.zeros(len(orders)), where=movable)
            low = np.maximum(low, np.minimum(orders, self.ideal - past))

        def is_allowed(trial: Floats) -> bool:
            return (
                np.array_equal(self.placeable(trial), trial)
                and is_affordable(trial, quote, max(self.cash, float(quote.outlay(orders).sum())))
                and self._excess(trial) <= allowed
            )

        spare = self.cash - float(self.ideal @ quote.prices)
        return nearest_lots(orders, self.ideal, quote, movable, (low, high), spare, is_allowed)

    def mended(self, orders: Floats) -> Floats:
        """Rounded another way, if that keeps the limits or comes nearer to them."""
        if self.limits is None or self._excess(orders) <= NO_EXCESS:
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
        is_better = self._excess(found) < self._excess(orders) - NO_EXCESS
        return found if is_better and is_affordable(found, quote, cash) else orders

    @property
    def _funds(self) -> float:
        """Negative if there is a debt. Credit counts, and a cash floor does not."""
        return max(self.snapshot.cash, self.cash)

    def owed(self, orders: Floats) -> float:
        return self._shortfall(orders, self._funds) if self._funds < 0 else 0.0

    def _shortfall(self, orders: Floats, cash: float) -> float:
        quote = self.snapshot.quote
        return max(settled(float(quote.outlay(orders).sum()) - cash, quote.value), 0.0)

    def paying(self, orders: Floats) -> Floats:
        """With the further sales for a debt that lie nearest to the optimum."""
        quote, sellable = self.snapshot.quote, self.sellable()
        *others, usual = (
            raise_cash(trial, sellable, quote, self._funds, self.ideal)
            for trial in (
                self._with_one_more_sale(orders),
                *self._with_pooled_sales(orders, self._funds),
            )
        )
        return self._best_of(usual, (trial for trial in others if not self.owed(trial)))

    def _best_of(self, orders: Floats, others: Iterable[Floats]) -> Floats:
        """Another is taken if it is nearer, and breaks the limits by no more."""
        quote, allowed = self.snapshot.quote, self._excess(orders) + NO_EXCESS
        trials = (trial for trial in others if self._excess(trial) <= allowed)
        return min([orders, *trials], key=lambda trial: distance(trial, self.ideal, quote))

    @cached_property
    def _smallest(self) -> Floats:
        """The fewest shares for which an order is placed."""
        quote = self.snapshot.quote
        shares = quote.worthwhile / np.where(quote.prices > 0, quote.prices, np.inf)
        return lots_away_from_zero(np.maximum(shares, quote.lots), quote.lots)

    def _with_one_more_sale(self, orders: Floats) -> Floats:
        """Of any holding, since a lot of those that the optimum sells may be far too dear."""
        quote = self.snapshot.quote
        shares = (self.owed(orders) + quote.fees) / np.where(quote.prices > 0, quote.prices, np.inf)
        shares = np.maximum(lots_away_from_zero(shares, quote.lots), self._smallest)
        misses, sold = (orders - self.ideal) * quote.prices, shares * quote.prices
        harm = sold * (sold - misses - misses.sum())
        is_open = (orders == 0) & ~self.snapshot.frozen & (shares <= self.sellable()) & (sold > 0)
        is_best = np.arange(len(orders)) == np.where(is_open, harm, np.inf).argmin()
        return orders - shares * (is_best & is_open)

    def _with_pooled_sales(self, orders: Floats, funds: float) -> Iterator[Floats]:
        """With ever more of the optimum's sales that were too small, each made large enough."""
        quote, sellable = self.snapshot.quote, self.sellable()
        is_open = (orders == 0) & (sellable * quote.prices > quote.worthwhile)
        wanted = np.where(is_open, np.maximum(-self.ideal, 0.0), 0.0)
        yield orders
        while wanted.any() and (owed := self._shortfall(orders, funds)):
            shares = pooled(wanted, owed + quote.fees.max(), quote)
            sold = np.maximum(lots_toward_zero(shares, quote.lots), self._smallest * (shares > 0))
            orders = orders - np.minimum(sold, sellable.clip(min=0.0))
            fractions = np.where(quote.lots > 0, -orders, sellable)
            yield (orders := raise_cash(orders, fractions, quote, funds, self.ideal))
            wanted = np.where(shares > 0, 0.0, wanted)

    def enlargeable(self, orders: Floats) -> Floats:
        """How far sales may grow. They do not stand in for those that were too small to place."""
        if not ((orders == 0) & (self.ideal < 0)).any():
            return self.sellable()
        own = lots_away_from_zero(-self.ideal.clip(max=0.0), self.snapshot.quote.lots)
        return np.minimum(self.sellable(), own)

    def with_pooled_buys(self, orders: Floats) -> Floats:
        """Fewer and larger buys for spare cash, where the optimum's are too small to place."""
        quote = self.snapshot.quote
        small = np.where(orders == 0, self.ideal.clip(min=0.0), 0.0)
        spare = self.cash - float(quote.outlay(orders).sum())
        left = float((self.ideal - orders) @ quote.prices)
        small *= self._smallest * quote.prices <= 2 * spare
        # What other assets' lots leave over is a miss here as in cash: the least squares halve it.
        amount = min(spare, left, (left + float(small @ quote.prices)) / 2)
        if amount <= 0 or not small.any():
            return orders
        shares = pooled(small * (quote.lots * quote.prices <= spare), amount, quote)
        buys = fit_to_cash(lots_toward_zero(shares, quote.lots), 0 * small > 0, quote, spare)
        if not (orders < 0).any():
            is_cheap = buys * quote.prices * DEAR_FEE >= quote.fees
            return self._best_of(orders, [orders + self.placeable(buys) * is_cheap])
        # Sales that fall a little short of the smallest buy grow, or they would pay for nothing.
        one = self._smallest * (np.arange(len(orders)) == (small * quote.prices).argmax())
        paid = raise_cash(orders + one, self.sellable(), quote, self.cash, self.ideal)
        trials = (orders + self.placeable(buys), paid)
        return self._best_of(orders, (x for x in trials if is_affordable(x, quote, self.cash)))

    def sellable(self) -> Floats:
        """The shares that may be sold of each long position, within its own limits."""
        snapshot, quote = self.snapshot, self.snapshot.quote
        if self.limits is None:
            return snapshot.held
        floor = np.maximum(
            self.limits.constraints.lower, snapshot.target - self.limits.constraints.max_sell
        )
        room = (
            (snapshot.weights - floor)
            * quote.value
            / np.where(quote.prices > 0, quote.prices, np.inf)
        )
        return np.where(
            floor > 0, np.minimum(lots_toward_zero(room, quote.lots), snapshot.held), snapshot.held
        )

    def placeable(self, orders: Floats) -> Floats:
        """Without those that are worth less than `min_order` or their fee."""
        quote = self.snapshot.quote
        is_worthwhile = abs(orders) * quote.prices >= quote.worthwhile * (1 - ROUNDING)
        return np.where(is_worthwhile | self.closing, orders, 0.0)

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
