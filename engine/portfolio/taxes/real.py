"""What a real account's lots say of its sales since the last run. None of it is recorded as fact.

It only keeps later decisions clear of wash sales, and within the year's budget for gains.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ..._types import Floats, Ints
from ..market.closes import Closes
from .lots import BOUGHT, QUANTITY, Loss, Lot, TaxLots
from .queue import LotQueue
from .rules import WASH_DAYS, next_weekday

# An order that was listed, and that the next export shows done, is taken to be this prompt.
_DAYS_TO_PLACE = 5
# Two exports may round a lot's shares differently.
_ROUNDING = 2e-3
_HALF_A_CENT = 0.005


def carried_over(
    before: TaxLots, now: TaxLots, listed: Collection[int], closes: Closes, then: int, row: int
) -> TaxLots:
    """`now`, with the memory of `before` and of the lots that have gone since.

    Args:
        listed: The assets that the last run's orders sold.
        then, row: That run's row, and this one's.
    """
    days, prices = (closes.history.day(then), closes.history.day(row)), closes.marks[[then, row]]
    splits = closes.actions.splits if closes.actions else {}
    for later in range(then + 1, row + 1):
        for column, ratio in splits.get(later, {}).items():
            before.scale(column, ratio)
            prices[0, column] /= ratio
    lots = replace(before.copy(), open=now.open)
    # Any of the orders may have been placed as late as the newest purchase.
    newest = max((int(own[-1, BOUGHT]) for own in now.open.values()), default=0)
    placed_by, filled = max(days[0] + _DAYS_TO_PLACE, newest), next_weekday(days[0])
    is_pooled = lots.rules.settings.regime == "average_cost"
    # After a change of symbol, an asset's lots turn up whole under another.
    new = now.open.keys() - before.open.keys()
    arrived = {_identity(now.of(column), days[0]) for column in new}
    for column, old in before.open.items():
        if np.array_equal(old, now.open.get(column, ())):
            continue
        if column not in now.open and _identity(before.of(column), days[0]) in arrived:
            continue
        was_listed = column in listed
        kept = [lot for lot in now.of(column) if lot.acquired <= days[0]]
        price = prices[0 if was_listed else 1][column]
        gone, gain = _sold(before.of(column), kept, price, is_pooled)
        if gone:
            lots.realize(filled if was_listed else days[1], gone[0].acquired, gain)
        day, lowest = min(placed_by, days[1]) if was_listed else days[1], prices[:, column].min()
        for lot in gone if lots.rules.has_wash_sales else ():
            if lowest * lot.quantity < lot.basis:
                lots.losses = (*lots.losses, _unmatched(day, column, lot.acquired))
    lots.losses = tuple(loss for loss in lots.losses if days[1] - loss.day <= WASH_DAYS)
    return lots


def _sold(old: list[Lot], new: list[Lot], price: float, is_pooled: bool) -> tuple[list[Lot], float]:
    """The lots of one asset that a sale has taken from, and its gain at `price`.

    A sale takes both shares and basis. Shares alone change in a split, basis alone in a
    correction, and a wash sale moves basis to another lot, which it may give another date.
    """
    then, now = _by_date(old), _by_date(new)
    less = {day: then[day] - now[day] for day in sorted({*then, *now})}
    traded = {
        day: (shares, basis)
        for day, (shares, basis) in less.items()
        if abs(shares) > min(_ROUNDING, _ROUNDING * then[day][0])
        and (abs(basis) >= _HALF_A_CENT or not then[day][1])
    }
    gone = [lot for lot in old if lot.acquired in traded and traded[lot.acquired][0] > 0]
    shares, basis = np.array([(0.0, 0.0), *traded.values()]).sum(axis=0).tolist()
    if not gone or (abs(shares) <= _ROUNDING and abs(basis) < _HALF_A_CENT):
        return [], 0.0
    if is_pooled:
        return gone, shares * (price - old[0].basis / old[0].quantity)
    # What a correction took from the basis besides is no loss.
    sold = sum(max(shares, 0.0) for shares, _ in traded.values())
    least = sold * (price - max(lot.basis / lot.quantity for lot in gone))
    gain = max(shares * price - basis, least)
    added = sum(max(-basis, 0.0) for day, (_, basis) in less.items() if day not in traded)
    return gone, min(gain + added, 0.0) if gain < 0 else gain


def _identity(lots: list[Lot], day: int) -> frozenset[tuple[int, float]]:
    return frozenset((lot.acquired, round(lot.basis, 2)) for lot in lots if lot.acquired <= day)


def _by_date(lots: list[Lot]) -> defaultdict[int, Floats]:
    """The shares and the basis."""
    totals = defaultdict[int, Floats](lambda: np.zeros(2))
    for lot in lots:
        totals[lot.acquired] += lot.quantity, lot.basis
    return totals


def restate_lots(
    lots: TaxLots, column: int, ratio: float, seen: Mapping[str, float], price: float
) -> None:
    """Follow a split that the vendor has adjusted for, unless the export already had it.

    Args:
        seen: By date, the prices up to the export's as they were then. The last is now `price`.
    """
    moved = np.log(list(seen.values())[-1] / price)
    if abs(moved - np.log(ratio)) < abs(moved):
        lots.scale(column, ratio)


def as_replaced(lots: TaxLots, listed: Mapping[int, float], held: Floats, day: int) -> TaxLots:
    """What still counts of a run that is redone: its memory, and the lots that it may have sold.

    Args:
        listed, held: The shares that it sold, and those of the new export. If more have gone, its
            own export was wrong.
    """
    losses = tuple(loss for loss in lots.losses if not loss.day == loss.acquired == day)
    sold = {
        i: own
        for i, own in lots.open.items()
        if i in listed and own[:, QUANTITY].sum() - held[i] <= np.ceil(listed[i]) + _ROUNDING
    }
    return replace(lots, open=sold, losses=losses)


def note_listed_losses(
    lots: TaxLots, queue: LotQueue, columns: Ints, sold: Floats, day: int
) -> None:
    """They may be sold before any export shows it."""
    if lots.rules.has_wash_sales:
        at_a_loss = queue.asset[(queue.taken(sold) > 0) & (queue.gain < 0)]
        listed = (_unmatched(day, int(columns[i]), day) for i in sorted(set(at_a_loss.tolist())))
        lots.losses = (*lots.losses, *listed)


def _unmatched(day: int, column: int, acquired: int) -> Loss:
    """Its amount is the broker's to know."""
    return Loss(0, day, column, acquired, acquired, 1.0, 0.0)
