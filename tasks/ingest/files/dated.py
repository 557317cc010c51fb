"""Find the table with a date on each row, among titles, units, totals and footers."""

from dataclasses import replace

import numpy as np

from ..origin import listing, quoted
from ..values.date_forms import is_date, is_plainly_date
from ..values.dates import iso_days
from ..values.labels import distinct_cells
from ..values.number_forms import is_missing, is_number
from ..vocabulary import ADJUSTED, ASSET, CLOSE, RETURN, fold, is_page, is_total
from .date_column import Rows, explain_absence, locate, typed_date_column
from .grid import Grid, text_columns
from .headers import read_header, split_joined_names, units_of
from .table import Table


def find_dated(source: Grid | Table) -> tuple[Table, int]:
    """The table, and the position of its date column."""
    if isinstance(source, Grid):
        table, column = _numbered_table(source)
    else:
        table, column = source, typed_date_column(source)
    if column is None:
        problem = f"no column of dates was found. {table.describe_columns()}"
        raise table.origin.error(problem, setting='date_column = "NAME"')
    return split_joined_names(table, column), column


def _numbered_table(grid: Grid) -> tuple[Table, int]:
    origin = grid.origin
    table, column, rest = _first_table(grid)
    for count in range(1, origin.format.table or 1):
        if rest is None:
            raise origin.error(f"it has no table after number {count}.", setting="table")
        table, column, rest = _first_table(rest)
    if rest is None or origin.format.table is not None:
        return table, column
    note = (
        f"{origin.name}: another table starts on line {rest.first_line}. The first was read; "
        f"`table = 2` under {origin.section} reads the next."
    )
    return table.noting(note), column


def _first_table(grid: Grid) -> tuple[Table, int, Grid | None]:
    head = grid.head()
    start = locate(head, grid.origin)
    if start is None and (turned := _transposed(grid, head)):
        grid, head = turned, turned.head()
        start = locate(head, grid.origin)
    if start is None:
        raise explain_absence(head, grid.origin)
    header = read_header(head, start)
    first = header.last + 1
    if iso_days(grid.columns[start.column].slice(first)) is not None:
        rows, stop, skipped = np.arange(first, len(grid)), len(grid), []
    else:
        body = _Body(grid, head[: header.row + 1], start.column, first)
        stop, skipped = body.scan()
        rows = body.dated_rows[body.dated_rows < stop]
    table = grid.table(header.row, header.names, rows)
    above = head[: header.row - (header.owners is not None)]
    titles = [(grid.first_line + n, next(filter(None, c))) for n, c in enumerate(above) if any(c)]
    table = replace(table, owners=header.owners, units=units_of(head, header, start))
    table = table.skipping(titles + skipped)
    return table, start.column, grid.from_row(stop) if stop < len(grid) else None


def _transposed(grid: Grid, head: Rows) -> Grid | None:
    """The grid turned over, if its dates run along a row."""
    for row, cells in enumerate(head[:20]):
        dates = [cell for cell in cells[1:] if cell]
        if len(dates) > 1 and all(map(is_plainly_date, dates)) and not is_date(cells[0]):
            rows = [column.to_pylist()[row:] for column in grid.columns]
            rows[0][0] = "Date"
            width = len(rows[0])
            grid.table(row, cells, row + np.flatnonzero(grid.filled(np.arange(row, len(grid))) > 1))
            return replace(
                grid, columns=text_columns(rows, width), widths=np.full(len(rows), width)
            )
    return None


def _subject(title: str) -> str:
    """A title without the dates and the page that it may give."""
    return "" if is_page(title) else fold(" ".join(w for w in title.split() if not is_date(w)))


class _Body:
    """Accounts for every line under the header that has no date, so that no data is lost."""

    def __init__(self, grid: Grid, top: Rows, column: int, first: int) -> None:
        self.grid, self.header, self.column = grid, top[-1], column
        self.titles = {_subject(next(filter(None, cells), "")) for cells in top[:-1]} - {""}
        self.cells, self.codes = distinct_cells(grid.columns[column])
        dated = np.array([is_date(cell) for cell in self.cells])[self.codes[first:]]
        self.dated_rows = first + np.flatnonzero(dated)
        self.undated_rows = first + np.flatnonzero(~dated)

    def scan(self) -> tuple[int, list[tuple[int, str]]]:
        """The row where the next table starts, and the line and text of each row skipped."""
        rows = self.undated_rows[self.grid.filled(self.undated_rows) > 0]
        skipped: list[tuple[int, str]] = []
        title_at, titles = None, []
        for row, cells in self.grid.each(rows):
            after = int(np.searchsorted(self.dated_rows, row))
            inside = 0 < after < len(self.dated_rows)
            titled = title_at == after
            if inside and (
                self._starts_table(row, cells, after, titled)
                or (titled and cells == self.header and self._is_retitled(row, titles))
            ):
                return row, skipped[:-1] if titled else skipped
            if cells != self.header:
                titles = [*titles * titled, next(filter(None, cells))]
                self._refuse_if_data(row, cells, is_footer=after == len(self.dated_rows))
                title_at = after
            skipped.append((self.grid.first_line + row, next(filter(None, cells))))
        return len(self.grid), skipped

    def _starts_table(self, row: int, cells: list[str], after: int, titled: bool) -> bool:
        if cells == self.header:
            # Joined exports and printed pages repeat their header, and go on with new dates.
            earlier, following = (
                self.codes[self.dated_rows[:after]],
                self.codes[self.dated_rows[after]],
            )
            same_form = len(self.cells[following]) > 4 or len(self.cells[earlier[-1]]) == 4
            return titled and (following in earlier or not same_form)
        names = [cell for cell in cells if cell]
        in_place = not cells[self.column] or cells[self.column] in self.header
        if not in_place or len(names) < 2 or any(is_number(n) or is_missing(n) for n in names):
            return False
        if not titled and self.grid.origin.format.table is None:
            raise self.grid.origin.error(
                f"another table starts here, with the columns {listing(names)}.",
                line=self.grid.first_line + row,
                setting="table = 1 or table = 2",
            )
        return True

    def _is_retitled(self, row: int, titles: list[str]) -> bool:
        """Where no column names the asset, another title over the same header may be another's."""
        names, subjects = set(map(fold, self.header)), set(map(_subject, titles)) - {""}
        is_of_one = names.isdisjoint(ASSET) and not names.isdisjoint(ADJUSTED + CLOSE + RETURN)
        if not (is_of_one and self.titles and subjects - self.titles and self.titles - subjects):
            return False
        if self.grid.origin.format.table is None:
            raise self.grid.origin.error(
                f"the table under {quoted(titles[-1])} may be another asset's. Give each asset a "
                "file of its own, or remove the title if it is the same one.",
                line=self.grid.first_line + row,
                setting="table = 1 or table = 2, to read only one,",
            )
        return True

    def _refuse_if_data(self, row: int, cells: list[str], is_footer: bool) -> None:
        label = cells[self.column]
        numbers = sum(is_number(cell) for cell in cells)
        if not numbers or is_total(label) or (not label and any(map(is_total, cells))):
            return
        worded = any(map(str.isalpha, label)) and not any(map(str.isdigit, label))
        if is_footer and worded and (numbers == 1 < len(self.header) - 1 or label.endswith(":")):
            return
        problem = f"{quoted(label)} is not a date" if label else "there are numbers and no date"
        raise self.grid.origin.error(
            f"{problem}. Correct the line or remove it.", line=self.grid.first_line + row
        )
