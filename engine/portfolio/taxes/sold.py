"""What two exports of one asset's lots show to have been sold."""

from collections import defaultdict

import numpy as np

from ..._types import Floats
from .lots import Listed, Lot

# Two exports may round a lot's shares differently.
ROUNDING = 2e-3
_HALF_A_CENT = 0.005
_LEAST_OF_A_COST = 0.95


def without_transfers(old: list[Lot], new: list[Lot], order: Listed | None) -> list[Lot]:
    """A lot of another date may be one that the broker has redated, which lowers no cost."""
    then, now = _by_date(old), _by_date(new)
    arrived = [lot for lot in new if lot.acquired not in then]
    lost = {day: own[0] - now[day][0] for day, own in then.items() if own[0] > now[day][0]}
    cheapest = min((then[day][1] / then[day][0] for day in lost), default=np.inf)
    is_redated = (
        sum(lot.quantity for lot in arrived) <= sum(lost.values()) + ROUNDING
        and all(lot.basis >= _LEAST_OF_A_COST * cheapest * lot.quantity for lot in arrived)
        and not (order and abs(sum(lost.values()) - order.shares) <= ROUNDING)
    )
    return new if is_redated else [lot for lot in new if lot.acquired in then]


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
