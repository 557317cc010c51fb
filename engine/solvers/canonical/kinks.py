"""The piecewise-linear terms of the model, packed into flat arrays."""

from typing import NamedTuple

import numpy as np

from ..._compile import entry, plain_entry
from ..._types import Floats, Ints


class Kinks(NamedTuple):
    """Term k owns the entries start[k] to start[k + 1] − 1.

    Its first knot is its lower bound and its last its upper bound; either may be infinite, and
    they may coincide. `slopes[j]` holds to the right of `knots[j]`, so the last is infinite.
    """

    start: Ints
    knots: Floats
    slopes: Floats

    @property
    def lower(self) -> Floats:
        return self.knots[self.start[:-1]]

    @property
    def upper(self) -> Floats:
        return self.knots[self.start[1:] - 1]


class Tiers(NamedTuple):
    """Terms with knots at centre + breakpoints. The two tables have one row, or one per term."""

    lower: Floats
    upper: Floats
    centre: Floats
    breakpoints: Floats
    slopes: Floats


_NO_BREAKPOINTS, _NO_SLOPE = np.zeros((1, 0)), np.zeros((1, 1))


def bounds(lower: Floats, upper: Floats) -> Tiers:
    return Tiers(lower, upper, lower, _NO_BREAKPOINTS, _NO_SLOPE)


def packed(*groups: Tiers) -> Kinks:
    terms = knots = 0
    for group in groups:
        terms += len(group.lower)
        knots += len(group.lower) * (group.breakpoints.shape[1] + 2)
    kinks, first, end = _room(terms, knots), 0, 0
    for group in groups:
        end = write_tiers(*group, kinks.start[first:], kinks.knots, kinks.slopes, end)
        first += len(group.lower)
    return _trimmed(kinks, end)


def joined(*parts: Kinks) -> Kinks:
    starts, offset = [parts[0].start], len(parts[0].knots)
    for part in parts[1:]:
        starts.append(part.start[1:] + offset)
        offset += len(part.knots)
    knots, slopes = [part.knots for part in parts], [part.slopes for part in parts]
    return Kinks(np.concatenate(starts), np.concatenate(knots), np.concatenate(slopes))


def with_kink(
    kinks: Kinks,
    terms: Ints | slice,
    at: Floats | float,
    left: Floats | float,
    right: Floats | float,
) -> Kinks:
    """Add to each of `terms` the function with slope `left` below `at`, and `right` above it."""
    added = np.zeros((3, len(kinks.start) - 1))
    added[0, terms], added[1, terms], added[2, terms] = at, left, right
    return _rewritten(kinks, kinks.lower, kinks.upper, added)


def restricted(kinks: Kinks, lower: Floats, upper: Floats) -> Kinks:
    """The same terms on narrower intervals, which must not be empty."""
    return _rewritten(kinks, lower, upper, np.zeros((3, len(lower))))


def _rewritten(kinks: Kinks, lower: Floats, upper: Floats, added: Floats) -> Kinks:
    out = _room(len(lower), len(kinks.knots) + len(lower))
    return _trimmed(out, _rewrite(*kinks, lower, upper, added, *out))


def _room(terms: int, knots: int) -> Kinks:
    return Kinks(np.empty(terms + 1, dtype=np.int64), np.empty(knots), np.empty(knots))


def _trimmed(kinks: Kinks, count: int) -> Kinks:
    return Kinks(kinks.start, kinks.knots[:count], kinks.slopes[:count])


@plain_entry
def write_tiers(
    lower: Floats,
    upper: Floats,
    centre: Floats,
    breakpoints: Floats,
    tiers: Floats,
    start: Ints,
    knots: Floats,
    slopes: Floats,
    end: int,
) -> int:
    for k in range(len(lower)):
        edge_row, tier_row = min(k, len(breakpoints) - 1), min(k, len(tiers) - 1)
        start[k] = end
        knots[end] = lower[k]
        slopes[end] = tiers[tier_row, 0] if lower[k] < upper[k] else 0.0
        for j in range(breakpoints.shape[1]):
            knot, slope = centre[k] + breakpoints[edge_row, j], tiers[tier_row, j + 1]
            if knot >= upper[k] or lower[k] == upper[k]:
                break
            if knot > knots[end] and slope != slopes[end]:
                end += 1
                knots[end] = knot
            slopes[end] = slope
        knots[end + 1], slopes[end + 1] = upper[k], np.inf
        end += 2
    start[len(lower)] = end
    return end


