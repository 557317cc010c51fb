"""Taxes in a decision: each lot's cost of sale, wash sales, and the year's budget for gains."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._types import Bools, Floats, Ints
from ...errors import InfeasibleError
from ...model.costs import Costs
from ...model.inputs import listing
from ..taxes.lots import TaxLots
from ..taxes.queue import LotQueue
from ..taxes.rules import year_of
from .choice import Choice
from .snapshot import Snapshot

_FORCED = "The limits or a withdrawal leave no way around a wash sale."
# The weight on the tax of gains is searched between these, by halving its logarithm.
_LEAST_PRESSURE, _MOST_PRESSURE, _HALVINGS = 1e-4, 1e7, 24
_HALF_A_CENT = 0.005
_TIE = 1e-12


@dataclass(frozen=True)
class TaxTerms:
    """What one solve is told of taxes.

    Attributes:
        costs: For targets, None unless the budget for gains binds.
        floor: The weights that cannot be sold without a wash sale.
        barred: The assets that cannot be bought without one.
        groups: A number for each set of identical assets.
    """

    costs: Costs | None
    floor: Floats
    barred: Bools
    groups: Ints

    @property
    def restricts(self) -> bool:
        return bool(self.floor.any() or self.barred.any())

    def lifted(self) -> Self:
        return replace(self, floor=0 * self.floor, barred=self.barred & False)

    def within(self, lower: Floats, upper: Floats, held: Floats) -> tuple[Floats, Floats]:
        """The mandate's bounds, tightened as far as they allow."""
        least = np.clip(np.where(self.floor > 0, self.floor, -np.inf), lower, upper)
        return least, np.clip(np.where(self.barred, held, np.inf), least, upper)


