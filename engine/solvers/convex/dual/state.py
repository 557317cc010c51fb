"""The dual's unknowns, and the weights that answer them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._blas import blas, magnitude
from ...._types import Floats, Ints
from ...canonical.program import THREE_HALVES, Point, Program
from ...canonical.quadratic import Quadratic
from ...canonical.thresholds import on_near_knots
from .couplings import Dense, Face, Factors, Move
from .multipliers import conjugates
from .response import OWN, SHARED, linearise, respond

MOST_ROWS = 150
# The thresholds divide by the diagonal, which must be this share of the largest variance.
LEAST_DIAGONAL = 1e-4


class Priced(NamedTuple):
    """A deviation, with its place among the multipliers and its centre's exposures."""

    place: int
    limit: float
    penalty: float
    unit: float
    exposure: Floats


class Response(NamedTuple):
    share: float
    multipliers: Floats
    x: Floats
    curvature: Floats
    piece: Ints
    gain: float
    growth: float


class Step(NamedTuple):
    multipliers: Floats  # Where they end.
    steps: Floats
    move: Move
    change: Floats  # What the pull loses.
    aversion: float  # What the deviations add.
    descent: float  # What the model expects the dual's slope to gain.


def shared_covariance(program: Program, least: float = LEAST_DIAGONAL) -> Quadratic | None:
    """The one matrix that G and all deviations are multiples of, apart from G's diagonal.

    None if there is none, or if the thresholds would have too little to divide by: the `least`
    share of the largest variance.
    """
    own, deviations = program.quadratic, program.caps.deviations
    shared = deviations[0].covariance if deviations else own
    rows, n = program.matrix.shape
    if rows > MOST_ROWS or program.periods or own.sparse is not None or shared.sparse is not None:
        return None
    if shared.blocks is not None and shared.loadings is not None:
        return None
    for other in (own, *(each.covariance for each in deviations)):
        is_diagonal = other is own and own.blocks is None and own.loadings is None
        if not is_diagonal and not (
            other.blocks is shared.blocks and other.loadings is shared.loadings
        ):
            return None
        if other is not own and other is not shared and (other.diagonal != shared.diagonal).any():
            return None
    if program.caps.hinges[:, 1:, n:].any() or (
        shared.blocks is not None and shared.blocks.shape[1] < n
    ):
        return None
    if shared.loadings is not None and shared.loadings.shape[1] < n:
        return None
    diagonal = shared.diagonal if shared.blocks is None else shared.whole_diagonal()
    size = program.caps.unit[deviations[0].cap] ** 2 if deviations else program.curvature_size
    is_stiff = diagonal > least * size
    if program.impact.size:
        is_stiff |= program.impact[THREE_HALVES, :n] > 0
    return shared if is_stiff.all() else None


