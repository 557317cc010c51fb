"""A list of trades: a date, a symbol and signed shares on each row."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from . import vocabulary
from .files.labelled import open_labelled
from .files.table import Table
from .joining import Universe
from .origin import Origin, quoted
from .quantities import check_traded
from .tables import with_notes
from .unread import assets_in, refuse_unread
from .values.dates import is_a_day, read_dates
from .values.labels import is_option, read_labels
from .values.numbers import read_numbers

_SALES = vocabulary.heading("sales?|sells?|sold|loss(?:es)?")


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
    for column, name in enumerate(table.names):
        if column not in (date, quantity, symbols) and (name or not table.is_blank(column)):
            raise origin.error(
                f"{table.title(column)} might tell purchases from sales. Keep only date, symbol "
                "and quantity, which is negative for a sale."
            )
    labels, dates = universe.resolve(read_labels(table, symbols)), read_dates(table, date)
    shares = read_numbers(table, [quantity])[:, 0]
    for row in np.flatnonzero(~np.isfinite(shares))[:1]:
        problem = f"{labels[row]!r} has no finite quantity. Fill it in or remove the line."
        raise origin.error(problem, line=int(table.lines[row]))
    frame = pd.DataFrame({"date": dates.by_row(), "asset": labels, "quantity": shares})
    check_traded(table, quantity, labels, universe)
    _refuse_unsigned_sales(table, shares)
    # An asset may have any number of trades, so one that was read does not account for another.
    refuse_unread(table, symbols, [quantity], (), universe)
    universe.refuse_misspelt(universe.unknown(labels), origin.name)
    _refuse_vague_rows(table, date, labels, universe)
    # That most assets have no trade is no news.
    unknown = universe.check([*labels, *universe.assets], origin.name, "allow", "allow")
    return with_notes(frame, (*table.notes, *dates.notes, *unknown))


def _refuse_unsigned_sales(table: Table, shares: np.ndarray) -> None:
    titles = ((line, " ".join(cells).strip()) for line, cells in table.titles)
    for line, text in (*titles, *table.skipped):
        if _SALES.fullmatch(text) and (shares[table.lines > line][:1] > 0).any():
            problem = f"{quoted(text)} could mark the rows below it as sales. Give those a minus."
            raise table.origin.error(problem, line=line)


def _refuse_vague_rows(table: Table, date: int, labels: list[str], universe: Universe) -> None:
    """A wash sale turns on the very day, and on the very asset."""
    unknown = set(universe.unknown(labels))
    for line, label, day in zip(
        table.lines.tolist(), labels, read_labels(table, date), strict=True
    ):
        if not label:
            raise table.origin.error("the symbol is blank. Fill it in.", line=line)
        if label in unknown and not is_option(label) and (named := assets_in(label, universe)):
            raise table.origin.error(
                f"{quoted(label)} could be {named[0]!r}. Write that, or list it in data.exclude.",
                line=line,
            )
        if label not in unknown and not is_a_day(day):
            raise table.origin.error(f"{quoted(day)} is no day. Write it as 2024-01-31.", line=line)
