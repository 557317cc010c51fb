"""The tables of a file, and in each the rows that are entries, totals or mere remarks."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from ..arrow import compute
from ..values.labels import clean_label
from ..values.number_forms import is_missing, is_number
from ..vocabulary import ACCOUNT, ASSET, ASSET_CLASS, fold, is_known, is_statistic, is_total
from .grid import Grid, take_rows
from .table import Table

_UNIT = re.compile(r"\W+|[(\[].*[)\]]|bps?|shares|units|pcs|USD|EUR|GBP|CHF")
_SYMBOL = re.compile(r"[\w^$=.&/*+-]+(?: \w+){0,2}")
_TICKER = re.compile(r"[A-Z0-9^$=.&/*+-]{1,7}")
_RUN_TOGETHER = re.compile(r"(.+?)[\s,;:|=]+[-+($€£]*\.?\d")
_PLAIN_NUMBER = r"^[\s(+$€£-]*\d[\d,' ]*(?:\.\d*(?:,\d+)?)?[\s)%$€£]*$"


@dataclass(frozen=True, eq=False)
class Section:
    """All that stands under one header, wherever the header is repeated. Rows count from 0.

    Attributes:
        headers: Each row that has the header.
        entries, totals: Rising rows.
        remarks: The text of each row that is a heading, a line of units or a sentence.
        tag: In a file whose first column names each line's table, this one's name.
    """

    grid: Grid
    names: tuple[str, ...]
    tag: str
    headers: list[int] = field(default_factory=list)
    entries: list[np.ndarray] = field(default_factory=list)
    totals: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)

    @property
    def line(self) -> int:
        return self.grid.first_line + self.headers[0]

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self.entries)

    def count(self, names: Collection[str]) -> int:
        """How many of the folded `names` its header has."""
        return len({fold(name) for name in self.names}.intersection(names))

    def table(self, with_totals: bool = False, strict: bool = True) -> Table:
        rows = np.sort(np.concatenate([self.rows, np.array([*self.totals] * with_totals, int)]))
        table = self.grid.table(self.headers[0], self.names, rows, strict)
        if (below := self.headers[0] + 1) in self.remarks:
            (cells,) = self.grid.rows(np.array([below]))
            if all(map(_UNIT.fullmatch, filter(None, cells))):
                table = replace(table, units=tuple(cells))
        skipped = self.remarks | self.totals | dict.fromkeys(self.headers[1:], "the header")
        return table.skipping([(self.grid.first_line + r, skipped[r]) for r in sorted(skipped)])


def find_sections(grid: Grid, header: int, symbols: Collection[str]) -> list[Section]:
    """The tables in their order. `header` is one row known to be a header.

    A row that has one of `symbols` is an entry, whatever else it looks like.
    """
    (names,) = grid.rows(np.array([header]))
    known = set(symbols)
    odd = dict(grid.each(np.union1d(_without_numbers(grid), _oddly_labelled(grid, names))))
    tagged = _tagged_headers(grid)
    odd |= grid.each(np.array(tagged or [header]))
    headers = tagged or _headers(grid, odd, header, known)
    sections: dict[tuple[str, ...], Section] = {}
    for start, stop in zip(headers, [*headers[1:], len(grid)], strict=True):
        key = tuple(odd[start])
        if key not in sections:
            sections[key] = Section(grid, tuple(map(clean_label, key)), key[0] if tagged else "")
        sections[key].headers.append(start)
        sections[key].entries.append(np.arange(start + 1, stop))
    odd_rows = np.array(sorted(odd))
    for section in sections.values():
        rows = section.rows
        inspected = odd_rows[np.isin(odd_rows, rows)]
        section.entries[:] = [rows[~np.isin(rows, _set_aside(section, inspected, odd, known))]]
    return list(sections.values())


def _without_numbers(grid: Grid) -> np.ndarray:
    """The rows that may be anything but an entry. Finding them spares the rest an inspection."""
    rows = np.arange(len(grid))
    # The first column may be an account's number, on its heading too.
    for column in grid.columns[:0:-1]:
        if len(rows):
            (cells,) = take_rows([column], rows)
            rows = rows[~compute.match_substring_regex(cells, _PLAIN_NUMBER).to_numpy()]
    return rows if len(grid.columns) > 1 else rows[~grid.starts_with_digit(rows)]


def _label_column(names: Collection[str]) -> int:
    folded = [fold(name) for name in names]
    return next((folded.index(name) for name in ASSET if name in folded), 0)


def _oddly_labelled(grid: Grid, names: list[str]) -> np.ndarray:
    place = _label_column(names)
    labels = compute.unique(grid.columns[place])
    words = labels.filter(compute.invert(compute.match_substring_regex(labels, r"^\s*-?\d")))
    odd = [
        label
        for label in words.to_pylist()
        if is_total(label)
        or label.strip() in ("", "-", "--", names[place])
        or fold(label) in ACCOUNT
    ]
    return np.flatnonzero(compute.is_in(grid.columns[place], pa.array(odd, pa.string())).to_numpy())


def _tagged_headers(grid: Grid) -> list[int]:
    """Where each line starts with its table's name and its kind, the lines of the first kind."""
    if len(grid) < 4 or len(grid.columns) < 3:
        return []
    first, second = grid.rows(np.arange(2))
    if not all(first[:3]) or first[0] != second[0] or first[1] == second[1]:
        return []
    rows = np.flatnonzero(compute.equal(grid.columns[1], first[1]).to_numpy())
    return [] if len(rows) < 2 or any(map(is_number, first)) else rows.tolist()


