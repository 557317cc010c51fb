"""Estimates as the store's tables."""

from datetime import date

import numpy as np
import pandas as pd

from ...data_contracts.config import Config
from ...engine.estimation.estimator import Estimates
from ...engine.model.covariance import FactorCovariance
from .._results import MarketEstimates

# Unless it is asked for, a covariance is stored up to the size of a matrix of so many assets.
_MOST_ASSETS = 1000


def span_tables(estimates: MarketEstimates) -> dict[str, pd.DataFrame]:
    by_view: dict[str, list[pd.DataFrame]] = {}
    for row, known in estimates.span.by_row.items():
        day = estimates.market.dates[row].item()
        for view, table in estimate_tables(known, day, estimates.trail.config).items():
            by_view.setdefault(view, []).append(table)
    return {view: pd.concat(tables) for view, tables in by_view.items()}


def estimate_tables(estimates: Estimates, day: date, config: Config) -> dict[str, pd.DataFrame]:
    """One date's estimates, where no portfolio has recorded them."""
    assets, volatility = list(estimates.universe.assets), np.sqrt(estimates.covariance.diagonal())
    moments = {"asset": assets, "mean": estimates.means[0], "volatility": volatility}
    tables = {"estimates": pd.DataFrame({"date": pd.Timestamp(day), **moments})}
    if estimates.scenarios is not None and config.scenarios.store:
        returns, chances = estimates.scenarios.returns, estimates.scenarios.probabilities
        rows = _long(day, "scenario", np.arange(len(returns)), "asset", assets, "return", returns)
        each = 1 / len(returns) if chances is None else np.repeat(chances, len(assets))
        tables["scenarios"] = rows.assign(probability=each)
    return tables | covariance_tables(estimates, day, config)


def covariance_tables(estimates: Estimates, day: date, config: Config) -> dict[str, pd.DataFrame]:
    """The matrix; or its parts, if it is a factor model or is too large and has low rank."""
    covariance, assets = estimates.covariance, list(estimates.universe.assets)
    wanted, is_small = config.store.covariances, len(assets) <= _MOST_ASSETS
    is_model = config.estimate.covariance_source in ("factor", "factor_model", "custom")
    if isinstance(covariance, FactorCovariance) and (is_model or not is_small):
        if not (covariance.loadings.size <= _MOST_ASSETS**2 if wanted is None else wanted):
            return {}
        loadings, factors = covariance.loadings, np.arange(covariance.loadings.shape[1])
        specific = {"asset": assets, "variance": covariance.specific_variance}
        return {
            "loadings": _long(day, "asset", assets, "factor", factors, "loading", loadings),
            "specific_variances": pd.DataFrame({"date": pd.Timestamp(day), **specific}),
        }
    if not (is_small if wanted is None else wanted):
        return {}
    matrix = covariance.dense()
    return {"covariances": _long(day, "asset", assets, "other", assets, "covariance", matrix)}


def _long(
    day: date,
    down: str,
    rows: list[str] | np.ndarray,
    across: str,
    columns: list[str] | np.ndarray,
    name: str,
    matrix: np.ndarray,
) -> pd.DataFrame:
    first, second = np.divmod(np.arange(matrix.size), len(columns))
    labels = {down: pd.Index(rows).array.take(first), across: pd.Index(columns).array.take(second)}
    days = np.full(matrix.size, day, "datetime64[s]")
    return pd.DataFrame({"date": days, **labels, name: matrix.ravel()}, copy=False)
