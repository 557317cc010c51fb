"""Headers of one level, and of two: yfinance's fields and tickers, in either order."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from .. import vocabulary
from ..values.labels import clean_label
from ..values.number_forms import is_missing
from ..vocabulary import FIELDS, fold
from .date_column import Rows, Start
from .table import Table

_TUPLE = re.compile(r"""\(['"](.*)['"], ['"](.*)['"]\)""")
_JOINT = re.compile(r"[._ ]")


@dataclass(frozen=True)
class Header:
    """The row that names the columns, the last row that belongs to the header, and the names."""

    row: int
    last: int
    names: tuple[str, ...]
    owners: tuple[str, ...] | None = None


def read_header(head: Rows, start: Start) -> Header:
    def beside_date(row: int) -> list[str]:
        return [cell for index, cell in enumerate(head[row]) if cell and index != start.column]

    stack = [row for row in range(start.row) if beside_date(row) and not _is_currency(head[row])]
    for upper, lower in pairwise(stack[-3:]):
        if lower == upper + 1 and (header := _stacked(head, upper, lower, start.column)):
            return replace(header, last=max(lower, start.named or 0))
    if start.named in stack or not stack:
        row = start.named or 0
    else:
        # A row of units repeats itself, and a row of names does not.
        distinct = [
            row
            for row in stack[-2:]
            if len(set(cells := beside_date(row))) == len(cells) == len(beside_date(stack[-1]))
            and not all(cell in "-" and is_missing(cell) for cell in cells)
        ]
        row = (distinct or stack)[-1]
    return Header(row, max(row, start.named or 0), _labels(head[row]))


def units_of(head: Rows, header: Header, start: Start) -> tuple[str, ...]:
    """For each column, what a line of currencies says, or else a row of units under the header."""
    for cells in filter(_is_currency, head[: start.row]):
        filled = [cell for cell in cells if cell]
        return tuple(cells) if len(filled) > 2 else (" ".join(filled),) * len(cells)
    return next((tuple(cells) for cells in head[header.last + 1 : start.row] if any(cells)), ())


def _is_currency(cells: list[str]) -> bool:
    """Whether a line is like `Currency,EUR,USD` or `Currency in USD`, and so names no columns."""
    label, *rest = [cell for cell in cells if cell] or [""]
    is_labelled = fold(label.partition(" ")[0]) in vocabulary.CURRENCY
    return is_labelled and all(len(cell) <= 3 for cell in rest)


def _labels(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(clean_label(cell) for cell in cells)


def _stacked(head: Rows, upper: int, lower: int, date: int) -> Header | None:
    rows = {upper: _spread(head[upper], head[lower], date), lower: list(head[lower])}
    for field_row, owner_row in ((upper, lower), (lower, upper)):
        fields, owners = rows[field_row], rows[owner_row]
        pairs = [pair for i, pair in enumerate(zip(fields, owners, strict=True)) if i != date]
        pairs = [pair for pair in pairs if any(pair)]
        known = sum(fold(f) in FIELDS or fold(f) in vocabulary.CURRENCY for f, _ in pairs)
        if 2 * known <= len(pairs) or not all(map(all, pairs)) or len(set(pairs)) < len(pairs):
            continue
        declared = fold(head[owner_row][date]) in vocabulary.ASSET
        repeated = len({field for field, _ in pairs}) < len(pairs)
        one_owner = len({head[owner_row][i] for i in range(len(owners)) if i != date}) == 1
        is_symbol = any(map(str.isalnum, pairs[0][1])) and not is_missing(pairs[0][1])
        with_volume = any(fold(field) in vocabulary.VOLUME for field, _ in pairs)
        # One word under prices alone may be their currency. Under the volume too, it is a ticker.
        if declared or repeated or (one_owner and is_symbol and with_volume):
            return Header(lower, lower, _labels(fields), _labels(owners))
    return None


def _spread(upper: list[str], lower: list[str], date: int) -> list[str]:
    """Merged cells hold their text in the first column only."""
    cells: list[str] = ["" if index == date else cell for index, cell in enumerate(upper)]
    spread: Iterator[str] = accumulate(cells, lambda left, cell: cell or left)
    return [cell if below else "" for cell, below in zip(spread, lower, strict=True)]


def split_joined_names(table: Table, date: int) -> Table:
    """Read `AAPL.Close`, `Close_AAPL` or `('Close', 'AAPL')` as a two-level header."""
    if table.owners is not None:
        return table
    pairs = []
    for index, name in enumerate(table.names):
        pair = ("", "") if index == date or not name else _field_and_owner(name)
        if pair is None:
            return table
        pairs.append(pair)
    fields, owners = zip(*pairs, strict=True)
    # Funds are called "US Value" and "Low Vol" too. Their names are left as they are.
    assets = [owner for owner in owners if owner]
    priced = any(fold(field) in vocabulary.ADJUSTED + vocabulary.CLOSE for field in fields)
    stacked = (priced and len(set(assets)) < len(assets)) or any(map(_TUPLE.fullmatch, table.names))
    return replace(table, names=fields, owners=owners) if assets and stacked else table


def _field_and_owner(name: str) -> tuple[str, str] | None:
    if name.isalnum() or fold(name) in FIELDS:
        return None
    if pair := _TUPLE.fullmatch(name):
        cuts = [(pair[1], pair[2])]
    else:
        cuts = [(name[: joint.start()], name[joint.end() :]) for joint in _JOINT.finditer(name)]
    options = [
        (field, owner)
        for cut in cuts
        for field, owner in (cut, cut[::-1])
        if fold(field) in FIELDS and owner and fold(owner) not in ("adj", "adjusted")
    ]
    return max(options, key=lambda option: len(option[0]), default=None)
