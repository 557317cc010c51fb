"""The dual's unknowns, and the weights that answer them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._types import Floats, Ints
from ...canonical.program import THREE_HALVES, Point, Program
from ...canonical.quadratic import Quadratic
from .couplings import Dense, Factors, Move
from .multipliers import conjugates
from .response import OWN, SHARED, respond

_MOST_ROWS = 150


class Response(NamedTuple):
    x: Floats
    curvature: Floats
    piece: Ints
    gain: float
    growth: float


class Step(NamedTuple):
    multipliers: Floats  # Where they end.
    move: Move
    change: Floats  # What the pull loses.
    aversion: float  # What the deviations add.
    descent: float  # What the model expects the dual's slope to gain.


def shared_covariance(program: Program) -> Quadratic | None:
    """The one matrix that G and all deviations are multiples of, apart from G's diagonal.

    None if there is none, or if the thresholds would have too little to divide by.
    """
    own, deviations = program.quadratic, program.caps.deviations
    shared = deviations[0].covariance if deviations else own
    rows, n = program.matrix.shape
    if rows > _MOST_ROWS or program.periods or own.sparse is not None or shared.sparse is not None:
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
    is_stiff = diagonal > 1e-4 * size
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
        self.diagonal = np.empty((2, n))
        if covariance.blocks is not None:
            self.coupling: Dense | Factors = Dense(covariance.blocks[0])
            self.diagonal[OWN] = own.diagonal
        else:
            loadings = np.zeros((n, 0)) if covariance.loadings is None else covariance.loadings[0]
            specific = covariance.diagonal if caps.deviations else np.zeros(n)
            if caps.deviations:
                largest = caps.unit[caps.deviations[0].cap] ** 2
            else:
                self.base = self.base or 1.0
                largest = program.curvature_size / self.base
            self.coupling = Factors(loadings, specific, largest)
            self.diagonal[OWN] = own.diagonal - self.base * specific + 1e-150
        self.diagonal[SHARED] = self.coupling.diagonal
        self.rows = matrix.toarray() if sparse.issparse(matrix) else np.array(matrix, order="C")
        self.terms = conjugates(program.kinks, n, caps)

        self.deviations = np.array([each.cap for each in caps.deviations], np.int64)
        self.places = self.m + self.deviations
        self.centres = np.array([each.centre for each in caps.deviations]).reshape(-1, n)
        self.centre_exposures = [self.coupling.exposure(centre) for centre in self.centres]
        self.centre_products = self.centres * self.coupling.diagonal
        for product, exposure in zip(self.centre_products, self.centre_exposures, strict=True):
            product += self.coupling.force(exposure)
        norms = abs(self.rows).max(axis=1)
        self.norms = np.concatenate([np.where(norms, norms, 1.0), caps.unit])
        self.norms[self.places] = 0.0  # Deviations are measured apart.

    def begin(self, start: Point, prices: Floats) -> None:
        self.multipliers = np.concatenate([start.y, prices]).clip(
            self.terms.lower, self.terms.upper
        )
        self.multipliers[self.places] = prices[self.deviations]
        self.aversion = self.base + float(prices[self.deviations].sum())
        self.shadow = self.aversion * self.coupling.exposure(start.x)
        self.force = self.coupling.force(self.shadow)
        self.pull = -self.program.linear - self.force - self.pushed(self.multipliers)
        self.now = Response(start.x, start.x, self.deviations, 0.0, 0.0)
        still = Move(self.pull, self.pull, self.pull, 0.0)
        self.now = self.respond(Step(self.multipliers, still, self.pull, 0.0, 0.0), 0.0)

    def pushed(self, multipliers: Floats) -> Floats:
        """What these add to the linear part of the Lagrangian."""
        linear = multipliers[: self.m].dot(self.rows)
        if len(self.places):
            linear -= multipliers[self.places].dot(self.centre_products)
        return linear

    def respond(self, step: Step, share: float) -> Response:
        program, prices = self.program, self.multipliers[self.m :]
        price_steps = step.multipliers[self.m :] - prices
        return Response(
            *respond(
                *program.kinks,
                program.caps.hinges,
                program.impact,
                self.diagonal,
                self.pull,
                step.change,
                prices + share * price_steps,
                price_steps,
                self.aversion + share * step.aversion,
                step.aversion,
                share,
                self.now.x,
            )
        )

    def take(self, step: Step, share: float, response: Response) -> None:
        growth = 1 + share * step.aversion / self.aversion
        self.shadow = growth * self.shadow + share * step.move.exposure
        if len(self.places):
            self.force = growth * self.force + share * step.move.force
        self.pull = self.pull - share * step.change
        between = self.multipliers + share * (step.multipliers - self.multipliers)
        self.multipliers = step.multipliers if share == 1 else between
        self.aversion, self.now = self.aversion + share * step.aversion, response
