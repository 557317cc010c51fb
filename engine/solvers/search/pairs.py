"""Graphs of orthogonality: each pair (i, j) asks for x[i]·x[j] = 0."""

from collections.abc import Iterable
from itertools import combinations

from ...errors import ShapeError

Pair = tuple[int, int]


def disjoint_pairs(first: Iterable[int], second: Iterable[int]) -> list[Pair]:
    """Each variable of `first` excludes its partner in `second`, as a buy excludes a sale."""
    left, right = list(first), list(second)
    if len(left) != len(right) or len({*left, *right}) != 2 * len(left):
        raise ShapeError("disjoint_pairs takes two lists of equal length, with no index twice.")
    return list(zip(left, right, strict=True))


def sos1(variables: Iterable[int]) -> list[Pair]:
    """At most one of these variables is not zero."""
    return list(combinations(variables, 2))


def sos2(variables: Iterable[int]) -> list[Pair]:
    """At most two of these variables are not zero, and they are neighbours in the given order."""
    ordered = list(variables)
    return [(i, j) for rank, i in enumerate(ordered) for j in ordered[rank + 2 :]]
