"""Printing the result of a query."""

import csv
import sys
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from .terminal import print_table, say, while_read

_MOST_ROWS = 1000
_BATCH_ROWS = 50_000
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)


def print_csv(result: pa.Table) -> None:
    """Every row and every digit, with text exactly as stored."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    with while_read():
        writer.writerow(result.column_names)
        writer.writerows(_rows(result))


def print_rows(result: pa.Table) -> None:
    numeric = [any(is_a(kind) for is_a in _NUMBERS) for kind in result.schema.types]
    rows = [[_shown(value) for value in row] for row in _rows(result.slice(0, _MOST_ROWS))]
    print_table(result.column_names, numeric, rows)
    if len(result) > _MOST_ROWS:
        say(f"The first {_MOST_ROWS:,} of {len(result):,} rows. --format csv prints them all.")


def _rows(result: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in result.to_batches(_BATCH_ROWS):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _shown(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
