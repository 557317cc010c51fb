"""The benchmark's weights on each row, and the band around each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats, Ints
from ...errors import InputError
from ...estimation.fitting import WEIGHT_ROUNDING
from ...estimation.history import History
from ...estimation.labels import dated_rows, require_known
from ...model.inputs import listing
from ..settings import ObjectiveKeys
from ..tables import by_asset, require_non_negative

_KEY = "objective.benchmark"


class Targets:
    """`is_named` says that the user gave the weights. Otherwise they are all 1."""

    def __init__(self, settings: ObjectiveKeys[Any, Any, Any], history: History) -> None:
        assets, given = history.assets, settings.benchmark
        self.is_named = not isinstance(given, str | None)
        self.first_date = history.dates[0]
        self._entry = np.zeros(len(history.dates), dtype=np.int64)
        if isinstance(given, pd.DataFrame):
            require_known(given.columns[given.fillna(0).ne(0).any()], assets, _KEY)
            dates, weights = dated_rows(given.dropna(how="all"), assets, _KEY)
            if not len(dates):
                raise InputError(f"{_KEY} has no weights. Give at least one date's.")
            for date, row in zip(dates, np.nan_to_num(weights, nan=0.0), strict=True):
                _require_whole(row, partial("on {}".format, date))
            self._weights = np.vstack([np.zeros(len(assets)), np.nan_to_num(weights, nan=0.0)])
            self._entry, self.first_date = np.searchsorted(dates, history.dates, "right"), dates[0]
        elif not isinstance(given, str | None):
            self._weights = by_asset(given, assets, _KEY, 0.0)[None]
            _require_whole(self._weights[0], lambda: f"({listing(given.keys())})")
        else:
            self._weights = np.ones((1, len(assets)))
        self._relative = settings.relative_tolerance or np.inf
        self._absolute = _absolute_bands(settings, assets)

    def on(self, row: int | Ints) -> Floats:
        """Those of the latest date up to the row's. Before the first there are none."""
        return self._weights[self._entry[row]]

    def bands(self, weights: Floats, columns: Ints) -> Floats:
        """The narrower of the two kinds of band. A weight of 0 has none."""
        relative = abs(weights) * self._relative if np.isfinite(self._relative) else np.inf
        bands = np.minimum(self._absolute[columns], relative)
        return np.where(np.isfinite(bands) & (weights != 0), bands, 0.0)


def spread_over(wanted: Floats, room: float) -> Floats:
    """In proportion, to add up to `room`. A short target shrinks with it, and never grows."""
    longs, shorts, net = wanted.clip(min=0), wanted.clip(max=0), wanted.sum()
    shorts *= np.clip(room / net, 0, 1) if net > 0 else 1
    return shorts + longs + (room - shorts.sum() - longs.sum()) * (longs / (longs.sum() or 1.0))


def _require_whole(weights: Floats, which: Callable[[], str]) -> None:
    if not abs(weights.sum() - 1) <= WEIGHT_ROUNDING:
        raise InputError(
            f"The weights of {_KEY} {which()} add up to {weights.sum():g}. Give fractions that add "
            "up to 1; constraints.budget keeps cash."
        )


def _absolute_bands(settings: ObjectiveKeys[Any, Any, Any], assets: tuple[str, ...]) -> Floats:
    """Infinite where none is given."""
    given = settings.tolerance
    if isinstance(given, float | int):
        return np.full(len(assets), given or np.inf)
    bands = by_asset(given, assets, "objective.tolerance", np.inf)
    require_non_negative(bands, assets, "objective.tolerance")
    for i in np.flatnonzero((bands > 1) & np.isfinite(bands))[:1].tolist():
        raise InputError(
            f"objective.tolerance is {bands[i]:g} for {assets[i]}, but it is a fraction: "
            "0.05 is 5%."
        )
    return bands
