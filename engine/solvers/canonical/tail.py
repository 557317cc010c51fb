"""CVaR, as the least over α of α + E[(loss − α)⁺] / (1 − level) (Cheung 2.12)."""

from typing import NamedTuple

from ..._blas import blas
from ..._types import Floats
from ...model.limits import CVaRCap
from ...model.scenarios import value_at_risk
from ...model.utilities import CVaR
from .caps import LEFT, RIGHT


class Tail(NamedTuple):
    """Each of its rows is a scenario's return plus α, and α is `unit` times variable `threshold`,
    so that this variable's column is of the size of the others.
    """

    owner: CVaR | CVaRCap
    rows: slice
    threshold: int
    unit: float

    @classmethod
    def of(cls, owner: CVaR | CVaRCap, rows: slice, threshold: int) -> "Tail":
        sample = owner.scenarios[:: max(1, len(owner.scenarios) // 30)].ravel()
        # The threshold is about two deviations of a portfolio; this keeps its variable near 0.2.
        return cls(owner, rows, threshold, 5 * blas.dasum(sample) / len(sample) or 1.0)

    @property
    def slopes(self) -> Floats:
        """Of each row below zero."""
        return self.owner.probabilities / (self.owner.level - 1)

    def best_threshold(self, returns: Floats) -> float:
        return value_at_risk(-returns, self.owner.probabilities, self.owner.level) / self.unit

    def write_hinges(self, hinges: Floats, variables: int) -> None:
        hinges[[LEFT, RIGHT], self.threshold] = self.unit
        hinges[LEFT, variables:][self.rows] = self.slopes
