"""Columns as a CSV file that brokers can import, and in which a spreadsheet runs nothing."""

import os
import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from ...ingest.arrow import compute

Columns = Mapping[str, np.ndarray]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_ROWS_AT_ONCE = 20_000


def columns_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): np.asarray(column.values) for name, column in frame.items()}


def csv_text(columns: Columns) -> bytes:
    """Joined by Arrow, which also finds the shortest digits several times faster than Python."""
    parts = [",".join(map(_as_cell, columns)).encode()]
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        cells = [_cells(values[start : start + _ROWS_AT_ONCE]) for values in columns.values()]
        lines = compute.binary_join_element_wise(*cells, ",")
        whole = pa.ListArray.from_arrays([0, len(lines)], lines)
        parts.append(compute.binary_join(whole, os.linesep)[0].as_buffer().to_pybytes())
    return os.linesep.encode().join([*parts, b""])


def _cells(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "M":
        return pa.array(values.astype("datetime64[D]")).cast(pa.string())
    if values.dtype.kind in "fiu":
        texts = pa.array(values).cast(pa.string())
        is_odd = compute.match_substring_regex(texts, "[en]")
        if not (odd := texts.filter(is_odd).to_pylist()):
            return texts
        return compute.replace_with_mask(texts, is_odd, pa.array(map(_plain, odd), pa.string()))
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    shown = [_as_cell(text) if isinstance(text, str) else "" for text in distinct.tolist()]
    return pa.array(shown, pa.string()).take(codes)


@lru_cache(maxsize=1 << 16)
def _as_cell(text: str) -> str:
    text = _as_text(text)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,"\r\n]', text) else text


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a symbol as a formula."""
    runs = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if runs else text


def _plain(number: str) -> str:
    """Every digit, but no exponent and no ".0", which brokers' importers reject."""
    return "" if number == "nan" else np.format_float_positional(float(number), trim="-")
