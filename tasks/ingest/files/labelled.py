"""Find a table whose rows have labels, such as positions or costs, among titles and footers."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..origin import Origin
from ..values.labels import clean_label
from ..values.number_forms import is_number
from ..vocabulary import ASSET, fold, is_total
from .grid import Grid, Table
from .opening import open_file

_UNIT = re.compile(r"\W+|[(\[].*[)\]]|bps?|shares|units|pcs|USD|EUR|GBP|CHF")
_SYMBOL = re.compile(r"[\w^$=.&/*+-]+(?: \w+){0,2}")


def open_labelled(
    path: Path, origin: Origin, expected: Collection[str], symbols: Collection[str] = ()
) -> Table:
    return find_labelled(open_file(path, origin)[0], expected, symbols)


def find_labelled(
    source: Grid | Table,
    expected: Collection[str],
    symbols: Collection[str] = (),
    may_be_empty: bool = False,
) -> Table:
    """The table whose header has most of the `expected` names.

    A row that has one of `symbols` is data, whatever else it looks like.
    """
    if isinstance(source, Table):
        return source
    head = source.head()
    names = {fold(name) for name in expected}
    known = set(symbols)
    header = _header_row(head, names)
    name = head[header][0]
    if len(source.columns) == 1 and (fold(name) not in names or name in known):
        source, header = _with_header(source), 0
        head = source.head()
    rows = np.arange(header + 1, len(source))
    rows = rows[source.filled(rows) > 0]
    folded = [fold(cell) for cell in head[header]]
    labels = next((folded.index(name) for name in ASSET if name in folded), 0)
    # A row that starts with a number is data, which spares a million scenarios the inspection.
    skipped = {
        row: next(filter(None, cells))
        for row, cells in source.each(rows[~source.starts_with_digit(rows)])
        if cells == head[header]
        or (known.isdisjoint(cells) and _is_remark(cells, labels, source, row))
    }
    rows = rows[~np.isin(rows, list(skipped))]
    if not len(rows) and not may_be_empty:
        raise source.origin.error("it has a header and no rows of data.")
    table = source.table(header, [clean_label(cell) for cell in head[header]], rows)
    return table.skipping([(source.first_line + row, text) for row, text in skipped.items()])


def _with_header(grid: Grid) -> Grid:
    """A bare list of symbols has no header, and its first entry must not be taken for one."""
    column = pa.chunked_array([pa.array(["asset"]), *grid.columns[0].chunks])
    widths = np.ones(len(column), np.int32)
    return replace(grid, columns=[column], widths=widths, first_line=grid.first_line - 1)


def _header_row(head: list[list[str]], expected: set[str]) -> int:
    """The first row with most expected names. Failing any, the first of the fullest rows."""
    fullest = max(sum(map(bool, cells)) for cells in head)

    def score(row: int) -> tuple[int, bool]:
        names = [cell for cell in head[row] if cell]
        if any(is_number(cell) and not cell.isalnum() for cell in names):
            return 0, False
        full = len(names) == fullest or (len(names) == fullest - 1 > 0 and not head[row][0])
        return len(expected.intersection(map(fold, names))), full

    return max(range(len(head)), key=score)


def _is_remark(cells: list[str], labels: int, grid: Grid, row: int) -> bool:
    """Whether a row is a total, a line of units or a sentence, and not an entry."""
    filled = [cell for cell in cells if cell]
    label = cells[labels] or filled[0]
    if is_total(label):
        # SUM and MAX are tickers too, and a holding with no prices must be refused, not skipped.
        return not (label.isupper() and len(label) <= 4)
    if any(map(is_number, filled)):
        return False
    if all(map(_UNIT.fullmatch, filled)) and not cells[0].isalnum():
        return True
    alone = len(filled) == 1 or grid.widths[row] < np.median(grid.widths[:200])
    return bool(alone) and not _SYMBOL.fullmatch(filled[0])
