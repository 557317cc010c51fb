"""What a real account's lots say of its sales since the last run. None of it is recorded as fact.

It only keeps later decisions clear of wash sales, and within the year's budget for gains.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..._types import Floats, Ints
from ..market.closes import Closes
from .lots import BOUGHT, Loss, TaxLots
from .queue import LotQueue
from .rules import WASH_DAYS, next_weekday

# An order that was listed, and that the next export shows done, is taken to be this prompt.
_DAYS_TO_PLACE = 5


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
    for column, old in before.open.items():
        if np.array_equal(old, now.open.get(column, ())):
            continue
        left = defaultdict[int, float](float)
        for lot in now.of(column):
            left[lot.acquired] += lot.quantity
        was_listed = column in listed
        day = min(placed_by, days[1]) if was_listed else days[1]
        price = prices[0 if was_listed else 1][column]
        for lot in before.of(column):
            kept = min(lot.quantity, left[lot.acquired])
            left[lot.acquired] -= kept
            if (gone := lot.quantity - kept) > 1e-3 * lot.quantity:
                each = lot.basis / lot.quantity
                lots.realize(filled if was_listed else days[1], lot.acquired, gone * (price - each))
                if lots.rules.has_wash_sales and min(prices[0][column], prices[1][column]) < each:
                    lots.losses = (*lots.losses, _unmatched(day, column, lot.acquired))
    lots.losses = tuple(loss for loss in lots.losses if days[1] - loss.day <= WASH_DAYS)
    return lots


def as_replaced(lots: TaxLots, listed: Collection[int], day: int) -> TaxLots:
    """What still counts of a run that is redone: its memory, and the lots that it may have sold."""
    losses = tuple(loss for loss in lots.losses if not loss.day == loss.acquired == day)
    return replace(
        lots, open={i: own for i, own in lots.open.items() if i in listed}, losses=losses
    )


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
