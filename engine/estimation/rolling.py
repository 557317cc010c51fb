"""The window of returns, and its covariance updated in place as the window rolls.

The sums restart on fixed rows and are rolled from there one row at a time. Rounding cannot build
up, and an estimate does not depend on which dates were asked for before it: a scheduled run gets
the same bits as a backtest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs

from .._types import Floats
from .history import Counts, History, Universe

# Subtracting this many times the variance that remains would cost four of its digits.
_CANCELLATION = 1e4

_GEMM, _GER = get_blas_funcs(("gemm", "ger"), dtype=np.float64)


def row_weights(rows: int, half_life: float | None) -> Floats:
    """Weights that add up to 1, oldest first: equal, or halving every `half_life` rows back."""
    weights = np.ones(rows) if half_life is None else 0.5 ** (np.arange(rows)[::-1] / half_life)
    return weights / weights.sum()


@dataclass(frozen=True)
class Window:
    """`returns` is rows × assets, oldest first. An asset owns its last `counts` rows."""

    returns: Floats
    counts: Counts

    @property
    def is_full(self) -> bool:
        return bool(self.counts.min() == len(self.returns))

    def mean(self, weights: Floats) -> Floats:
        """Each asset's weighted mean over its own rows."""
        if self.is_full:
            return weights @ self.returns
        own = self._own_weights(weights)
        return (own * self.returns).sum(axis=0)

    def completed(self, weights: Floats) -> Floats:
        """The returns, with each young asset's spread over the window at its own mean and variance.

        Any estimator then gives a semidefinite matrix, and old assets keep their whole history.
        A young asset's correlations shrink by the root of the share of the window that it owns.
        """
        if self.is_full:
            return self.returns
        own, mean = self._own_weights(weights), self.mean(weights)
        deviations = np.where(own > 0, self.returns - mean, 0.0)
        squares = deviations**2
        wanted = _ratio((own * squares).sum(axis=0), 1 - (own**2).sum(axis=0))
        found = weights @ squares / (1 - weights @ weights)
        return mean + deviations * np.sqrt(_ratio(wanted, found))

    def _own_weights(self, weights: Floats) -> Floats:
        age = np.arange(len(weights))[::-1, None]
        own = np.where(age < self.counts, weights[:, None], 0.0)
        return _ratio(own, own.sum(axis=0))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def weighted_covariance(returns: Floats, weights: Floats) -> Floats:
    """The unbiased covariance; with equal weights its divisor is the rows less one."""
    scaled = (returns - weights @ returns) * np.sqrt(weights / (1 - weights @ weights))[:, None]
    return scaled.T @ scaled


class RollingWindow:
    """The last `length` returns of a universe, on rows asked for in any order."""

    def __init__(
        self, history: History, length: int, half_life: float | None, restart_every: int
    ) -> None:
        self._history, self._length, self._restart_every = history, length, restart_every
        self._weights = row_weights(length, half_life)
        self._decay = 1.0 if half_life is None else 0.5 ** (1 / half_life)
        self._half_life = half_life
        self._universe: Universe | None = None
        self._anchor = self._first = 0
        self._summed_to: int | None = None
        self._segment = self._sums = self._covariance = np.empty((0, 0))
        self._centre = self._offset = np.empty(0)

    def window(self, row: int, universe: Universe) -> Window:
        """The window that ends on `row`; shorter while no asset has a full one."""
        anchor = max(row - row % self._restart_every, min(row, self._length))
        if universe is not self._universe or anchor != self._anchor:
            self._universe, self._anchor, self._summed_to = universe, anchor, None
            self._first = max(anchor - self._length + 1, 0)
            rows = self._history.returns[self._first : anchor + self._restart_every]
            self._segment = rows.take(universe.columns, axis=1)
        counts = np.clip(self._history.length[row, universe.columns], 0, self._length)
        return Window(self._rows(row, int(counts.max())), counts)

    def covariance(self, row: int, universe: Universe) -> Floats:
        """The unbiased covariance, in a buffer that the next call overwrites."""
        window = self.window(row, universe)
        if not window.is_full or len(window.returns) < self._length:
            weights = row_weights(len(window.returns), self._half_life)
            return weighted_covariance(window.completed(weights), weights)
        if self._summed_to is None or self._summed_to > row:
            self._restart(self._anchor)
        for later in range((self._summed_to or 0) + 1, row + 1):
            self._roll(later)
        scale = 1 / (1 - self._weights @ self._weights)
        offset = self._offset * np.sqrt(scale)
        if self._covariance.shape != self._sums.shape:
            self._covariance = np.empty_like(self._sums)
        np.multiply(self._sums, scale, out=self._covariance)
        _GER(-1.0, offset, offset, a=self._covariance.T, overwrite_a=True)
        np.fill_diagonal(self._covariance, np.maximum(self._covariance.diagonal(), 0.0))
        return self._covariance

    def _rows(self, last: int, count: int) -> Floats:
        end = last + 1 - self._first
        return self._segment[end - count : end]

    def _restart(self, row: int) -> None:
        # Sums about the mean, so that a riskless asset's variance does not cancel to noise.
        returns = self._rows(row, self._length)
        self._centre = self._weights @ returns
        scaled = (returns - self._centre) * np.sqrt(self._weights)[:, None]
        self._sums, self._summed_to = scaled.T @ scaled, row
        self._offset = np.zeros_like(self._centre)

    def _roll(self, row: int) -> None:
        rows = self._rows(row, self._length + 1)
        newest, oldest = np.sqrt(self._weights[-1]), np.sqrt(self._weights[0] * self._decay)
        entering, leaving = (rows[-1] - self._centre) * newest, (rows[0] - self._centre) * oldest
        left, right = np.array([entering, leaving]).T, np.array([entering, -leaving]).T
        _GEMM(1.0, left, right, self._decay, self._sums.T, trans_b=True, overwrite_c=True)
        self._offset = self._decay * self._offset + newest * entering - oldest * leaving
        self._summed_to = row
        variance = self._sums.diagonal() - self._offset**2
        if not (leaving**2 + self._offset**2 <= _CANCELLATION * variance).all():
            self._restart(row)
