"""How far the multipliers of an optimum can move, where more limits meet than it needs.

The unknowns are the changes in the multipliers of the tight rows and caps. Each term has some room
above and below its own multiplier, which is linear in them and must not fall below zero. In a plan
the trades' multipliers are eliminated, which adds up the rooms over runs of periods.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._blas import blas, lapack, magnitude
from ..._types import Floats, Ints
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.kinks import slopes_at, slopes_beside
from ..canonical.program import CENTRE, CURVATURE, THREE_HALVES, Point, Program

_NEAR = 1e-11
# Tight rows are dependent where their Gram matrix, of unit diagonal, has a pivot below this.
_DEPENDENT = 1e-13
# Only so many tight rows beyond the count of the variables are tried, and so many in all; and only
# so many of the ways to trade their multipliers off.
_SURPLUS_ROWS, _MOST_ROWS, _MOST_DIRECTIONS = 500, 4000, 200


class Rooms(NamedTuple):
    """By term: the room in column 0, then how it grows along each direction."""

    above: Floats
    below: Floats


class Ties:
    def __init__(self, program: Program, point: Point, norms: Floats) -> None:
        """`norms` are those of the leading rows; the rest are scenarios or trades."""
        self.program, self.point, self.z = program, point, program.terms(point.x)
        (m, n), caps, size = program.matrix.shape, program.caps, magnitude(point.x) or 1.0
        self.n, self.periods = n, len(program.periods) or 1
        first_trade = n + m - (n - n // self.periods)
        self.near = np.full(n + m, _NEAR * size)
        self.near[n : n + len(norms)] *= 10 * norms
        self.is_free = slopes_at(*program.kinks, self.z)[1] > self.near
        self.rows = (~self.is_free[n:first_trade]).nonzero()[0][
            : min(n + _SURPLUS_ROWS, _MOST_ROWS)
        ]
        self.tight = program.matrix[self.rows]
        # The terms that have room: the variables, the tight rows and the trades.
        self.kept = np.concatenate([np.arange(n), n + self.rows, np.arange(first_trade, n + m)])
        self.normals = np.zeros((len(caps), n))  # Of the caps, but for the variables' own hinges.
        self.caps = self.rows[:0]
        if len(caps):
            offsets = self.z - caps.hinges[:, AT]
            self.slopes = np.where(offsets > 0, caps.hinges[:, RIGHT], caps.hinges[:, LEFT])
            measures = (self.slopes * offsets).sum(axis=1)
            for each in caps.deviations:
                measures[each.cap], product = each.at(point.x)
                self.normals[each.cap, each.span] = product / (measures[each.cap] or 1.0)
            self.forces = point.prices @ self.normals
            self.caps = (abs(measures - caps.limit) <= 1e-9 * caps.reach(size)).nonzero()[0]
            if first_trade > n + len(norms):
                scenarios = (self.slopes * self.is_free)[:, n:]
                self.normals += program.combined(scenarios.T).T

    def directions(self) -> Floats | None:
        """A basis of the changes that keep every free weight balanced, or None if there is none."""
        gram = self._plan_gram() if self.periods > 1 else self._gram()
        if not len(gram):
            return None
        scale = np.sqrt(gram.diagonal())
        scale[scale == 0] = 1.0
        gram /= scale * scale[:, None]
        upper, order, rank, _ = lapack.dpstrf(gram, _DEPENDENT * len(gram))
        if rank == len(gram):
            return None
        end = min(len(gram), rank + _MOST_DIRECTIONS)
        basis, order = np.zeros((len(gram), end - rank)), order - 1
        basis[order[rank:end], np.arange(end - rank)] = 1.0
        if rank:
            basis[order[:rank]] = blas.dtrsm(-1.0, upper[:rank, :rank], upper[:rank, rank:end])
        basis /= scale[:, None]
        return basis / abs(basis).max(axis=0)

    def _gram(self) -> Floats:
        free, rows = self.is_free[: self.n].nonzero()[0], self.tight
        caps = (self.normals + self.slopes[:, : self.n])[self.caps] if len(self.caps) else None
        if isinstance(rows, np.ndarray):
            rows = (rows if caps is None else np.concatenate([rows, caps])).take(free, axis=1)
            return rows.dot(rows.T)
        if caps is not None:
            rows = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(caps)]))
        rows = rows[:, free]
        return (rows @ rows.T).toarray()

    def _plan_gram(self) -> Floats:
        """Between two trades an asset's periods balance together, unless one is on a knot."""
        above, below = self.rates(np.eye(len(self.rows) + len(self.caps)))
        own, opening, closing = self.by_period(above, below)
        is_free, opens, closes = self.by_period(*2 * [self.is_free[self.kept, None]], ends=True)
        total, is_balanced, balances = own[0], is_free[0], []
        for t in range(self.periods):
            total = own[t] + np.where(opens[t], opening[t], total)
            is_balanced = is_free[t] & (opens[t] | is_balanced)
            balances.append((total + closing[t])[(is_balanced & closes[t])[:, 0]])
        rows = np.vstack(balances)
        return rows.T @ rows

    def by_period(
        self, same: np.ndarray, other: np.ndarray, ends: bool = False
    ) -> list[np.ndarray]:
        """`same` for each period's weights and its trades, and `other` for the next's trades."""
        shape, trades = (self.n // self.periods, same.shape[1]), self.n + len(self.rows)
        own, end = (
            same[: self.n].reshape(self.periods, *shape),
            np.full((1, *shape), ends, same.dtype),
        )
        if self.periods == 1:
            return [own, end, end]
        opening, closing = (
            each[trades:].reshape(self.periods - 1, *shape) for each in (same, other)
        )
        return [own, np.vstack([end, opening]), np.vstack([closing, end])]

    @cached_property
    def _hinge_sides(self) -> tuple[Floats, Floats]:
        at, left, right = self.program.caps.hinges.reshape(-1, 3, len(self.z)).transpose(1, 0, 2)
        below, above = self.z - self.near > at, self.z + self.near >= at
        return np.where(below, right, left), np.where(above, right, left)

    def rates(self, basis: Floats) -> Rooms:
        """How each room grows along these directions, while the trades' multipliers stay."""
        of_rows, of_caps = basis[: len(self.rows)], basis[len(self.rows) :]
        moved = np.zeros((len(self.kept), basis.shape[1]))
        moved[: self.n], moved[self.n :][: len(of_rows)] = -(self.tight.T @ of_rows), of_rows
        if not len(self.caps):
            return Rooms(-moved, moved)
        moved[: self.n] -= self.normals[self.caps].T @ of_caps
        left, right = (
            side[self.caps[:, None], self.kept].T @ of_caps for side in self._hinge_sides
        )
        return Rooms(right - moved, moved - left)

    def rooms(self, basis: Floats, utility_gradient: Floats | float) -> Rooms:
        program, (x, y, prices, _), z = self.program, self.point, self.z
        multipliers = np.concatenate([-program.gradient(x, y) - utility_gradient, y])
        left, right = slopes_beside(*program.kinks, z, self.near)
        if len(prices):
            multipliers[: self.n] -= self.forces
            left, right = (
                left + prices @ self._hinge_sides[0],
                right + prices @ self._hinge_sides[1],
            )
        if program.impact.size:
            trades = z - program.impact[CENTRE]
            multipliers -= program.impact[CURVATURE] * trades
            multipliers -= 1.5 * program.impact[THREE_HALVES] * np.sign(trades) * abs(trades) ** 0.5
        rooms, kept = np.empty((2, len(self.kept), 1 + basis.shape[1])), self.kept
        rooms[0, :, 1:], rooms[1, :, 1:] = self.rates(basis)
        rooms[0, :, 0] = np.maximum((right - multipliers)[kept], 0.0)
        rooms[1, :, 0] = np.maximum((multipliers - left)[kept], 0.0)
        # In a single period the directions keep the free terms balanced, but for rounding.
        rooms[:, self.is_free[kept], : None if self.periods == 1 else 1] = 0.0
        return Rooms(rooms[0], rooms[1])

    def conditions(self, rooms: Rooms, basis: Floats) -> Floats:
        """Everything that must not fall below zero, a row each, as in `Rooms`."""
        caps, of_caps = self.program.caps, basis[len(self.rows) :]
        prices = self.point.prices[self.caps]
        found = [side[self.n :][: len(self.rows)] if self.periods > 1 else side for side in rooms]
        if len(prices):
            found.append(np.column_stack([prices, of_caps]))
            found.append(np.column_stack([caps.penalty[self.caps] - prices, -of_caps]))
        for same, other in (rooms, rooms[::-1]) if self.periods > 1 else ():
            parts = np.array(self.by_period(same, other))
            order, firsts = alike(np.moveaxis(parts[..., 1:], 2, 0).reshape(parts.shape[2], -1))
            room, rates = parts[..., 0][..., order], parts[:, :, order[firsts]]
            for first in range(self.periods):
                runs = _runs_from(first, *rates)
                runs[..., 0] = np.minimum.reduceat(_runs_from(first, *room), firsts, axis=1)
                found.append(runs[runs[..., 0] < np.inf])
        rows = np.concatenate(found)
        return rows[(rows[:, 0] < np.inf) & (np.einsum("ij,ij->i", *2 * [rows[:, 1:]]) > 1e-18)]


def _runs_from(first: int, own: Floats, opening: Floats, closing: Floats) -> Floats:
    return opening[first] + own[first:].cumsum(axis=0) + closing[first:]


def alike(rates: Floats) -> tuple[Ints, Ints]:
    """An order that brings equal rows together, and where each group of them begins.

    Conditions that differ only in their room are one, with the least room.
    """
    keys = rates.round(11).dot(np.sin(np.arange(1.0, rates.shape[1] + 1) ** 2))
    order = keys.argsort()
    return order, np.diff(keys[order], prepend=-np.inf).nonzero()[0]
