"""Tables of piecewise-linear costs, with a row per asset or one that all share."""

from typing import Protocol

import numpy as np

from .._compile import plain_entry
from .._types import Floats


class Tiered(Protocol):
    breakpoints: Floats
    slopes: Floats


@plain_entry
def write_costs(trades: Floats, breakpoints: Floats, slopes: Floats, costs: Floats) -> float:
    """Sums over the tiers that each trade covers, so that no trade costs exactly nothing.

    Returns the total.
    """
    whole = 0.0
    for i in range(len(trades)):
        costs[i] = 0.0
        if trades[i] == 0.0:
            continue
        edge_row, slope_row, count = i % len(breakpoints), i % len(slopes), breakpoints.shape[1]
        done, end, total = min(trades[i], 0.0), max(trades[i], 0.0), 0.0
        for j in range(count + 1):
            edge = min(max(breakpoints[edge_row, j], done), end) if j < count else end
            total += slopes[slope_row, j] * (edge - done)
            done = edge
        costs[i] = total * np.sign(trades[i])
        whole += costs[i]
    return whole


def are_convex(breakpoints: Floats, slopes: Floats) -> bool:
    """Whether the slopes never fall, leaving out the tiers that have no width."""
    if (
        slopes.shape[1] > 2
        and (slopes[:, -1] < slopes[:, -2])[breakpoints[:, -1] > breakpoints[:, -2]].any()
    ):
        return False  # The usual answer, and far sooner.
    is_wide = np.ones(slopes.shape, dtype=bool)
    is_wide[:, 1:-1] = breakpoints[:, 1:] > breakpoints[:, :-1]
    highest = np.maximum.accumulate(np.where(is_wide, slopes, -np.inf), axis=1)
    return not (is_wide & (slopes < highest)).any()


def merged_tiers(first: Tiered, second: Tiered) -> tuple[Floats, Floats]:
    for one, other in ((first, second), (second, first)):
        if not other.breakpoints.size:
            return one.breakpoints, one.slopes + other.slopes
    for one, other in ((first, second), (second, first)):
        if (
            other.breakpoints.shape == (1, 1)
            and (one.breakpoints[:, -1] == other.breakpoints).all()
        ):
            # A proportional cost beside lots, which is too common to sort for.
            added = other.slopes[:, [0] * one.breakpoints.shape[1] + [1]]
            return one.breakpoints, np.ascontiguousarray(one.slopes + added)
    tables = (first.breakpoints, second.breakpoints, first.slopes, second.slopes)
    rows = max(len(table) for table in tables)
    edges, other_edges, slopes, other_slopes = (
        np.broadcast_to(table, (rows, table.shape[1])) for table in tables
    )
    joined = np.hstack([edges, other_edges])
    order = np.argsort(joined, axis=1, kind="stable")
    passed = np.pad(np.cumsum(order < edges.shape[1], axis=1), np.array([(0, 0), (1, 0)]))
    others_passed = np.arange(passed.shape[1]) - passed
    merged = np.take_along_axis(slopes, passed, 1)
    merged += np.take_along_axis(other_slopes, others_passed, 1)
    return np.ascontiguousarray(np.take_along_axis(joined, order, 1)), np.ascontiguousarray(merged)
