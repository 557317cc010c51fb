"""Lots from a user's table, and to and from a book's plain values."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats, Ints
from ...errors import InputError
from ...estimation.labels import require_known
from ...model.inputs import floats, listing
from .lots import Counted, Listed, Loss, Lot, TaxLots, pooled
from .rules import DAYS_TO_PLACE, TaxRules, day_numbers, with_asset_column, year_of

# Brokers round a lot's shares to three or four decimals.
_ROUNDING = 1e-3


def lot_table(table: pd.DataFrame) -> pd.DataFrame:
    return with_asset_column(table, ("quantity", "acquired", "basis"), "tax.lots")


def opening_lots(rules: TaxRules, held: Floats, day: int) -> TaxLots:
    """The lots of `tax.lots`, which must add up to the shares `held` on `day`."""
    given, assets = rules.settings.lots, rules.assets
    if (held < 0).any():
        shorts = listing(assets[i] for i in np.flatnonzero(held < 0).tolist())
        raise InputError(f"The account is short of {shorts}, and [tax] does not model shorts.")
    if given is None and held.any():
        names = listing(assets[i] for i in np.flatnonzero(held).tolist())
        raise InputError(
            f"[tax] needs the lots of {names}. Set "
            "tax.lots to a file with the columns symbol, quantity, acquired and basis."
        )
    if given is None:
        return TaxLots(rules, year_of(day), {})
    table = lot_table(given)
    codes, names = pd.factorize(table["asset"])
    require_known(names.tolist(), assets, "tax.lots")
    columns = np.array([rules.columns[name] for name in names.tolist()], dtype=np.int64)[codes]
    acquired = day_numbers(table["acquired"], "The column acquired of tax.lots")
    quantity, basis = (floats(f"tax.lots' {key}", table[key]) for key in ("quantity", "basis"))
    for is_wrong, fault in (
        (~(quantity > 0), "no quantity above 0"),
        (~((basis >= 0) & np.isfinite(basis)), "no basis. An unknown one is not taken as zero"),
        (
            acquired > day,
            f"a date after {np.datetime64(day, 'D')}, where the run starts. Use later prices, or "
            "for a backtest a later rebalance.start",
        ),
    ):
        if is_wrong.any():
            raise InputError(
                f"In tax.lots, a lot of {names[codes[is_wrong.argmax()]]} has {fault}."
            )
    totals = np.bincount(columns, quantity, len(assets))
    if len(off := np.flatnonzero((abs(totals - held) > _ROUNDING) | ((totals > 0) != (held > 0)))):
        pairs = listing(f"{assets[i]} ({totals[i]:g} against {held[i]:g})" for i in off.tolist())
        raise InputError(
            f"The lots of tax.lots do not add up to the shares held: {pairs}. "
            "Export the lots and the positions again, on the same day."
        )
    quantity = quantity * held[columns] / totals[columns]
    order = np.lexsort((acquired, columns))
    rows = np.column_stack([acquired, acquired, quantity, basis, 0 * basis]).astype(float)[order]
    held_columns, counts = np.unique(columns, return_counts=True)
    found = dict(zip(held_columns.tolist(), _parted(rows, counts), strict=True))
    if rules.is_pooled:
        found = {column: pooled(lots) for column, lots in found.items()}
    return TaxLots(rules, year_of(day), found)


def _parted(rows: Floats, counts: Ints) -> list[Floats]:
    return [rows[start:stop] for start, stop in pairwise([0, *np.cumsum(counts).tolist()])]


def to_plain(lots: TaxLots) -> dict[str, Any]:
    assets, held = lots.rules.assets, sorted(lots.open)
    rows, counts = lots.stacked(held)
    losses = (loss._replace(column=assets[loss.column]) for loss in lots.losses)
    fields = zip(Lot.__annotations__.items(), rows.T, strict=True)
    return {
        "regime": lots.rules.settings.regime,
        "first_year": lots.first_year,
        "counts": dict(zip((assets[i] for i in held), counts.tolist(), strict=True)),
        "lots": {name: values.astype(kind).tolist() for (name, kind), values in fields},
        "losses": [list(loss) for loss in (*losses, *lots.absent_losses)],
        "realized": {str(year): list(gains) for year, gains in lots.realized.items()},
        "related_used": dict(lots.related_used),
        "paid": {str(year): tax for year, tax in lots.paid.items()},
        "serial": lots.serial,
        "listed": {assets[column]: list(order) for column, order in lots.listed.items()},
        "unlisted": {str(year): list(sums) for year, sums in lots.unlisted.items()},
        "counted": [list(loss) for loss in lots.counted],
        "buying": dict(lots.buying),
    }


def with_symbols(stored: Mapping[str, Any], symbols: Mapping[str, str]) -> dict[str, Any]:
    """Losses and purchases follow a new symbol that is stated, though no lot may show it."""
    losses = (Loss(*loss) for loss in stored["losses"])
    listed = stored.get("listed", {})
    moved = (
        x._replace(column=symbols[old], day=x.day + DAYS_TO_PLACE * (old in listed))
        if (old := str(x.column)) in symbols
        else x
        for x in losses
    )
    bought = sorted((day, symbols.get(a, a)) for a, day in stored.get("buying", {}).items())
    buying = {asset: day for day, asset in bought}
    return {**stored, "losses": [list(loss) for loss in moved], "buying": buying}


def with_replaced(
    stored: Mapping[str, Any], replaced: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """For a redo to go on from. `to_plain` does not keep them."""
    return {**stored, "replaced": replaced}


def from_plain(stored: Mapping[str, Any], rules: TaxRules) -> TaxLots:
    """What has left the market data is kept apart."""
    columns = rules.columns
    tidy = pooled if rules.settings.regime == "average_cost" != stored["regime"] else np.asarray
    rows = np.array([stored["lots"][name] for name in Lot._fields], float).T
    parts = _parted(rows, np.array(list(stored["counts"].values()), dtype=np.int64))
    held = {asset: tidy(own) for asset, own in zip(stored["counts"], parts, strict=True)}
    losses = [Loss(*loss) for loss in stored["losses"] if rules.has_wash_sales]
    listed = stored.get("listed", {})
    lots = TaxLots(
        rules,
        stored["first_year"],
        {columns[asset]: own for asset, own in held.items() if asset in columns},
        tuple(x._replace(column=columns[str(x.column)]) for x in losses if x.column in columns),
        {int(year): (short, long) for year, (short, long) in stored["realized"].items()},
        dict(stored["related_used"]),
        {int(year): tax for year, tax in stored["paid"].items()},
        stored["serial"],
        {columns[a]: Listed(*order) for a, order in listed.items() if a in columns},
        {int(year): (gains, lost) for year, (gains, lost) in stored.get("unlisted", {}).items()},
        tuple(Counted(*loss) for loss in stored.get("counted", ())),
        dict(stored.get("buying", {})),
        absent_losses=tuple(
            x._replace(day=x.day + DAYS_TO_PLACE * (x.column in listed))
            for x in losses
            if x.column not in columns
        ),
        absent_lots={asset: own for asset, own in held.items() if asset not in columns},
        absent_listed={a: Listed(*x) for a, x in listed.items() if a in held and a not in columns},
        replaced=tuple(from_plain(own, rules) for own in stored.get("replaced", ())),
    )
    of_all = (loss for run in (lots, *lots.replaced) for loss in run.absent_losses)
    lots.absent_losses = tuple(dict.fromkeys(of_all))
    return lots
