"""Prices in the store: one file for each year, named by its content.

A run lists the files that it saw. A daily run therefore writes only the current year, and a
year that a vendor has revised shows as a changed name.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...data_contracts.schemas import PRICES


def yearly_parts(prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Wide prices (dates x assets), cut into years and keyed by file name."""
    years = pd.DatetimeIndex(prices.index).year
    parts = (prices[years == year].dropna(axis=1, how="all") for year in years.unique())
    return {_file_name(part): part for part in parts if not part.empty}


def long_table(part: pd.DataFrame) -> pa.Table:
    """One row for each date and asset that has a price."""
    values = part.to_numpy(dtype=float)
    rows, columns = np.nonzero(~np.isnan(values))
    assets = pa.array(list(part.columns), pa.string()).take(columns)
    return pa.table([_days(part)[rows], assets, values[rows, columns]], schema=PRICES)


def read_wide(files: Sequence[Path]) -> pd.DataFrame:
    tables = [pq.ParquetFile(file).read() for file in files] or [PRICES.empty_table()]
    long = pa.concat_tables(tables).to_pandas(date_as_object=False)
    return long.pivot(index="date", columns="asset", values="price")


def _days(part: pd.DataFrame) -> np.ndarray:
    return part.index.to_numpy().astype("datetime64[D]")


def _file_name(part: pd.DataFrame) -> str:
    days = _days(part)
    digest = hashlib.sha256(json.dumps(list(part.columns)).encode())
    digest.update(days.tobytes())
    digest.update(part.to_numpy(dtype=float).tobytes())
    return f"{str(days[0])[:4]}-{digest.hexdigest()[:20]}.parquet"
