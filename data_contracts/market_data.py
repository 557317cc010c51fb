"""Market data as it passes from the readers to the contracts and the strategy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]
Kind = Literal["prices", "returns"]

DAYS_PER_ROW: dict[Frequency, float] = {
    "daily": 365.25 / 252,
    "weekly": 7.0,
    "monthly": 365.25 / 12,
    "quarterly": 365.25 / 4,
    "yearly": 365.25,
}


@dataclass(frozen=True, eq=False)
class AsRead:
    """The numbers before any was set aside, on the same dates and assets as the prices.

    Attributes:
        values: Prices, or simple returns as fractions, as `kind` says.
        conflicts: Columns `date, asset, value, other`: a cell that was given two values.
    """

    kind: Kind
    values: pd.DataFrame
    traded: pd.DataFrame | None
    volumes: pd.DataFrame | None
    conflicts: pd.DataFrame


@dataclass(frozen=True, eq=False)
class MarketData:
    """Frames of dates (rising, no time zone) by assets (sorted), NaN where there is no number.

    Attributes:
        prices: The prices that give returns, all positive and finite. A file of returns is
            compounded from 100, on a row added one period before its first.
        traded: The unadjusted prices that size orders, where they are known to differ.
        volumes: Shares traded in each row.
        notes: What the user should know of how the data was read.
        hashes: The SHA-256 of each input, by its path or the source's name.
        raw: What the market contracts judge.
    """

    prices: pd.DataFrame
    traded: pd.DataFrame | None
    volumes: pd.DataFrame | None
    frequency: Frequency
    notes: tuple[str, ...]
    hashes: Mapping[str, str]
    raw: AsRead

    @property
    def assets(self) -> tuple[str, ...]:
        return tuple(self.prices.columns)
