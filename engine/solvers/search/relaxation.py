"""The problem as the envelope's dual takes it.

A limit on names or trades is one more cap, which the pieces count towards. A cap that the dual
cannot price is replaced by its tangent, a row that allows at least as much.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._types import Floats
from ...model.limits import Cap, CVaRCap, VolatilityCap
from ...model.problem import Instance, Rows
from ..canonical.build import build
from ..canonical.caps import Caps
from ..canonical.program import Point, Program
from ..canonical.quadratic import Quadratic
from .rules import Node, Rule
from .tree import Relaxed

_LIMP = 1e-7  # Of the largest curvature.


class Relaxation:
    """Its rows are the problem's and then the tangents; its caps the others and then the counts.

    The dual's values count the costs from `anchor`, and lack `offset`. If it `is_loose`, a better
    answer would give a tighter one.
    """

    def __init__(
        self,
        instance: Instance,
        program: Program,
        rules: list[Rule],
        root: Node,
        answer: Point,
        loosest: Relaxed,
        cutoff: float,
        hard: int | None = None,
    ) -> None:
        """It holds every answer below `cutoff`, that keeps to the soft cap `hard` if one is given.

        The tangents are at `answer`.
        """
        x, penalty = answer.x[: len(instance.target)], _squared_penalties(program, loosest, cutoff)
        if hard is not None:
            penalty[hard] = np.inf
        cut = _beyond_the_dual(instance, program, penalty)
        self._rows = len(instance.rows.lower)
        self._cut = np.array([instance.caps.index(cap) for cap in cut], np.int64)
        self._kept = np.array(
            [j for j, cap in enumerate(instance.caps) if cap not in cut], np.int64
        )
        self.is_loose = bool(cut) or bool((penalty < program.caps.penalty).any())
        if cut:
            program = build(_with_tangents(instance, cut, answer)).program
        caps = replace(program.caps, limit=program.caps.limit.copy(), penalty=penalty[self._kept])
        program = replace(program, caps=caps)
        self.program = replace(program, caps=_with_counts(program, rules, len(x)))
        self.anchor = np.clip(instance.target, instance.lower, instance.upper)
        costs, trade = instance.costs, self.anchor - instance.target
        offset = instance.objective.value(self.anchor) + costs._total(trade)
        if costs.borrow_fee is not None:
            offset += (costs.borrow_fee * np.maximum(-self.anchor, 0)).sum()
        if costs.three_halves is not None:
            offset -= (costs.three_halves * abs(trade) ** 1.5).sum()
        self.offset = float(offset - program.smooth_value(self.anchor))
        self._stiffen(root)

    def _stiffen(self, root: Node) -> None:
        """An asset with no risk of its own pays ½ε(x − lower)(x − upper), which is at most zero."""
        own, deviations = self.program.quadratic, self.program.caps.deviations
        risk = own if self.program.curvature_size or not deviations else deviations[0].covariance
        variance = risk.diagonal if risk.blocks is None else risk.whole_diagonal()
        is_limp = (variance <= 0) & np.isfinite(root.upper - root.lower)
        if is_limp.any() and not is_limp.all():
            stiffness = np.where(
                is_limp, _LIMP * (self.program.curvature_size or variance.max()), 0
            )
            lower, upper = np.where(is_limp, [root.lower, root.upper], 0.0)
            self.program = self.program.plus(-stiffness * (lower + upper) / 2, Quadratic(stiffness))
            self.offset += float(stiffness @ (lower * upper)) / 2

    def prices(self, cap: int) -> bool:
        return cap in self._kept

    def place_of(self, cap: int) -> int:
        return self._kept.tolist().index(cap)

    def from_problem(self, point: Point) -> Point:
        y, prices = point.y[: self._rows], np.zeros(len(self.program.caps))
        prices[: len(self._kept)] = point.prices[self._kept]
        y = np.concatenate([y, point.prices[self._cut]])
        return Point(point.x[: len(self.anchor)], y, prices, point.warm)

    def to_problem(self, x: Floats, multipliers: Floats, like: Point) -> Point:
        """From the dual's multipliers, in which a deviation's is its price over its limit."""
        rows, caps = self.program.matrix.shape[0], self.program.caps
        own, y, prices = multipliers[rows:].copy(), like.y.copy(), np.zeros(len(like.prices))
        for each in caps.deviations:
            own[each.cap] *= caps.limit[each.cap]
        y[: self._rows], prices[self._cut] = np.split(multipliers[:rows], [self._rows])
        prices[self._kept] = own[: len(self._kept)]
        return Point(np.concatenate([x, like.x[len(x) :]]), y, prices)


def _squared_penalties(program: Program, loosest: Relaxed, cutoff: float) -> Floats:
    """The caps' penalties. The dual charges a soft deviation on its square, so its penalty is cut
    to where that charge is below the true one, at all deviations that can beat `cutoff`.
    """
    caps, penalty = program.caps, program.caps.penalty.copy()
    for j in (each.cap for each in caps.deviations if penalty[each.cap] < np.inf):
        unpriced = penalty[j] - loosest.point.prices[j]
        excess = max(cutoff - loosest.bound, 0.0) / unpriced if unpriced > 0 else np.inf
        penalty[j] /= 1 + excess / (2 * caps.limit[j])
        if not penalty[j] > loosest.point.prices[j] / 2:  # Then a tangent is tighter.
            penalty[j] = 0.0
    return penalty


def _beyond_the_dual(instance: Instance, program: Program, penalty: Floats) -> list[Cap]:
    """Tails, and deviations that have no penalty left or a covariance of their own."""
    own, deviations = program.quadratic, program.caps.deviations
    is_diagonal = own.blocks is None and own.loadings is None
    shared = deviations[0].covariance if deviations and is_diagonal else own
    found: list[Cap] = [cap for cap in instance.caps if isinstance(cap, CVaRCap)]
    for each in deviations:
        cap, other = instance.caps[each.cap], each.covariance
        is_shared = other.blocks is shared.blocks and other.loadings is shared.loadings
        if not penalty[each.cap] or not is_shared or other.sparse is not None:
            found.append(cap)
    return found


def _with_counts(program: Program, rules: list[Rule], n: int) -> Caps:
    caps, most = program.caps, np.array([rule.most for rule in rules if rule.most < n], float)
    if not len(most):
        return caps
    hinges = np.zeros((len(caps) + len(most), 3, len(program.kinks.start) - 1))
    if len(caps):
        hinges[: len(caps)] = caps.hinges
    return replace(
        caps,
        limit=np.append(caps.limit, most),
        penalty=np.append(caps.penalty, np.full(len(most), np.inf)),
        unit=np.append(caps.unit, most + 1),
        hinges=hinges,
    )


def _with_tangents(instance: Instance, caps: list[Cap], answer: Point) -> Instance:
    rows, x, tangents = instance.rows, answer.x[: len(instance.target)], []
    first = len(rows.lower)
    for cap in caps:
        if isinstance(cap, CVaRCap):
            own = slice(first, first := first + len(cap.scenarios))
            tangents.append((-_tail(cap, x, -answer.y[own]) @ cap.scenarios, cap.upper))
        else:
            assert isinstance(cap, VolatilityCap)
            normal = cap.covariance.times(x - cap.benchmark) / (cap.measure(x, x) or np.inf)
            tangents.append((normal, cap.upper + float((normal * cap.benchmark).sum())))
    normals, sides = zip(*tangents, strict=True)
    matrix = rows.matrix.toarray() if sparse.issparse(rows.matrix) else rows.matrix
    rows = Rows.of(
        np.vstack([matrix, *normals]),
        np.append(rows.lower, np.full(len(caps), -np.inf)),
        np.append(rows.upper, sides),
        np.append(rows.penalty, [np.inf if cap.penalty is None else cap.penalty for cap in caps]),
        (*rows.names, *(cap.name for cap in caps)),
    )
    return replace(instance, rows=rows, caps=tuple(cap for cap in instance.caps if cap not in caps))


def _tail(cap: CVaRCap, x: Floats, multipliers: Floats) -> Floats:
    """Probabilities under which the mean loss is the CVaR of x, and at most that of any weights.

    Many scenarios tie at an optimum, and only its own multipliers give a tangent that holds it.
    """
    most, price = cap.probabilities / (1 - cap.level), multipliers.sum()
    if price > 0 and abs((chances := (multipliers / price).clip(0.0, most)).sum() - 1) < 1e-11:
        return chances
    worst_first, chances = (cap.scenarios @ x).argsort(), np.empty(len(most))
    chances[worst_first] = np.diff(np.minimum(most[worst_first].cumsum(), 1.0), prepend=0.0)
    return chances
