"""Every knot, lifted to a complementary pair and eliminated again (PTW 4.5 to 4.8).

A kink at d with a jump Δ in slope has z − d = p − q + s(v), v + w = Δ and p·w = q·v = μ. A lower
bound keeps only p and w = −v, an upper bound only q and v, and an equality only v.

s is the inverse of the spline's slope, and zero without smoothing. Keeping the spline on the dual
side like this is what holds the number of iterations flat as its width shrinks.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..._compile import entry, kernel
from ..._types import Floats, Ints
from ..canonical.kinks import Kinks

KINK, LOWER, UPPER, EQUAL = range(4)
AT, P, Q, V, W, WEIGHT, DV, DP, DQ = range(9)  # Rows of `Lifting.state`.


class Lifting(NamedTuple):
    start: Ints  # Term k owns the pairs start[k] to start[k + 1] − 1.
    kind: np.ndarray
    state: Floats
    width: float
    cubic: bool


def lift(kinks: Kinks, z: Floats, reach: Floats, mu: float, width: float, cubic: bool) -> Lifting:
    """A point of the central path for each kink, and slacks of at least `reach` for each bound."""
    first, last = kinks.start[:-1], kinks.start[1:] - 1
    kind = np.full(len(kinks.knots), KINK, dtype=np.int8)
    fixed = kinks.lower == kinks.upper
    kind[first], kind[last] = np.where(fixed, EQUAL, LOWER), UPPER
    with np.errstate(invalid="ignore"):
        jump = np.diff(kinks.slopes, prepend=0.0)
    kept = np.isfinite(kinks.knots) & ((kind != KINK) | (jump > 0))
    kept[last[fixed]] = False
    start = np.concatenate([[0], np.cumsum(kept)])[kinks.start]
    state = np.zeros((9, start[-1]))
    state[AT], state[W] = kinks.knots[kept], jump[kept]
    lifting = Lifting(start, kind[kept], state, float(width), cubic)
    _centre(lifting.start, lifting.kind, state, z, reach, mu)
    return lifting


@entry
def _centre(start: Ints, kind: Ints, s: Floats, z: Floats, reach: Floats, mu: float) -> None:
    for k in range(len(z)):
        for j in range(start[k], start[k + 1]):
            offset, jump = z[k] - s[AT, j], s[W, j]
            if kind[j] == KINK:
                larger = mu / jump + (abs(offset) + sqrt(offset**2 + (2 * mu / jump) ** 2)) / 2
                smaller = mu / (jump - mu / larger)
                s[P, j], s[Q, j] = (larger, smaller) if offset > 0.0 else (smaller, larger)
                s[V, j], s[W, j] = mu / s[Q, j], mu / s[P, j]
                continue
            s[V, j] = 0.0
            if kind[j] == LOWER:
                s[P, j] = max(abs(offset), reach[k])
                s[V, j] = -mu / s[P, j]
            elif kind[j] == UPPER:
                s[Q, j] = max(abs(offset), reach[k])
                s[V, j] = mu / s[Q, j]
            s[W, j] = -s[V, j]


@kernel
def _spline(v: float, w: float, width: float, cubic: bool) -> tuple[float, float]:
    """s(v) and its derivative, for the splines Δ(ε − |t|)²/4ε and Δ(ε − |t|)³/6ε²."""
    if not cubic:
        return width * (v - w) / (v + w), 2 * width / (v + w)
    root = sqrt(2 * min(v, w) / (v + w))
    return width * (root - 1 if v < w else 1 - root), width / ((v + w) * root)


@entry
def weigh(
    start: Ints,
    kind: Ints,
    s: Floats,
    width: float,
    cubic: bool,
    step: float,
    z: Floats,
    softness: Floats,
    sums: Floats,
) -> float:
    """Take `step` along the last direction, and linearise each pair there. Returns the gap.

    `sums` gets, for each term, its multiplier, its weight in the Newton system, its pull on the
    predictor, and the worst error in its pairs' equations.
    """
    gap = 0.0
    for k in range(len(z)):
        multiplier = total = pull = error = 0.0
        for j in range(start[k], start[k + 1]):
            p, q = s[P, j] + step * s[DP, j], s[Q, j] + step * s[DQ, j]
            v, w = s[V, j] + step * s[DV, j], s[W, j] - step * s[DV, j]
            s[P, j], s[Q, j], s[V, j], s[W, j] = p, q, v, w
            offset, give = z[k] - s[AT, j], softness[k]
            if width > 0.0 and kind[j] == KINK:
                shift, bend = _spline(v, w, width, cubic)
                offset, give = offset - shift, give + bend
            weight = 1 / give if kind[j] == EQUAL else v * w / (p * v + q * w + give * v * w)
            s[WEIGHT, j] = weight
            multiplier += v
            total += weight
            pull += weight * offset
            error = max(error, abs(offset - p + q))
            gap += p * w + q * v
        sums[0, k], sums[1, k], sums[2, k], sums[3, k] = multiplier, total, pull, error
    return gap


@kernel
def _aims(s: Floats, j: int, mu: float, trust: float) -> tuple[float, float, float, float]:
    """What p and q aim for: μ, less a share of the predictor's second-order terms, over w and v.

    Then 1 / w and 1 / v, from one division. Each is zero for a half that the pair lacks.
    """
    v, w, second = s[V, j], s[W, j], trust * s[DV, j]
    inverse = 1 / (v * w)
    over_w, over_v = v * inverse if s[P, j] > 0.0 else 0.0, w * inverse if s[Q, j] > 0.0 else 0.0
    return (mu + second * s[DP, j]) * over_w, (mu - second * s[DQ, j]) * over_v, over_w, over_v


@entry
def recentre(start: Ints, s: Floats, mu: float, trust: float, pull: Floats) -> None:
    """Turn each term's pull on the predictor into its pull on the corrector."""
    for k in range(len(pull)):
        for j in range(start[k], start[k + 1]):
            for_p, for_q, _, _ = _aims(s, j, mu, trust)
            pull[k] += s[WEIGHT, j] * (for_q - for_p)


@entry
def follow(
    start: Ints,
    kind: Ints,
    s: Floats,
    width: float,
    cubic: bool,
    z: Floats,
    dz: Floats,
    mu: float,
    trust: float,
) -> tuple[float, float]:
    """Each pair's direction, given the terms'.

    Returns the longest step that keeps all pairs positive, and the gap's second-order term.
    """
    fastest, second = 0.5, 0.0
    for k in range(len(z)):
        for j in range(start[k], start[k + 1]):
            p, q = s[P, j], s[Q, j]
            for_p, for_q, over_w, over_v = _aims(s, j, mu, trust)
            offset = (z[k] - s[AT, j]) + dz[k]  # z + dz would round a tiny step away.
            if width > 0.0 and kind[j] == KINK:
                offset -= _spline(s[V, j], s[W, j], width, cubic)[0]
            dv = s[WEIGHT, j] * (offset - for_p + for_q)
            dp = for_p + p * (dv * over_w - 1)
            dq = for_q - q * (dv * over_v + 1)
            s[DV, j], s[DP, j], s[DQ, j] = dv, dp, dq
            second += dv * (dq - dp)
            # Each is the share of the way to zero that a whole step goes.
            fastest = max(fastest, max(dv * over_w, -dv * over_v))
            if max(-dp - fastest * p, -dq - fastest * q) > 0.0:
                fastest = max(fastest, -dp / (p or 1.0), -dq / (q or 1.0))
    return 1 / fastest, second
