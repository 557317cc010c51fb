"""Prices in the store: one file for each year, named by its content.

A run lists the files that it saw. A daily run therefore writes only the current year, and a
year that a vendor has revised shows as a changed name.
"""

import hashlib
import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data_contracts.schemas import PRICES
from .damage import DamagedFileError, read_table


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


def read_readable(files: Sequence[Path]) -> tuple[pd.DataFrame, list[DamagedFileError]]:
    """The prices (dates x assets) of the files that can be read, and the faults of the rest."""
    tables, faults = [PRICES.empty_table()], []
    for file in files:
        try:
            tables.append(read_table(file, PRICES))
        except DamagedFileError as fault:
            faults.append(fault)
    long = pa.concat_tables(tables).to_pandas(date_as_object=False)
    return long.pivot(index="date", columns="asset", values="price"), faults


def read_wide(files: Sequence[Path]) -> pd.DataFrame:
    prices, faults = read_readable(files)
    if faults:
        raise faults[0]
    return prices


def holds(file: Path, part: pd.DataFrame) -> bool:
    """Whether the file has exactly these prices. A sweep's accounts ask this of the same files."""
    try:
        state = file.stat()
        verdict = _verdict(file, state.st_ino, state.st_size, state.st_ctime_ns)
        if not verdict:
            verdict.append(read_table(file, PRICES).equals(long_table(part)))
    except (OSError, DamagedFileError):
        return False
    return verdict[0]


@lru_cache(maxsize=1024)
def _verdict(file: Path, *state: int) -> list[bool]:
    """A place for what was found of a file in this state. Its name stands for its prices."""
    return []


def _days(part: pd.DataFrame) -> np.ndarray:
    return part.index.to_numpy().astype("datetime64[D]")


def _file_name(part: pd.DataFrame) -> str:
    days = _days(part)
    digest = hashlib.sha256(json.dumps(list(part.columns)).encode())
    digest.update(days.tobytes())
    digest.update(part.to_numpy(dtype=float).tobytes())
    return f"{str(days[0])[:4]}-{digest.hexdigest()[:20]}.parquet"
