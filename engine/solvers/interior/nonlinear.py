"""The interior point's step with caps and impact. Each cap's measure is one more term, after the
rows, and its multiplier is the cap's price.
"""

import numpy as np

from ..._types import Floats
from ..canonical.program import CENTRE, CURVATURE, Program
from .cones import Cone
from .hinges import Hinges
from .systems.capped import Border, CappedSystem


class Nonlinear:
    def __init__(self, program: Program, z: Floats, prices: Floats, mu: float) -> None:
        self.program, self.n, self.terms = program, len(program.linear), len(z)
        self.hinges = Hinges(program, z, prices, mu)
        self.cones = {
            each.cap: Cone(each, z, prices[each.cap], mu) for each in program.caps.deviations
        }
        self.pairs = self.hinges.pq.size + sum(cone.pairs for cone in self.cones.values())

    def advance(self, step: float, z: Floats, leeway: float) -> Floats:
        """The terms, then the caps' measures. Hinges get `leeway` units of weight."""
        measures = self.hinges.advance(step, z) - leeway * self.program.caps.unit
        for j, cone in self.cones.items():
            cone.advance(step)
            measures[j] = cone.top
        return np.concatenate([z, measures])

    def weigh(self, z: Floats, multiplier: Floats, weight: Floats) -> float:
        """Add to the terms' multipliers and weights. Returns the gap."""
        impact, prices, own = self.program.impact, multiplier[self.terms :], slice(self.terms)
        gap = self.hinges.weigh(z, prices, multiplier[own], weight[own])
        if impact.size:
            multiplier[own] += impact[CURVATURE] * (z[own] - impact[CENTRE])
            weight[own] += impact[CURVATURE]
        for j, cone in self.cones.items():
            gap += cone.weigh(z, prices[j])
            multiplier[cone.deviation.span] += cone.force
        return gap

    def own_slopes(self, multipliers: Floats) -> Floats:
        """The variables' multipliers without the cones' forces. These tell better than the gradient
        which terms are held, as a cone's force is right only to the root of the gap.
        """
        slopes = multipliers.copy()
        for cone in self.cones.values():
            slopes[cone.deviation.span] -= cone.force
        return slopes

    def border(self, weights: Floats) -> Border:
        """Given the weights of the caps' own terms."""
        normals, softness = self.hinges.border()
        border = Border(0 * weights, normals, np.ones(len(weights)), softness + 1 / weights)
        for j, cone in self.cones.items():
            border.aversions[j], normals[j, cone.deviation.span] = cone.aversion, cone.normal
            border.gains[j], border.softness[j] = cone.gain(weights[j]), 1.0
        return border

    def direction(
        self,
        system: CappedSystem,
        residual: Floats,
        pull: Floats,
        weight: Floats,
        mu: float,
        trust: float,
    ) -> tuple[Floats, float, float]:
        """The move of every term, the longest step for the pairs here, and their second order."""
        n, terms = self.n, self.terms
        own, drift = self.hinges.aim(mu, trust)
        own = own + pull[:terms]
        cap_pull, cap_weight, row_weight = pull[terms:], weight[terms:], weight[n:terms]
        cap_offsets = -drift - cap_pull / cap_weight
        for j, cone in self.cones.items():
            force, cap_offsets[j] = cone.aim(mu, trust, cap_pull[j])
            own[cone.deviation.span] += force
        offsets = -own[n:] / row_weight
        dx, dy, steps = system.solve_with_caps(-residual - own[:n], offsets, cap_offsets)
        dz = np.concatenate([dx, dy / row_weight + offsets, (steps - cap_pull) / cap_weight])
        longest, second = self.hinges.follow(dz, steps)
        for j, cone in self.cones.items():
            own_longest, own_second = cone.follow(dx, steps[j], cap_pull[j], cap_weight[j])
            longest, second = min(longest, own_longest), second + own_second
            dz[terms + j] = cone.d_primal[0]
        return dz, longest, second
