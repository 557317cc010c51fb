"""What a long table of exchange rates says of each quote in columns beside it."""

from dataclasses import replace

import pyarrow as pa

from .. import vocabulary
from ..arrow import compute
from ..files.table import Table
from ..values.currencies import CODES
from ..values.labels import distinct_cells

_ROUND_AMOUNTS = frozenset(f"{10**power}{end}" for power in range(6) for end in ("", ".0"))


def with_pairs(table: Table) -> Table:
    """The table with one column of pairs, where it has two such as `from` and `to`."""
    for column in range(len(table.names)) if len(table.names) > 2 else ():
        words = table.few_words(column)
        if words <= _ROUND_AMOUNTS and words - {"1", "1.0"}:
            raise table.origin.error(
                f"{table.title(column)} seems to say for how many units each rate is. Give each "
                "rate for one unit, and remove that column."
            )
    for names in vocabulary.PAIRS:
        unit, price = (_code_column(table, name) for name in names)
        if unit is not None and price is not None:
            sides = (compute.utf8_trim_whitespace(table.columns[c]) for c in (unit, price))
            columns, titles = list(table.columns), list(table.names)
            columns[unit] = compute.binary_join_element_wise(*sides, "/")
            columns[price] = pa.chunked_array([pa.repeat("", len(table.lines))])
            titles[unit], titles[price] = f"{titles[unit]}/{titles[price]}", ""
            keys = table.origin.format.model_copy(update={"asset_column": titles[unit]})
            origin = replace(table.origin, format=keys)
            return replace(table, origin=origin, names=tuple(titles), columns=columns)
    return table


def _code_column(table: Table, name: str) -> int | None:
    """A column such as `from` may hold dates, and one such as `quote` the rates."""
    column = table.find([name])
    cells = [] if column is None else distinct_cells(table.columns[column])[0]
    return None if CODES.isdisjoint(map(str.upper, cells)) else column
