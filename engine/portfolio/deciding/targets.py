"""Following target weights. Targets are wishes, and limits are hard.

Distance is the sum of the squared differences from the targets. So cash goes to what is most
underweight, and comes from what is most overweight.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._types import Bools, Floats
from ...errors import InfeasibleError, InputError
from ...model.costs import Costs
from ...model.inputs import listing
from ..mandate.mandate import Mandate
from ..mandate.targets import spread_over
from ..strategy import Strategy
from .choice import FREE, Choice, Problems, Solved, toward
from .limits import BOUND_KEYS, Wish
from .recheck import BUDGET, CASH_BAND, NO_EXCESS, TRIFLE

_BUDGETS = (BUDGET, CASH_BAND)
# Dearer than any gain in distance: nothing is traded that the bands and the cash do not need.
_RELUCTANT = Costs.linear(10.0, 10.0)
# Of assets whose targets are alike, those that are held stay.
_TIE_BREAK = Costs.linear(1e-6, 1e-6)


class TargetSeeker:
    def __init__(
        self,
        problems: Problems,
        mandate: Mandate,
        strategy: Strategy,
        benchmark: Floats,
        tax: Costs | None = None,
    ) -> None:
        """`tax` is weighed against the distance, to keep gains within their budget."""
        self._tax = tax
        self._problems, self._strategy = problems, strategy
        snapshot, limits = problems.snapshot, problems.limits
        self._held, most = snapshot.target, strategy.constraints.invested[1]
        self._aim = benchmark * most
        room = most - limits.settled[~snapshot.free].sum()
        spread = spread_over(self._aim * snapshot.free, room)
        self.centre = np.where(snapshot.free, spread, limits.settled)
        self._is_aimed_at = snapshot.free & (self.centre != 0)
        self._band = mandate.targets.bands(
            np.where(snapshot.free, self.centre, self._aim), snapshot.universe.columns
        )
        shorts = (benchmark < 0) & (limits.lower == 0) & snapshot.free
        if shorts.any() and not mandate.allows_shorts:
            raise InputError(
                f"The target of {listing(snapshot.universe.names(shorts))} is below 0, and the "
                "account is long-only. To allow shorts, set constraints.min_weight below 0."
            )

    def choose(self) -> Choice:
        nearest = None
        if self._band.any():
            solved, nearest = self._least_trade()
            is_breach = self._is_breach(solved.weights)
            to_the_edge = self._strategy.objective.rebalance_to == "edge"
            if is_breach and not to_the_edge:
                # Where the limits keep it outside a band, going there would end no breach.
                nearest = self._nearest
                if (abs(nearest.weights - self.centre) > self._band + NO_EXCESS).any():
                    solved = self._within_bands(nearest.weights, self._invested(nearest))
                    is_breach = self._is_breach(solved.weights)
            if not is_breach or to_the_edge:
                return self.choice(
                    solved, "to bring the weights back into their bands" * is_breach, nearest
                )
        solved = self._nearest
        return self.choice(solved, "to return to the targets" * self._is_breach(solved.weights))

    def nearest(self, wishes: list[Wish] | None = None, centre: Floats | None = None) -> Solved:
        """The nearest weights under the first of the wishes that the limits allow."""
        objective, costs = toward(self.centre if centre is None else centre), self._tax or FREE
        solved = self._problems.first_granted([objective], costs, self._wishes(wishes or []))
        if solved.limits.either_or() and self._swaps(solved.weights):
            costs += _TIE_BREAK
            solved = self._problems.first_granted([objective], costs, self._wishes(wishes or []))
        if wishes or not solved.limits.is_penalised(solved.weights):
            return solved
        wish = self._room_for_soft_limits(solved)
        return solved if wish is None else self._problems.solve([objective], costs, wish)

    def _swaps(self, weights: Floats) -> bool:
        """Whether one target is closed and another opened."""
        was, has = (self._is_aimed_at & (x != 0) for x in (self._held, weights))
        return bool((was & ~has).any() and (has & ~was).any())

    def _room_for_soft_limits(self, solved: Solved) -> Wish | None:
        """A soft limit may keep cash, or buy what has no target, as far as a hard one would."""
        strict = (replace(wish, is_strict=True) for wish in self._wishes([]))
        try:
            hard = self._problems.first_granted([toward(self.centre)], FREE, strict).weights
        except InfeasibleError:
            return Wish(invested=(self._least_invested, solved.limits.invested[1]))
        lower, upper = self._without_a_target
        total, is_needed = float(solved.weights.sum()), (hard < lower) | (hard > upper)
        if hard.sum() >= total - NO_EXCESS and not is_needed.any():
            return None
        low, high = np.minimum(hard, solved.weights), np.maximum(hard, solved.weights)
        invested = min(float(hard.sum()), total), solved.limits.invested[1]
        return Wish(np.minimum(lower, low), np.maximum(upper, high), invested)

    @cached_property
    def _nearest(self) -> Solved:
        return self.nearest()

    def choice(self, solved: Solved, purpose: str = "", nearest: Solved | None = None) -> Choice:
        weights = solved.weights
        is_off = abs(weights - self.centre) > self._band + NO_EXCESS
        binding = self._problems.binding((nearest or solved).solution) if is_off.any() else {}
        # A floor of 0 stops no long target, and no key is to blame for the budget.
        bounds = self._bounds_in_the_way(weights, is_off)
        binding = {
            name: price
            for name, price in binding.items()
            if name in bounds or not (name in _BUDGETS or name.startswith(BOUND_KEYS))
        }
        obstacles = [*dict.fromkeys([*bounds, *binding])]
        obstacles = obstacles or (solved.limits.either_or() if is_off.any() else [])
        reason = f"The limits keep it from its targets: {listing(obstacles)}." * bool(obstacles)
        if not binding.keys() - bounds:
            reason = f"{reason} {self._kept_without_a_target(weights)}".strip()
        if weights.sum() > self._strategy.constraints.invested[1] + NO_EXCESS:
            reason = f"Cash stays below min_cash, since too little may be sold. {reason}".rstrip()
        tax = 0.0 if self._tax is None else self._tax.of(weights - self._held).sum()
        no_margins = np.full(len(weights), np.nan)
        return Choice(
            weights,
            solved.solution.status,
            reason,
            replace(solved.solution, buy_margin=no_margins, sell_margin=no_margins),
            solved.limits,
            purpose=purpose,
            binding=binding,
            benchmark=self._aim,
            band=self._band,
            loss=float(np.square(weights - self._aim).sum() / 2 + tax),
        )

    def _kept_without_a_target(self, weights: Floats) -> str:
        snapshot, lower = self._problems.snapshot, self._problems.limits.lower
        kept = snapshot.free & (self.centre == 0) & (weights > lower.clip(min=0) + TRIFLE)
        if not (kept := kept & (weights <= self._held)).any():
            return ""
        return (
            f"{listing(snapshot.universe.names(kept))} has no target, and is not sold into cash. "
            "To sell it, list it in constraints.do_not_hold."
        )

    def _bounds_in_the_way(self, weights: Floats, is_off: Bools) -> list[str]:
        limits, assets = self._problems.limits, self._problems.snapshot.universe.assets
        is_short = weights < self.centre
        is_stopped = np.isclose(weights, np.where(is_short, limits.upper, limits.lower))
        stopped = np.flatnonzero(is_off & is_stopped).tolist()
        return [f"{limits.key_behind(i, is_short[i])} of {assets[i]}" for i in stopped]

    def _least_trade(self) -> tuple[Solved, Solved | None]:
        """Into the bands, and the nearest weights if they were needed to tell how far it can go."""
        nearest = None
        if self._strategy.constraints.max_cash is not None and not self._is_cash_inside:
            nearest = self._nearest
        # A band is hard in this solve, so it would overrule the budget for gains or a soft limit.
        if self._tax is None:
            with suppress(InfeasibleError):
                solved = self._within_bands(self.centre, self._invested(nearest))
                if not solved.limits.is_penalised(solved.weights):
                    return solved, nearest
        nearest = self._nearest
        return self._within_bands(nearest.weights, self._invested(nearest)), nearest

    @cached_property
    def _is_cash_inside(self) -> bool:
        """With what the holdings that have no target will bring."""
        settings, kept = self._strategy.constraints, self._held
        if settings.max_cash is None:
            return False
        if kept[~self._is_aimed_at & ~self._problems.snapshot.frozen].any():
            kept = np.where(self._is_aimed_at, kept, self._nearest.weights)
        least, most = settings.invested
        return bool(least <= kept.sum() <= most)

    def _invested(self, nearest: Solved | None = None) -> tuple[float, float]:
        """Cash is invested, as far as in `nearest`, unless it is inside a band of its own."""
        least, most = self._strategy.constraints.invested
        if self._is_cash_inside:
            return least, most
        if nearest is None:
            return most, most
        total, most = float(nearest.weights.sum()), nearest.limits.invested[1]
        return (total if total < most - NO_EXCESS else most), most

    @cached_property
    def _without_a_target(self) -> tuple[Floats, Floats]:
        """The bounds that let what has none only shrink."""
        unwanted = self.centre == 0
        lower = np.where(unwanted, np.minimum(self._held, 0.0), -np.inf)
        return lower, np.where(unwanted, np.maximum(self._held, 0.0), np.inf)

    @property
    def _least_invested(self) -> float:
        least, most = self._strategy.constraints.invested
        return min(0.0, most) if self._strategy.constraints.max_cash is None else least

    def _wishes(self, given: list[Wish]) -> Iterator[Wish]:
        """What has no target is bought only if a limit needs it. What cannot be invested waits."""
        settings, (lower, upper) = self._strategy.constraints, self._without_a_target
        for wish in given:
            if np.isscalar(wish.upper) and not self.centre.all():
                yield replace(wish, lower=lower, upper=upper)
            yield wish
        loosest = self._least_invested, (most := settings.invested[1])
        # Cash is no part of the distance, so selling into it must be the last resort.
        kept = (min(float(self._held.sum()), most), most)
        if settings.max_cash is None:
            yield Wish(lower, upper, self._invested())
            yield Wish(lower, np.maximum(self._held, self.centre), loosest, is_greedy=True)
            yield Wish(lower, upper, kept)
        yield Wish(lower, upper, loosest)
        if settings.max_cash is None:
            yield Wish(invested=kept)
        yield Wish(invested=loosest)
        if most < (held := float(self._held.sum())) <= 1:
            # An account that may not sell falls below its cash floor whenever its holdings rise.
            yield Wish(upper=self._held, invested=(most, held), is_sparing=True)

    def _within_bands(self, reached: Floats, invested: tuple[float, float]) -> Solved:
        """The least trade into the bands, each widened as far as `reached`."""
        lower = np.minimum(self.centre - self._band, reached)
        upper = np.maximum(self.centre + self._band, reached)
        wish = Wish(lower, upper, invested)
        costs = _RELUCTANT if self._tax is None else _RELUCTANT + self._tax
        return self._problems.solve([toward(self.centre)], costs, wish)

    def _is_breach(self, weights: Floats) -> bool:
        """Whether it trades more than cash takes, that of holdings with no target included."""
        trade = (weights - self._held) * self._is_aimed_at
        least, most = self._invested()
        needed = 0.0 if least < most else abs(trade.sum())
        return bool(abs(trade).sum() > needed + NO_EXCESS)
