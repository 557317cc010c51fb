"""Caps, each met by adding a multiple of its measure to the objective."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ...model.scenarios import tail_risk
from .kinks import with_kink
from .program import Program
from .quadratic import Quadratic


@dataclass(frozen=True, eq=False)
class _Cap:
    name: str
    limit: float
    penalty: float

    def price(self, weight: float, measure: float) -> float:
        return weight

    def weight(self, price: float) -> float:
        return price


@dataclass(frozen=True, eq=False)
class AbsoluteSum(_Cap):
    """share·Σ|z − centre| over some terms: turnover or leverage."""

    terms: Ints
    centre: Floats
    share: float

    def measure(self, program: Program, x: Floats) -> float:
        return self.share * float(abs(program.terms(x)[self.terms] - self.centre).sum())

    def added(self, program: Program, weight: float) -> Program:
        slope = self.share * weight
        kinks = with_kink(program.kinks, self.terms, self.centre, -slope, slope)
        return replace(program, kinks=kinks, linear_size=max(program.linear_size, slope))


@dataclass(frozen=True, eq=False)
class Deviation(_Cap):
    """√((x − centre)'C(x − centre)). Half its square is what is added."""

    covariance: Quadratic
    centre: Floats

    def measure(self, program: Program, x: Floats) -> float:
        active = x - self.centre
        return max(float(active @ self.covariance.times(active)), 0.0) ** 0.5

    def added(self, program: Program, weight: float) -> Program:
        scaled = self.covariance.scaled(weight)
        return program.plus(-scaled.times(self.centre), scaled)

    def price(self, weight: float, measure: float) -> float:
        return weight * measure

    def weight(self, price: float) -> float:
        return price / self.limit


@dataclass(frozen=True, eq=False)
class Tail(_Cap):
    """CVaR, as the least over α of α + E[(loss − α)⁺] / (1 − level) (Cheung 2.12).

    Each of its rows is a scenario's return plus α, and α is `unit` times variable `threshold`,
    so that this variable's column is of the size of the others.
    """

    rows: slice
    threshold: int
    unit: float
    probabilities: Floats
    level: float

    def _risk(self, program: Program, x: Floats) -> tuple[float, float]:
        losses = self.unit * x[self.threshold] - program.matrix[self.rows] @ x
        return tail_risk(losses, self.probabilities, self.level)

    def measure(self, program: Program, x: Floats) -> float:
        return self._risk(program, x)[1]

    def best_threshold(self, program: Program, x: Floats) -> float:
        return self._risk(program, x)[0] / self.unit

    def added(self, program: Program, weight: float) -> Program:
        n = len(program.linear)
        terms = np.arange(n + self.rows.start, n + self.rows.stop)
        slopes = -weight / (1 - self.level) * self.probabilities
        linear = np.zeros(n)
        linear[self.threshold] = weight * self.unit
        return replace(
            program.plus(linear), kinks=with_kink(program.kinks, terms, 0.0, slopes, 0.0)
        )
