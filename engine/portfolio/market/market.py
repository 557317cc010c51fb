"""Market data as plain arrays."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Bools, Floats
from ...errors import InputError, ShapeError
from ...estimation.history import Dates, first_year, periods_per_year
from ...estimation.labels import local_dates, require_known
from ...model.inputs import floats, listing
from .actions import StatedActions
from .frequency import refuse_changed_frequency


@dataclass(frozen=True, eq=False)
class Market:
    """Arrays of dates × assets, NaN where there is no number.

    Attributes:
        dates: Rising calendar days.
        prices: The prices that give returns: adjusted for dividends and splits.
        traded: The prices that size orders, when they differ.
        volumes: Shares traded in each row.
        quarantine: True where an asset is to be held and not traded.
        suspect: True where a price is not to be believed yet. It counts as missing.
        actions: The splits and dividends that are stated, and not left to inference.
        doubted: The part of `quarantine` that waits for better prices. Cash waits with it.
    """

    dates: Dates
    assets: tuple[str, ...]
    periods_per_year: float
    prices: Floats
    traded: Floats | None = None
    volumes: Floats | None = None
    quarantine: Bools | None = None
    suspect: Bools | None = None
    actions: StatedActions | None = None
    doubted: Bools | None = None

    @classmethod
    def from_frames(
        cls,
        prices: pd.DataFrame,
        traded: pd.DataFrame | None = None,
        volumes: pd.DataFrame | None = None,
        quarantine: pd.DataFrame | None = None,
        *,
        suspect: pd.DataFrame | None = None,
        actions: pd.DataFrame | None = None,
        stated: Collection[str] | None = None,
        doubted: pd.DataFrame | None = None,
    ) -> Self:
        """From frames of dates × assets, which are joined to `prices` by label.

        Args:
            actions: Columns `date`, `asset`, and `split`, `dividend` or both.
            stated: The assets that had no action but those; by default all.
        """
        prices = _by_day(prices, "prices")
        dates, assets = local_dates(prices.index, "prices"), tuple(prices.columns)
        refuse_changed_frequency(dates)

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
            periods_per_year(first_year(dates)),
            positive(prices, "prices"),
            None if traded is None else positive(traded, "traded"),
            None if volumes is None else joined(volumes, "volumes"),
            None if quarantine is None else joined(quarantine, "quarantine") > 0,
            None if suspect is None else joined(suspect, "suspect") > 0,
            None if actions is None else StatedActions.of(actions, assets, stated),
            None if doubted is None else joined(doubted, "doubted") > 0,
        )

    def row_of(self, date: dt.date) -> int:
        row = self.row_on_or_before(date)
        if row < 0 or self.dates[row] != np.datetime64(date, "D"):
            raise InputError(f"The prices have no row for {date}.")
        return row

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
