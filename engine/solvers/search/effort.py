"""The order of a search's stages, and how long each goes on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.objectives import MeanVariance
from ..canonical.program import NoFeasiblePoint, Point, Stalled
from . import soft
from .enveloped import EnvelopeTree
from .greedy import find_good_answers
from .nodes import PlainTree
from .relaxation import Relaxation
from .rules import Node
from .tree import Relaxed, Search

# Greedy dives are not tried on an answer that is proved to be within this share of the optimum.
_GOOD = 0.02
# Within this share of the plain bound its nodes, which are far cheaper, finish the proof sooner.
_PLAIN = 0.005
# Branching soon closes a gap among this many assets. Among more, a node counts as several.
_FEW = 30


class Stages:
    def __init__(self, plain: PlainTree, search: Search[Node], start: Point) -> None:
        self.plain, self.search, self.start = plain, search, Relaxed(-np.inf, start)

    def run(self) -> float:
        """Leaves the best answer in `search`, and returns the bound on all others."""
        plain = self.plain
        if not plain.has_lots:
            self.search.offer(plain.complete(plain.root, self._loosest), plain.root)
        tree = None if self._plain_will_do() else self._enveloped()
        relaxed = self._loosest if tree is None else self._at_the_root(tree, -np.inf)
        is_loose = tree is not None and tree.relaxation.is_loose and self.search.best is not None
        if is_loose and relaxed and self._is_far(relaxed) and (tighter := self._enveloped()):
            tree, relaxed = tighter, self._at_the_root(tighter, relaxed.bound)
        # The dual stalls, and rounds nothing, where costs dwarf the risk. The hulls are then tight.
        if tree is not None and relaxed and (not relaxed.detail.leaves or self._plain_will_do()):
            least = max(self._loosest.bound, relaxed.bound)
            tree, relaxed = None, Relaxed(least, self._loosest.point, relaxed.detail)
        if self.search.best is None:
            _ = self._loosest  # Raises if the convex limits conflict.
        if relaxed is None:
            return np.inf
        if tree is not None and self._is_far(relaxed):
            relaxed = relaxed._replace(bound=max(relaxed.bound, self._beyond_a_soft_cap()))
        is_rounded = tree is not None and self.search.best is not None and plain.has_lots
        if plain.rules and not is_rounded and self._is_far(relaxed, _GOOD):
            before = self.search.best
            find_good_answers(replace(plain, greedy=True), self.search, plain.root, self._loosest)
            if tree is not None and self.search.best is not before:
                tree.polish()
        return self._proved(tree or plain, relaxed)

    @cached_property
    def _loosest(self) -> Relaxed:
        """Without the discrete limits, so that a conflict among the others is told as such."""
        plain = replace(self.plain, rules=[])
        if (relaxed := plain.relax(plain.root._replace(counted=()), self.start)) is None:
            raise NoFeasiblePoint
        return relaxed

    def _enveloped(self, hard: int | None = None) -> EnvelopeTree | None:
        plain, search, instance = self.plain, self.search, self.plain.instance
        if not isinstance(instance.objective, MeanVariance):
            return None
        loosest = answer = self.start
        if plain.program.caps.deviations or len(plain.program.linear) > len(instance.target):
            loosest = self._loosest  # Such caps need an answer's prices, or their tangents there.
            search.offer(plain.complete(plain.root, loosest), plain.root)
            answer = search.best or loosest
        problem = instance, plain.program, plain.rules, plain.root
        relaxation = Relaxation(*problem, answer.point, loosest, search.cutoff, hard)
        try:
            return EnvelopeTree(plain, search, relaxation, answer.point)
        except Stalled:
            return None

    def _at_the_root(self, tree: EnvelopeTree, least: float) -> Relaxed | None:
        search, root = self.search, self.plain.root
        relaxed = tree.at_the_root(least)
        for is_last in (False, True):
            if relaxed is None:
                break
            before = search.best
            search.offer(tree.complete(root, relaxed), root)
            if search.best is not before and self._is_far(relaxed):
                tree.polish()
            if is_last or search.best is None or not self._is_far(relaxed) or search.is_late:
                break
            if self._plain_will_do():
                break
            best = search.best.bound
            relaxed = tree.tightened(relaxed, best - self.plain.tolerance(best) / 2)
        return relaxed

    def _beyond_a_soft_cap(self) -> float:
        """A bound, and perhaps a better answer, if the best one exceeds a soft deviation."""
        best = self.search.best
        if best is None or (deviation := soft.exceeded(self.plain, best.point.x)) is None:
            return -np.inf
        tree = self._enveloped(hard=deviation.cap)
        if tree is None or not tree.relaxation.prices(deviation.cap):
            return -np.inf
        soft.harden(tree, deviation.cap, deviation.at(best.point.x)[0])
        self._at_the_root(tree, -np.inf)  # For its roundings: it bounds only one deviation.
        return soft.swept(tree, deviation, deviation.at((self.search.best or best).point.x)[0])

    def _plain_will_do(self) -> bool:
        return not (self.plain.has_lots or self._is_far(self._loosest, _PLAIN))

    def _is_far(self, relaxed: Relaxed, share: float = 0.0) -> bool:
        if (best := self.search.best) is None:
            return True
        near = max(self.plain.tolerance(best.bound), share * abs(best.bound))
        return self.search.can_improve(relaxed.bound) and best.bound - relaxed.bound > near

    def _proved(self, tree: PlainTree | EnvelopeTree, relaxed: Relaxed) -> float:
        plain, search, n = self.plain, self.search, len(self.plain.root.lower)
        spent, has_lots = search.nodes, plain.has_lots
        weight = max(n / _FEW, 1.0) ** 1.5 if has_lots or tree is not plain else 1.0
        # Fewer nodes than a dive takes would add nothing to the envelope's answer.
        dive = relaxed.detail.undecided if tree is not plain else 0

        def is_enough(bound: float) -> bool:
            if search.best is None:
                return False
            is_near = has_lots and search.best.bound - bound <= plain.tolerance(search.best.bound)
            affordable = (search.node_limit - spent) / max(weight, n * is_near)
            return search.nodes - spent >= affordable or affordable < dive

        return search.explore(tree, plain.root, relaxed, is_enough=is_enough)
