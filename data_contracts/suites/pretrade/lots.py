"""The lots to sell, against the orders, the account's lots and its recent trades."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WINDOW = dt.timedelta(days=30)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class LotTicket:
    """What a taxable account adds to its order list.

    Attributes:
        sales: Columns `asset`, `acquired` and `quantity`.
        lots: A real account's, in those columns and `basis`. None on paper.
        bought, sold_at_a_loss: By asset, the dates of such trades here or in related accounts.
            None where wash sales are not avoided.
        groups: The assets that count as identical.
    """

    sales: pd.DataFrame
    lots: pd.DataFrame | None
    bought: Mapping[str, Collection[dt.date]] | None
    sold_at_a_loss: Mapping[str, Collection[dt.date]]
    groups: Collection[Collection[str]]

    def mismatches(self, orders: Mapping[str, float]) -> Iterator[tuple[str, float, str]]:
        sales, listed = _by_lot(self.sales), defaultdict[str, float](float)
        for (asset, _), shares in sales.items():
            listed[asset] += shares
        for asset in sorted({*listed, *(a for a, quantity in orders.items() if quantity < 0)}):
            sold, named = -orders.get(asset, 0.0), listed.get(asset, 0.0)
            if abs(sold - named) > _ROUNDING * sold:
                yield asset, named, f"the order sells {sold:g} shares, and its lots have {named:g}"
        if self.lots is None or not sales:
            return
        held = _by_lot(self.lots)
        for (asset, acquired), shares in sales.items():
            # A broker rounds the shares of its lots.
            if shares > (there := held.get((asset, acquired), 0.0)) + 1e-3:
                yield (
                    asset,
                    shares,
                    f"{shares:g} shares of {np.datetime64(acquired, 'D')} are sold, of {there:g}",
                )

    def wash_sales(
        self, orders: Mapping[str, float], prices: Mapping[str, float], day: dt.date
    ) -> Iterator[tuple[str, float, str]]:
        if self.bought is None:
            return
        columns = (self.sales[key].tolist() for key in ("asset", "quantity", "basis"))
        sales = zip(*columns, strict=True) if len(self.sales) else ()
        losing = {
            a for a, shares, basis in sales if shares * prices.get(a, 0.0) < basis * (1 - 1e-9)
        }
        buying = {asset for asset, quantity in orders.items() if quantity > 0}
        for asset in sorted(buying):
            if sold := losing & with_identical([asset], self.groups):
                yield asset, orders[asset], f"buying it washes this list's loss on {min(sold)}"
            elif (when := self._near(self.sold_at_a_loss, asset, day)) is not None:
                yield asset, orders[asset], f"buying it washes the loss of {when}"
        for asset in sorted(losing):
            if (when := self._near(self.bought, asset, day)) is not None:
                yield asset, orders[asset], f"its loss is washed by the purchase of {when}"

    def _near(
        self, dates: Mapping[str, Collection[dt.date]], asset: str, day: dt.date
    ) -> dt.date | None:
        names = with_identical([asset], self.groups)
        own = (date for name in names for date in dates.get(name, ()))
        return max((date for date in own if abs(date - day) <= _WINDOW), default=None)


def with_identical(assets: Collection[str], groups: Collection[Collection[str]]) -> set[str]:
    """Groups that share an asset are one."""
    found = set(assets)
    for _ in groups:
        found = found.union(*(group for group in groups if found.intersection(group)))
    return found


def _by_lot(table: pd.DataFrame) -> dict[tuple[str, int], float]:
    """Shares by asset and day of purchase, counted from 1970."""
    if not len(table):
        return {}
    codes, assets = table["asset"].array.factorize()
    days = table["acquired"].to_numpy("datetime64[D]").astype(np.int64)
    lots, places = np.unique(days * len(assets) + codes, return_inverse=True)
    days, codes = np.divmod(lots, len(assets))
    keys = zip(np.asarray(assets, object)[codes].tolist(), days.tolist(), strict=True)
    return dict(zip(keys, np.bincount(places, table["quantity"]).tolist(), strict=True))
