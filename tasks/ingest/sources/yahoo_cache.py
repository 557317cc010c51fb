"""The rows already fetched from Yahoo, in one Parquet file that is replaced whole or not at all."""

import datetime
import os
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ....engine.errors import InputError

# `since` is the start that was asked for, which a young asset's first row does not show.
# `fresh until` is set by a run that failed for other tickers. Older caches end at `since`.
COLUMNS = {
    "date": "datetime64[us]",
    "asset": "str",
    "Adj Close": "float64",
    "Close": "float64",
    "Volume": "float64",
    "since": "datetime64[us]",
    "Dividends": "float64",
    "Stock Splits": "float64",
    "Capital Gains": "float64",
    "currency": "str",
    "fresh until": "datetime64[us]",
}
ACTIONS = ["Dividends", "Stock Splits", "Capital Gains"]
_REQUIRED = list(COLUMNS)[:6]

Histories = dict[str, pd.DataFrame]
"""For each ticker, its rows with the `COLUMNS`, by rising date."""


def load(path: Path) -> Histories:
    if not path.exists():
        return {}
    try:
        rows = pd.read_parquet(path)
        added = {name: None for name in COLUMNS if name not in (*rows, *_REQUIRED)}
        rows = rows.assign(**added).loc[:, list(COLUMNS)].astype(COLUMNS)
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError(
            f"{path} is not a cache of Yahoo prices, or is damaged. Delete it to fetch them "
            "again, or name another file in data.yahoo.cache."
        ) from None
    return {str(ticker): part for ticker, part in rows.groupby("asset")}


def save(path: Path, histories: Histories) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".yahoo-", dir=path.parent) as folder:
            with (Path(folder) / path.name).open("wb") as file:
                pd.concat(histories.values()).astype(COLUMNS).to_parquet(file, index=False)
                file.flush()
                os.fsync(file.fileno())
            os.replace(file.name, path)
    except OSError as error:
        raise InputError(f"The Yahoo cache {path} cannot be written: {error}.") from None


def covers(history: pd.DataFrame | None, start: datetime.date) -> bool:
    return history is not None and history["since"].iloc[0].date() <= start


def can_extend(history: pd.DataFrame | None, start: datetime.date) -> bool:
    """Rows cached without their actions and currency are fetched once more."""
    return history is not None and covers(history, start) and not history["currency"].hasnans
