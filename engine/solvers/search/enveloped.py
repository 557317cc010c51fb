"""The search where risk has a diagonal part, whose envelope with the costs gives a tight bound."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..canonical.program import THREE_HALVES, Point, Stalled
from ..convex.dual.bounding import SHARPENING, maximise, reshape
from ..convex.dual.envelope import Envelope, Unknowns
from ..convex.dual.pieces import SHARE, WEIGHT, Pieces
from ..convex.dual.state import shared_covariance
from .choices import Choices
from .nodes import PlainTree
from .relaxation import Relaxation
from .rounding import improved, nearest
from .rules import Node, narrowed
from .tree import Relaxed, Search

# The rounding's search looks at this many pieces of each kind: at the root, and around an answer.
_ROUNDED, _POLISHED = 40, 100
_MOVES, _MOST_POLISHINGS = 40, 20
# A dense covariance's curvature in one asset, as the others make up for it, is a small multiple
# of its unexplained variance. The bound's diagonal is far less, and would overshoot. Each pass of
# the polishing has such a multiple, and a number of moves.
_PASSES = ((1.3, _MOVES), (2.0, 10))


class Blended(NamedTuple):
    """What a node's envelope leads to."""

    unknowns: Unknowns
    leaves: list[Node]  # Roundings, of which the first that is feasible is taken.
    children: list[Node]  # Empty if no asset is between two pieces.
    undecided: int = 0  # How many are.


