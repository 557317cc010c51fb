"""Named columns, once the header and the rows of a file have been found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from ....engine.errors import InputError
from ..arrow import compute
from ..origin import Origin, listing, quoted
from ..vocabulary import fold


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text, or of typed values where the source has types.

    Attributes:
        lines: Each row's line in the file, for messages.
        separator: None unless the source is delimited text.
        doubt: The likeliest code page, when letters outside ASCII cannot be trusted.
        owners: Under a two-level header, the asset to which each column belongs.
        units: For each column, what a row of units or a line of currencies says, if there is one.
        with_totals: The same table with its rows of totals too, if it has any.
        misfits: By row, why its fields do not fit the header, where that was not refused at once.
        skipped: The line and the text of each row that was not taken as data.
        titles: The line and the cells of each row above the file's first header.
    """

    origin: Origin
    names: tuple[str, ...]
    columns: Sequence[pa.ChunkedArray]
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    separator: str | None = None
    doubt: str | None = None
    owners: tuple[str, ...] | None = None
    units: tuple[str, ...] = ()
    with_totals: "Table | None" = None
    misfits: Mapping[int, InputError] = field(default_factory=dict)
    skipped: Sequence[tuple[int, str]] = ()
    titles: Sequence[tuple[int, list[str]]] = ()

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            positions.setdefault(fold(name), []).append(index)
        return positions

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that the table has, ignoring case and spaces."""
        for name in names:
            found = self._positions.get(fold(name), [])
            exact = [index for index in found if self.names[index] == name]
            if len(exact) == 1:
                return exact[0]
            if len(found) > 1:
                twins = listing(repr(self.names[index]) for index in found)
                raise self.origin.error(
                    f"the columns {twins} have one meaning. Rename or remove one."
                )
            if found:
                return found[0]
        return None

    def find_all(self, names: Iterable[str]) -> list[int]:
        return [index for name in names for index in self._positions.get(fold(name), [])]

    def require(self, name: str) -> int:
        index = self.find([name])
        if index is None:
            raise self.origin.error(f"it has no column {name!r}. {self.describe_columns()}")
        return index

    def choose(self, configured: str | None, names: Iterable[str]) -> int | None:
        """The column that the config names, or else the first of the usual `names`."""
        return self.find(names) if configured is None else self.require(configured)

    def describe_columns(self) -> str:
        return f"Its columns are {listing((repr(name) for name in self.names if name), 15)}."

    def select(self, columns: Sequence[int]) -> Self:
        names = tuple(self.names[column] for column in columns)
        return replace(
            self, names=names, columns=[self.columns[c] for c in columns], owners=None, units=()
        )

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])

    def only(self, rows: np.ndarray) -> Self:
        """The table with blanks outside a boolean mask of rows."""
        if rows.all():
            return self
        mask = pa.array(rows)
        return replace(self, columns=[compute.if_else(mask, c, None) for c in self.columns])

    def roles(self, used: Mapping[str, int | None], others: Iterable[int] = ()) -> tuple[str, ...]:
        """Notes of which column gave what, and of every column that gave nothing."""
        named = {role: column for role, column in used.items() if column is not None}
        taken = {*named.values(), *others}
        given = ", ".join(f"{role} from {self.title(c)}" for role, c in named.items())
        spare = [
            self.title(column)
            for column, name in enumerate(self.names)
            if column not in taken and (name or not self.is_blank(column))
        ]
        notes = [given, f"left out {listing(spare, 30)}" if spare else ""]
        return tuple(f"{self.origin.name}: {note}." for note in notes if note)

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def is_blank(self, column: int) -> bool:
        return not any(
            str(cell or "").strip() for cell in self.columns[column].unique().to_pylist()
        )

    def few_words(self, column: int) -> set[str]:
        """A column's distinct cells in small letters, if it has at most a dozen."""
        cells = self.columns[column]
        if pa.types.is_nested(cells.type) or len(cells.slice(0, 100).unique()) > 12:
            return set()
        words = {str(cell or "").strip().lower() for cell in cells.unique()[:50].to_pylist()}
        return words - {"", "-", "--"} if len(words) <= 12 else set()

    def has_match(self, column: int, pattern: str) -> bool:
        cells = self.columns[column]
        is_text = pa.types.is_string(cells.type)
        return is_text and bool(compute.any(compute.match_substring_regex(cells, pattern)).as_py())

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def skipping(self, rows: Sequence[tuple[int, str]]) -> Self:
        """Tell the user of the rows, given as line and text, that were not taken as data."""
        lines = listing((f"line {line} ({quoted(text, 30)})" for line, text in rows), 3)
        table = replace(self, skipped=(*self.skipped, *rows))
        return table.noting(f"{self.origin.name}: skipped {lines}.") if rows else self
