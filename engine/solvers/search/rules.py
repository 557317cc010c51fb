"""The nodes of a search under discrete limits: how they narrow, and how they split.

Limits on positions and on trades have one form: a distance from a centre (zero, or the target)
is nothing or at least a smallest size, and only so many may be more than nothing.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...model.inputs import spread
from ...model.problem import Instance

# target + size − target can fall short of size by rounding.
SLACK = 1 - 1e-10


class Node(NamedTuple):
    lower: Floats
    upper: Floats
    counted: tuple[Bools, ...]  # Per rule: the assets that count, and pay, wherever they end up.


class Rule(NamedTuple):
    centre: Floats
    most: int
    smallest: Floats
    fee: Floats
    names: tuple[str, ...]

    def too_small(self, x: Floats) -> Bools:
        return (x != self.centre) & (abs(x - self.centre) < SLACK * self.smallest)

    def holds(self, x: Floats) -> bool:
        return int(np.count_nonzero(x != self.centre)) <= self.most and not self.too_small(x).any()


def rules_of(instance: Instance) -> list[Rule]:
    limits, n = instance.discrete, len(instance.target)
    if limits is None:
        return []
    zero, rules = np.zeros(n), []
    for centre, most, smallest, fee, names in (
        (zero, limits.max_names, limits.min_position, zero, ("max_names", "min_position")),
        (
            instance.target,
            limits.max_trades,
            limits.min_trade,
            limits.fixed_fee,
            ("max_trades", "min_trade"),
        ),
    ):
        used = (most is not None, smallest.any())
        if any(used) or fee.any():
            stated = tuple(name for name, is_used in zip(names, used, strict=True) if is_used)
            rules.append(
                Rule(
                    centre, n if most is None else most, spread(smallest, n), spread(fee, n), stated
                )
            )
    return rules


def narrowed(node: Node, rules: list[Rule]) -> Node | None:
    """The node with all that its choices imply, or None if they conflict."""
    lower, upper, counted = node.lower, node.upper, list(node.counted)
    for _ in range(2 * len(rules) - 1):
        for index, rule in enumerate(rules):
            centre, size = rule.centre, rule.smallest
            if size.any():
                beyond = np.where(lower > centre, centre + size, centre)
                lower = np.where(rule.too_small(lower), beyond, lower)
                beyond = np.where(upper < centre, centre - size, centre)
                upper = np.where(rule.too_small(upper), beyond, upper)
            counted[index] = counts = counted[index] | (lower > centre) | (upper < centre)
            spare = rule.most - np.count_nonzero(counts)
            if spare < 0 or (lower > upper).any():
                return None
            if not spare:
                lower, upper = np.where(counts, lower, centre), np.where(counts, upper, centre)
    return Node(lower, upper, tuple(counted))


def at_centre(node: Node, rule: Rule, assets: Ints | Bools) -> Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[assets] = np.maximum(lower[assets], rule.centre[assets])
    upper[assets] = np.minimum(upper[assets], rule.centre[assets])
    return Node(lower, upper, node.counted)


def counting(node: Node, index: int, asset: int) -> Node:
    counted = list(node.counted)
    counted[index] = counted[index].copy()
    counted[index][asset] = True
    return node._replace(counted=tuple(counted))


def sides(node: Node, rule: Rule, asset: int, x: Floats) -> list[Node]:
    """At the centre, or at least the smallest size above or below it; the nearest first."""
    centre, size = rule.centre[asset], rule.smallest[asset]
    above, below = node.lower.copy(), node.upper.copy()
    above[asset], below[asset] = max(above[asset], centre + size), min(below[asset], centre - size)
    options = [
        at_centre(node, rule, np.array([asset])),
        node._replace(lower=above),
        node._replace(upper=below),
    ]
    options = [each for each in options if each.lower[asset] <= each.upper[asset]]
    return sorted(
        options, key=lambda each: max(each.lower[asset] - x[asset], x[asset] - each.upper[asset])
    )


def split(node: Node, rules: list[Rule], x: Floats, greedy: bool) -> list[Node]:
    """Children that exclude x, or make it pay in full.

    For a proof the largest undecided asset is settled first, as leaving it out raises the bound
    most. A `greedy` search drops the smallest, several at a time, and is not exhaustive.
    """
    for index, rule in enumerate(rules):
        distance = abs(x - rule.centre)
        moved = distance > 0
        undecided = (moved & ~node.counted[index]).nonzero()[0]
        surplus = np.count_nonzero(moved) - rule.most
        small = rule.too_small(x).nonzero()[0]
        if surplus <= 0 and len(small):
            share = distance[small] / rule.smallest[small]
            if greedy and (share < 0.5).sum() > 5:
                tiny = small[np.argsort(share)[: (share < 0.5).sum() // 2]]
                return [at_centre(node, rule, tiny), *sides(node, rule, tiny[0], x)]
            return sides(
                node, rule, small[share.argmin() if greedy else abs(share - 0.5).argmin()], x
            )
        if surplus <= 0:
            undecided = undecided[rule.fee[undecided] > 0]
        if len(undecided):
            ranked = undecided[np.argsort(distance[undecided], kind="stable")]
            if not greedy:
                return [counting(node, index, ranked[-1]), at_centre(node, rule, ranked[-1:])]
            dropped = ranked[: max(1, surplus // 4)]
            return [at_centre(node, rule, dropped), counting(node, index, ranked[0])]
    return []


def around(node: Node, rules: list[Rule], x: Floats) -> Node:
    """The convex piece of the feasible set that x lies in."""
    for rule in rules:
        node, sized = at_centre(node, rule, x == rule.centre), rule.smallest > 0
        above, below = sized & (x > rule.centre), sized & (x < rule.centre)
        node.lower[above] = np.maximum(node.lower, np.minimum(rule.centre + rule.smallest, x))[
            above
        ]
        node.upper[below] = np.minimum(node.upper, np.maximum(rule.centre - rule.smallest, x))[
            below
        ]
    return node