class EnvelopeTree:
    """Where the envelope gives neither a proof nor a branch, the plain tree takes a turn."""

    def __init__(
        self, plain: PlainTree, search: Search[Node], relaxation: Relaxation, start: Point
    ) -> None:
        """Raises `Stalled` if the problem has no envelope."""
        self.plain, self.search, self.relaxation, self.start = plain, search, relaxation, start
        program, rules, n = relaxation.program, plain.rules, len(plain.root.lower)
        if (covariance := shared_covariance(program, least=-1.0)) is None:
            raise Stalled("the risk has no diagonal part")
        self.knots = program.kinks.knots
        self.choices = Choices.of(program.kinks, plain.edges, rules, n)
        if (root := narrowed(plain.root, rules)) is None:
            raise Stalled("the discrete limits conflict")
        self.root = root
        self.root_choices, self.root_pieces = self._within(self.root)
        if not np.diff(self.root_pieces.first).all():
            raise Stalled("an asset has no piece")
        point = relaxation.from_problem(start)
        self.dual = Envelope(
            program, covariance, self.root_pieces, relaxation.anchor, relaxation.offset, point
        )
        names = min([n, *(max(rule.most, 1) for rule in rules if not rule.centre.any())])
        typical = (float(abs(point.x).sum()) or 1.0) / names
        softness = float(self.dual.stiffness().mean()) * typical**2 / 2
        if program.impact.size:
            softness += float(program.impact[THREE_HALVES, :n].mean()) * typical**1.5
        self.dual.soften(softness / 8 + 1e-3 * self.dual.steepest * typical)
        self.first = self.dual.unknowns

    def at_the_root(self, least: float) -> Relaxed | None:
        """To be called first. `least` is a bound that is known already."""
        return self._maximised(self.root, self.root_choices, least, improve=True)

    def relax(self, node: Node, parent: Relaxed) -> Relaxed | None:
        plain, before = self.plain, parent.detail
        is_blended = isinstance(before, Blended)
        if is_blended and not before.children:
            return plain.relax(node, parent)
        if node is plain.root:
            return parent
        if (tight := narrowed(node, plain.rules)) is None:
            return None
        choices, pieces = self._within(tight)
        if not np.diff(pieces.first).all():
            return plain.relax(node, parent)
        self.dual.restart(pieces, before.unknowns if is_blended else self.first)
        return self._maximised(tight, choices, parent.bound, improve=False)

    def complete(self, node: Node, relaxed: Relaxed) -> Relaxed | None:
        if not isinstance(relaxed.detail, Blended):
            return self.plain.complete(node, relaxed)
        found = (self.plain.optimum_of(leaf, relaxed.point) for leaf in relaxed.detail.leaves)
        return next(filter(None, found), None)

    def children(self, node: Node, relaxed: Relaxed) -> list[Node]:
        if not isinstance(relaxed.detail, Blended):
            return self.plain.children(node, relaxed)
        return relaxed.detail.children or [node]

    def polish(self) -> None:
        """Improve the best answer by the rounding's search, for as long as that helps."""
        dual, bounding = self.dual, self.dual.coupling.diagonal
        is_dense = dual.unexplained.any()
        for scale, moves in _PASSES:
            diagonal = scale * dual.unexplained if is_dense else None
            for _ in range(_MOST_POLISHINGS):
                if self.search.is_late or not self._polished_once(diagonal, moves):
                    break
        if is_dense:
            dual.restart(self.root_pieces, self.first, bounding)

    def tightened(self, relaxed: Relaxed, goal: float) -> Relaxed | None:
        """The root again, now that an answer says how near the bound must come.

        The diagonal of a dense covariance is first moved to where the bound needs it.
        """
        dual, before = self.dual, relaxed.detail
        if not (isinstance(before, Blended) and before.undecided > 2):
            return relaxed
        dual.restart(self.root_pieces, before.unknowns)
        if dual.unexplained.any():
            reshape(dual, self.search.cutoff - relaxed.bound, goal, self.plain.info)
        return self._maximised(self.root, self.root_choices, relaxed.bound, improve=False)

    def softened(self) -> Unknowns:
        """The dual's unknowns, as the start of a problem near its last."""
        softness = min(self.dual.softness * SHARPENING, self.first.softness)
        return self.dual.unknowns._replace(softness=softness)

    def _slack(self, bound: float) -> float:
        """A small share of what is left to prove; before there is an answer, of a guess at that."""
        if self.search.best is not None:
            return 0.05 * (self.search.cutoff - bound)
        return min(0.1 * float(self.dual.depths().sum()), self.plain.tolerance(bound) or np.inf)

    def _within(self, node: Node) -> tuple[Choices, Pieces]:
        rules = self.plain.rules
        choices = self.choices.within(node, rules, self.knots)
        return choices, choices.pieces(node, rules, len(self.relaxation.program.caps))

    def _maximised(
        self, node: Node, choices: Choices, least: float, improve: bool
    ) -> Relaxed | None:
        dual, cutoff = self.dual, self.search.cutoff
        bound, has_converged = maximise(dual, cutoff, self._slack, self.plain.info)
        bound = max(bound, least) if np.isfinite(bound) else least
        if bound >= cutoff:
            return None
        if not has_converged:
            return Relaxed(bound, self.start, Blended(self.first, [], []))
        depths, roundings = dual.depths(), [nearest(dual, choices.asset)]
        children = self._children(node, choices, int(depths.argmax()))
        if improve and children and not dual.unexplained.any():
            roundings.insert(0, improved(dual, choices.asset, roundings[0], _ROUNDED, _MOVES))
        leaves = [self._leaf(choices, chosen) for chosen in roundings]
        point = self.relaxation.to_problem(dual.x, dual.multipliers, self.start)
        undecided = int(np.count_nonzero(depths))
        return Relaxed(bound, point, Blended(self.softened(), leaves, children, undecided))

    def _polished_once(self, diagonal: Floats | None, moves: int) -> bool:
        dual, choices, best = self.dual, self.root_choices, self.search.best
        if best is None:
            return False
        x, y, prices, _ = self.relaxation.from_problem(best.point)
        prices[dual.deviation_caps] /= dual.program.caps.limit[dual.deviation_caps]
        if not (aversion := dual.base + prices[dual.deviation_caps].sum()) > 0:
            return False
        there = Unknowns(np.concatenate([y, prices]), aversion * dual.coupling.exposure(x), 1.0)
        dual.restart(self.root_pieces, there, diagonal)
        chosen, found = choices.holding(x), dual.now.found
        found[:, SHARE], dual.x = 0.0, found[chosen, WEIGHT]
        found[chosen, SHARE] = 1.0
        leaf = self._leaf(choices, improved(dual, choices.asset, chosen, _POLISHED, moves))
        self.search.offer(self.plain.optimum_of(leaf, best.point), self.plain.root)
        return self.search.best is not best

    def _leaf(self, choices: Choices, chosen: Ints) -> Node:
        whole = self.plain.root._replace(upper=self.plain.instance.upper)
        return choices.leaf(chosen, whole, self.plain.rules, self.knots)

    def _children(self, node: Node, choices: Choices, asset: int) -> list[Node]:
        """Part the pieces that share this asset."""
        dual = self.dual
        first, end = dual.pieces.first[asset : asset + 2].tolist()
        found, x = dual.now.found[first:end], dual.x.copy()
        own = int(found[:, SHARE].argmax())
        x[asset] = found[own, WEIGHT]
        apart = found[:, SHARE] * (found[:, WEIGHT] - x[asset]) ** 2
        if not apart.max() > 0:
            return []
        pair = first + own, first + int(apart.argmax())
        return choices.parting(node, pair, self.plain.rules, self.knots, x)
