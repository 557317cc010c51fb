"""The caps' hinges and the impact, each lifted to a complementary pair of its own.

As for a kink, z − at = p − q and p·w = q·v = μ. Here v + w is not a constant: it is the cap's
price times the hinge's jump, or the impact's slopes at p and at q. A sum of hinges is then linear
in p, and eliminating the pairs leaves a diagonal and one row for each cap.
"""

import numpy as np

from ..._types import Floats
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.program import CENTRE, THREE_HALVES, Program


class Hinges:
    def __init__(self, program: Program, z: Floats, prices: Floats, mu: float) -> None:
        hinges, impact, self.terms = program.caps.hinges, program.impact, len(z)
        hinges = hinges if len(hinges) else np.zeros((0, 3, len(z)))
        owner, bent = (hinges[:, LEFT] < hinges[:, RIGHT]).nonzero()
        traded, self.left = impact[THREE_HALVES].nonzero()[0], hinges[:, LEFT]
        self.constant = (self.left * hinges[:, AT]).sum(axis=1)
        # The impact's pairs belong to one more cap, whose price is zero.
        self.owner = np.append(owner, np.full(len(traded), len(hinges)))
        self.term = np.append(bent, traded)
        self.at = np.append(hinges[owner, AT, bent], impact[CENTRE, traded])
        self.jump = np.append(hinges[owner, RIGHT, bent] - self.left[owner, bent], 0.0 * traded)
        self.rate = np.append(0.0 * bent, 1.5 * impact[THREE_HALVES, traded])

        offset, priced = z[self.term] - self.at, self._priced(prices)
        larger = smaller = abs(offset) + (mu / np.maximum(self.rate, 1e-100)) ** (2 / 3)
        for _ in range(3):
            jump = priced + self.rate * (np.sqrt(larger) + np.sqrt(smaller))
            larger = mu / jump + (abs(offset) + np.hypot(offset, 2 * mu / jump)) / 2
            smaller = mu / (jump - mu / larger)
        self.pq = np.where(offset > 0, [larger, smaller], [smaller, larger])
        self.wv = mu / self.pq
        self.dpq, self.dwv = np.zeros((2, *self.pq.shape))

    def _priced(self, prices: Floats) -> Floats:
        return np.append(prices, 0.0)[self.owner] * self.jump

    def _by_term(self, values: Floats) -> Floats:
        return np.bincount(self.term, values, self.terms).astype(np.float64, copy=False)

    def _by_cap(self, values: Floats) -> Floats:
        return np.bincount(self.owner, self.jump * values, len(self.left) + 1)[:-1].astype(
            np.float64
        )

    def advance(self, step: float, z: Floats) -> Floats:
        """Take `step` along the last direction, to these terms. Returns the caps' measures."""
        self.pq += step * self.dpq
        self.wv += step * self.dwv
        return self.left @ z - self.constant + self._by_cap(self.pq[0])

    def weigh(self, z: Floats, prices: Floats, multiplier: Floats, weight: Floats) -> float:
        """Linearise, and add to the terms' multipliers and weights. Returns the gap."""
        slopes = self.rate * np.sqrt(self.pq)
        self.unbalanced = self._priced(prices) + (slopes - self.wv).sum(axis=0)
        self.mismatch = z[self.term] - self.at - self.pq[0] + self.pq[1]
        self.stiff = self.wv + slopes / 2
        self.give = self.pq / self.stiff
        self.weight = 1 / self.give.sum(axis=0)
        self.share = self.weight * self.give[0]
        multiplier += prices @ self.left + self._by_term(self.wv[1] - slopes[1])
        weight += self._by_term(self.weight)
        return float(np.vdot(self.pq, self.wv))

    def border(self) -> tuple[Floats, Floats]:
        """Each cap's gradient on the terms, and how far its measure falls as its price rises."""
        normals = np.vstack([self.left, np.zeros(self.terms)])
        normals[self.owner, self.term] += self.share * self.jump
        return normals[:-1], self._by_cap(self.share * self.give[1] * self.jump)

    def aim(self, mu: float, trust: float) -> tuple[Floats, Floats]:
        """The pull on each term's multiplier, and the drift of each cap's measure."""
        self.target = mu - trust * self.dpq * self.dwv - self.pq * self.wv
        self.free = self.target / self.stiff
        self.free[0] -= self.give[0] * self.unbalanced
        self.slack = self.mismatch - self.free[0] + self.free[1]
        drift = self._by_cap(self.free[0] + self.share * self.slack)
        return self._by_term(self.weight * self.slack), drift

    def follow(self, dz: Floats, price_steps: Floats) -> tuple[float, float]:
        """Returns the longest step that keeps the pairs positive, and the gap's second order."""
        moved, priced = self.weight * (dz[self.term] + self.slack), self._priced(price_steps)
        du = np.array([moved - self.weight * self.give[1] * priced, -moved - self.share * priced])
        self.dpq = self.free + self.give * du
        self.dwv = (self.stiff - self.wv) / self.pq * self.dpq - du
        self.dwv[0] += self.unbalanced
        fastest = -min((self.dpq / self.pq).min(initial=0), (self.dwv / self.wv).min(initial=0))
        return 1 / max(fastest, 0.5), float(np.vdot(self.dpq, self.dwv))
