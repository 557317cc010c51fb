"""Taxes in a decision: each lot's cost of sale, wash sales, and the year's budget for gains."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats
from ...errors import InfeasibleError
from ...model.costs import Costs
from ..taxes.lots import TaxLots
from ..taxes.queue import LotQueue
from ..taxes.rules import year_of
from .choice import Choice
from .snapshot import Snapshot

_FORCED = "The limits or a withdrawal leave no way around a wash sale."
# The weight on the tax of gains is searched between these, by halving its logarithm.
_LEAST_PRESSURE, _MOST_PRESSURE, _HALVINGS = 1e-4, 1e7, 24
_HALF_A_CENT = 0.005


@dataclass(frozen=True)
class TaxTerms:
    """What one solve is told of taxes.

    Attributes:
        costs: For targets, None unless the budget for gains binds.
        floor: The weights that cannot be sold without a wash sale.
        barred: The assets that cannot be bought without one.
    """

    costs: Costs | None
    floor: Floats
    barred: Bools


class TaxPlanner:
    def __init__(self, snapshot: Snapshot, lots: TaxLots, queue: LotQueue, weighs: bool) -> None:
        """`weighs` is False for an objective that has no place for costs."""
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
        low, high = _LEAST_PRESSURE, _MOST_PRESSURE
        choice = self._clear_of_wash_sales(solve, high)
        if (least := gains(choice)) > left + _HALF_A_CENT:
            raise InfeasibleError(
                f"The limits or a withdrawal need sales with net gains of {least:,.2f}, and "
                f"{left:,.2f} is left of tax.gain_budget.{doubt}",
                ["tax.gain_budget"],
                {"tax.gain_budget": least - left},
            )
        for _ in range(_HALVINGS):
            middle = (low * high) ** 0.5
            if gains(trial := self._clear_of_wash_sales(solve, middle)) <= left:
                choice, high = trial, middle
            else:
                low = middle
        reason = f"{choice.reason} tax.gain_budget holds sales back.{doubt}"
        return replace(choice, reason=reason.lstrip())

    def _clear_of_wash_sales(self, solve: Callable[[TaxTerms], Choice], pressure: float) -> Choice:
        terms = TaxTerms(self._costs(pressure), self._floor, self._barred)
        try:
            choice = solve(terms)
            # Each round bars an asset that is identical to one that is sold at a loss.
            while (clash := self._bought_against_a_loss(choice) & ~terms.barred).any():
                choice = solve(terms := replace(terms, barred=terms.barred | clash))
        except InfeasibleError:
            if not (terms.floor.any() or terms.barred.any()):
                raise
            choice = solve(replace(terms, floor=0 * terms.floor, barred=terms.barred & False))
            choice = replace(choice, reason=f"{choice.reason} {_FORCED}".lstrip())
        return choice

    def _bought_against_a_loss(self, choice: Choice) -> Bools:
        snapshot, queue = self._snapshot, self._queue
        trade = np.asarray(choice.weights) - snapshot.target
        if not (self._settings.identical and self._settings.avoid_wash_sales):
            return np.zeros(len(trade), dtype=bool)
        taken = queue.taken(
            np.where(trade < 0, -trade * snapshot.quote.value, 0) / snapshot.quote.prices
        )
        return np.isin(self._groups, self._groups[queue.asset[(taken > 0) & (queue.gain < 0)]]) & (
            trade > 0
        )

    def _costs(self, pressure: float) -> Costs | None:
        queue = self._queue
        rates = self._weight * queue.weighed + pressure * queue.ranking
        if not rates.any():
            return None
        is_chosen = self._settings.regime == "us"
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
