"""Which column of a long table names the assets. A permanent identifier beats a ticker."""

from collections.abc import Collection, Mapping

import numpy as np

from .. import vocabulary
from ..arrow import compute
from ..files.table import Table
from ..origin import listing, toml_text
from ..values.date_forms import is_plainly_date
from ..values.labels import aliased, distinct_cells
from ..values.number_forms import is_missing, is_number
from ..values.numbers import holds_numbers
from ..vocabulary import fold
from .fields import has_fields

Pairs = frozenset[tuple[str, str]]
_MOST_COLUMNS = 200


def find_symbols(
    table: Table, date: int, columns: list[int], aliases: Mapping[str, str]
) -> tuple[int | None, Pairs]:
    """The column, and each ticker beside each permanent identifier that it has had."""
    if table.origin.format.asset_column is not None:
        return table.require(table.origin.format.asset_column), frozenset()
    column = _by_name(table, columns)
    for permanent in table.find_all(vocabulary.PERMANENT):
        if column in (None, permanent) or fold(table.names[column]) == "name":
            return permanent, frozenset()
        if _count(table, date, permanent) >= _count(table, date, column):
            pairs = _pairs(table, column, permanent)
            # Tickers are the handier names, while each stands for one security and no other.
            return column if is_one_to_one(pairs) else permanent, pairs
    column = _by_content(table, date, columns) if column is None else column
    if column is not None:
        _refuse_rivals(table, date, column, columns, aliases)
    return column, frozenset()


def is_one_to_one(pairs: Collection[tuple[str, str]]) -> bool:
    tickers, identifiers = map(set, zip(*pairs, strict=True)) if pairs else (set(), set())
    return len(pairs) == len(tickers) == len(identifiers) and "" not in tickers


def _by_name(table: Table, columns: list[int]) -> int | None:
    for column in table.find_all(vocabulary.ASSET):
        # FUND and CODE are tickers too, with prices under them.
        if column in columns and (
            not holds_numbers(table.columns[column]) or _has_codes(table, column, columns)
        ):
            return column
    return None


def _has_codes(table: Table, column: int, columns: list[int]) -> bool:
    """Whether a column with digits in it holds symbols, such as 7203 or 0700.HK."""
    if fold(table.names[column]) in vocabulary.ASSET[:4] or has_fields(table, columns, "values"):
        return True
    return len(columns) == 2 and not any(
        cell.replace(",", ".").replace(".", "", 1).isdigit() and not cell.isdigit()
        for cell in distinct_cells(table.columns[column])[0]
    )


def _by_content(table: Table, date: int, columns: list[int]) -> int | None:
    """The column that tells the rows of one date apart: words, or failing those, codes."""
    rows, days = len(table.lines), len(compute.unique(table.columns[date]))
    least = 1 if has_fields(table, columns, "values") else 1.5
    if len(columns) > _MOST_COLUMNS or rows / days <= least:
        return None
    for kind in (_is_words, _is_codes):
        counts = {c: _count(table, date, c) for c in columns if kind(table, c)}
        most = max(counts.values(), default=0)
        if most > days:
            telling = [column for column, count in counts.items() if count == most]
            return min(telling, key=lambda c: max(map(len, distinct_cells(table.columns[c])[0])))
    return None


def _first_cells(table: Table, column: int) -> list[str]:
    cells = distinct_cells(table.columns[column].slice(0, 200))[0]
    return [cell for cell in cells if not is_missing(cell)]


def _is_words(table: Table, column: int) -> bool:
    cells = _first_cells(table, column)
    words = [cell for cell in cells if not is_number(cell) and not is_plainly_date(cell)]
    return 2 * len(words) > len(cells) and fold(table.names[column]) not in vocabulary.CLOCK


def _is_codes(table: Table, column: int) -> bool:
    """Whole numbers of one length, each on several rows."""
    cells = _first_cells(table, column)
    if not all(map(str.isdigit, cells)) or fold(table.names[column]) in vocabulary.FIELDS:
        return False
    recur = 2 * len(compute.unique(table.columns[column])) <= len(table.lines)
    return recur and len(lengths := set(map(len, cells))) == 1 and min(lengths) >= 4


def _refuse_rivals(
    table: Table, date: int, column: int, columns: list[int], aliases: Mapping[str, str]
) -> None:
    """Another column that names the assets must name the same ones."""
    is_named = fold(table.names[column]) in vocabulary.ASSET
    for rival in columns if len(columns) <= _MOST_COLUMNS else ():
        name = fold(table.names[rival])
        unknown = not is_named and _is_words(table, rival)
        if rival == column or not (
            name in vocabulary.LASTING or unknown or _is_codes(table, rival)
        ):
            continue
        pairs = [pair for pair in _pairs(table, column, rival) if not is_missing(pair[1])]
        labels = aliased((label for label, _ in pairs), aliases)
        pairs = set(zip(labels, (other for _, other in pairs), strict=True))
        few = len(pairs) <= 2 * len(set(labels)) or name in vocabulary.LASTING
        if (
            few
            and not is_one_to_one(pairs)
            and _count(table, date, rival) >= _count(table, date, column)
        ):
            names = [table.names[rival], table.names[column]]
            raise table.origin.error(
                f"{listing(map(repr, names))} could each name the assets, and group the rows "
                "differently: a symbol has changed or was used twice.",
                setting=" or ".join(f"asset_column = {toml_text(name)}" for name in names),
            )


def _joint(table: Table, one: int, other: int) -> tuple[list[str], list[str], np.ndarray]:
    (left, first), (right, second) = (distinct_cells(table.columns[c]) for c in (one, other))
    return left, right, compute.unique(first.astype(np.int64) * len(right) + second).to_numpy()


def _count(table: Table, one: int, other: int) -> int:
    return len(_joint(table, one, other)[2])


def _pairs(table: Table, one: int, other: int) -> Pairs:
    left, right, codes = _joint(table, one, other)
    return frozenset(
        (left[code // len(right)], right[code % len(right)]) for code in codes.tolist()
    )
