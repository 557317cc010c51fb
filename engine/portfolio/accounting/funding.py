"""Making orders fit the cash that there is."""

import numpy as np

from ..._types import Bools, Floats, Ints
from .costs import Quote

# Sums of money are trusted to this share of the account's value.
ROUNDING = 1e-13
# A number of lots this close to a whole one is that whole one.
_LOT_ROUNDING, _TIE = 1e-9, 9
# Lots that were added one by one lie this close.
_SUMMED_LOTS = 1e-6
# Each step gains the digits of a cost rate, so a handful reach `ROUNDING`.
_MOST_STEPS = 50


def lots_toward_zero(orders: Floats, lots: Floats) -> Floats:
    size = np.where(lots > 0, lots, 1.0)
    whole = np.trunc(orders / size + np.sign(orders) * _LOT_ROUNDING) * size
    return np.where(lots > 0, whole, orders)


def lots_away_from_zero(orders: Floats, lots: Floats) -> Floats:
    fewer = lots_toward_zero(orders, lots)
    return np.where(
        abs(orders - fewer) > _LOT_ROUNDING * lots, fewer + np.sign(orders) * lots, fewer
    )


def as_decimals(orders: Floats, lots: Floats) -> Floats:
    """Three lots of 0.1 are 0.3, and not 0.30000000000000004, which a broker would reject."""
    orders = orders.copy()
    for i in np.flatnonzero((orders != 0) & (lots % 1 != 0)).tolist():
        if abs((count := orders[i] / lots[i]) - round(count)) < _SUMMED_LOTS:
            orders[i] = float(f"{round(count) * lots[i]:.14g}")
    return orders


def settled(cash: float, value: float) -> float:
    """The cash left after spending, without the rounding of having spent all of it."""
    return 0.0 if abs(cash) <= 2 * ROUNDING * value else cash


def is_affordable(orders: Floats, quote: Quote, cash: float) -> bool:
    return float(quote.outlay(orders).sum()) <= cash + ROUNDING * quote.value


def fit_to_cash(
    orders: Floats, firm: Bools, quote: Quote, cash: float, ideal: Floats | None = None
) -> Floats:
    """The orders, with the buys shrunk in proportion until `cash` pays for them and their costs.

    The `firm` ones shrink last: a buy that closes a short position must leave no sliver of it.
    Of buys that tie for a last lot, that nearest to its `ideal` gets it, and then the dearest.
    """
    if is_affordable(orders, quote, cash):
        return orders
    claims = 0 * orders if ideal is None else (ideal - orders) / np.where(quote.lots, quote.lots, 1)
    ranks = np.argsort(np.lexsort((-quote.lots * quote.prices, -claims.round(_TIE))))
    for flexible in ((orders > 0) & ~firm, orders > 0):
        if is_affordable(np.where(flexible, 0.0, orders), quote, cash):
            return _shrunk(orders, flexible, quote, cash, ranks)
    # Even the sales alone are too much, so keep only those that bring more than their fee.
    return np.where(quote.outlay(orders) < 0, orders, 0.0)


def raise_cash(
    orders: Floats, sellable: Floats, quote: Quote, cash: float, ideal: Floats
) -> Floats:
    """The orders, with the sales enlarged until they pay their own costs and what is owed.

    They grow in proportion. The last whole lots are those that stray least from `ideal`.
    """
    for _ in range(_MOST_STEPS):
        shortfall = float(quote.outlay(orders).sum()) - cash
        growing = (orders < 0) & (orders > -sellable)
        if shortfall <= ROUNDING * quote.value or not growing.any():
            break
        scaled = orders * (1 - shortfall / float(orders[growing] @ quote.prices[growing]))
        orders, more = (
            np.where(growing, np.clip(rounded(scaled, quote.lots), -sellable, orders), orders)
            for rounded in (lots_toward_zero, lots_away_from_zero)
        )
        outlay = quote.outlay(orders)
        strays = (2 * ideal - orders - more) * quote.prices
        ranked = np.argsort(strays.round(_TIE), kind="stable")
        raised = (outlay - quote.outlay(more))[ranked]
        still_short = outlay.sum() - cash - (np.cumsum(raised) - raised)
        needed = ranked[still_short > ROUNDING * quote.value]
        orders[needed] = more[needed]
    return orders


def _shrunk(orders: Floats, flexible: Bools, quote: Quote, cash: float, ranks: Ints) -> Floats:
    fixed, buys = np.where(flexible, 0.0, orders), np.where(flexible, orders, 0.0)
    spare = cash - float(quote.outlay(fixed).sum())
    while buys.any():
        scaled = buys * _largest_share(buys, quote, spare)
        scaled = _in_lots(scaled, buys, quote, spare, ranks) if quote.lots.any() else scaled
        is_small = (scaled > 0) & (scaled * quote.prices < quote.worthwhile)
        too_small = np.count_nonzero(is_small)
        if scaled.any() and not too_small:
            return fixed + scaled
        if not (too_small or quote.fees.any()):
            break
        # Give up the smallest buys, so that the others can be placed or pay their fees.
        sizes = np.where(is_small if too_small else buys > 0, buys * quote.prices, np.inf)
        buys[np.argsort(sizes, kind="stable")[: max(too_small // 8, 1)]] = 0.0
    return fixed


def _largest_share(buys: Floats, quote: Quote, cash: float) -> float:
    """The outlay is convex in the share bought, so each chord toward 1 stays affordable."""
    share, spent = 0.0, float(quote.fees @ (buys > 0))
    whole = float(quote.outlay(buys).sum())
    if whole <= cash:
        return 1.0
    for _ in range(_MOST_STEPS):
        if cash - spent <= ROUNDING * quote.value:
            break
        share += (1 - share) * (cash - spent) / (whole - spent)
        spent = float(quote.outlay(buys * share).sum())
    return share


def _in_lots(scaled: Floats, wanted: Floats, quote: Quote, cash: float, ranks: Ints) -> Floats:
    """Whole lots near `scaled`. Cash that a dear lot could not use goes to the other buys."""
    orders = _topped_up(scaled, wanted, quote, cash, ranks)
    for _ in range(_MOST_STEPS):
        outlay = quote.outlay(orders)
        spare = cash - float(outlay.sum())
        can_grow = (orders > 0) & (quote.lots * quote.prices <= spare)
        can_grow &= (wanted - orders) * quote.prices > ROUNDING * quote.value
        room = np.where(can_grow, wanted - orders, 0.0)
        if not room.any():
            break
        share = min(spare / float((quote.outlay(orders + room) - outlay).sum()), 1.0)
        larger = _topped_up(orders + share * room, wanted, quote, cash, ranks)
        if np.array_equal(larger, orders):
            break
        orders = larger
    return orders


def _topped_up(scaled: Floats, wanted: Floats, quote: Quote, cash: float, ranks: Ints) -> Floats:
    """Whole lots below `scaled`, then one more for those nearest to it, while cash lasts."""
    orders = lots_toward_zero(scaled, quote.lots)
    outlay = quote.outlay(orders)
    spare = cash - float(outlay.sum()) + ROUNDING * quote.value
    larger = np.minimum(orders + quote.lots, wanted)
    extra = quote.outlay(larger) - outlay
    candidates = np.flatnonzero(larger > orders)
    nearness = (scaled - orders)[candidates] / quote.lots[candidates]
    for i in candidates[np.lexsort((ranks[candidates], -nearness.round(_TIE)))]:
        if extra[i] <= spare:
            orders[i], spare = larger[i], spare - extra[i]
    return orders
