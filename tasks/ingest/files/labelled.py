"""Find a table whose rows have labels, such as positions or costs, among titles and footers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..origin import Origin, listing
from ..values.number_forms import is_number
from ..vocabulary import ASSET, WEIGHT, fold
from .grid import Grid
from .opening import open_file
from .sections import Section, find_sections
from .table import Table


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
    sections, names = sections_of(source, expected, symbols), {fold(name) for name in expected}
    most = max(section.count(names) for section in sections)
    best, *rivals = numbered(sections) or [s for s in sections if s.count(names) == most]
    if source.origin.format.table is None and not rivals:
        rivals = [s for s in sections if s is not best and _adds_to(best, s, names, symbols)]
    if rivals := [rival for rival in rivals if len(rival.rows)]:
        raise source.origin.error(
            f"another table starts here, with the columns {_columns(rivals[0])}. Join the two "
            "if both count.",
            line=rivals[0].line,
            setting=" or ".join(f"table = {sections.index(s) + 1}" for s in (best, *rivals)),
        )
    if not len(best.rows) and not may_be_empty:
        raise source.origin.error("it has a header and no rows of data.")
    whole = best.table(with_totals=True, strict=False) if best.totals else None
    titles = list(enumerate(best.grid.head()[: sections[0].headers[0]], best.grid.first_line))
    table = replace(best.table(), with_totals=whole, titles=titles)
    return table.noting(*left_out_tables([s for s in sections if s is not best]))


def _adds_to(best: Section, other: Section, names: set[str], symbols: Collection[str]) -> bool:
    """Whether a table with fewer of the `names` gives what is asked for, and `best` lacks it."""
    asked = names.difference(ASSET)
    # Values stand for weights only where there are none.
    if best.count(weights := asked.intersection(WEIGHT)):
        asked = weights
    if not symbols or (asked and not other.count(asked)):
        return False
    own, more = (
        {cell for _, cells in s.grid.each(s.rows) for cell in cells}.intersection(symbols)
        for s in (best, other)
    )
    return bool(more - own or (more and other.count(asked.difference(map(fold, best.names)))))


def sections_of(grid: Grid, expected: Collection[str], symbols: Collection[str]) -> list[Section]:
    names, head = {fold(name) for name in expected}, grid.head()
    header = _header_row(head, names)
    name = head[header][0]
    if len(grid.columns) == 1 and (fold(name) not in names or name in symbols):
        grid, header = _with_header(grid), 0
    sections = find_sections(grid, header, symbols)
    for row, cells in enumerate(grid.head()[: sections[0].headers[0]]):
        is_entry = any(cell in symbols for cell in cells) and any(map(is_number, cells))
        if is_entry and grid.origin.format.table is None:
            raise grid.origin.error(
                f"this looks like an entry, but the header is on line {sections[0].line}. Give "
                "it a header with the same names.",
                line=grid.first_line + row,
                setting="table = 1, to leave it out,",
            )
    return sections


def numbered(sections: Sequence[Section]) -> list[Section]:
    """The one table that the config asks for by its number, if it does."""
    origin = sections[0].grid.origin
    if (number := origin.format.table) is None:
        return []
    if number > len(sections):
        raise origin.error(f"it has no table after number {len(sections)}.", setting="table")
    return [sections[number - 1]]


def left_out_tables(sections: Sequence[Section]) -> list[str]:
    tables = listing(f"line {s.line} ({s.tag or _columns(s)})" for s in sections)
    return [f"{s.grid.origin.name}: left out the table on {tables}." for s in sections[:1]]


def _columns(section: Section) -> str:
    return listing(filter(None, section.names), 4)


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
