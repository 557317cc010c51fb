"""Frames from ready arrays, since pandas' own constructor costs more than a small solve."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.internals import create_dataframe_from_blocks  # pyright: ignore

_TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def frame_of(columns: Mapping[str, Any], index: pd.Index | None = None) -> pd.DataFrame:
    """Each column is a NumPy array, or comes from `texts` or `labelled`. None is copied."""
    blocks = [
        (values[None] if isinstance(values, np.ndarray) else values, np.array([place]))
        for place, values in enumerate(columns.values())
    ]
    index = pd.RangeIndex(len(next(iter(columns.values())))) if index is None else index
    return create_dataframe_from_blocks(blocks, index, _header(tuple(columns)).view())


def texts(values: Sequence[str | None]) -> Any:
    return _as_column(pa.array(values, pa.large_string(), from_pandas=True))


def labelled(labels: Sequence[str], places: np.ndarray) -> Any:
    """The label at each of `places`."""
    return _as_column(_labels(tuple(labels)).take(places.astype(np.int64, copy=False)))


@cache
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@lru_cache(maxsize=8)
def _labels(labels: tuple[str, ...]) -> pa.Array:
    return pa.array(labels, pa.large_string())


def _as_column(values: pa.Array) -> Any:
    return pd.arrays.ArrowStringArray(values, dtype=_TEXT)  # pyright: ignore[reportCallIssue]
