"""Market data as plain arrays, and the view of it that the date loop reads."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Bools, Floats
from ...errors import InputError, ShapeError
from ...estimation.history import Dates, History, build_history, carry_forward, periods_per_year
from ...estimation.labels import local_dates, require_known
from ...model.inputs import floats, listing


@dataclass(frozen=True, eq=False)
class Market:
    """Arrays of dates × assets, NaN where there is no number.

    Attributes:
        dates: Rising calendar days.
        prices: The prices that give returns: adjusted for dividends and splits.
        traded: The prices that size orders, when they differ.
        volumes: Shares traded in each row.
        quarantine: True where an asset is to be held and not traded.
    """

    dates: Dates
    assets: tuple[str, ...]
    periods_per_year: float
    prices: Floats
    traded: Floats | None = None
    volumes: Floats | None = None
    quarantine: Bools | None = None

    @classmethod
    def from_frames(
        cls,
        prices: pd.DataFrame,
        traded: pd.DataFrame | None = None,
        volumes: pd.DataFrame | None = None,
        quarantine: pd.DataFrame | None = None,
    ) -> Self:
        """From frames of dates × assets, which are joined to `prices` by label."""
        prices = _by_day(prices, "prices")
        dates, assets = local_dates(prices.index, "prices"), tuple(prices.columns)

        def joined(frame: pd.DataFrame, name: str) -> Floats:
            frame = _by_day(frame, name)
            require_known(frame.columns, assets, name)
            return np.ascontiguousarray(frame.reindex(prices.index, columns=assets).to_numpy())

        def positive(frame: pd.DataFrame, name: str) -> Floats:
            values = joined(frame, name)
            for row, column in np.argwhere((values <= 0) | np.isinf(values))[:1]:
                raise InputError(
                    f"{name} has {values[row, column]:g} for {assets[column]} on {dates[row]}. "
                    "Prices are positive; leave a missing one blank, and turn returns into "
                    "prices with (1 + returns).cumprod()."
                )
            return values

        return cls(
            dates,
            assets,
            periods_per_year(dates),
            positive(prices, "prices"),
            None if traded is None else positive(traded, "traded"),
            None if volumes is None else joined(volumes, "volumes"),
            None if quarantine is None else joined(quarantine, "quarantine") > 0,
        )

    def row_on_or_before(self, date: dt.date) -> int:
        """-1 when the data starts later."""
        return int(np.searchsorted(self.dates, np.datetime64(date, "D"), side="right")) - 1


def _by_day(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(f"{name} must be a DataFrame with a row per date and a column per asset.")
    days = pd.DatetimeIndex(local_dates(frame.index, name))
    assets = pd.Index([str(label) for label in frame.columns])
    for labels, texts in ((days, days.strftime("%Y-%m-%d")), (assets, assets)):
        if labels.has_duplicates:
            repeated = listing(texts[labels.duplicated()].unique())
            raise ShapeError(f"{name} has {repeated} more than once. Keep one of each.")
    values = floats(name, frame.to_numpy(na_value=np.nan) if _is_nullable(frame) else frame)
    return pd.DataFrame(values, days, assets, copy=False).sort_index()


def _is_nullable(frame: pd.DataFrame) -> bool:
    return any(isinstance(kind, pd.api.extensions.ExtensionDtype) for kind in frame.dtypes)


@dataclass(frozen=True)
class Closes:
    """The market up to a row. No row of it depends on a later one.

    Attributes:
        marks: The traded price that values a share: the last known, and 0 before the first.
        growth: How many shares one share has become since the row before, by splits and
            reinvested dividends. None when there is only one kind of price.
        tradable: Whether an order can fill: there is a price, and no quarantine.
    """

    history: History
    marks: Floats
    growth: Floats | None
    tradable: Bools
    volumes: Floats | None

    @classmethod
    def of(cls, market: Market, last_row: int, delist_after: int) -> Self:
        rows = slice(last_row + 1)
        prices = market.prices[rows]
        history = build_history(
            market.dates[rows], market.assets, prices, market.periods_per_year, delist_after
        )
        marks, growth, tradable = history.prices, None, history.priced
        if market.traded is not None:
            traded = market.traded[rows]
            tradable = tradable & np.isfinite(traded)
            ratio = np.nan_to_num(carry_forward(traded / prices), nan=1.0)
            marks = np.where(tradable, traded, marks * ratio)
            growth = np.ones_like(ratio)
            growth[1:] = ratio[:-1] / ratio[1:]
        if market.quarantine is not None:
            tradable = tradable & ~market.quarantine[rows]
        volumes = None if market.volumes is None else market.volumes[rows]
        return cls(history, np.where(np.isnan(marks), 0.0, marks), growth, tradable, volumes)
