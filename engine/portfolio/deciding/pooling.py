"""Fewer and larger orders, in place of those that are below a lot, `min_order` or their fee."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ..._types import Floats
from ..accounting.funding import (
    DEAR_FEE,
    fit_to_cash,
    is_affordable,
    lots_away_from_zero,
    lots_toward_zero,
    pooled,
    raise_cash,
)
from .recheck import NO_EXCESS
from .rounding import distance
from .sizing import Sizing

_MOST_TRIED = 12


class Pooling(Sizing):
    def with_sales_for_its_buys(self, orders: Floats) -> Floats:
        """Sales that are each too small are pooled, if together they would make a fair order."""
        quote = self.snapshot.quote
        small = np.where(self.placed, 0.0, -self.ideal.clip(max=0.0) * quote.prices)
        if not (small.any() and (orders > 0).any()):
            return orders
        fair = self._fair[small > 0].min()
        if min(small.sum(), self.shortfall(orders, self.cash)) < fair:
            return orders
        unpooled, *stages = map(self.funded, self._with_pooled_sales(orders, self.cash, True))
        return self._best_of(unpooled, stages)

    def paying(self, orders: Floats) -> Floats:
        """With the further sales that lie nearest to the optimum, for a debt or the cash floor."""
        quote, funds = self.snapshot.quote, self.cash
        if self.shortfall(orders, funds) < self._fair.min(where=self.ideal < 0, initial=np.inf):
            # The floor is missed by less than an order is worth.
            funds = self.funds
        if funds >= 0 or not self.shortfall(orders, funds):
            return orders
        sellable = self.sellable()
        *fewer, pooled_sales = self._with_pooled_sales(orders, funds)
        starts = pooled_sales, *fewer, *self._with_one_more_sale(orders, funds)
        trials = [raise_cash(start, sellable, quote, funds, self.ideal) for start in starts]
        trials = [trial for trial in trials if not self.owed(trial)] or trials
        # The floor is a limit too. Costs alone may take any of them a little over a cap.
        broken = [self.excess(x) + self.shortfall(x, funds) / quote.value for x in trials]
        allowed = min(broken) + NO_EXCESS + 2 * quote.cost(pooled_sales).sum() / quote.value
        trials = [trial for trial, by in zip(trials, broken, strict=True) if by <= allowed]
        return min(trials, key=lambda trial: distance(trial, self.ideal, quote))

    @cached_property
    def _fair(self) -> Floats:
        """The least value for which an order is made up."""
        quote = self.snapshot.quote
        return np.maximum(quote.worthwhile, quote.fees / DEAR_FEE)

    def _with_one_more_sale(self, orders: Floats, funds: float) -> Iterator[Floats]:
        """Of any holding, since the optimum's may have dear lots or be needed for a limit."""
        quote = self.snapshot.quote
        prices = np.where(quote.prices > 0, quote.prices, np.inf)
        shares = (self.shortfall(orders, funds) + quote.fees) / prices
        shares = np.maximum(lots_away_from_zero(shares, quote.lots), self._smallest)
        misses, sold = (orders - self.ideal) * quote.prices, shares * quote.prices
        harm = sold * (sold - misses - misses.sum())
        is_open = (orders == 0) & ~self.snapshot.frozen & (shares <= self.sellable()) & (sold > 0)
        ranked = np.argsort(harm, kind="stable")
        for asset in ranked[is_open[ranked]][:_MOST_TRIED]:
            yield orders - shares * (np.arange(len(orders)) == asset)

    def _with_pooled_sales(
        self, orders: Floats, funds: float, keeps_limits: bool = False
    ) -> Iterator[Floats]:
        """With ever more of the optimum's sales that were too small, each made large enough."""
        quote, sellable = self.snapshot.quote, self.sellable()
        is_open = (orders == 0) & (sellable * quote.prices > quote.worthwhile)
        wanted = np.where(is_open, np.maximum(-self.ideal, 0.0), 0.0)
        yield orders
        while wanted.any() and (owed := self.shortfall(orders, funds)):
            shares = pooled(wanted, owed + quote.fees.max(), quote)
            sold = np.maximum(lots_toward_zero(shares, quote.lots), self._smallest * (shares > 0))
            sold = np.minimum(sold, sellable.clip(min=0.0))
            orders = self._with_those_allowed(orders, -sold) if keeps_limits else orders - sold
            fractions = np.where(quote.lots > 0, -orders, sellable)
            yield (orders := raise_cash(orders, fractions, quote, funds, self.ideal))
            wanted = np.where(shares > 0, 0.0, wanted)

    def with_pooled_buys(self, orders: Floats) -> Floats:
        """Fewer and larger buys for spare cash, where the optimum's are too small to place."""
        quote, is_open = self.snapshot.quote, (orders == 0) & (self.ideal > 0)
        while is_open.any():
            spare = self.cash - float(quote.outlay(orders).sum())
            small = self.ideal * (is_open & (self._smallest * quote.prices <= 2 * spare))
            left = float((self.ideal - orders) @ quote.prices)
            # What other assets' lots leave over is a miss as in cash: the least squares halve it.
            amount = min(spare, left, (left + float(small @ quote.prices)) / 2)
            if amount <= 0 or not small.any():
                break
            shares = pooled(small * (quote.lots * quote.prices <= spare), amount, quote)
            buys = np.maximum(lots_toward_zero(shares, quote.lots), self._smallest * (shares > 0))
            buys = self.placeable(fit_to_cash(buys, np.zeros(len(buys), bool), quote, spare))
            has_sales = (orders < 0).any()
            buys *= has_sales | (buys * quote.prices * DEAR_FEE >= quote.fees)
            trials = [self._with_those_allowed(orders, buys)]
            if has_sales:
                # Sales just short of the smallest buy grow, or they would pay for nothing.
                one = self._smallest * (np.arange(len(small)) == (small * quote.prices).argmax())
                paid = raise_cash(orders + one, self.sellable(), quote, self.cash, self.ideal)
                trials += [paid] if is_affordable(paid, quote, self.cash) else []
            orders = self._best_of(orders, trials)
            if not (settled := is_open & ((buys > 0) | (orders > 0))).any():
                break
            is_open &= ~settled
        return orders

    def _with_those_allowed(self, orders: Floats, more: Floats) -> Floats:
        """As many of `more` as break the limits no further, each whole or at its smallest."""
        allowed = self.excess(orders) + NO_EXCESS
        if self.excess(orders + more) <= allowed:
            return orders + more
        sizes = abs(more) * self.snapshot.quote.prices
        for asset in np.argsort(-sizes, kind="stable")[: np.count_nonzero(more)]:
            alone = np.where(np.arange(len(more)) == asset, more, 0.0)
            trials = (orders + x for x in (alone, alone.clip(-self._smallest, self._smallest)))
            orders = next((x for x in trials if self.excess(x) <= allowed), orders)
        return orders

    def _best_of(self, orders: Floats, others: Iterable[Floats]) -> Floats:
        """Another is taken if it is nearer, and breaks the limits by no more."""
        quote, allowed = self.snapshot.quote, self.excess(orders) + NO_EXCESS
        trials = (trial for trial in others if self.excess(trial) <= allowed)
        return min([orders, *trials], key=lambda trial: distance(trial, self.ideal, quote))

    @cached_property
    def _smallest(self) -> Floats:
        """The fewest shares for which an order is placed."""
        quote = self.snapshot.quote
        shares = quote.worthwhile / np.where(quote.prices > 0, quote.prices, np.inf)
        return lots_away_from_zero(np.maximum(shares, quote.lots), quote.lots)