def _headers(grid: Grid, odd: dict[int, list[str]], header: int, known: set[str]) -> list[int]:
    found, seen = [header], {tuple(odd[header])}
    candidates = [row for row in sorted(odd) if row != header and known.isdisjoint(odd[row])]
    for row in candidates:
        cells = odd[row]
        if tuple(cells) in seen or _starts_table(grid, odd, row, odd[found[-1]]):
            found.append(row)
            seen.add(tuple(cells))
    # A header may have symbols in it, as that of scenarios does.
    return sorted({*found, *(row for row, cells in odd.items() if cells == odd[header])})


def _starts_table(grid: Grid, odd: dict[int, list[str]], row: int, above: list[str]) -> bool:
    """Whether a row is names over numbers, and set apart by what it says or by its shape."""
    cells = odd[row]
    words = [cell for cell in cells if not is_missing(cell)]
    if len(words) < 2 or any(map(is_number, words)) or any(map(is_total, words[:1])):
        return False
    if sum(map(is_known, words)) >= max(2, len(words) / 4):
        return True
    after_gap = not row or sum(map(bool, odd.get(row - 1, cells))) < 2
    if not after_gap or row + 1 == len(grid) or _extent(cells) == _extent(above):
        return False
    (below,) = grid.rows(np.array([row + 1]))
    named = any(name and is_number(cell) for name, cell in zip(cells, below, strict=True))
    return named and _extent(below) <= _extent(cells)


def _extent(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _set_aside(
    section: Section, rows: np.ndarray, odd: dict[int, list[str]], known: set[str]
) -> list[int]:
    """Record the totals and remarks among `rows`, and return them with the blank rows."""
    labels, width, aside = _label_column(section.names), _extent(list(section.names)), []
    for row in rows.tolist():
        cells = odd[row]
        filled = [cell for cell in cells if cell]
        # A line that was typed with another separator, as `AAA;20`, is a faulty entry.
        typed = _RUN_TOGETHER.match(filled[0]) if len(filled) == 1 else None
        if filled and (not known.isdisjoint(cells) or (typed and typed[1] in known)):
            continue
        named = [cells[labels]] if cells[labels].strip("-") else _captions(section.names, cells)
        # SUM and MAX are tickers too, and a holding with no prices must be refused, not skipped.
        if totals := [n for n in named if is_total(n) and not (n.isupper() and len(n) <= 4)]:
            section.totals[row] = totals[0]
        elif filled and _is_remark(cells, filled, width, bool(section.grid.widths[row] < width)):
            section.remarks[row] = title_of(cells)
        elif filled:
            continue
        aside.append(row)
    return aside


def _captions(names: tuple[str, ...], cells: list[str]) -> list[str]:
    """What could name a row that has no label. Average is also a method of cost, and Max a name."""
    filled = [(name, cell) for name, cell in zip(names, cells, strict=True) if cell]
    return [
        cell
        for place, (name, cell) in enumerate(filled)
        if not is_statistic(cell) or not (place or (cell == "Max" and fold(name) in ACCOUNT))
    ]


def title_of(cells: list[str]) -> str:
    """The text of a heading. Of `Account,123` that is the number."""
    filled = [cell for cell in cells if cell]
    return " ".join(" ".join(filled[_names_account(filled) :]).split())


def _names_account(filled: list[str]) -> bool:
    return len(filled) == 2 and fold(filled[0]) in ACCOUNT


def _is_remark(cells: list[str], filled: list[str], width: int, short: bool) -> bool:
    if len(filled) == 1 and width > 2 and cells[0]:
        return fold(filled[0]) in ASSET_CLASS or not _TICKER.fullmatch(filled[0])
    if _names_account(filled):
        return True
    if any(map(is_number, filled)):
        return False
    if all(map(_UNIT.fullmatch, filled)) and not cells[0].isalnum():
        return True
    return (len(filled) == 1 or short) and not _SYMBOL.fullmatch(filled[0])
