"""The order in which lots are sold. The optimizer and the ledger both take it from here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Bools, Floats, Ints
from .lots import ACQUIRED, BASIS, QUANTITY, TaxLots
from .rules import DAYS_TO_PLACE, is_long_term

# Taxes that agree to so many decimals tie. The newer lot goes first: kept, it could wash a loss.
_TIE = 12
# Under a rate of zero, smaller gains still go first.
_LEAST_RATE = 1e-3


@dataclass(frozen=True)
class LotQueue:
    """One entry for each lot of some assets: asset by asset, in the order of sale.

    Attributes:
        asset: Its place among the columns that were asked for.
        place: Its place among the asset's open lots.
        before: The shares of the same asset that are sold before it.
        gain, tax: For each unit of value sold.
        weighed: The tax that a decision weighs. A loss counts only if it may be harvested.
        ranking: Rises with the tax on a gain, also where a rate is zero.
        is_barred: Selling it would be a wash sale, which decisions are to avoid.
    """

    asset: Ints
    place: Ints
    acquired: Ints
    quantity: Floats
    basis: Floats
    value: Floats
    before: Floats
    is_long: Bools
    gain: Floats
    tax: Floats
    weighed: Floats
    ranking: Floats
    is_barred: Bools

    @classmethod
    def of(
        cls,
        lots: TaxLots,
        columns: Ints,
        prices: Floats,
        day: int,
        wait: int = DAYS_TO_PLACE,
        may_wash: bool = False,
    ) -> Self:
        """`wait` is the most days until the sale: a decision's comes after it."""
        settings = lots.rules.settings
        numbers, counts = lots.stacked(columns.tolist())
        asset, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        acquired, quantity, basis = (
            numbers[:, ACQUIRED].astype(np.int64),
            *numbers.T[[QUANTITY, BASIS]],
        )
        is_long = is_long_term(acquired, day)
        rate = np.where(is_long, *settings.rates[::-1])
        value = np.maximum(quantity * prices[asset], np.finfo(float).tiny ** 0.5)
        gain = 1 - basis / value
        is_washed = (gain < 0) & lots.lately_bought(day, wait)[columns][asset]
        most = 0.0 if settings.min_loss is None else 1 - settings.min_loss
        is_harvested = ~is_washed & (value <= basis * most)
        weighed = rate * np.where(is_harvested, gain, gain.clip(min=0))
        ranking = np.maximum(rate, _LEAST_RATE) * gain
        is_barred = is_washed & (settings.avoid_wash_sales and not may_wash)
        order = np.arange(len(asset))
        if settings.regime == "us":
            order = np.lexsort((-order, ranking.round(_TIE), weighed.round(_TIE), is_barred, asset))
        total = np.cumsum(quantity[order]) - quantity[order]
        return cls(
            asset,
            order - starts[asset],
            acquired[order],
            quantity[order],
            basis[order],
            value[order],
            total - total[starts[asset]],
            is_long[order],
            gain[order],
            (rate * gain)[order],
            weighed[order],
            ranking[order].clip(min=0),
            is_barred[order],
        )

    def taken(self, sold: Floats) -> Floats:
        """The shares of each lot, when each asset sells `sold`."""
        shares = np.clip(sold[self.asset] - self.before, 0.0, self.quantity)
        return np.where(shares > 1e-9 * sold[self.asset], shares, 0.0)

    def by_asset(self, shares: Floats) -> Iterator[tuple[int, list[tuple[int, float]]]]:
        """For each asset that sells, the places of its lots and the `shares` taken from them."""
        found: dict[int, list[tuple[int, float]]] = {}
        for i in np.flatnonzero(shares).tolist():
            found.setdefault(int(self.asset[i]), []).append((int(self.place[i]), float(shares[i])))
        return iter(found.items())


def trade(
    lots: TaxLots, day: int, columns: Ints, quantities: Floats, amounts: Floats, marks: Floats
) -> None:
    """Book some fills. `amounts` is the cash that each took with its costs, negative for a sale."""
    sold = np.flatnonzero(quantities < 0)
    if len(sold):
        queue = LotQueue.of(lots, columns[sold], marks[columns[sold]], day, wait=0)
        for i, taken in queue.by_asset(queue.taken(-quantities[sold])):
            lots.sell(
                day, int(columns[sold[i]]), taken, float(amounts[sold[i]] / quantities[sold[i]])
            )
        lots.wash(day, marks, columns[sold].tolist())
    for i in np.flatnonzero(quantities > 0).tolist():
        lots.buy(day, int(columns[i]), float(quantities[i]), float(amounts[i]))
    lots.wash(day, marks, columns[quantities > 0].tolist())
