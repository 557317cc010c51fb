"""Mehrotra's predictor-corrector method on the n-dimensional problem."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..canonical.program import Point, Program, SolverInfo
from . import lifting
from .scales import Scales, first_scales
from .systems.choice import System

_MOST_ITERATIONS = 150
_TO_BOUNDARY = 0.995
# Proximal terms, relative to the natural stiffness. They keep the system regular for redundant
# rows and flat directions, and do not move the point that the method converges to.
_PROXIMAL = 1e-11
# Iterates or multipliers this many times their natural size are running away.
_RUNAWAY = 1e9
# Near a previous optimum the slacks and μ start this much smaller, farther along the path.
_WARM = (0.3, 0.01)
_KNOTS_PER_TERM = 1.5


class Iterate(NamedTuple):
    point: Point
    gap: float  # Bounds the objective's error, once the residuals are small.
    error: float  # The worst of the relative gap and residuals.
    scales: Scales


def follow_path(
    program: Program, start: Point, system: System, info: SolverInfo
) -> Iterator[Iterate]:
    """Yields each iterate. Ends when the iterates run away or stop improving."""
    n, kinks = len(start.x), program.kinks
    x = np.clip(start.x, kinks.lower[:n], kinks.upper[:n])
    scales, z = first_scales(program, x), program.terms(x)
    reach = scales.weight * scales.norms
    room, mu = _WARM if start.warm else (1.0, 1.0)
    # With many tiers each knot gets a share, so that the first gap does not grow with them.
    mu *= scales.weight * scales.gradient * min(1.0, _KNOTS_PER_TERM * len(z) / len(kinks.knots))
    pairs = lifting.lift(kinks, z, room * reach, mu, info.smoothing, info.spline == "cubic")
    count = max(int((pairs.state[[lifting.P, lifting.Q]] > 0).sum()), 1)
    softness = _PROXIMAL * scales.norms**2 / scales.stiffness
    base, sums, step, stuck = kinks.slopes[kinks.start[:-1]], np.empty((4, len(z))), 0.0, 0
    multiplier, weight, pull, mismatch = sums

    def direction(residual: Floats, mu: float, trust: float) -> tuple[Floats, float, float]:
        """Solve for dx. The rows' moves come from dy, which is the more accurate of the two."""
        offsets = -pull[n:] / row_weights
        dx, dy = system.solve(-residual - pull[:n], offsets)
        dz = np.concatenate([dx, dy / row_weights + offsets])
        return dx, *lifting.follow(*pairs, z, dz, mu, trust)

    for _ in range(_MOST_ITERATIONS):
        gap = lifting.weigh(*pairs, step, z, softness, sums)
        multiplier += base
        curved = program.quadratic.times(x)
        residual = program.linear + curved + multiplier[:n] + program.combined(multiplier[n:])
        size = max(
            abs(x) @ (abs(program.linear) + abs(curved)), 1e-3 * scales.weight * scales.gradient
        )
        error = max(gap / size, abs(residual).max() / scales.gradient, (mismatch / reach).max())
        runaway = max(
            abs(x).max() / scales.weight, (abs(multiplier) * scales.norms).max() / scales.gradient
        )
        if runaway > _RUNAWAY or stuck > 5 or not np.isfinite(gap + residual.sum()):
            return
        yield Iterate(Point(x, multiplier[n:].copy()), gap, float(error), scales)

        row_weights = weight[n:] + 1e-200
        system.factor(weight[:n] + _PROXIMAL * scales.stiffness, row_weights)
        _, longest, second = direction(residual, 0.0, 0.0)
        step = min(longest, 1.0)
        predicted = max((1 - step) * gap + step**2 * second, 0.0)
        mu = gap / count * min(max((predicted / gap) ** 3, 1e-6), 1.0) if gap else 0.0
        # After a short predictor its second-order term says little about the corrector's.
        trust = min(1.0, 3 * step)
        lifting.recentre(pairs.start, pairs.state, mu, trust, pull)
        dx, longest, _ = direction(residual, mu, trust)
        step = min(_TO_BOUNDARY * longest, 1.0)
        stuck = stuck + 1 if step < 1e-4 or gap < 1e-15 * size else 0
        x = x + step * dx
        z = program.terms(x)
        info.ran(f"interior_point({system.name})", 1)
