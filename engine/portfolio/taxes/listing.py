"""What a real account remembers of the sales that it lists, until an export shows them."""

import numpy as np

from ..._types import Floats, Ints
from ...errors import InputError
from .lots import Listed, Loss, TaxLots
from .queue import LotQueue
from .rules import year_of


def open_after(day: int, exported: int | None) -> int:
    """An order of `day` that an export does not show can fill no earlier than on its date."""
    return day if exported is None else max(day, exported - 1)


def require_the_exports_year(lots: TaxLots, fill_day: int, exported: int | None) -> None:
    """A decision keeps the budget of the year in which its prices expect the fill."""
    has_budget = lots.rules.settings.gain_budget is not None
    if has_budget and exported is not None and year_of(exported) > year_of(fill_day):
        raise InputError(
            f"The export is dated {np.datetime64(exported, 'D')}, and by the prices its sales "
            f"would use the tax.gain_budget of {year_of(fill_day)}. Use prices that are as late."
        )


def note_listed_losses(
    lots: TaxLots, queue: LotQueue, columns: Ints, sold: Floats, day: int
) -> None:
    """Remember the sales and their losses, which may be made before any export shows it."""
    gains = queue.taken(sold) / queue.quantity * (queue.value - queue.basis)
    gains = np.bincount(queue.asset, gains, len(sold))
    prices = np.zeros(len(sold))
    prices[queue.asset] = queue.value / queue.quantity
    for i in np.flatnonzero(sold > 0).tolist():
        # Earlier orders that no export has shown may have filled, and at a higher price.
        earlier = lots.listed.get(column := int(columns[i]))
        price = max(float(prices[i]), earlier.price if earlier else 0.0)
        lots.listed[column] = Listed(day, float(sold[i]), float(gains[i]), price)
    if lots.rules.has_wash_sales:
        at_a_loss = queue.asset[(queue.taken(sold) > 0) & (queue.gain < 0)]
        listed = (unmatched(day, int(columns[i]), day) for i in sorted(set(at_a_loss.tolist())))
        lots.losses = (*lots.losses, *listed)


def unmatched(day: int, column: int, acquired: int) -> Loss:
    """Its amount is the broker's to know."""
    return Loss(0, day, column, acquired, acquired, 1.0, 0.0)
