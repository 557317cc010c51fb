"""Covariance estimators beyond the sample's and its shrinkage: factors, and the user's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from .._types import Floats
from ..errors import InputError, NonFiniteError, ShapeError
from ..model.covariance import FactorCovariance, as_covariance
from ..model.inputs import listing
from .history import Universe
from .labels import rows_for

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
            matrix = by_label(factor_covariance, factors, "estimate.factor_covariance")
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


def square_root(matrix: Floats) -> Floats:
    """The symmetric root: unlike Cholesky's, it exists for every semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def by_label(square: pd.DataFrame, labels: list[str], what: str) -> Floats:
    absent = [name for name in labels if name not in square.index or name not in square.columns]
    if absent:
        raise ShapeError(f"{what} needs a row and a column for {listing(absent)}.")
    return square.loc[labels, labels].to_numpy(float)
