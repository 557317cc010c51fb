"""The currency that a file of prices gives each asset: in a column, a row or on the numbers."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ..files.table import Table
from ..origin import Origin
from ..values.currencies import mark_of, read_code
from ..values.labels import distinct_cells
from .layout import Layout
from .repeats import Entries


def stated_currencies(entries: Entries, layout: Layout) -> dict[str, str]:
    """By asset, a code, or a sign such as "$" that several currencies share."""
    table, column = entries.table, layout.currency_column
    if column is None:
        return one_currency_each(_marked(entries, layout), table.origin)
    cells, codes = distinct_cells(table.columns[column])
    pairs = pa.array(entries.columns[:, 0].astype(np.int64) * len(cells) + codes).unique()
    named = [read_code(cell, table, column) for cell in cells]
    found = ((entries.assets[p // len(cells)], named[p % len(cells)]) for p in pairs.to_pylist())
    return one_currency_each(found, table.origin)


def _marked(entries: Entries, layout: Layout) -> Iterator[tuple[str, str]]:
    table, columns = entries.table, layout.fields["values"]
    if layout.asset_column is None:
        for place, column in zip(entries.columns[0], columns, strict=True):
            unit = mark_of(table.units[column]) if table.units else ""
            yield entries.assets[place], unit or _mark(table, column, 0) or _mark(table, column, -1)
        return
    rows = np.zeros(len(entries.assets), int)
    rows[entries.columns[:, 0]] = np.arange(len(entries.rows))
    for asset, row in zip(entries.assets, rows.tolist(), strict=True):
        yield asset, _mark(table, columns[0], row)


def _mark(table: Table, column: int, row: int) -> str:
    cell = table.columns[column][row].as_py()
    return mark_of(cell) if isinstance(cell, str) else ""


def one_currency_each(currencies: Iterable[tuple[str, str]], origin: Origin) -> dict[str, str]:
    found: dict[str, str] = {}
    for asset, code in currencies:
        if code and found.setdefault(asset, code) != code:
            raise origin.error(
                f"{asset!r} has prices in both {found[asset]} and {code}. Keep the rows of one, or "
                "give each listing its own symbol."
            )
    return found