@plain_entry
def _rewrite(
    old_start: Ints,
    old_knots: Floats,
    old_slopes: Floats,
    lower: Floats,
    upper: Floats,
    added: Floats,
    start: Ints,
    knots: Floats,
    slopes: Floats,
) -> int:
    end = 0
    for k in range(len(lower)):
        start[k] = end
        at, left, right = added[0, k], added[1, k], added[2, k]
        j, knot = old_start[k], lower[k]
        while True:
            while j + 2 < old_start[k + 1] and old_knots[j + 1] <= knot:
                j += 1
            knots[end], slopes[end] = knot, old_slopes[j] + (right if knot >= at else left)
            end += 1
            knot = at if left < right and knot < at < old_knots[j + 1] else old_knots[j + 1]
            if knot >= upper[k]:
                break
        knots[end], slopes[end] = upper[k], np.inf
        end += 1
    start[len(lower)] = end
    return end


def cut(kinks: Kinks, hinges: Floats, impact: Floats) -> Kinks:
    """The same terms, with a knot wherever a cap's hinge bends or an impact is centred."""
    terms = len(kinks.start) - 1
    added = np.count_nonzero(hinges[:, 1] < hinges[:, 2]) + impact.shape[1]
    out = _room(terms, len(kinks.knots) + added)
    return _trimmed(out, _cut(*kinks, hinges, impact, *out))


@plain_entry
def _cut(
    old_start: Ints,
    old_knots: Floats,
    old_slopes: Floats,
    hinges: Floats,
    impact: Floats,
    start: Ints,
    knots: Floats,
    slopes: Floats,
) -> int:
    end = 0
    for k in range(len(old_start) - 1):
        start[k] = end
        for j in range(old_start[k], old_start[k + 1]):
            knot = old_knots[j]
            following = old_knots[j + 1] if j + 1 < old_start[k + 1] else knot
            while True:
                knots[end], slopes[end], nearest = knot, old_slopes[j], following
                end += 1
                for cap in range(len(hinges)):
                    if hinges[cap, 1, k] < hinges[cap, 2, k] and hinges[cap, 0, k] > knot:
                        nearest = min(nearest, hinges[cap, 0, k])
                if impact.shape[1] and impact[1, k] > 0.0 and impact[0, k] > knot:
                    nearest = min(nearest, impact[0, k])
                if not nearest < following:
                    break
                knot = nearest
    start[len(old_start) - 1] = end
    return end


def values(kinks: Kinks, z: Floats) -> Floats:
    """Each term's value at z, counted from zero or from the bound nearest to zero."""
    counts = np.diff(kinks.start)
    inside = np.repeat(np.clip(z, kinks.lower, kinks.upper), counts)[:-1]
    finite = np.isfinite(kinks.slopes[:-1])
    left, right = kinks.knots[:-1][finite], kinks.knots[1:][finite]
    pieces = np.zeros(len(kinks.knots))
    width = np.clip(inside[finite], left, right) - np.clip(0.0, left, right)
    pieces[:-1][finite] = kinks.slopes[:-1][finite] * width
    return np.add.reduceat(pieces, kinks.start[:-1])


def selected(kinks: Kinks, terms: Ints, scales: Floats) -> Kinks:
    """These terms alone, each times its scale."""
    out = _room(len(terms), int((kinks.start[terms + 1] - kinks.start[terms]).sum()))
    _select(*kinks, terms, scales, *out)
    return out


@plain_entry
def _select(
    old_start: Ints,
    old_knots: Floats,
    old_slopes: Floats,
    terms: Ints,
    scales: Floats,
    start: Ints,
    knots: Floats,
    slopes: Floats,
) -> None:
    end = start[0] = 0
    for k in range(len(terms)):
        for j in range(old_start[terms[k]], old_start[terms[k] + 1]):
            knots[end], slopes[end], end = old_knots[j], scales[k] * old_slopes[j], end + 1
        start[k + 1] = end


@entry
def slopes_at(start: Ints, knots: Floats, slopes: Floats, z: Floats) -> Floats:
    """Each term's slope just right of z, and its distance from a knot, shape (2, terms)."""
    found = np.empty((2, len(z)))
    for k in range(len(z)):
        j = start[k]
        while j + 2 < start[k + 1] and knots[j + 1] <= z[k]:
            j += 1
        found[0, k] = slopes[j]
        found[1, k] = min(z[k] - knots[j], knots[j + 1] - z[k])
    return found


@entry
def slopes_beside(start: Ints, knots: Floats, slopes: Floats, z: Floats, near: Floats) -> Floats:
    """Each term's slopes `near` below and above z, which are infinite past a bound."""
    found = np.empty((2, len(z)))
    for k in range(len(z)):
        found[0, k], found[1, k] = -np.inf, slopes[start[k]]
        for j in range(start[k], start[k + 1]):
            if knots[j] < z[k] - near[k] and j + 1 < start[k + 1]:
                found[0, k] = slopes[j]
            if knots[j] <= z[k] + near[k]:
                found[1, k] = slopes[j]
    return found
