"""The slopes on the two sides of a value, and how far a multiplier is from lying between them."""

import numpy as np

from .._compile import entry, kernel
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
def margins(
    wanted: Floats,
    x: Floats,
    of_position: Floats,
    lower: Floats,
    upper: Floats,
    trade: Floats,
    of_trade: Floats,
    max_sell: Floats,
    max_buy: Floats,
    near: float,
) -> tuple[Floats, float, float]:
    """Compare each weight's wanted slope with the slopes on its two sides.

    Makes the slopes beyond a bound infinite. Returns the margins to selling and to buying and the
    bounds' multipliers, shape (3, assets); the worst shortfall of a margin; and that of a bound.
    """
    result, breach, beyond = np.empty((3, len(x))), 0.0, 0.0
    for i in range(len(x)):
        left, right = of_position[0, i] + of_trade[0, i], of_position[1, i] + of_trade[1, i]
        result[2, i] = wanted[i] - min(max(wanted[i], left), right)
        under, over = _own(lower, i) - x[i], x[i] - _own(upper, i)
        oversold, overbought = -trade[i] - _own(max_sell, i), trade[i] - _own(max_buy, i)
        if under >= -near:
            of_position[0, i] = left = -np.inf
        if over >= -near:
            of_position[1, i] = right = np.inf
        if oversold >= -near:
            of_trade[0, i] = left = -np.inf
        if overbought >= -near:
            of_trade[1, i] = right = np.inf
        result[0, i], result[1, i] = max(wanted[i] - left, 0.0), max(right - wanted[i], 0.0)
        breach = max(breach, left - wanted[i], wanted[i] - right)
        beyond = max(beyond, under, over, oversold, overbought)
    return result, breach, beyond


@kernel
def _own(values: Floats, i: int) -> float:
    return values[i] if len(values) > 1 else values[0]


@entry
def row_breaches(
    values: Floats,
    norms: Floats,
    size: float,
    multipliers: Floats,
    lower: Floats,
    upper: Floats,
    price: Floats,
) -> tuple[float, float, float, float]:
    """For limits whose excess costs `price`: the worst relative excess of a hard one, the
    penalties paid, the size of the multipliers, and how far they are outside their intervals.
    """
    worst = paid = pull = outside = 0.0
    for j in range(len(values)):
        reach = max((norms[j] or 1.0) * size, abs(values[j]))
        under, over = (lower[j] - values[j]) / reach, (values[j] - upper[j]) / reach
        hard, excess = price[j] == np.inf, max(under, over, 0.0)
        worst = max(worst, excess if hard else 0.0)
        paid += 0.0 if hard else price[j] * excess * reach
        least = -price[j] if under > -1e-9 else price[j] if over > 1e-9 and not hard else 0.0
        most = price[j] if over > -1e-9 else -price[j] if under > 1e-9 and not hard else 0.0
        pull += norms[j] * abs(multipliers[j])
        outside += norms[j] * max(least - multipliers[j], multipliers[j] - most, 0.0)
    return worst, paid, pull, outside


def add_kink(
    sides: Floats, values: Floats, near: float, left: Floats | float, right: float
) -> None:
    """Add the slopes of a function with one kink, at zero."""
    sides[0] += np.where(values <= near, left, right)
    sides[1] += np.where(values < -near, left, right)


def outside(multipliers: Floats, sides: Floats) -> Floats:
    return np.maximum(np.maximum(sides[0] - multipliers, multipliers - sides[1]), 0.0)
