"""What two exports of one asset's lots show to have been sold."""

from collections import defaultdict

import numpy as np

from ..._types import Floats
from .lots import Counted, Listed, Lot

# Two exports may round a lot's shares differently.
ROUNDING = 2e-3
_HALF_A_CENT = 0.005
_SAME_LOT = 0.01


def unstated_split(old: list[Lot], new: list[Lot], order: Listed, restated: float) -> float:
    """The ratio of a stock dividend that would hide a listed sale, or else 1. The basis shows it.

    A corrected basis looks alike, so the whole order, more shares or the prices must bear it out.

    Args:
        restated: By how much the order's price has since been divided.
    """
    # Of two lots of one date the dearer may have been sold.
    cheapest = {lot.acquired: _cost(lot) for lot in sorted(old, key=_cost)[::-1]}
    kept = [lot for lot in new if lot.basis and cheapest.get(lot.acquired)]
    ratio = min((cheapest[lot.acquired] / _cost(lot) for lot in kept), default=1.0)
    if ratio <= 1 + ROUNDING:
        return 1.0
    was, has = (sum(x.quantity for x in lots if x.acquired in cheapest) for lots in (old, new))
    sold = was - has / ratio
    is_borne_out = sold > order.shares - 1 or has > was or abs(restated - ratio) < (ratio - 1) / 4
    return ratio if is_borne_out and 0 < sold < order.shares + 1 else 1.0


def _cost(lot: Lot) -> float:
    return lot.basis / lot.quantity


def left_of_a_pool(old: Lot, new: Lot, order: Listed | None, lowest: float) -> list[Lot]:
    """An average cost's one row may bear any date, and a purchase in it may hide a listed sale.

    Args:
        lowest: The least that a purchase can have cost a share, which gives the most shares.
    """
    cost, left = old.basis / old.quantity, min(new.quantity, old.quantity)
    added = new.basis - cost * new.quantity
    if order and order.gain > 0 and (added if lowest > cost else abs(added)) > ROUNDING * cost:
        bought = added / (lowest - cost) if lowest > cost else np.inf
        left = min(left, max(new.quantity - bought, old.quantity - order.shares, 0.0))
    return [old.part(left)]


def growth(old: list[Lot], new: list[Lot]) -> list[Lot]:
    """What each date's lots have gained, where they have gained both shares and basis."""
    then = _by_date(old)
    more = {day: (own - then[day]).tolist() for day, own in _by_date(new).items()}
    lots = (Lot(day, day, *own) for day, own in more.items())
    return [lot for lot in lots if lot.quantity > ROUNDING and lot.basis >= _HALF_A_CENT]


def has_come_back(loss: Counted, old: list[Lot], new: list[Lot]) -> bool:
    """Whether a lot that was counted as sold has shares again, as in an export that is old."""
    back = (lot for lot in growth(old, new) if lot.acquired == loss.acquired)
    return any(abs(_cost(lot) - loss.cost) < _SAME_LOT * loss.cost for lot in back)


def what_is_left(old: list[Lot], new: list[Lot], order: Listed | None, last_day: int) -> list[Lot]:
    """Of `new`, without purchases and transfers. A lot that only has another date has its shares.

    Args:
        last_day: That of `old`. A lot that is dated later must have its basis too.
    """
    then, now = _by_date(old), _by_date(new)
    left = [lot for lot in new if lot.acquired in then]
    others = [lot for lot in new if lot.acquired not in then]
    lost = [own - now[day] for day, own in then.items() if own[0] > now[day][0] + ROUNDING]
    shares = sum(own[0] for own in lost)
    if order and abs(shares - order.shares) < 1:
        return left
    earlier = [lot for lot in others if lot.acquired <= last_day]
    if abs(sum(lot.quantity for lot in earlier) - shares) <= ROUNDING:
        return left + earlier
    for own in lost:
        for lot in others:
            is_same = lot.acquired <= last_day or abs(lot.basis - own[1]) < 2 * _HALF_A_CENT
            if is_same and abs(lot.quantity - own[0]) <= ROUNDING:
                left.append(others.pop(others.index(lot)))
                break
    return left


def sold_between(
    old: list[Lot], new: list[Lot], price: float, is_pooled: bool
) -> tuple[list[Lot], float, float]:
    """The lots of one asset that a sale has taken from, its shares, and its gain at `price`.

    A sale takes both shares and basis. Shares alone change in a split, basis alone in a
    correction, and a wash sale moves basis to another lot, which it may give another date.
    """
    then, now = _by_date(old), _by_date(new)
    less = {day: then[day] - now[day] for day in sorted({*then, *now})}
    traded = {
        day: (shares, basis)
        for day, (shares, basis) in less.items()
        if abs(shares) > min(ROUNDING, ROUNDING * then[day][0])
        and (abs(basis) >= _HALF_A_CENT or not then[day][1])
    }
    gone = [lot for lot in old if lot.acquired in traded and traded[lot.acquired][0] > 0]
    shares, basis = np.array([(0.0, 0.0), *traded.values()]).sum(axis=0).tolist()
    if not gone or (abs(shares) <= ROUNDING and abs(basis) < _HALF_A_CENT):
        return [], 0.0, 0.0
    if is_pooled:
        return gone, shares, shares * (price - old[0].basis / old[0].quantity)
    # What a correction took from the basis besides is no loss.
    sold = sum(max(less, 0.0) if then[day][0] else less for day, (less, _) in traded.items())
    least = sold * (price - max(lot.basis / lot.quantity for lot in gone))
    gain = max(shares * price - basis, least)
    added = sum(max(-basis, 0.0) for day, (_, basis) in less.items() if day not in traded)
    return gone, sold, min(gain + added, 0.0) if gain < 0 else gain


def _by_date(lots: list[Lot]) -> defaultdict[int, Floats]:
    """The shares and the basis."""
    totals = defaultdict[int, Floats](lambda: np.zeros(2))
    for lot in lots:
        totals[lot.acquired] += lot.quantity, lot.basis
    return totals