class TaxPlanner:
    def __init__(
        self, snapshot: Snapshot, lots: TaxLots, queue: LotQueue, weighs: bool, may_wash: bool
    ) -> None:
        """`weighs` is False for an objective that has no place for costs."""
        self._may_wash = may_wash
        self._snapshot, self._lots, self._queue = snapshot, lots, queue
        self._settings = settings = lots.rules.settings
        self._weight = settings.weight * weighs
        self._sizes = queue.quantity * snapshot.quote.prices[queue.asset] / snapshot.quote.value
        columns = snapshot.universe.columns
        self._groups = lots.rules.group[columns]
        floor = np.bincount(queue.asset, self._sizes * queue.is_barred, len(columns))
        # Dividends that have accrued are part of a weight, and are not sold.
        is_all = np.bincount(queue.asset, ~queue.is_barred, len(columns)) == 0
        self._floor: Floats = np.where(is_all & (floor > 0), snapshot.target, floor).astype(float)
        self._barred = lots.lately_sold(snapshot.day)[columns] & settings.avoid_wash_sales

    def choose(
        self, solve: Callable[[TaxTerms], Choice], sized: Callable[[Choice], Floats]
    ) -> Choice:
        """`sized` gives the orders, in shares, that a choice comes to."""
        choice = self._clear_of_wash_sales(solve, 0.0)
        if (budget := self._settings.gain_budget) is None:
            return choice
        year = year_of(self._snapshot.fill_day)
        left = max(budget - (counted := sum(self._lots.realized.get(year, ()))), 0.0)
        doubt = _unlisted(counted, *self._lots.unlisted.get(year, (0.0, 0.0)))

        def gains(choice: Choice) -> float:
            queue, prices = self._queue, self._snapshot.quote.prices
            return float(queue.taken(-sized(choice)) @ (queue.gain * prices[queue.asset]))

        if gains(choice) <= left + _HALF_A_CENT:
            return choice
        found = [self._pressed(solve, ranking, gains, left) for ranking in self._rankings()]
        if not (fitting := [trial for trial in found if gains(trial) <= left + _HALF_A_CENT]):
            least = min(map(gains, found))
            raise InfeasibleError(
                f"The limits or a withdrawal need sales with net gains of {least:,.2f}, and "
                f"{left:,.2f} is left of tax.gain_budget.{doubt}",
                ["tax.gain_budget"],
                {"tax.gain_budget": least - left},
            )
        free = np.asarray(choice.weights)
        choice = min(fitting, key=lambda trial: np.square(free - np.asarray(trial.weights)).sum())
        said = f"tax.gain_budget holds sales back.{doubt}"
        return replace(
            choice, reason=f"{choice.reason.removesuffix(said).rstrip()} {said}".lstrip()
        )

    def _rankings(self) -> Iterator[Floats]:
        """Where later lots are cheaper, a sale can jump from beyond the budget to almost nothing.

        It cannot once such lots are averaged with those before them.
        """
        queue = self._queue
        yield queue.ranking
        # Rankings are below 1, so no two assets' lots are averaged.
        apart = queue.ranking + 2 * queue.asset
        if self._settings.regime != "us" and (np.diff(apart) < 0).any():
            from scipy.optimize import isotonic_regression

            averaged = isotonic_regression(apart, weights=self._sizes.clip(min=_TIE)).x
            yield (averaged - 2 * queue.asset).round(12)

    def _pressed(
        self,
        solve: Callable[[TaxTerms], Choice],
        ranking: Floats,
        gains: Callable[[Choice], float],
        left: float,
    ) -> Choice:
        """Under the least pressure on gains with which they fit, or else under the most."""
        low, high = _LEAST_PRESSURE, _MOST_PRESSURE
        choice = self._clear_of_wash_sales(solve, high * ranking)
        for _ in range(_HALVINGS if gains(choice) <= left + _HALF_A_CENT else 0):
            middle = (low * high) ** 0.5
            if gains(trial := self._clear_of_wash_sales(solve, middle * ranking)) <= left:
                choice, high = trial, middle
            else:
                low = middle
        return choice

    def _clear_of_wash_sales(
        self, solve: Callable[[TaxTerms], Choice], pressure: Floats | float
    ) -> Choice:
        terms = TaxTerms(self._costs(pressure), self._floor, self._barred, self._groups)
        if self._may_wash:
            return solve(terms.lifted())
        try:
            choice = first = solve(terms)
            # Each round adds a floor or a bar in one group of identical assets.
            while (moving := self._clashing(choice, terms)).any():
                group = self._groups == self._groups[moving.argmax()]
                choice, terms = self._on_one_side(solve, terms, choice, group)
            choice = choice if choice is first else self._with_the_way_out(choice, first)
        except InfeasibleError:
            if not (terms.restricts or self._settings.identical):
                raise
            choice = solve(terms.lifted())
            choice = replace(choice, reason=f"{choice.reason} {_FORCED}".lstrip())
        return choice

    def _with_the_way_out(self, choice: Choice, first: Choice) -> Choice:
        """A loss that is kept starts no thirty days, so this wait does not end by itself."""
        bought = np.asarray(first.weights) > self._snapshot.target
        kept = self._sold_at_a_loss(first) & ~self._sold_at_a_loss(choice)
        if not (kept := kept & np.isin(self._groups, self._groups[bought])).any():
            return choice
        said = (
            f"{listing(self._snapshot.universe.names(kept))} has a loss, and is kept in place of "
            "its identical asset. To sell it and wait in cash, list it in constraints.do_not_hold."
        )
        return replace(choice, reason=f"{choice.reason} {said}".lstrip())

    def _on_one_side(
        self, solve: Callable[[TaxTerms], Choice], terms: TaxTerms, choice: Choice, group: Bools
    ) -> tuple[Choice, TaxTerms]:
        """Either none of the group is bought, or its losses are not sold: whichever is better."""
        losing = group & self._sold_at_a_loss(choice)
        kept = replace(terms, floor=np.where(losing, self._snapshot.target, terms.floor))
        best = None
        if (kept.floor != terms.floor).any():
            with suppress(InfeasibleError):
                trial = solve(kept)
                # The mandate may overrule a floor.
                best = None if self._sold_at_a_loss(trial)[losing].any() else (trial, kept)
        barred = replace(terms, barred=terms.barred | group)
        try:
            trial = solve(barred)
        except InfeasibleError:
            if best is None:
                raise
            return best
        if best is None:
            return trial, barred
        is_overruled = self._clashing(trial, terms)[group].any()
        return best if is_overruled or best[0].loss < trial.loss - _TIE else (trial, barred)

    def _clashing(self, choice: Choice, terms: TaxTerms) -> Bools:
        """What is bought, and not barred yet, while an identical asset is sold at a loss."""
        bought = (np.asarray(choice.weights) > self._snapshot.target) & ~terms.barred
        if not (self._settings.identical and self._settings.avoid_wash_sales):
            return bought & False
        return bought & np.isin(self._groups, self._groups[self._sold_at_a_loss(choice)])

    def _sold_at_a_loss(self, choice: Choice) -> Bools:
        snapshot, queue = self._snapshot, self._queue
        sold = (snapshot.target - np.asarray(choice.weights)) * snapshot.quote.value
        taken = queue.taken(np.divide(sold, snapshot.quote.prices, 0 * sold, where=sold > 0))
        return np.bincount(queue.asset, (taken > 0) & (queue.gain < 0), len(sold)) > 0

    def _costs(self, pressure: Floats | float) -> Costs | None:
        queue = self._queue
        is_chosen = self._settings.regime == "us"
        rates = self._weight * queue.weighed + pressure
        if not rates.any():
            return None
        if is_chosen:
            # Barred lots go last, so they must not pass for the cheapest.
            rates = np.where(queue.is_barred, rates.max(), rates)
        return Costs.tax_lots(queue.asset, self._sizes, rates, in_order=not is_chosen)


def _unlisted(counted: float, gains: float, losses: float) -> str:
    if max(gains, losses) < _HALF_A_CENT:
        return ""
    return (
        " Lots that left the export with no order may be gifts or transfers: their gains of "
        f"{gains:,.2f} count, and their losses of {losses:,.2f} do not. If the broker's net gains "
        f"for the year are not {counted:,.2f}, change the budget by the difference."
    )
