"""Caps: measureⱼ(x) ≤ limitⱼ, or a penalty on each unit of excess.

A measure is a sum of *hinges* on the terms (turnover, leverage, CVaR), or a deviation. A cap's
multiplier, its *price*, scales its hinges' slopes or adds to the risk aversion, and its gradient
is one more row of each Newton system.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats
from .kinks import Kinks, Tiers, packed
from .quadratic import Quadratic

AT, LEFT, RIGHT = range(3)  # Rows of one cap's hinges.


class Deviation(NamedTuple):
    """Cap `cap` measures √((x − centre)'C(x − centre)), over the variables from `first` on.

    Below its limit L the solvers use (σ² + L²) / 2L in place of σ. That allows the same
    portfolios, and is smooth at the centre.
    """

    cap: int
    first: int
    covariance: Quadratic
    centre: Floats

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.centre))

    def at(self, x: Floats) -> tuple[float, Floats]:
        """The deviation, and C(x − centre)."""
        active = x[self.span] - self.centre
        product = self.covariance.times(active)
        return max(float(active @ product), 0.0) ** 0.5, product


@dataclass(frozen=True, eq=False)
class Caps:
    """`hinges[j, :, k]` is a function of term k that is zero at AT, with slopes LEFT and RIGHT."""

    limit: Floats
    penalty: Floats  # Infinite for a hard cap.
    unit: Floats  # The most that a unit of one weight adds to the measure.
    hinges: Floats
    deviations: tuple[Deviation, ...] = ()
    known_feasible: bool = False

    def __len__(self) -> int:
        return len(self.limit)

    @property
    def may_conflict(self) -> bool:
        return not self.known_feasible and bool((self.penalty == np.inf).any())

    def measures(self, z: Floats) -> Floats:
        """From the values of all terms."""
        offsets = z - self.hinges[:, AT]
        found = np.maximum(self.hinges[:, LEFT] * offsets, self.hinges[:, RIGHT] * offsets).sum(1)
        for deviation in self.deviations:
            found[deviation.cap] = deviation.at(z)[0]
        return found

    def reach(self, weight: float) -> Floats:
        """The sizes that the measures' rounding is relative to, for weights of this size."""
        return np.maximum(self.unit * weight, abs(self.limit))

    def terms(self) -> Kinks:
        """What is charged on each measure, as on a row."""
        hard, zero = self.penalty == np.inf, np.zeros(len(self))
        slopes = np.column_stack([zero, np.where(hard, 0.0, self.penalty)])
        upper = np.where(hard, self.limit, np.inf)
        return packed(Tiers(zero - np.inf, upper, self.limit, np.zeros((1, 1)), slopes))

    def only(self, kept: Bools) -> "Caps":
        place = np.cumsum(kept) - 1
        return replace(
            self,
            limit=self.limit[kept],
            penalty=self.penalty[kept],
            unit=self.unit[kept],
            hinges=self.hinges[kept],
            deviations=tuple(
                each._replace(cap=int(place[each.cap]))
                for each in self.deviations
                if kept[each.cap]
            ),
        )


NO_CAPS = Caps(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 3, 0)))


def sharing_covariances(deviations: Sequence[Deviation], known: Quadratic) -> tuple[Deviation, ...]:
    """Equal matrices become one array, which lets the solvers add their multiples as numbers."""
    shared: list[Deviation] = []
    for each in deviations:
        covariance = each.covariance
        for other in (known, *(earlier.covariance for earlier in shared)):
            covariance = covariance.sharing(other)
        shared.append(each._replace(covariance=covariance))
    return tuple(shared)
