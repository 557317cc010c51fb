"""Market data as it passes from the readers to the contracts and the strategy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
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


_ACTIONS = {"date": "datetime64[us]", "asset": "str", "split": "float64", "dividend": "float64"}


def no_actions() -> pd.DataFrame:
    return _NO_ACTIONS.copy(deep=False)


_NO_ACTIONS = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _ACTIONS.items()})


@dataclass(frozen=True, eq=False)
class RatesAsRead:
    """The exchange rates that prices were converted at, under the names that their file gives.

    Attributes:
        quotes: On the file's own dates.
        conflicts: As in `AsRead`.
        jumps: Columns `date, asset, value, before`: a quote too far from the one before it.
    """

    quotes: pd.DataFrame
    conflicts: pd.DataFrame
    jumps: pd.DataFrame


@dataclass(frozen=True, eq=False)
class AsRead:
    """The numbers before any was set aside, on the same dates and assets as the prices.

    Attributes:
        values: Prices, or simple returns as fractions, as `kind` says.
        conflicts: Columns `date, asset, value, other`: a cell that was given two values.
        local: The market data in each asset's own currency, if any was converted.
    """

    kind: Kind
    values: pd.DataFrame
    traded: pd.DataFrame | None
    volumes: pd.DataFrame | None
    conflicts: pd.DataFrame
    local: "MarketData | None" = None
    rates: RatesAsRead | None = None


@dataclass(frozen=True, eq=False)
class MarketData:
    """Frames of dates (rising, no time zone) by assets (sorted), NaN where there is no number.

    Attributes:
        prices: The prices that give returns, all positive and finite. A file of returns is
            compounded from 100, on a row added one period before its first.
        traded: The unadjusted prices that size orders, where they are known to differ. They jump
            at every stated split, and `prices` never do.
        volumes: Shares traded in each row.
        notes: What the user should know of how the data was read.
        hashes: The SHA-256 of each input, by its path or the source's name.
        raw: What the market contracts judge.
        actions: Columns `date, asset, split, dividend`, by rising ex-date, which need not be a
            row. `split` is new shares for each old one, or 1. `dividend` is the cash for each
            share of that date, or 0.
        stated_actions: The assets for which no row in `actions` means that there was none.
        coming_splits: In those columns, the splits that are stated for after the last row.
        later_splits: Those of the source's rows that an as-of date leaves out, stated or shown by a
            jump between the two prices.
        base_currency: That of `prices`, `traded` and the dividends, if any currency is known.
            They are NaN where the rate is missing, stale or suspect. `raw` is not converted.
        currencies: Each asset's own, if there is a base. Pence are "GBX".
        rates: Dates by currencies: the base for one unit. It has no columns if there is no base.
    """

    prices: pd.DataFrame
    traded: pd.DataFrame | None
    volumes: pd.DataFrame | None
    frequency: Frequency
    notes: tuple[str, ...]
    hashes: Mapping[str, str]
    raw: AsRead
    actions: pd.DataFrame = field(default_factory=no_actions)
    stated_actions: frozenset[str] = frozenset()
    base_currency: str | None = None
    currencies: Mapping[str, str] = field(default_factory=dict)
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    coming_splits: pd.DataFrame = field(default_factory=no_actions)
    later_splits: pd.DataFrame = field(default_factory=no_actions)

    @cached_property
    def assets(self) -> tuple[str, ...]:
        return tuple(self.prices.columns)
