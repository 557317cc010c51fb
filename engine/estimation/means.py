"""Expected returns per row: shrunk means, Black-Litterman, and the user's forecasts."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..errors import InputError, ShapeError
from ..model.covariance import Covariance
from ..model.inputs import listing
from .history import Universe, last_row_where
from .labels import dated_rows, require_any_known, with_text_labels
from .settings import View
from .usercode import call_user_code, fitted_mean

# How far apart true means are believed to lie, as a share of the assets' annual volatility.
_PRIOR_SHARPE_SPREAD = 0.15


def shrunk_mean(mean: Floats, years: Floats, shrinkage: float | None) -> Floats:
    """Means pulled toward their average: by `shrinkage`, or else by Bayes' rule.

    A mean over y years has a standard error of 1/√y annual volatilities. Against the prior's
    spread s it keeps y·s² / (1 + y·s²) of its distance from the average.
    """
    evidence = years * _PRIOR_SHARPE_SPREAD**2
    kept = evidence / (1 + evidence) if shrinkage is None else 1 - shrinkage
    average = years @ mean / years.sum()
    return average + kept * (mean - average)


def black_litterman(
    prior: Floats,
    covariance: Covariance,
    views: Sequence[View],
    universe: Universe,
    date: dt.date,
    per_year: float,
) -> Floats:
    """The posterior mean, under the views in force whose assets have all joined.

    A view's variance is (1 - confidence) / confidence times the prior's, so τ cancels and a lone
    view moves its portfolio's return `confidence` of the way.
    """
    known = set(universe.assets)
    views = [
        view
        for view in views
        if (view.start or date) <= date <= (view.end or date) and known.issuperset(view.assets)
    ]
    if not views:
        return prior
    picks = np.array([[view.assets.get(name, 0.0) for name in universe.assets] for view in views])
    exposure = np.array([covariance.times(pick) for pick in picks])
    variance = picks @ exposure.T
    variance[np.diag_indices(len(views))] /= [view.confidence for view in views]
    surprise = np.array([view.annual_return for view in views]) / per_year - picks @ prior
    return prior + np.linalg.lstsq(variance, surprise)[0] @ exposure


class ForecastTable:
    """Each asset's latest forecast dated on or before a date."""

    def __init__(self, table: pd.DataFrame, assets: Sequence[str], max_age: int | None) -> None:
        require_any_known(table.columns, assets, "estimate.forecasts")
        self._dates, self._values = dated_rows(table, assets, "estimate.forecasts")
        self._latest = last_row_where(~np.isnan(self._values))
        self._max_age = max_age

    def on(self, date: np.datetime64, universe: Universe) -> Floats:
        """NaN for an asset with no forecast yet, or with one older than `max_age` days."""
        row = int(np.searchsorted(self._dates, date, side="right")) - 1
        if row < 0:
            return np.full(len(universe.assets), np.nan)
        latest = self._latest[row, universe.columns]
        known = latest >= 0
        if self._max_age is not None:
            known &= date - self._dates[latest] <= np.timedelta64(self._max_age, "D")
        return np.where(known, self._values[latest, universe.columns], np.nan)


def call_forecaster(
    forecaster: Callable[[pd.DataFrame], Any], returns: pd.DataFrame, market: Sequence[str]
) -> Floats:
    """The user's forecasts as periods × assets. Labels may be any of the `market`'s assets."""

    def forecast() -> Any:
        model: Any = forecaster() if isinstance(forecaster, type) else forecaster
        if not hasattr(model, "fit"):
            return model(returns)
        model.fit(returns)
        return fitted_mean(model)

    result = call_user_code("estimate.forecaster", returns.index[-1], forecast)
    if isinstance(result, dict):
        result = pd.Series(result)
    if isinstance(result, pd.Series):
        result = result.to_frame().T
    if isinstance(result, pd.DataFrame):
        result = with_text_labels(result)
        require_any_known(result.columns, market, "The result of estimate.forecaster")
    try:
        if isinstance(result, pd.DataFrame):
            result = result.reindex(columns=returns.columns)
        forecasts = np.atleast_2d(np.array(result, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"estimate.forecaster must return numbers: {error}") from error
    if forecasts.ndim != 2 or forecasts.shape[1] != returns.shape[1]:
        raise ShapeError(
            f"estimate.forecaster must return one number for each of "
            f"{listing(list(returns.columns))}; it returned the shape {np.shape(result)}."
        )
    return forecasts
