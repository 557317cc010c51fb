"""The slopes on the two sides of a value, and how far a multiplier is from lying between them."""

import numpy as np

from .._compile import entry, kernel, of_asset, plain_entry
from .._types import Floats


@kernel
def _own(table: Floats, i: int) -> int:
    """Asset i's row of a table that may have a single, shared one."""
    return i if len(table) > 1 else 0


@kernel
def _tier_sides(
    edges: Floats, slopes: Floats, i: int, value: float, near: float
) -> tuple[float, float]:
    row, below, above = _own(edges, i), 0, 0
    for j in range(edges.shape[1]):
        below += int(edges[row, j] < value - near)
        above += int(edges[row, j] <= value + near)
    return slopes[_own(slopes, i), below], slopes[_own(slopes, i), above]


@plain_entry
def write_trades(x: Floats, target: Floats, trade: Floats) -> float:
    """Returns the size of the largest weight, before or after."""
    size = 0.0
    for i in range(len(x)):
        trade[i], size = x[i] - target[i], max(size, max(abs(x[i]), abs(target[i])))
    return size


@entry
def tier_slopes(values: Floats, edges: Floats, slopes: Floats, near: float) -> Floats:
    """The slopes just below and just above each value, shape (2, values)."""
    sides = np.empty((2, len(values)))
    for i in range(len(values)):
        sides[0, i], sides[1, i] = _tier_sides(edges, slopes, i, values[i], near)
    return sides


@plain_entry
def margins(
    gradient: Floats,
    x: Floats,
    trade: Floats,
    edges: Floats,
    slopes: Floats,
    further: Floats,
    lower: Floats,
    upper: Floats,
    max_sell: Floats,
    max_buy: Floats,
    marginal: Floats,
    near: float,
    result: Floats,
) -> tuple[float, float, float]:
    """Compare each weight's gradient with the slopes on its two sides.

    `further` has the slopes below and above of what else is charged on the trade, then of what is
    charged on the position, shape (4, assets) or (4, 1). If `marginal` is not empty, the trade's
    slopes must hold it, and the position's the rest. `result` gets the margins to selling and to
    buying, and the bounds' multipliers. Returns the worst breach of a slope, and of a bound, and
    the gradient's size, which is NaN unless it and the weights are finite.
    """
    breach = beyond = size = total = 0.0
    for i in range(len(x)):
        wanted, k = -gradient[i], i if further.shape[1] > 1 else 0
        size, total = max(size, abs(wanted)), total + wanted * x[i]
        selling, buying = _tier_sides(edges, slopes, i, trade[i], near)
        selling, buying, below, above = (
            selling + further[0, k],
            buying + further[1, k],
            further[2, k],
            further[3, k],
        )
        under, over = of_asset(lower, i) - x[i], x[i] - of_asset(upper, i)
        oversold, overbought = -trade[i] - of_asset(max_sell, i), trade[i] - of_asset(max_buy, i)
        result[2, i] = wanted - min(max(wanted, selling + below), buying + above)
        # A lot at a loss puts selling above buying.
        if max(under, oversold) >= -near and wanted < selling + below:
            result[2, i] = wanted - selling - below
        below, above = -np.inf if under >= -near else below, np.inf if over >= -near else above
        selling = -np.inf if oversold >= -near else selling
        buying = np.inf if overbought >= -near else buying
        to_sell, to_buy = wanted - selling - below, buying + above - wanted
        result[0, i], result[1, i] = max(to_sell, 0.0), max(to_buy, 0.0)
        breach = max(breach, -min(to_sell, to_buy))
        beyond = max(beyond, max(max(under, over), max(oversold, overbought)))
        if len(marginal):
            rest = wanted - marginal[i]
            breach = max(
                breach, selling - marginal[i], marginal[i] - buying, below - rest, rest - above
            )
    return breach, beyond, size + 0.0 * total


@plain_entry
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
