"""A deviation as a second-order cone, with Nesterov and Todd's scaling.

With C = LL', every vector of the cone is (v₀, L'v) for some v. It is kept as v₀, v and Cv side by
side, so inner products need no factor of C, and the scaling adds to the Newton system only a
multiple of C and one row.
"""

from math import nan, sqrt

import numpy as np

from ..._types import Floats
from ..canonical.caps import Deviation

# A cone counts as this many complementary pairs for each of its assets. As one pair among
# thousands it would be pressed so near its boundary that every move of the weights would jam.
_PAIRS_PER_ASSET = 0.3


class Cone:
    """(top, x − centre) and its dual, whose first entry is the cap's price."""

    def __init__(self, deviation: Deviation, x: Floats, price: float, mu: float) -> None:
        self.deviation, self.size = deviation, len(deviation.centre)
        self.pairs = max(1.0, _PAIRS_PER_ASSET * self.size)
        primal = self._vector(0.0, x[deviation.span] - deviation.centre)
        room = self.pairs * mu / price
        self.top = (room + sqrt(room**2 + 4 * max(self._inner(primal, primal), 0.0))) / 2
        self.dual = -price / self.top * primal
        self.d_primal, self.d_dual = np.zeros((2, len(primal)))

    def _vector(self, first: float, rest: Floats) -> Floats:
        return np.concatenate([[first], rest, self.deviation.covariance.times(rest)])

    def _inner(self, a: Floats, b: Floats) -> float:
        return float(a[1 : self.size + 1].dot(b[self.size + 1 :]))

    def _scaled(self, v: Floats, sign: float) -> Floats:
        """Wv, or with a sign of −1, W⁻¹v."""
        w, along = self.point, self._inner(self.point, v)
        scaled = v + (sign * v[0] + along / (1 + w[0])) * w
        scaled[0] = w[0] * v[0] + sign * along
        return self.aversion ** (-sign / 2) * scaled

    @property
    def force(self) -> Floats:
        """What it adds to the gradient."""
        return -self.dual[self.size + 1 :]

    @property
    def normal(self) -> Floats:
        return self.point[self.size + 1 :]

    def advance(self, step: float) -> None:
        self.top += step * self.d_primal[0]
        self.dual += step * self.d_dual

    def weigh(self, x: Floats, price: float) -> float:
        """Find the scaling. Returns the gap, which is NaN once rounding has left the cone."""
        s = self.primal = self._vector(self.top, x[self.deviation.span] - self.deviation.centre)
        z, self.dual[0] = self.dual, price
        self.rooms = s[0] ** 2 - self._inner(s, s), price**2 - self._inner(z, z)
        gap = s[0] * price + self._inner(s, z)
        if not min(*self.rooms, gap) > 0:
            return nan
        s_norm, z_norm = map(sqrt, self.rooms)
        self.point = s / s_norm - z / z_norm
        self.point[0] += 2 * price / z_norm
        self.point /= sqrt(2 + 2 * gap / (s_norm * z_norm))
        self.aversion = z_norm / s_norm
        return gap

    def gain(self, weight: float) -> float:
        """The weight of its row, given that of the cap's own term."""
        self.total = weight + self.aversion * (2 * self.point[0] ** 2 - 1)
        return 2 * self.aversion * (weight - self.aversion) / self.total

    def aim(self, mu: float, trust: float, pull: float) -> tuple[Floats, float]:
        """The pull on the gradient, and the offset of its row."""
        self.free = -self.dual
        if mu:
            middle = self._scaled(self.dual, 1.0)
            a, b = self._scaled(self.d_primal, -1.0), self._scaled(self.d_dual, 1.0)
            target = -trust * (a[0] * b + b[0] * a)
            target[0] = self.pairs * mu - trust * (a[0] * b[0] + self._inner(a, b))
            room = sqrt(self.rooms[0] * self.rooms[1])
            first = (middle[0] * target[0] - self._inner(middle, target)) / room
            quotient = (target - first * middle) / middle[0]
            quotient[0] = first
            self.free += self._scaled(quotient, -1.0)
        self.lift = (self.free[0] - pull) / self.total
        return -self.free[self.size + 1 :], 2 * self.aversion * self.point[0] * self.lift

    def follow(
        self, dx: Floats, multiplier: float, pull: float, weight: float
    ) -> tuple[float, float]:
        """Returns the longest step that stays in the cone, and the gap's second-order term."""
        ds = self.d_primal = self._vector(0.0, dx[self.deviation.span])
        along = self._inner(ds, self.point)
        ds[0] = self.lift + 2 * self.aversion * self.point[0] * along / self.total
        dz = self.d_dual = self.free - self.aversion * ds - multiplier * self.point
        dz[0] = pull + weight * ds[0]
        longest = 2.0
        for v, dv, room in zip((self.primal, self.dual), (ds, dz), self.rooms, strict=True):
            slope, bend = v[0] * dv[0] - self._inner(v, dv), dv[0] ** 2 - self._inner(dv, dv)
            closing = sqrt(max(slope**2 - bend * room, 0.0)) - slope
            longest = min(longest, room / closing if closing > 0 else 2.0)
        return longest, ds[0] * dz[0] + self._inner(ds, dz)
