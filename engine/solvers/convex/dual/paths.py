"""Each asset's best weights through all periods of a plan, by dynamic programming.

The least cost of reaching a weight has a piecewise-linear slope. Its graph is kept as a *curve*: a
row of weights and a row of slopes, which goes on straight down and up from its ends. A period's own
terms add to the slopes, and the trade into the next period adds to the weights.
"""

from ...._compile import kernel, plain_entry, signed_and_absolute
from ...._types import Floats, Ints


@kernel
def _read(along: Floats, across: Floats, count: int, k: int, at: float) -> float:
    """A curve's other coordinate at a place before corner k, measured from the nearer corner."""
    if k == 0 or k == count:
        return across[min(k, count - 1)]
    near = k if along[k] - at < at - along[k - 1] else k - 1
    rate = (across[k] - across[k - 1]) / (along[k] - along[k - 1])
    return across[near] + (at - along[near]) * rate


@kernel
def _hold(curve: Floats, count: int, knots: Floats, slopes: Floats, far: float, out: Floats) -> int:
    """Add a position's term. Returns the count of corners, which is zero if it is out of reach."""
    k = size = 0
    for j in range(len(knots)):
        knot = min(max(knots[j], -far), far)
        while k < count and curve[0, k] < knot:
            out[0, size], out[1, size] = curve[0, k], curve[1, k] + slopes[max(j - 1, 0)]
            k, size = k + 1, size + int(j > 0)
        if k < count and curve[0, 0] <= knot:
            slope = _read(curve[0], curve[1], count, k, knot)
            for side in range(max(j - 1, 0), min(j + 1, len(knots) - 1)):
                out[0, size], out[1, size], size = knot, slope + slopes[side], size + 1
    return size


@kernel
def _trade(
    curve: Floats, count: int, knots: Floats, slopes: Floats, far: float, stops: Floats, out: Floats
) -> int:
    """Add a trade's term. `stops` gets the weight from which each of its tiers is traded."""
    k = size = 0
    for j in range(len(knots)):
        shift = min(max(knots[j], -far), far)
        if j:
            out[0, size], out[1, size], size = stops[j - 1] + shift, slopes[j - 1], size + 1
        while k < count and curve[1, k] < slopes[j]:
            out[0, size], out[1, size] = curve[0, k] + shift, curve[1, k]
            k, size = k + 1, size + 1
        stops[j] = _read(curve[1], curve[0], count, k, slopes[j])
        if j + 1 < len(knots):
            out[0, size], out[1, size], size = stops[j] + shift, slopes[j], size + 1
            if knots[j] < 0.0 < knots[j + 1]:  # Between two far corners, digits would be lost.
                out[0, size], out[1, size], size = stops[j], slopes[j], size + 1
    return size


@plain_entry
def best_paths(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    stiffness: Floats,
    pull: Floats,
    far: float,
    rounding: float,
    curves: Floats,
    stops: Floats,
    x: Floats,
    piece: Ints,
    run: Ints,
) -> int:
    """Minimise ½·stiffness·x² − pull·x and the terms, with no weight beyond `far`.

    A weight or a trade within `rounding` of a knot is held on it.

    `pull` has a row per period, and the last terms are the trades. Writes the weights, and their
    and the trades' pieces as in `Thresholds`. Periods between which an asset's trade is held move
    as one *run*; `run` numbers the free ones from 1. Returns their count, or −1 if limits conflict.
    """
    (periods, n), runs, before, after = pull.shape, 0, curves[0], curves[1]
    to_trade = len(start) - 1 - periods * n  # From a weight's term to that of the trade into it.
    for i in range(n):
        count = 3
        for corner in range(count):
            before[0, corner], before[1, corner] = (corner - 1) * far, 0.0
        for t in range(periods):
            k = t * n + i
            if t:
                own = slice(start[to_trade + k], start[to_trade + k + 1])
                count = _trade(after, count, knots[own], slopes[own], 2 * far, stops[own], before)
            own = slice(start[k], start[k + 1])
            count = _hold(before, count, knots[own], slopes[own], far, after)
            if not count:
                return -1
            for corner in range(count):
                after[1, corner] += stiffness[k] * after[0, corner] - pull[t, i]
        corner = 0
        while corner < count and after[1, corner] < 0.0:
            corner += 1
        z, end, is_free = _read(after[1], after[0], count, corner, 0.0), periods, True
        for t in range(periods - 1, -1, -1):
            k = t * n + i
            j = start[k]
            while j + 1 < start[k + 1] and knots[j + 1] <= z + rounding:
                j += 1
            is_held = z - rounding <= knots[j] or j + 1 == start[k + 1]
            z = knots[j] if is_held else z
            x[k], piece[k], is_free = z, 2 * j + 1 - int(is_held), is_free and not is_held
            if t:
                j, last = start[to_trade + k], start[to_trade + k + 1] - 1
                while j < last and z - stops[j] + rounding >= knots[j + 1]:
                    j += 1
                is_held = j == last or z - stops[j] - rounding <= knots[j]
                piece[(periods - 1) * n + k] = 2 * j + 1 - int(is_held)
                z = z - knots[j] if is_held else stops[j]
            if not (t and is_held):
                runs += int(is_free)
                for member in range(t, end):
                    run[member * n + i] = runs if is_free else 0
                end, is_free = t, True
    return runs


@plain_entry
def linearise_paths(rows: Floats, x: Floats, run: Ints, normals: Floats, sums: Floats) -> None:
    """Add up the rows' gradients on the runs, their values, and the sizes of their terms."""
    for j in range(len(rows)):
        sums[0, j], sums[1, j] = signed_and_absolute(rows[j], x)
        for k in range(len(x)):
            if rows[j, k] != 0.0 and run[k]:
                normals[j, run[k] - 1] += rows[j, k]
