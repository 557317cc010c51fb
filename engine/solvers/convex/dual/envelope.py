"""The dual of a program whose assets each choose among pieces. Its every value is a lower bound."""

from typing import Any, NamedTuple

import numpy as np

from ...._blas import magnitude
from ...._types import Floats, Ints
from ...canonical.program import THREE_HALVES, Point, Program, Stalled
from ...canonical.quadratic import Quadratic
from . import deviations
from .couplings import Dense, Face
from .diagonal import unexplained_variances
from .newton import newton_step
from .pieces import SHARE, WEIGHT, Pieces, blend, choose, write_heights
from .response import OWN, row_errors
from .state import Dual, Step


class Blend(NamedTuple):
    """The response to the dual's unknowns, as `choose` and `blend` give it."""

    multipliers: Floats
    x: Floats
    found: Floats
    least: float
    regret: float
    sums: Floats
    free: Ints
    curvature: Floats
    normals: Floats
    share: float = 0.0
    gain: float = 0.0
    growth: float = 0.0


class Unknowns(NamedTuple):
    multipliers: Floats
    shadow: Floats
    softness: float


class Envelope(Dual):
    """`offset` is what the objective has besides the program, whose piecewise-linear costs count
    from `anchor`. A soft deviation pays on its square.

    Raises `Stalled` if some weight would have no curvature of its own.
    """

    now: Blend
    pieces: Pieces

    def __init__(
        self,
        program: Program,
        covariance: Quadratic,
        pieces: Pieces,
        anchor: Floats,
        offset: float,
        start: Point,
    ) -> None:
        super().__init__(program, covariance)
        kinks, n = program.kinks, len(anchor)
        self.pieces, self.offset, self.softness, self.unexplained = pieces, offset, 1.0, np.zeros(0)
        self._segment = pieces.low.copy()
        if isinstance(self.coupling, Dense):
            self.unexplained, self.coupling.diagonal = unexplained_variances(self.coupling.matrix)
        self.heights, self.squares = np.empty((kinks.start[n], 2)), np.zeros((len(program.caps), n))
        write_heights(*kinks, anchor, self.heights)
        self.limits = program.caps.limit.copy()
        self.limits[self.deviation_caps] *= self.limits[self.deviation_caps] / 2
        self.weight = magnitude(start.x) or 1 / n
        self.size, slopes = program.gradient_size(self.weight), kinks.slopes[: kinks.start[n]]
        self.steepest = magnitude(slopes[slopes < np.inf])

        prices = deviations.first_prices(self, start)
        self.first_aversion = self.base + prices[self.deviation_caps].sum()
        stiffness = self.diagonal[OWN] + self.first_aversion * self.coupling.diagonal
        is_stiff = stiffness > 1e-11 * (program.curvature_size or stiffness.max())
        if program.impact.size:
            is_stiff |= program.impact[THREE_HALVES, :n] > 0
        if not is_stiff.all():
            raise Stalled("the risk has no diagonal part")
        self.squares[self.deviation_caps] = self.coupling.diagonal
        self.begin(start, prices)

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.multipliers, self.shadow, self.softness)

    def restart(self, pieces: Pieces, unknowns: Unknowns, diagonal: Floats | None = None) -> None:
        """Also clears the rounding that steps have left. `diagonal` is for a dense covariance."""
        if pieces is not self.pieces:
            self._segment = pieces.low.copy()
        self.pieces, (self.multipliers, self.shadow, self.softness) = pieces, unknowns
        self.aversion = self.base + self.added_aversion(self.multipliers)
        if diagonal is not None:
            self.squares[self.deviation_caps] = self.coupling.diagonal = diagonal
        self.shrink_diagonal(1.0)

    def set_limit(self, cap: int, limit: float) -> None:
        """Of a deviation."""
        self.program.caps.limit[cap], self.limits[cap] = limit, limit**2 / 2
        index = self.deviation_caps.tolist().index(cap)
        self.deviations[index] = self.deviations[index]._replace(limit=limit)

    def soften(self, softness: float) -> None:
        self.softness = softness
        self.adopt(self._blended(self.multipliers, self.now.found, self.now.least))

    def depths(self) -> Floats:
        """About how far each asset's blend of pieces is below its cost at their mean."""
        first, found = self.pieces.first, self.now.found
        shared = ((found[:, SHARE] > 0) & (found[:, SHARE] < 1)).nonzero()[0]
        asset = first.searchsorted(shared, "right") - 1
        spread = found[shared, SHARE] * (found[shared, WEIGHT] - self.x[asset]) ** 2
        return self.stiffness() / 2 * np.bincount(asset, spread, len(self.x))

    def value(self) -> float:
        y, prices = self.multipliers[: self.m], self.multipliers[self.m :]
        value = self.now.least - self.aversion * self._coupled() - prices.dot(self.limits)
        start, _, slopes = self.terms
        for j in y.nonzero()[0].tolist():  # A row's conjugate has its ends for slopes.
            value -= y.item(j) * slopes.item(start.item(j + 1) - 2 if y[j] > 0 else start.item(j))
        if self.deviations:
            value += prices[self.deviation_caps].dot(self._at_centres())
        return float(value + self.offset)

    def respond(self, step: Step, share: float) -> Any:
        program, m, found = self.program, self.m, np.empty((len(self.pieces.low), 4))
        between = step.multipliers if share == 1 else self.multipliers + share * step.steps
        pull, aversion = self.pull - share * step.change, self.aversion + share * step.aversion
        costs = *program.kinks[1:], self.heights, program.caps.hinges, program.impact, self.diagonal
        inputs: Any = *self.pieces, *costs, pull, between[m:], aversion, self._segment, found
        least = choose(*inputs)
        new = self._blended(between, found, least)
        if not share:
            return new
        gain, push = step.change.dot(self.x - new.x), step.change[new.free]
        if len(new.sums):
            gain += step.steps[m:].dot(self.now.sums - new.sums)
            push += new.normals.dot(step.steps[m:])
        return new._replace(share=share, gain=gain, growth=push.dot(push / new.curvature))

    def _blended(self, multipliers: Floats, found: Floats, least: float) -> Blend:
        pieces, hinges, room = self.pieces, self.program.caps.hinges, 2 * len(found)
        x, sums = np.empty(len(self.pull)), np.zeros(len(hinges))
        ways = np.empty(room, np.int64), np.empty(room), np.empty((room + 1, len(hinges)))
        count, regret = blend(
            pieces.first, pieces.counts, hinges, self.squares, found, self.softness, x, sums, *ways
        )
        free, curvature, normals = ways[0][:count], ways[1][:count], ways[2][:count]
        return Blend(multipliers, x, found, least, regret, sums, free, curvature, normals)

    def adopt(self, response: Any) -> None:
        self.now, self.multipliers, self.x = response, response.multipliers, response.x

    def next_step(self) -> tuple[Step, float]:
        """Newton's step, and the objective's size. Raises `Stalled` once the unknowns run away."""
        now, m, aversion = self.now, self.m, self.aversion
        gap = aversion * self.coupling.follow(now.x) - self.shadow
        normals = np.empty((len(self.pushes) + 1, len(now.free)))
        normals[:-1], values = self.pushes.take(now.free, axis=1), self.pushes.dot(now.x)
        if len(now.sums):
            normals[m:-1] += now.normals.T
            values[m:] += now.sums
        if self.deviations:
            places, coupled = m + self.deviation_caps, self.force.dot(now.x) / aversion
            normals[places] += self.force[now.free] / aversion
            values[places] += self._at_centres() + coupled - self._coupled()
            deviations.aim(self, values, self.first_aversion)
        face = Face(now.free, now.curvature, normals, aversion, gap, self.coupling.weighted(gap))
        error, _, pull = row_errors(*self.terms, self.multipliers, values, values, self.norms, 1.0)
        size = max(self.size, min(pull, self.steepest))
        if not pull < 1e6 * max(size, self.steepest) or aversion < 1e-6 * self.first_aversion:
            raise Stalled("the dual's unknowns ran away")
        return newton_step(self, face, values, error, size, self.weight), size * self.weight

    def _coupled(self) -> float:
        """½w'Mw, for the weights w that the shadow stands for."""
        return self.shadow.dot(self.coupling.weighted(self.shadow)) / (2 * self.aversion**2)

    def _at_centres(self) -> Floats:
        """½c'Cc for each deviation's centre."""
        return -(self.pushes[self.m + self.deviation_caps] * self.centres).sum(axis=1) / 2
