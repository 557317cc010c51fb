"""Which column holds the dates, and on which row the data starts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyarrow as pa

from .. import vocabulary
from ..origin import Origin, listing, quoted
from ..values.date_forms import is_date, is_plainly_date
from ..values.labels import distinct_cells
from ..values.number_forms import is_number
from ..vocabulary import fold
from .table import Table

Rows = list[list[str]]
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Start:
    """The date column, the first row of data, and the row that names the column, if one does."""

    column: int
    row: int
    named: int | None = None


def locate(head: Rows, origin: Origin) -> Start | None:
    """Prices can pass for years or Excel dates, so dates that are not numbers go first."""
    configured = origin.format.date_column
    named = sorted(_named(head, _date_names(configured)), key=lambda start: start.row)
    if configured is not None:
        return next(iter(named), None)
    width = len(head[0])
    elsewhere = [1 % width, width - 1, *range(2, min(width - 1, _MOST_COLUMNS))]
    return (
        next((start for start in named if is_plainly_date(head[start.row][start.column])), None)
        or _unnamed(head, 0, is_plainly_date)
        or next(iter(named), None)
        or next(filter(None, (_unnamed(head, c, is_plainly_date) for c in elsewhere)), None)
        or _unnamed(head, 0, is_date, blank_name=True)
    )


def _date_names(configured: str | None) -> tuple[str, ...]:
    return vocabulary.DATE if configured is None else (fold(configured),)


def _name_cells(head: Rows, names: tuple[str, ...]) -> list[tuple[int, int]]:
    cells = [
        (names.index(fold(cell)), row, column)
        for row, cells in enumerate(head)
        for column, cell in enumerate(cells)
        if cell and not cell[0].isdigit() and fold(cell) in names
    ]
    return [(row, column) for _, row, column in sorted(cells)]


def _named(head: Rows, names: tuple[str, ...]) -> Iterator[Start]:
    for header, column in _name_cells(head, names):
        if any(is_plainly_date(cell) and not cell.isdigit() for cell in head[header]):
            continue  # "Date, 2024-01-31" above a table says when it was exported.
        for row in range(header + 1, len(head)):
            if head[row][column] == head[header][column]:
                break
            if is_date(head[row][column]):
                yield Start(column, row, header)
                break


def _unnamed(
    head: Rows, column: int, accept: Callable[[str], bool], blank_name: bool = False
) -> Start | None:
    above: list[str] = []
    for row, cells in enumerate(head):
        if above and accept(cells[column]) and _can_be_header(above, column):
            return None if blank_name and above[column] else Start(column, row)
        above = cells if any(cells) else above
    return None


def _can_be_header(cells: list[str], column: int) -> bool:
    others = [cell for index, cell in enumerate(cells) if cell and index != column]
    # Whole numbers may be symbols, as in Tokyo.
    numbers = any(is_number(cell) and not cell.isalnum() for cell in others)
    # A name may have a number in it, but a date with a slip in it has more digits.
    return bool(others) and not numbers and sum(map(str.isdigit, cells[column])) < 3


def explain_absence(head: Rows, origin: Origin) -> Exception:
    """The true reason why `locate` found nothing."""
    filled = [(row, cells) for row, cells in enumerate(head) if any(cells)]
    if len(head[0]) == 1:
        return origin.error(
            "it has one column, where dates and values need two.", setting="separator"
        )
    if len(filled) < 2:
        return origin.error("it has a header and no rows of data.")
    if any(is_plainly_date(cell) for cell in filled[0][1]) and origin.format.date_column is None:
        return origin.error("it has no header. Add a first line that names the columns.")
    for header, column in _name_cells(head, _date_names(origin.format.date_column)):
        for row, cells in filled:
            if row > header and cells[column]:
                return origin.error(
                    f"{quoted(cells[column])} under {head[header][column]!r} is not a date. "
                    "Write dates as 2024-01-31.",
                    line=row + 1,
                )
    for _, cells in filled:
        names = {fold(cell) for cell in cells}
        if not names.isdisjoint(vocabulary.ASSET) and not names.isdisjoint(vocabulary.QUANTITY):
            return origin.error(
                "it lists positions and has no dates. Give it as portfolio.holdings."
            )
    names = listing((repr(cell) for cell in max(head[:20], key=_filled) if cell), 15)
    return origin.error(
        f"no column of dates was found. Its columns are {names}.", setting='date_column = "NAME"'
    )


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def typed_date_column(table: Table) -> int | None:
    if table.origin.format.date_column is not None:
        return table.require(table.origin.format.date_column)
    named = table.find_all(vocabulary.DATE)
    for index in (*named, *range(len(table.columns))):
        column = table.columns[index]
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            return index
        if index in named or pa.types.is_string(column.type):
            cells = [cell for cell in distinct_cells(column.slice(0, 50))[0] if cell]
            if cells and all(map(is_date if index in named else is_plainly_date, cells)):
                return index
    return None