class Dual:
    """The Hessian is diag(own) + aversion·(diag(shared) + M), and `shadow` stands for
    aversion × the exposures. `multipliers` are the rows', then the caps'; a deviation's is its
    share of the aversion.
    """

    def __init__(self, program: Program, covariance: Quadratic) -> None:
        own, caps, matrix = program.quadratic, program.caps, program.matrix
        self.program, (self.m, n) = program, matrix.shape
        self.base = float(own.block_scale + own.loading_scale)
        self.diagonal, specific, largest = np.empty((2, n)), np.zeros(n), 0.0
        if covariance.blocks is None and caps.deviations:
            specific, largest = covariance.diagonal, caps.unit[caps.deviations[0].cap] ** 2
        elif covariance.blocks is None:
            self.base = self.base or 1.0
            largest = program.curvature_size / self.base
        self.coupling = self._coupling(covariance, specific, largest)
        self.diagonal[OWN] = own.diagonal - self.base * specific + 1e-150
        self.terms = conjugates(program.kinks, n, caps)

        self.deviations = [
            Priced(
                self.m + j,
                caps.limit.item(j),
                caps.penalty.item(j),
                caps.unit.item(j),
                self.coupling.exposure(centre),
            )
            for j, _, _, centre in caps.deviations
        ]
        self.deviation_caps = np.array([each.cap for each in caps.deviations], np.int64)
        self.centres = np.array([each.centre for each in caps.deviations]).reshape(-1, n)
        # What each multiplier adds to the linear part of the Lagrangian: its row, or −C·centre.
        self.pushes = np.zeros((self.m + len(caps), n))
        self.pushes[: self.m] = matrix.toarray() if sparse.issparse(matrix) else matrix
        norms = abs(self.pushes[: self.m]).max(axis=1)
        self.norms = np.concatenate([np.where(norms, norms, 1.0), caps.unit])
        self.norms[self.m + self.deviation_caps] = 0.0  # Deviations are measured apart.
        self.squared_norms = self.norms**2 + 1e-100

    def _coupling(self, covariance: Quadratic, specific: Floats, largest: float) -> Dense | Factors:
        if covariance.blocks is not None:
            return Dense(covariance.blocks[0])
        none = np.zeros((1, len(specific), 0))
        loadings = none if covariance.loadings is None else covariance.loadings
        return Factors(loadings[0], specific, largest)

    def stiffness(self) -> Floats:
        return self.diagonal[OWN] + self.aversion * self.diagonal[SHARED]

    def begin(self, start: Point, prices: Floats) -> None:
        y = np.minimum(
            np.maximum(start.y[: self.m], self.terms.lower[: self.m]), self.terms.upper[: self.m]
        )
        self.multipliers, self.x = np.concatenate([y, prices]), start.x
        self.aversion = self.base + self.added_aversion(self.multipliers)
        self.shadow = self.aversion * self.coupling.exposure(start.x)
        self.shrink_diagonal(1.0)

    def shrink_diagonal(self, share: float) -> None:
        """Move all but this share of a dense covariance's diagonal part into M."""
        self.diagonal[SHARED] = self.coupling.diagonal = share * self.coupling.diagonal
        for each, centre in zip(self.deviations, self.centres, strict=True):
            self.pushes[each.place] = (
                -self.coupling.force(each.exposure) - centre * self.diagonal[SHARED]
            )
        self.force, self.pull = self._afresh()
        self._rest()

    def has_drifted(self, near: float) -> bool:
        """Whether long steps have left more rounding than this in the pull. It is then removed."""
        force, pull = self._afresh()
        if magnitude(pull - self.pull) <= near:
            return False
        self.force, self.pull = force, pull
        self._rest()
        return True

    def _afresh(self) -> tuple[Floats, Floats]:
        force = self.coupling.force(self.shadow)
        return force, -self.program.linear - force - self.multipliers.dot(self.pushes)

    def _rest(self) -> None:
        pull = self.pull
        still = Step(
            self.multipliers, self.multipliers, Move(pull, pull, pull, 0.0), pull, 0.0, 0.0
        )
        self.adopt(self.respond(still, 0.0))

    def adopt(self, response: Response) -> None:
        _, self.multipliers, self.x, self.curvature, self.piece, _, _ = response

    def added_aversion(self, multipliers: Floats) -> float:
        return sum((multipliers.item(each.place) for each in self.deviations), 0.0)

    def respond(self, step: Step, share: float) -> Response:
        program, n = self.program, len(self.pull)
        x, curvature, piece = np.empty(n), np.empty(n), np.empty(n, np.int64)
        between = step.multipliers if share == 1 else self.multipliers + share * step.steps
        gain, growth = respond(
            *program.kinks,
            program.caps.hinges,
            program.impact,
            self.diagonal,
            self.pull,
            step.change,
            between[self.m :],
            step.steps[self.m :],
            self.aversion + share * step.aversion,
            step.aversion,
            share,
            self.x,
            x,
            curvature,
            piece,
        )
        return Response(share, between, x, curvature, piece, gain, growth)

    def linearised(self) -> tuple[Face, Floats, Floats]:
        coupling, aversion = self.coupling, self.aversion
        gap = aversion * coupling.follow(self.x) - self.shadow
        weighted = coupling.weighted(gap)
        free, normals, values, sizes = linearise(
            self.pushes,
            self.program.caps.hinges,
            self.deviation_caps,
            self.centres,
            self.diagonal,
            self.force,
            aversion,
            self.x,
            self.piece,
        )
        for each in self.deviations:
            crossed = self.shadow.dot(weighted) / aversion - each.exposure.dot(weighted)
            values[each.place] += crossed / (2 * aversion)
        return Face(free, self.curvature[free], normals, aversion, gap, weighted), values, sizes

    def settled(self, near: float, error: float, prices: list[float]) -> Point | None:
        """The answer, unless the rows' `error` may be all that keeps a weight off a knot."""
        x, has_dust = on_near_knots(self.program.kinks.knots, self.piece, self.x, near, error)
        return None if has_dust else Point(x, self.multipliers[: self.m], np.array(prices))

    def take(self, step: Step, response: Response) -> None:
        self.adopt(response)
        share = response.share
        growth = 1 + share * step.aversion / self.aversion
        self.shadow = growth * self.shadow + share * step.move.exposure
        if self.deviations:
            self.force = blas.daxpy(step.move.force, growth * self.force, a=share)
        self.pull = blas.daxpy(step.change, self.pull, a=-share)
        self.aversion += share * step.aversion
