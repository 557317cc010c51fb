"""The bound where a soft deviation is exceeded.

Its penalty is concave in the variance, which is what the envelope's dual prices. So the cap is made
hard at one deviation after another. Each dual value bounds the rest of the objective by a line in
the variance, and the next deviation is where those lines and the penalty together are least.
"""

import numpy as np

from ..._types import Floats
from ..canonical.caps import Deviation
from ..convex.dual.bounding import maximise
from .enveloped import EnvelopeTree
from .nodes import PlainTree

_MOST_LINES = 24
# The search stops once the lines are within this share of the gap of all that they could prove.
_NEAR = 0.1


def exceeded(plain: PlainTree, x: Floats) -> Deviation | None:
    """The deviation that pays most."""
    caps, found, most = plain.program.caps, None, 0.0
    for each in caps.deviations:
        limit, penalty = caps.limit[each.cap], caps.penalty[each.cap]
        excess = each.at(x)[0] - limit * (1 + 1e-9)
        if penalty < np.inf and penalty * excess > most:
            found, most = each, penalty * excess
    return found


def harden(tree: EnvelopeTree, cap: int, at: float) -> None:
    """Limit the deviation to `at`, and charge the penalty for that."""
    caps = tree.plain.program.caps
    tree.dual.offset = tree.relaxation.offset + caps.penalty[cap] * (at - caps.limit[cap])
    tree.dual.set_limit(tree.relaxation.place_of(cap), at)


def swept(tree: EnvelopeTree, deviation: Deviation, at: float) -> float:
    """A bound on all answers that beat the best. The tree's relaxation has this cap as hard."""
    plain, dual, cap = tree.plain, tree.dual, deviation.cap
    caps, cutoff, root = plain.program.caps, tree.search.cutoff, plain.root
    limit, penalty, centre = caps.limit[cap], caps.penalty[cap], deviation.centre[: len(dual.x)]
    widest = caps.unit[cap] * np.maximum(root.upper - centre, centre - root.lower).sum()
    place, tolerance = dual.m + tree.relaxation.place_of(cap), plain.tolerance(cutoff)
    lines, unknowns, bound, reachable, farthest = [], tree.first, -np.inf, cutoff, at

    def slack(value: float) -> float:
        return _NEAR * max(abs(cutoff - value), _NEAR * tolerance)

    while len(lines) < _MOST_LINES and not tree.search.is_late:
        harden(tree, cap, at)
        dual.restart(tree.root_pieces, unknowns)
        value, has_converged = maximise(dual, np.inf, slack, plain.info)
        if not np.isfinite(value):
            break
        rate = dual.multipliers[place] / 2
        lines.append((value - penalty * (at - limit) + rate * at**2, rate))
        if has_converged:
            unknowns, reachable = tree.softened(), min(reachable, value)
        heights, rates = np.array(lines).T
        bound, least_at = _least(heights, rates, limit, penalty, max(widest, limit))
        if reachable - bound <= _NEAR * max(cutoff - bound, tolerance):
            break
        at = min(least_at, 3 * farthest)
        farthest = max(farthest, at)
    return bound


def _least(
    heights: Floats, rates: Floats, limit: float, penalty: float, widest: float
) -> tuple[float, float]:
    """The least of max(heights − rates·σ²) + penalty·(σ − limit)⁺ up to `widest`, and its σ.

    It falls up to the limit, and is then concave between the crossings of the lines.
    """
    if widest == np.inf and rates.min() > 0:
        return -np.inf, np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.sqrt((heights[:, None] - heights) / (rates[:, None] - rates)).ravel()
    places = np.append(crossings[(limit < crossings) & (crossings < widest)], [limit, widest])
    places = places[places < np.inf]
    values = (heights - rates * places[:, None] ** 2).max(axis=1) + penalty * (places - limit)
    return float(values.min()), float(places[values.argmin()])
