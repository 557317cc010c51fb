"""The currency that a file gives each asset: in a column, a row, a header or on the numbers."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ..files.table import Table
from ..origin import Origin
from ..values.currencies import mark_of, read_code, read_marks
from ..values.labels import distinct_cells
from ..values.number_forms import is_missing
from ..vocabulary import FIELDS, fold
from .layout import Layout
from .repeats import Entries

_UNIT = re.compile(r"[(\[](?:in )?([^)\]]+)[)\]]$")


def stated_currencies(entries: Entries, layout: Layout) -> dict[str, str]:
    """By asset, a code, or a sign such as "$" that several currencies share."""
    table, found = entries.table, {}
    headings = _headings(table, layout.fields["values"])
    for place, column in enumerate(layout.fields["values"]):
        owners = entries.columns[:, place]
        named = layout.currency_columns[place] if layout.currency_columns else None
        if named is not None:
            cells, rows = distinct_cells(table.columns[named])
            pairs = _by_asset(entries, owners, [read_code(c, table, named) for c in cells], rows)
        elif _may_be_marked(table.columns[column], owners):
            pairs = _by_asset(entries, owners, *read_marks(table, column))
        else:
            pairs = ()
        for owner in pa.array(owners).unique().to_pylist() if headings[place] else ():
            found.setdefault(entries.assets[owner], headings[place])
        found |= one_currency_each(pairs, table.origin)
    return found


def _by_asset(
    entries: Entries, owners: np.ndarray, codes: list[str], rows: np.ndarray
) -> Iterator[tuple[str, str]]:
    pairs = pa.array(owners.astype(np.int64) * len(codes) + rows).unique().to_pylist()
    return ((entries.assets[pair // len(codes)], codes[pair % len(codes)]) for pair in pairs)


def _may_be_marked(cells: pa.ChunkedArray, owners: np.ndarray) -> bool:
    """Told by the first cell and each asset's last, which spares most files a search."""
    if not pa.types.is_string(cells.type):
        return False
    last = np.array([-1])
    if len(owners) > 1:
        last = np.zeros(owners.max() + 1, int)
        last[owners] = np.arange(len(owners))
    ends = [cells[row].as_py() or "" for row in (0, *last.tolist())]
    return any(map(mark_of, ends)) or all(map(is_missing, ends))


def _headings(table: Table, columns: list[int]) -> list[str]:
    """The currency in each column's units or name."""
    names = [table.names[column] for column in columns]
    units = [found[1] if (found := _UNIT.search(name)) else "" for name in names]
    marks = ["GBX" if unit in ("p", "pence") else mark_of(unit) * (len(unit) < 4) for unit in units]
    # Beside "Apple (AAPL)", "ConocoPhillips (COP)" is not in pesos.
    if any(unit and not mark for unit, mark in zip(units, marks, strict=True)):
        marks = [""] * len(names)
    return [
        (mark_of(table.units[column]) if table.units else "")
        or mark
        or (mark_of(name) if " " in name and fold(name) in FIELDS else "")
        for column, name, mark in zip(columns, names, marks, strict=True)
    ]


def one_currency_each(currencies: Iterable[tuple[str, str]], origin: Origin) -> dict[str, str]:
    found: dict[str, str] = {}
    for asset, code in currencies:
        if code and found.setdefault(asset, code) != code:
            raise origin.error(
                f"{asset!r} has prices in both {found[asset]} and {code}. Keep the rows of one, or "
                "give each listing its own symbol."
            )
    return found
