"""Columns as a CSV file that brokers can import, and in which a spreadsheet runs nothing."""

import csv
import io
import os
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

Columns = Mapping[str, np.ndarray]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 20_000


def columns_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): np.asarray(column.values) for name, column in frame.items()}


def csv_text(columns: Columns) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file, lineterminator=os.linesep)
    writer.writerow(map(_as_text, columns))
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        cells = [_cells(values[start : start + _ROWS_AT_ONCE]) for values in columns.values()]
        writer.writerows(zip(*cells, strict=True))
    return file.getvalue().encode()


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "D").tolist()
    if values.dtype.kind in "fiu":
        # Arrow finds the shortest digits several times faster than Python.
        texts = pa.array(values).cast(pa.string()).to_numpy(zero_copy_only=False).tolist()
        return [text if "e" not in text and "n" not in text else _plain(text) for text in texts]
    texts = values.tolist()
    shown = {text: _as_text(text) if isinstance(text, str) else "" for text in set(texts)}
    return [shown.get(text, "") for text in texts]


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a symbol as a formula."""
    runs = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if runs else text


def _plain(number: str) -> str:
    """Every digit, but no exponent and no ".0", which brokers' importers reject."""
    return "" if number == "nan" else np.format_float_positional(float(number), trim="-")
