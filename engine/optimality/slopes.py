"""The slopes on the two sides of a value, and how far a multiplier is from lying between them."""

import numpy as np

from .._compile import entry
from .._types import Floats


@entry
def tier_slopes(values: Floats, edges: Floats, slopes: Floats, near: float) -> Floats:
    """The slopes just below and just above each value, shape (2, values)."""
    sides = np.empty((2, len(values)))
    for i in range(len(values)):
        edge_row, slope_row = min(i, len(edges) - 1), min(i, len(slopes) - 1)
        below = above = 0
        for j in range(edges.shape[1]):
            below += edges[edge_row, j] < values[i] - near
            above += edges[edge_row, j] <= values[i] + near
        sides[0, i], sides[1, i] = slopes[slope_row, below], slopes[slope_row, above]
    return sides


@entry
def open_at_bounds(
    sides: Floats, values: Floats, lower: Floats, upper: Floats, near: float
) -> float:
    """Make the slope beyond a bound infinite. Returns the largest breach of a bound."""
    worst = 0.0
    for i in range(len(values)):
        under = lower[min(i, len(lower) - 1)] - values[i]
        over = values[i] - upper[min(i, len(upper) - 1)]
        if under >= -near:
            sides[0, i] = -np.inf
        if over >= -near:
            sides[1, i] = np.inf
        worst = max(worst, under, over)
    return worst


@entry
def row_breaches(
    values: Floats, reach: Floats, multipliers: Floats, lower: Floats, upper: Floats, price: Floats
) -> tuple[float, Floats, float]:
    """For limits whose excess costs `price`: the worst relative excess of a hard one, how far
    each multiplier is outside its interval, and the penalties paid.
    """
    worst, outside, paid = 0.0, np.empty(len(values)), 0.0
    for j in range(len(values)):
        under, over = (lower[j] - values[j]) / reach[j], (values[j] - upper[j]) / reach[j]
        hard, excess = price[j] == np.inf, max(under, over, 0.0)
        worst = max(worst, excess if hard else 0.0)
        paid += 0.0 if hard else price[j] * excess * reach[j]
        least = -price[j] if under > -1e-9 else price[j] if over > 1e-9 and not hard else 0.0
        most = price[j] if over > -1e-9 else -price[j] if under > 1e-9 and not hard else 0.0
        outside[j] = max(least - multipliers[j], multipliers[j] - most, 0.0)
    return worst, outside, paid


def add_kink(
    sides: Floats, values: Floats, near: float, left: Floats | float, right: float
) -> None:
    """Add the slopes of a function with one kink, at zero."""
    sides[0] += np.where(values <= near, left, right)
    sides[1] += np.where(values < -near, left, right)


def outside(multipliers: Floats, sides: Floats) -> Floats:
    return np.maximum(np.maximum(sides[0] - multipliers, multipliers - sides[1]), 0.0)
