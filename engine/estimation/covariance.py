"""Covariance estimators beyond the sample's and its shrinkage: factors, and the user's own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from .._types import Floats
from ..errors import InputError, NonFiniteError, ShapeError
from ..model.covariance import Covariance, DenseCovariance, FactorCovariance, as_covariance
from ..model.inputs import listing, order_for
from .history import Universe
from .labels import rows_for
from .shrinkage import shrink_ledoit_wolf as shrink_ledoit_wolf
from .usercode import call_user_code

SPECIFIC_VARIANCE = "specific_variance"

# Factors fitted to a short window can explain an asset entirely, which would make it look hedged.
_LEAST_SPECIFIC_SHARE = 0.01


def statistical_factors(returns: Floats, factors: int) -> FactorCovariance:
    """The leading principal components of the correlations, with each asset's sample variance."""
    rows, assets = returns.shape
    centred = (returns - returns.mean(axis=0)) / np.sqrt(rows - 1)
    variance = np.einsum("ij,ij->j", centred, centred)
    scaled = centred / np.sqrt(np.where(variance > 0, variance, 1.0))
    count = max(min(factors, rows - 2, assets - 1), 1)
    if rows <= assets:
        _, scores = eigh(scaled @ scaled.T, subset_by_index=(rows - count, rows - 1))
    else:
        _, axes = eigh(scaled.T @ scaled, subset_by_index=(assets - count, assets - 1))
        scores, _ = np.linalg.qr(scaled @ axes[:, ::-1])
    loadings = centred.T @ scores
    # An eigenvector's sign is arbitrary, and seeded draws from the factors must not depend on it.
    loadings *= np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
    explained = np.einsum("ij,ij->i", loadings, loadings)
    specific = np.maximum(variance - explained, _LEAST_SPECIFIC_SHARE * variance)
    return FactorCovariance(loadings, specific)


class FactorModel:
    """A user's fixed factor model, given in annual variances."""

    def __init__(
        self,
        table: pd.DataFrame,
        factor_covariance: pd.DataFrame | None,
        assets: Sequence[str],
        per_year: float,
    ) -> None:
        if SPECIFIC_VARIANCE not in table.columns or len(table.columns) < 2:
            raise InputError(
                f"estimate.loadings needs a column for each factor and one named "
                f"{SPECIFIC_VARIANCE}; it has {listing([str(name) for name in table.columns])}."
            )
        table = rows_for(table, assets, "estimate.loadings")
        exposures = table.drop(columns=SPECIFIC_VARIANCE)
        self._loadings = exposures.to_numpy(float) / np.sqrt(per_year)
        if factor_covariance is not None:
            factors = list(exposures.columns)
            matrix = _by_label(factor_covariance, factors, "estimate.factor_covariance")
            self._loadings = self._loadings @ square_root(as_covariance(matrix).dense())
        self._specific = table[SPECIFIC_VARIANCE].to_numpy(float) / per_year

    def covariance(self, universe: Universe) -> FactorCovariance:
        loadings, specific = self._loadings[universe.columns], self._specific[universe.columns]
        unusable = ~(np.isfinite(loadings).all(axis=1) & (specific >= 0))
        if unusable.any():
            raise NonFiniteError(
                "estimate.loadings has a blank, or a negative specific variance, for "
                + listing(universe.names(unusable))
            )
        return FactorCovariance(loadings, specific)


def custom_covariance(
    estimator: Any, options: Mapping[str, Any], returns: pd.DataFrame
) -> Covariance:
    """What a function, or a class or object in scikit-learn's style, makes of the returns."""

    def estimate() -> Any:
        model = estimator(**options) if isinstance(estimator, type) else estimator
        if not hasattr(model, "fit"):
            return model(returns, **options)
        model.fit(returns)
        return model.covariance_

    result = call_user_code("estimate.estimator", returns.index[-1], estimate)
    assets, what = tuple(returns.columns), "The result of estimate.estimator"
    if isinstance(result, pd.DataFrame):
        result = _by_label(result, list(assets), what)
    size = result.size if isinstance(result, Covariance) else np.shape(result)[:1]
    if size not in (len(assets), (len(assets),)):
        raise ShapeError(f"{what} must cover the {len(assets)} assets that it was given.")
    if isinstance(result, FactorCovariance):
        order = order_for(what, result.labels or assets, assets)
        rows = slice(None) if order is None else order
        return FactorCovariance(result.loadings[rows], result.specific_variance[rows])
    if isinstance(result, np.ndarray) and result.shape == (len(assets), len(assets)):
        # Labelled for the check's messages only: the date loop wants arrays back from the solver.
        return DenseCovariance(
            as_covariance(pd.DataFrame(result, returns.columns, returns.columns)).dense()
        )
    return as_covariance(result)


def square_root(matrix: Floats) -> Floats:
    """The symmetric root: unlike Cholesky's, it exists for every semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _by_label(square: pd.DataFrame, labels: list[str], what: str) -> Floats:
    absent = [name for name in labels if name not in square.index or name not in square.columns]
    if absent:
        raise ShapeError(f"{what} needs a row and a column for {listing(absent)}.")
    return square.loc[labels, labels].to_numpy(float)
