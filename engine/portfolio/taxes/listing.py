"""What a real account remembers of the orders that it lists, until an export shows them."""

import numpy as np

from ..._types import Floats, Ints
from ...errors import InputError
from .lots import Listed, Loss, TaxLots
from .queue import LotQueue
from .rules import DAYS_TO_PLACE, WASH_DAYS, next_weekday, year_of


def open_after(day: int, exported: int | None) -> int:
    """An order of `day` that an export does not show can fill no earlier than on its date."""
    return day if exported is None else max(day, exported - 1)


def still_open(order: Listed, exported: int | None) -> Listed:
    """One that a later export does not show was not filled at its decision's price."""
    day = open_after(order.day, exported)
    return order if day == order.day else Listed(day, order.shares, order.gain)


def require_the_exports_year(lots: TaxLots, fill_day: int, exported: int | None) -> None:
    """A decision keeps the budget of the year in which its prices expect the fill."""
    if lots.rules.settings.gain_budget is None or exported is None:
        return
    if year_of(next_weekday(exported - 1)) > year_of(fill_day):
        raise InputError(
            f"The export is dated {np.datetime64(exported, 'D')}, and by the prices its sales "
            f"would use the tax.gain_budget of {year_of(fill_day)}. Use prices that are as late."
        )


def note_listed_buys(lots: TaxLots, columns: Ints, day: int) -> None:
    """An export may show them under an older date, and only some runs later."""
    recent = {a: d for a, d in lots.buying.items() if day - d <= WASH_DAYS + DAYS_TO_PLACE}
    lots.buying = recent | {lots.rules.assets[int(i)]: day for i in columns}


def note_listed_losses(
    lots: TaxLots, queue: LotQueue, columns: Ints, sold: Floats, day: int
) -> None:
    """Remember the sales and their losses, which may be made before any export shows it."""
    taken = queue.taken(sold)
    gains = taken / queue.quantity * (queue.value - queue.basis)
    gains = np.bincount(queue.asset, gains, len(sold))
    prices = np.zeros(len(sold))
    prices[queue.asset] = queue.value / queue.quantity
    for i in np.flatnonzero(sold > 0).tolist():
        last = lots.listed.get(column := int(columns[i]))
        earlier = max(last.price, last.earlier) if last else 0.0
        lots.listed[column] = Listed(
            day, float(sold[i]), float(gains[i]), float(prices[i]), earlier
        )
    if lots.rules.has_wash_sales:
        at_a_loss = queue.asset[(taken > 0) & (queue.gain < 0)]
        listed = (unmatched(day, int(columns[i]), day) for i in sorted(set(at_a_loss.tolist())))
        lots.losses = (*lots.losses, *listed)


def unmatched(day: int, column: int, acquired: int) -> Loss:
    """Its amount is the broker's to know."""
    return Loss(0, day, column, acquired, acquired, 1.0, 0.0)
