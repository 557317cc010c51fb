"""Sales, open lots and tax years as frames. docs/taxes.md lists the columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._types import Floats, Ints
from ..frames import frame_of, labelled
from .lots import ACQUIRED, BASIS, QUANTITY, Sale, TaxLots
from .queue import LotQueue
from .rules import is_long_term, tax_years, year_of


def gains_frame(sales: Sequence[Sale], assets: Sequence[str]) -> pd.DataFrame:
    """Indexed by each sale's serial number, which its adjustments share."""
    serial, day, column, acquired, *amounts = (
        np.array(sales, float).reshape(-1, len(Sale._fields)).T
    )
    day, acquired = day.astype(np.int64), acquired.astype(np.int64)
    frame = frame_of(
        {
            "date": _dates(day),
            "asset": labelled(assets, column),
            "acquired": _dates(acquired),
            **dict(zip(("quantity", "proceeds", "basis", "disallowed"), amounts, strict=True)),
            "gain": amounts[1] - amounts[2] + amounts[3],
            "term": _terms(is_long_term(acquired, day)),
        },
        pd.Index(serial.astype(np.int64)),
    )
    return with_adjustments_applied(frame)


def with_adjustments_applied(gains: pd.DataFrame) -> pd.DataFrame:
    """One row for each sale. An adjustment stays a row only where its sale is of an earlier run."""
    if not gains.index.has_duplicates:
        return gains
    totals = gains[["disallowed", "gain"]].groupby(level=0, sort=False).sum()
    return gains.loc[~gains.index.duplicated()].assign(
        disallowed=totals["disallowed"], gain=totals["gain"]
    )


def open_lots_frame(lots: TaxLots, day: int) -> pd.DataFrame:
    held = sorted(lots.open)
    numbers, counts = lots.stacked(held)
    return frame_of(
        {
            "date": _dates(np.full(len(numbers), day)),
            "asset": labelled(lots.rules.assets, np.repeat(held, counts)),
            "acquired": _dates(numbers[:, ACQUIRED]),
            "quantity": numbers[:, QUANTITY].copy(),
            "basis": numbers[:, BASIS].copy(),
        }
    )


def lot_sales_frame(
    queue: LotQueue,
    assets: Sequence[str],
    sold: Floats,
    net_prices: Floats,
    day: int,
    rates: tuple[float, float],
) -> pd.DataFrame:
    """The lots that some orders sell, by the estimate of their date."""
    shares = queue.taken(sold)
    kept = np.flatnonzero(shares)
    asset, is_long = queue.asset[kept], queue.is_long[kept]
    proceeds = shares[kept] * net_prices[asset]
    basis = (queue.basis * shares / queue.quantity)[kept]
    return frame_of(
        {
            "date": _dates(np.full(len(kept), day)),
            "asset": labelled(assets, asset),
            "acquired": _dates(queue.acquired[kept]),
            "quantity": shares[kept],
            "proceeds": proceeds,
            "basis": basis,
            "gain": proceeds - basis,
            "term": _terms(is_long),
            "tax": (proceeds - basis) * np.where(is_long, rates[1], rates[0]),
        }
    )


def years_frame(lots: TaxLots, marks: Floats, day: int) -> pd.DataFrame:
    """Each year's tax; and in the last row, that year's if every lot were sold at `marks`."""
    years, settings = range(lots.first_year, year_of(day) + 1), lots.rules.settings
    found = tax_years(lots.realized, years, settings)
    held = sorted(lots.open)
    numbers, counts = lots.stacked(held)
    gains = numbers[:, QUANTITY] * np.repeat(marks[held], counts) - numbers[:, BASIS]
    is_long = is_long_term(numbers[:, ACQUIRED].astype(np.int64), day)
    short, long = lots.realized.get(years[-1], (0.0, 0.0))
    final = {years[-1]: (short + gains[~is_long].sum(), long + gains[is_long].sum())}
    sold_out = tax_years(lots.realized | final, years, settings)[-1].tax
    columns = {name: [vars(year)[name] for year in found] for name in vars(found[0])}
    columns["paid"] = [lots.paid.get(year, 0.0) for year in years]
    columns["tax_if_sold"] = [*columns["tax"][:-1], sold_out]
    kinds = dict.fromkeys(columns, float) | {"year": int}
    return frame_of({name: np.array(values, kinds[name]) for name, values in columns.items()})


def _dates(days: Ints | Floats) -> np.ndarray:
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[s]")


def _terms(is_long: np.ndarray) -> pd.api.extensions.ExtensionArray:
    return labelled(("short", "long"), is_long)
