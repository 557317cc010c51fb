"""Covariances shrunk toward a diagonal: dense, or as low rank plus that diagonal.

Schäfer and Strimmer's (2005) shrinks the correlations and keeps every variance. Ledoit and Wolf's
(2004) also pulls each variance toward their average. Both intensities need only one pass over the
returns and the squared norm of the sample, which a rolling window has or a Gram matrix gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile import dot, entry
from .._types import Floats
from ..model.covariance import FactorCovariance

# Returns that vary by less than 1e-12 are constant but for rounding, and correlate with nothing.
_NO_VARIANCE = 1e-24
# Up to here a dense matrix is small, and rolling it costs less than a Gram matrix on each date.
_MOST_DENSE_ASSETS = 1000


def is_wide(returns: Floats) -> bool:
    """Whether the covariance of `returns` (rows × assets) is best never formed."""
    rows, assets = returns.shape
    return assets > max(2 * rows, _MOST_DENSE_ASSETS)


def shrink_correlations(sample: Floats, returns: Floats) -> Floats:
    """Turn `sample`, the unbiased covariance of `returns`, into the 2005 estimate, in place."""
    variance = sample.diagonal().copy()
    precision = _precision(variance)
    square_sum = _squared_correlations(sample, precision)
    sample *= 1 - _correlation_intensity(returns, precision, square_sum)
    np.fill_diagonal(sample, variance)
    return sample


def low_rank_correlations(returns: Floats) -> FactorCovariance:
    """The matrix of `shrink_correlations`, with a factor for each row."""
    root = (returns - returns.mean(axis=0)) / np.sqrt(len(returns) - 1)
    variance = np.einsum("ij,ij->j", root, root)
    precision = _precision(variance)
    square_sum = _gram_norm(root * np.sqrt(precision)) - np.count_nonzero(precision)
    intensity = _correlation_intensity(returns, precision, square_sum)
    root *= np.sqrt(1 - intensity)
    return FactorCovariance(root.T, intensity * variance)


def shrink_ledoit_wolf(sample: Floats, returns: Floats) -> Floats:
    """Turn `sample`, the unbiased covariance of `returns`, into Ledoit and Wolf's, in place.

    As in their paper and in scikit-learn, the result has the rows as its divisor.
    """
    kept, added = _ledoit_wolf_terms(returns, sample.trace(), _square_sum(sample))
    sample *= kept
    sample.flat[:: len(sample) + 1] += added
    return sample


def low_rank_ledoit_wolf(returns: Floats) -> FactorCovariance:
    """The matrix of `shrink_ledoit_wolf`, with a factor for each row."""
    root = (returns - returns.mean(axis=0)) / np.sqrt(len(returns) - 1)
    kept, added = _ledoit_wolf_terms(returns, _square_sum(root), _gram_norm(root))
    root *= np.sqrt(kept)
    return FactorCovariance(root.T, added)


class Shrinkage(NamedTuple):
    dense: Callable[[Floats, Floats], Floats]
    low_rank: Callable[[Floats], FactorCovariance]


# By their names in estimate.covariance.
SHRINKAGE = {
    "shrunk_correlation": Shrinkage(shrink_correlations, low_rank_correlations),
    "ledoit_wolf": Shrinkage(shrink_ledoit_wolf, low_rank_ledoit_wolf),
}


def _ledoit_wolf_terms(returns: Floats, trace: float, square_sum: float) -> tuple[float, float]:
    """The multiple of the unbiased sample that is kept, and what is added to its diagonal."""
    rows, assets = returns.shape
    divisor = (rows - 1) / rows
    mean = np.full(rows, 1 / rows) @ returns
    distances = np.einsum("ij,ij->i", returns, returns) - 2 * (returns @ mean) + mean @ mean
    level = divisor * trace / assets
    square_norm = divisor**2 * square_sum
    dispersion = square_norm - assets * level**2
    noise = (distances @ distances / rows - square_norm) / rows
    intensity = min(max(noise, 0.0) / dispersion, 1.0) if dispersion > 0 else 0.0
    return divisor * (1 - intensity), intensity * level


def _correlation_intensity(returns: Floats, precision: Floats, square_sum: float) -> float:
    """Σ Var(rᵢⱼ) / Σ rᵢⱼ² over i ≠ j, of which `square_sum` is the divisor."""
    if square_sum <= 0:
        return 1.0
    rows = len(returns)
    mean = np.full(rows, 1 / rows) @ returns
    products = _squared_products(np.ascontiguousarray(returns), mean, precision)
    noise = rows / (rows - 1) ** 3 * products - square_sum / (rows - 1)
    return min(max(noise, 0.0) / square_sum, 1.0)


def _precision(variance: Floats) -> Floats:
    return np.divide(1.0, variance, out=np.zeros_like(variance), where=variance > _NO_VARIANCE)


def _gram_norm(root: Floats) -> float:
    """The sum of the squares in root' root, from the rows' smaller product."""
    return _square_sum(root @ root.T)


def _square_sum(matrix: Floats) -> float:
    return float(np.vdot(matrix, matrix))


@entry
def _squared_correlations(sample: Floats, precision: Floats) -> float:
    """Σ rᵢⱼ² over i ≠ j."""
    total, scaled = 0.0, np.empty(len(sample))
    for i in range(len(sample)):
        row = sample[i]
        for j in range(i):
            scaled[j] = row[j] * precision[j]
        total += precision[i] * dot(scaled, row, i)
    return 2 * total


@entry
def _squared_products(returns: Floats, mean: Floats, precision: Floats) -> float:
    """Σ (zᵢ zⱼ)² over the rows and i ≠ j, for standardised returns z: (Σ zᵢ²)² − Σ zᵢ⁴ a row."""
    assets = len(mean)
    total, squares, ones = 0.0, np.empty(assets), np.ones(assets)
    for t in range(len(returns)):
        row = returns[t]
        for i in range(assets):
            squares[i] = (row[i] - mean[i]) ** 2 * precision[i]
        total += dot(squares, ones, assets) ** 2 - dot(squares, squares, assets)
    return total
