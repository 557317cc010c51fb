"""Lots from a user's table, and to and from a book's plain values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats
from ...errors import InputError
from ...estimation.labels import require_known
from ...model.inputs import floats, listing
from .lots import Loss, Lot, TaxLots, pooled
from .rules import TaxRules, day_numbers, with_asset_column, year_of

# Brokers round a lot's shares to three or four decimals.
_ROUNDING = 1e-3


def lot_table(table: pd.DataFrame) -> pd.DataFrame:
    return with_asset_column(table, ("quantity", "acquired", "basis"), "tax.lots")


def opening_lots(rules: TaxRules, held: Floats, day: int) -> TaxLots:
    """The lots of `tax.lots`, which must add up to the shares `held` on `day`."""
    given, assets = rules.settings.lots, rules.assets
    if (held < 0).any():
        shorts = listing(assets[i] for i in np.flatnonzero(held < 0))
        raise InputError(f"The account is short of {shorts}, and [tax] does not model shorts.")
    if given is None and held.any():
        raise InputError(
            f"[tax] needs the lots of {listing(assets[i] for i in np.flatnonzero(held))}. Set "
            "tax.lots to a file with the columns symbol, quantity, acquired and basis."
        )
    if given is None:
        return TaxLots(rules, year_of(day), {})
    table = lot_table(given)
    names = table["asset"].tolist()
    require_known(dict.fromkeys(names), assets, "tax.lots")
    columns = np.array([rules.columns[name] for name in names], dtype=np.int64)
    acquired = day_numbers(table["acquired"], "The column acquired of tax.lots")
    quantity, basis = (floats(f"tax.lots' {key}", table[key]) for key in ("quantity", "basis"))
    for is_wrong, fault in (
        (~(quantity > 0), "no quantity above 0"),
        (~((basis >= 0) & np.isfinite(basis)), "no basis. An unknown one is not taken as zero"),
        (acquired > day, f"a date after {np.datetime64(day, 'D')}, on which the account is opened"),
    ):
        if is_wrong.any():
            raise InputError(f"In tax.lots, a lot of {names[is_wrong.argmax()]} has {fault}.")
    totals = np.bincount(columns, quantity, len(assets))
    if len(off := np.flatnonzero((abs(totals - held) > _ROUNDING) | ((totals > 0) != (held > 0)))):
        pairs = listing(f"{assets[i]} ({totals[i]:g} against {held[i]:g})" for i in off)
        raise InputError(
            f"The lots of tax.lots do not add up to the shares held: {pairs}. "
            "Export the lots and the positions again, on the same day."
        )
    quantity = quantity * held[columns] / totals[columns]
    found: dict[int, list[Lot]] = {}
    order = np.argsort(acquired, kind="stable")
    for column, start, shares, cost in zip(
        *(x[order].tolist() for x in (columns, acquired, quantity, basis)), strict=True
    ):
        found.setdefault(column, []).append(Lot(start, start, shares, cost))
    tidy = pooled if rules.settings.regime == "average_cost" else tuple
    return TaxLots(rules, year_of(day), {column: tidy(lots) for column, lots in found.items()})


def to_plain(lots: TaxLots) -> dict[str, Any]:
    assets = lots.rules.assets
    return {
        "regime": lots.rules.settings.regime,
        "first_year": lots.first_year,
        "lots": {assets[i]: [list(lot) for lot in own] for i, own in sorted(lots.open.items())},
        "losses": [list(loss._replace(column=assets[loss.column])) for loss in lots.losses],
        "realized": {str(year): list(gains) for year, gains in lots.realized.items()},
        "related_used": dict(lots.related_used),
        "paid": {str(year): tax for year, tax in lots.paid.items()},
        "serial": lots.serial,
    }


def from_plain(stored: Mapping[str, Any], rules: TaxRules) -> TaxLots:
    """What has left the market data is left out."""
    columns = rules.columns
    tidy = pooled if rules.settings.regime == "average_cost" != stored["regime"] else tuple
    losses = (Loss(*loss) for loss in stored["losses"] if rules.has_wash_sales)
    return TaxLots(
        rules,
        stored["first_year"],
        {
            columns[asset]: tidy([Lot(*lot) for lot in own])
            for asset, own in stored["lots"].items()
            if asset in columns
        },
        tuple(x._replace(column=columns[str(x.column)]) for x in losses if x.column in columns),
        {int(year): (short, long) for year, (short, long) in stored["realized"].items()},
        dict(stored["related_used"]),
        {int(year): tax for year, tax in stored["paid"].items()},
        stored["serial"],
    )
