"""When to pool trades that are below a lot, `min_order` or their fee, and into what sizes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Bools, Floats
from ..accounting.funding import lots_away_from_zero
from .recheck import TRIFLE
from .resizing import Resizing
from .sizing import Sizing

# A holding that the optimum leaves alone is sold for the whole debt, or for this weight.
_NO_DUST = 1e-3


@dataclass(frozen=True)
class Pooling:
    """`orders` are the optimum's own, without those that could not be placed."""

    sizing: Sizing
    orders: Floats
    keeps_close: bool

    def trials(self) -> Iterator[Floats]:
        """Other orders to choose from, if what was left out matters."""
        if not self._is_needed:
            return
        sizing, quote = self.sizing, self.sizing.snapshot.quote
        for sizes in [self._own_sizes, *([self._with_any_sale()] if self._shortfall else [])]:
            if (aim := self._resizing.nearest(self.orders, sizing.closing, *sizes)) is None:
                continue
            aimed = replace(sizing, optimal=sizing.reached(aim), ideal=aim, placed=aim != 0)
            yield aimed.fitted()
            if quote.lots.any() and (aim > 0).any():
                # Those shrink the buys that rounding leaves unpaid, and may lose one altogether.
                yield aimed.fitted(sizing.paid_for(aimed.rounded(aim)))

    def with_fractions_refitted(self, orders: Floats) -> Floats:
        """To the whole lots of the other assets."""
        sizing = self.sizing
        fixed = sizing.closing | (sizing.snapshot.quote.lots > 0)
        aim = self._resizing.nearest(orders, fixed, *self._own_sizes) if self._is_mixed else None
        return orders if aim is None else sizing.best_of([orders, sizing.funded(aim)])

    @cached_property
    def _is_mixed(self) -> bool:
        in_lots = self.sizing.snapshot.quote.lots[self.sizing.placed & ~self.sizing.closing] > 0
        is_open = self.sizing.placed | self._made_up
        return bool(in_lots.any() and (is_open & (self.sizing.snapshot.quote.lots == 0)).any())

    @property
    def _is_needed(self) -> bool:
        if self._shortfall or self._made_up.any() or (self._lost.any() and self._is_far_outside):
            return True
        if not self.keeps_close:
            return False
        quote = self.sizing.snapshot.quote
        # Where any single lot is large enough, rounding alone finds the way.
        lost = abs(self._lost) @ (quote.lots * quote.prices < quote.worthwhile)
        return self._is_mixed or bool(lost > TRIFLE * quote.value)

    @cached_property
    def _lost(self) -> Floats:
        """The values of the trades that were large enough, until they were rounded or funded."""
        sizing = self.sizing
        return sizing.ideal * sizing.snapshot.quote.prices * (sizing.placed & (self.orders == 0))

    @cached_property
    def _budget(self) -> float:
        """What the orders may take. A floor that is missed by less than an order stays missed."""
        sizing, quote = self.sizing, self.sizing.snapshot.quote
        short = sizing.shortfall(self.orders, sizing.cash)
        can_grow = ((self.orders < 0) & ~sizing.closing).any()
        least = self._fair
        is_sellable = (sizing.sellable() >= least) & ~sizing.snapshot.frozen
        if not can_grow and short < (least * quote.prices).min(where=is_sellable, initial=np.inf):
            return min(sizing.cash + short, sizing.funds)
        return sizing.cash

    @cached_property
    def _shortfall(self) -> float:
        return self.sizing.shortfall(self.orders, self._budget) if self._budget < 0 else 0.0

    @cached_property
    def _made_up(self) -> Bools:
        """The trades that are too small, and that a debt, a limit or the cash calls for."""
        sizing = self.sizing
        small = ~sizing.placed & (sizing.ideal != 0)
        if not small.any() or self._is_far_outside:
            return small
        sales, buys = small & (sizing.ideal < 0), small & (sizing.ideal > 0)
        if not self.keeps_close:
            return sales & bool(self._shortfall)
        placed = np.where(sizing.placed, sizing.ideal, 0.0)
        left = sizing.cash - float(sizing.snapshot.quote.outlay(placed).sum())
        needs_sales = bool(self._shortfall) or self._leaves_buys_unpaid(sales, left)
        return (sales & needs_sales) | self._affordable(buys, left)

    def _leaves_buys_unpaid(self, sales: Bools, left: float) -> bool:
        """Whether doing without `sales` does. `left` is the cash after the placed trades."""
        quote = self.sizing.snapshot.quote
        unsold = -(self.sizing.ideal * quote.prices).sum(where=sales)
        unpaid = max(min(-left, unsold), self._lost.max() * (left < 0))
        # From half an order on, a whole one lies nearer than none.
        is_much = 2 * unpaid >= (self._fair * quote.prices).min(where=sales, initial=np.inf)
        return bool(is_much and min(unpaid, unsold) > TRIFLE * quote.value)

    def _affordable(self, buys: Bools, left: float) -> Bools:
        quote, trades = self.sizing.snapshot.quote, self.orders.any()
        # What dear lots leave over is spare too, for those that have cheap ones.
        idle = self._idle * (quote.lots * quote.prices < quote.fair)
        spare = np.maximum(min(left, (self.sizing.ideal * quote.prices).sum(where=buys)), idle)
        can_buy = spare >= self._fair * quote.prices / (2 if trades else 1)
        return buys & can_buy & (spare > TRIFLE * quote.value * trades)

    @property
    def _idle(self) -> float:
        """The cash that the orders leave, beyond what the optimum does."""
        sizing, quote = self.sizing, self.sizing.snapshot.quote
        spare = sizing.cash - float(quote.outlay(self.orders).sum())
        return min(spare, float((sizing.ideal - self.orders) @ quote.prices))

    @cached_property
    def _is_far_outside(self) -> bool:
        limits, reached = self.sizing.limits, self.sizing.reached(self.orders)
        return limits is not None and limits.worst(reached)[0] >= self._tolerated

    @cached_property
    def _tolerated(self) -> float:
        """No order is made up for a breach that is smaller than itself."""
        quote = self.sizing.snapshot.quote
        least = self._fair * quote.prices / quote.value
        return max(float(least.min(where=self.sizing.ideal != 0, initial=np.inf)), TRIFLE)

    def _in_lots(self, values: Floats) -> Floats:
        """The fewest shares that are worth so much."""
        quote = self.sizing.snapshot.quote
        return lots_away_from_zero(np.maximum(quote.shares_for(values), quote.lots), quote.lots)

    @cached_property
    def _fair(self) -> Floats:
        """The fewest shares for which an order is made up."""
        return self._in_lots(self.sizing.snapshot.quote.fair)

    @cached_property
    def _own_sizes(self) -> tuple[Floats, Floats]:
        """The fewest and the most shares of each of the optimum's trades. Both are signed."""
        sizing, quote, short = self.sizing, self.sizing.snapshot.quote, self._shortfall
        for_a_debt = np.clip(short + quote.fees, quote.worthwhile, quote.fair)
        made_up = np.where((sizing.ideal < 0) & bool(short), for_a_debt, quote.fair)
        least = self._in_lots(np.where(sizing.placed, quote.worthwhile, made_up))
        grows = self.keeps_close or self._is_far_outside
        buyable = sizing.buyable() if grows else sizing.ideal
        most = np.maximum(np.where(sizing.ideal < 0, sizing.sellable(), buyable), abs(self.orders))
        sides = np.sign(sizing.ideal)
        return sides * least, sides * most * (sizing.placed | self._made_up)

    def _with_any_sale(self) -> tuple[Floats, Floats]:
        """Sizes for one more sale that pays it all, of any holding.

        The optimum's own may round badly, have dear lots, or be needed for a limit.
        """
        sizing, quote, short = self.sizing, self.sizing.snapshot.quote, self._shortfall
        whole = short + quote.cost(-self._in_lots(short + quote.fees))
        no_dust = min(-self._budget, _NO_DUST * quote.value) * (sizing.ideal >= 0)
        whole = self._in_lots(np.maximum(np.maximum(whole, quote.worthwhile), no_dust))
        is_unused = (self.orders == 0) & ~sizing.snapshot.frozen
        least, most = self._own_sizes
        sellable = sizing.sellable().clip(min=0)
        return np.where(is_unused, -whole, least), np.where(is_unused, -sellable, most)

    @cached_property
    def _resizing(self) -> Resizing:
        return Resizing(self.sizing, self.orders, self._budget, self._tolerated)
