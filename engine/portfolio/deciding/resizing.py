"""The nearest orders of which each is either left out or large enough, within the limits.

That is an either-or choice like `min_trade`, so the engine's own search makes it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._types import Bools, Floats
from ...errors import InfeasibleError, SolverError
from ...model.constraints import Constraints, DiscreteLimits
from ...model.covariance import FactorCovariance
from ...model.limits import Limit, LinearLimit
from ...model.objectives import MeanVariance
from ...model.problem import Problem
from ...solvers.solve import solve
from ..accounting.funding import ROUNDING
from .choice import FREE
from .recheck import TRIFLE, unit_of
from .rounding import distance
from .sizing import Sizing

_MOST_NODES = 100
# Costs depend on the answer, and are taken from the one before.
_ROUNDS = 3
# Against distance, which is scaled to a slope near 1.
_PREFERENCE, _PENALTY = 1.0, 1e3


@dataclass(frozen=True)
class Resizing:
    """Improves on `orders`, for a `budget` of cash. A breach below `tolerated` may stay."""

    sizing: Sizing
    orders: Floats
    budget: float
    tolerated: float

    def nearest(self, orders: Floats, fixed: Bools, least: Floats, most: Floats) -> Floats | None:
        """The shares at the least `distance`, not yet in whole lots. `fixed` orders stay."""
        quote, most = self.sizing.snapshot.quote, np.where(abs(most) >= abs(least), most, 0.0)
        if not most[~fixed].any():
            return None
        low, high = (np.where(fixed, orders, end) for end in (most.clip(max=0), most.clip(min=0)))
        best = None
        for _ in range(_ROUNDS):
            probe = np.where(orders != 0, orders, least)
            values = np.where(probe * quote.prices != 0, probe * quote.prices, 1.0)
            rates = 1 + (quote.cost(probe) - quote.fees * (probe != 0)) / values
            # A debt that all the sales cannot pay is paid as far as they go.
            budget = max(self.budget - quote.fees @ (orders != 0), rates * quote.prices @ low)
            if (found := self._solved(low, high, least * ~fixed, rates, budget)) is None:
                break
            orders = np.where(fixed, orders, found)
            left = self.budget - float(quote.outlay(orders).sum())
            best = orders if best is None or left >= -ROUNDING * quote.value else best
            if abs(left) <= ROUNDING * quote.value or (left > 0 and not quote.fees.any()):
                break
        return best

    def _solved(
        self, low: Floats, high: Floats, least: Floats, rates: Floats, budget: float
    ) -> Floats | None:
        """Within the limits, or else as near to them as the cash allows."""
        sizing, snapshot, quote = self.sizing, self.sizing.snapshot, self.sizing.snapshot.quote
        held, unit = snapshot.weights, quote.prices / quote.value
        own = (sizing.limits and sizing.limits.discrete) or DiscreteLimits()
        is_free = low < high
        discrete = DiscreteLimits(
            own.max_names,
            own.max_trades,
            own.min_position * is_free,
            np.maximum(own.min_trade, abs(least) * unit) * is_free,
            node_limit=_MOST_NODES,
        )
        lower, upper = (np.where(sizing.closing, 0.0, held + x * unit) for x in (low, high))
        if sizing.limits is not None:
            bounds, direct = sizing.limits.constraints, held + self.orders * unit
            lower = np.clip(np.minimum(bounds.lower, direct), lower, upper)
            upper = np.clip(np.maximum(bounds.upper, direct), lower, upper)
        scale = distance(self.orders, sizing.ideal, quote) ** 0.5 / quote.value or 1.0
        # The one factor adds the miss of the cash.
        squares = FactorCovariance(np.ones((len(held), 1)), 1.0)
        objective = MeanVariance(None, squares, 1 / scale, held + sizing.ideal * unit)
        cash = LinearLimit("cash", rates, upper=float(rates @ held) + budget / quote.value)
        net = float(held.sum()) + sizing.least_net / quote.value
        idle = LinearLimit("idle", 1.0, lower=net, penalty=_PREFERENCE)
        for is_soft in (False, True):
            with suppress(InfeasibleError):
                rows = [cash, idle, *self._rows(is_free, is_soft)]
                problem = partial(_problem, objective, held, rows)
                try:
                    weights = solve(problem(lower, upper, discrete)).weights
                except SolverError:
                    weights = _dived(problem, lower, upper, held, discrete.min_trade)
                shares = np.divide(weights - held, unit, 0 * held, where=weights != held)
                sizes = np.maximum(abs(shares), abs(least)) * (shares != 0)
                return np.clip(np.sign(shares) * sizes, low, high)
        return None

    def _rows(self, is_free: Bools, is_soft: bool) -> Iterator[Limit]:
        """A small breach gets no worse, and orders that are made anyway would rather mend it."""
        if (limits := self.sizing.limits) is None:
            return
        reached, target = self.sizing.reached(self.orders), self.sizing.snapshot.target
        lower, upper, _ = np.broadcast_arrays(
            limits.constraints.lower, limits.constraints.upper, reached
        )
        is_outside = is_free & (abs(reached - reached.clip(lower, upper)) > TRIFLE)
        bounds = (
            LinearLimit("bound", 1.0 * (np.arange(len(reached)) == i), lower[i], upper[i])
            for i in np.flatnonzero(is_outside)
        )
        for number, limit in enumerate(map(copy, (*limits.rows, *bounds))):
            # The user's names could clash with those of the other rows.
            limit.name = str(number)
            unit, level = unit_of(limit), limit.measure(reached, target)
            if is_soft:
                limit.penalty = _PENALTY / unit
            elif 0 < limit.excess(reached, target) < self.tolerated * unit:
                wide = copy(limit)
                wide.lower, wide.upper = min(limit.lower, level), max(limit.upper, level)
                yield wide
                limit.name, limit.penalty = f"{limit.name} itself", _PREFERENCE / unit
            yield limit


def _problem(
    objective: MeanVariance,
    held: Floats,
    rows: list[Limit],
    lower: Floats,
    upper: Floats,
    discrete: DiscreteLimits | None = None,
) -> Problem:
    return Problem(objective, held, FREE, Constraints(lower, upper, None, limits=rows), discrete)


def _dived(
    problem: Callable[[Floats, Floats], Problem],
    lower: Floats,
    upper: Floats,
    held: Floats,
    least: Floats,
) -> Floats:
    """For a search that has found nothing: drop the smallest trade, or else enlarge it, in turn."""
    weights, is_settled = solve(problem(lower, upper)).weights, np.zeros(len(held), dtype=bool)
    while (small := (weights != held) & (abs(weights - held) < least) & ~is_settled).any():
        asset = np.arange(len(held)) == np.where(small, abs(weights - held), np.inf).argmin()
        is_settled |= asset
        enough = held + np.sign(weights - held) * least
        ends = np.where(weights > held, (enough, upper), (lower, enough))
        for low, high in ((held, held), ends):
            trial = np.where(asset, low, lower), np.where(asset, high, upper)
            if ((lower <= trial[0]) & (trial[0] <= trial[1]) & (trial[1] <= upper)).all():
                with suppress(InfeasibleError):
                    weights, (lower, upper) = solve(problem(*trial)).weights, trial
                    break
    return weights
