"""Mehrotra's predictor-corrector method on the n-dimensional problem."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..canonical.kinks import joined
from ..canonical.program import Point, PricesRunAway, Program, SolverInfo
from . import lifting
from .nonlinear import Nonlinear
from .scales import Scales, first_scales
from .systems.capped import CappedSystem

_MOST_ITERATIONS = 150
_TO_BOUNDARY, _TO_CURVED_BOUNDARY = 0.995, 0.98
# Proximal terms, relative to the natural stiffness. They keep the system regular for redundant
# rows and flat directions, and do not move the point that the method converges to.
_PROXIMAL = 1e-11
# Iterates or multipliers this many times their natural size are running away.
_RUNAWAY = 1e9
# Near a previous optimum the slacks and μ start this much smaller, farther along the path.
_WARM = (0.3, 0.01)
# With caps or impact they start here, warm or cold: the prices have far to go either way.
_NONLINEAR = (0.1, 0.1)
# A cap that leaves no room, as a leverage of one does, would drive its price without bound. So
# caps are loosened by this share of the gap, which vanishes with it.
_LEEWAY = 0.1
_KNOTS_PER_TERM = 1.5


class Iterate(NamedTuple):
    point: Point
    gap: float  # Bounds the objective's error, once the residuals are small.
    error: float  # The worst of the relative gap and residuals.
    scales: Scales
    slopes: Floats  # The multipliers of the variables' own terms.


def follow_path(
    program: Program, start: Point, system: CappedSystem, info: SolverInfo
) -> Iterator[Iterate]:
    """Yields each iterate. Ends when the iterates run away or stop improving."""
    n, kinks, caps = len(start.x), program.kinks, program.caps
    x = np.clip(start.x, kinks.lower[:n], kinks.upper[:n])
    scales, z = first_scales(program, x), program.terms(x)
    terms, norms = len(z), np.append(scales.norms, caps.unit)
    reach, runaway_prices = scales.weight * norms, program.runaway_prices(scales.gradient)
    room, mu = _WARM if start.warm else (1.0, 1.0)
    if not program.is_quadratic:
        room, mu = _NONLINEAR
    # With many tiers each knot gets a share, so that the first gap does not grow with them.
    mu *= scales.weight * scales.gradient * min(1.0, _KNOTS_PER_TERM * len(z) / len(kinks.knots))
    if len(caps):  # Each starts as if it had room, which gives its price a natural size.
        kinks, z = joined(kinks, caps.terms()), np.append(z, caps.limit - room * reach[terms:])
    pairs = lifting.lift(kinks, z, room * reach, mu, info.smoothing, info.spline == "cubic")
    count = max(int((pairs.state[[lifting.P, lifting.Q]] > 0).sum()), 1)
    nonlinear, unsolved = None, 1.0
    if not program.is_quadratic:
        nonlinear = Nonlinear(program, z[:terms], pairs.state[lifting.V, pairs.start[terms:-1]], mu)
        count, z = count + nonlinear.pairs, nonlinear.advance(0.0, z[:terms], 0.0)
    softness = _PROXIMAL * norms**2 / scales.stiffness
    base, sums, step, stuck = kinks.slopes[kinks.start[:-1]], np.empty((4, len(z))), 0.0, 0
    multiplier, weight, pull, mismatch = sums

    def direction(residual: Floats, mu: float, trust: float) -> tuple[Floats, float, float]:
        """Solve for dx. The rows' moves come from dy, which is the more accurate of the two."""
        if nonlinear:
            dz, longest, second = nonlinear.direction(system, residual, pull, weight, mu, trust)
        else:
            offsets = -pull[n:] / weight[n:]
            dx, dy = system.solve(-residual - pull[:n], offsets)
            dz, longest, second = np.concatenate([dx, dy / weight[n:] + offsets]), np.inf, 0.0
        own_longest, own_second = lifting.follow(*pairs, z, dz, mu, trust)
        return dz[:n], min(longest, own_longest), second + own_second

    for _ in range(_MOST_ITERATIONS):
        gap = lifting.weigh(*pairs, step, z, softness, sums)
        multiplier += base
        if nonlinear:
            gap += nonlinear.weigh(z, multiplier, weight)
        curved, y, prices = program.quadratic.times(x), multiplier[n:terms], multiplier[terms:]
        residual = program.linear + curved + multiplier[:n] + program.combined(y)
        gradient = float((prices * caps.unit).max(initial=scales.gradient))
        size = max(abs(x) @ (abs(program.linear) + abs(curved)), 1e-3 * scales.weight * gradient)
        size += prices @ abs(z[terms:])
        unbalanced, unsolved = abs(residual).max() / gradient, (1 - step) * unsolved
        if program.impact.size:
            # The slope of a trade that goes to zero lags as its root, which the gap accounts for.
            unbalanced = min(unbalanced, unsolved)
        error = max(gap / size, unbalanced, (mismatch / reach).max())
        runaway = max(abs(x).max() / scales.weight, (abs(multiplier) * norms).max() / gradient)
        if (prices > runaway_prices).any():
            raise PricesRunAway
        if runaway > _RUNAWAY or stuck > 5 or not np.isfinite(gap + residual.sum()):
            return
        slopes = nonlinear.own_slopes(multiplier[:n]) if nonlinear else multiplier[:n] - residual
        yield Iterate(Point(x, y.copy(), prices.copy()), gap, float(error), scales, slopes)

        weight[n:] += 1e-200
        border = nonlinear and nonlinear.border(weight[terms:])
        system.factor(weight[:n] + _PROXIMAL * scales.stiffness, weight[n:terms].copy(), border)
        _, longest, second = direction(residual, 0.0, 0.0)
        step = min(longest, 1.0)
        predicted = max((1 - step) * gap + step**2 * second, 0.0)
        mu = gap / count * min(max((predicted / gap) ** 3, 1e-6), 1.0) if gap else 0.0
        # After a short predictor its second-order term says little about the corrector's.
        trust = min(1.0, 3 * step)
        lifting.recentre(pairs.start, pairs.state, mu, trust, pull)
        dx, longest, _ = direction(residual, mu, trust)
        step = min((_TO_CURVED_BOUNDARY if nonlinear else _TO_BOUNDARY) * longest, 1.0)
        stuck = stuck + 1 if step < 1e-4 or gap < 1e-15 * size else 0
        x = x + step * dx
        z = program.terms(x)
        if nonlinear:
            z = nonlinear.advance(
                step, z, _LEEWAY * ((1 - step) * gap + step * mu * count) / gradient
            )
        info.ran(f"interior_point({system.name})", 1)
