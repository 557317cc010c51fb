"""A list of trades: a date, a symbol and signed shares on each row."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from . import vocabulary
from .files.labelled import open_labelled
from .joining import Universe
from .origin import Origin
from .tables import with_notes
from .values.dates import read_dates
from .values.labels import read_labels
from .values.numbers import read_numbers


def read_trades(
    path: Path, assets: Iterable[str], config: DataConfig | None = None
) -> pd.DataFrame:
    """Columns `date, asset, quantity`. Symbols with no market data are left out, and named."""
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    wanted = (*vocabulary.ASSET, *vocabulary.DATE, *vocabulary.QUANTITY)
    table = open_labelled(path, origin, wanted, universe.spellings)
    date = table.choose(origin.format.date_column, vocabulary.DATE)
    quantity = table.choose(origin.format.value_column, vocabulary.QUANTITY)
    if date is None or quantity is None:
        raise origin.error(
            f"it needs the columns date, symbol and quantity. {table.describe_columns()}"
        )
    symbols = universe.symbol_column(table, besides=[date, quantity])
    if others := [n for i, n in enumerate(table.names) if n and i not in (date, quantity, symbols)]:
        raise origin.error(
            f"the column {others[0]!r} might tell purchases from sales. Keep only date, symbol and "
            "quantity, which is negative for a sale."
        )
    labels, dates = universe.resolve(read_labels(table, symbols)), read_dates(table, date)
    shares = read_numbers(table, [quantity])[:, 0]
    for row in np.flatnonzero(~np.isfinite(shares))[:1]:
        problem = f"{labels[row]!r} has no finite quantity. Fill it in or remove the line."
        raise origin.error(problem, line=int(table.lines[row]))
    frame = pd.DataFrame({"date": dates.by_row(), "asset": labels, "quantity": shares})
    universe.refuse_misspelt(labels, origin.name)
    # That most assets have no trade is no news.
    unknown = universe.check([*labels, *universe.assets], origin.name, "allow", "allow")
    return with_notes(frame, (*table.notes, *dates.notes, *unknown))
