"""A file's cells, before a `Table` is found among them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from ..arrow import compute
from ..origin import Origin
from .table import Table

_HEAD_ROWS = 200
_BATCH_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Every cell of a sheet or text file as text, titles and footers included.

    Attributes:
        widths: How many fields each line really had, before short ones were padded.
    """

    origin: Origin
    columns: Sequence[pa.ChunkedArray]
    widths: np.ndarray
    first_line: int = 1
    notes: tuple[str, ...] = ()
    separator: str | None = None
    doubt: str | None = None

    def __len__(self) -> int:
        return len(self.widths)

    def rows(self, rows: np.ndarray) -> list[list[str]]:
        cells = (column.to_pylist() for column in take_rows(self.columns, rows))
        return [[cell.strip() for cell in row] for row in zip(*cells, strict=True)]

    def head(self) -> list[list[str]]:
        """Enough rows to hold any titles, the header and some data."""
        return self._head

    @cached_property
    def _head(self) -> list[list[str]]:
        count = min(len(self), _HEAD_ROWS, max(30, _BATCH_CELLS // len(self.columns)))
        return self.rows(np.arange(count))

    def each(self, rows: np.ndarray) -> Iterator[tuple[int, list[str]]]:
        step = max(30, _BATCH_CELLS // len(self.columns))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            yield from zip(batch.tolist(), self.rows(batch), strict=True)

    def starts_with_digit(self, rows: np.ndarray) -> np.ndarray:
        (first,) = take_rows(self.columns[:1], rows)
        return compute.match_substring_regex(first, r"^\s*[-+]?\.?\d").to_numpy()

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """How many cells of each of `rows` are not blank."""
        counts = np.zeros(len(rows), np.int32)
        for column in take_rows(self.columns, rows) if len(rows) else ():
            counts += compute.utf8_length(compute.utf8_trim_whitespace(column)).to_numpy() > 0
        return counts

    def from_row(self, row: int) -> Self:
        columns = [column.slice(row) for column in self.columns]
        first_line = self.first_line + row
        return replace(self, columns=columns, widths=self.widths[row:], first_line=first_line)

    def table(
        self, header: int, names: Sequence[str], rows: np.ndarray, strict: bool = True
    ) -> Table:
        """The `rows` under the `names` of row `header`, each with as many fields as it."""
        if not any(names):
            raise self.origin.error("it has no header. Add a first line that names the columns.")
        table = Table(
            self.origin,
            tuple(names),
            take_rows(self.columns, rows),
            (rows + self.first_line).astype(np.int32),
            self.notes,
            self.separator,
            self.doubt,
        )
        named = max(index for index, name in enumerate(names) if name) + 1
        widths = self.widths[rows]
        wrong = widths < named
        for column in table.columns[self.widths[header] :]:
            wrong |= compute.utf8_length(compute.utf8_trim_whitespace(column)).to_numpy() > 0
        misfits = {}
        for row in np.flatnonzero(wrong).tolist():
            problem = self._explain_width(int(widths[row]), named)
            misfits[row] = self.origin.error(problem, line=int(table.lines[row]))
            if strict:
                raise misfits[row]
        return replace(table, misfits=misfits)

    def _explain_width(self, found: int, named: int) -> str:
        counts = f"it has {found} fields where the header has {named}"
        if found < named:
            return f"{counts}. The file may be cut short; complete the line or remove it."
        if self.separator != ",":
            return f"{counts}. Remove the extra fields, or name them in the header."
        return (
            f"{counts}. Commas seem to serve both as the separator and as the decimal or thousands "
            "mark, so the numbers cannot be told apart. Save it with semicolons between fields, "
            "or with the numbers in quotes."
        )


def take_rows(columns: Sequence[pa.ChunkedArray], rows: np.ndarray) -> list[pa.ChunkedArray]:
    """The rising `rows` of each column, without a copy where they are adjacent."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return [column.slice(int(rows[0]), len(rows)) for column in columns]
    indices = pa.array(rows, pa.int64())
    return [column.take(indices) for column in columns]


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    """Rows of text as `width` columns, padded with blanks."""
    return [
        pa.chunked_array([[row[index] if index < len(row) else "" for row in rows]], pa.string())
        for index in range(width)
    ]
