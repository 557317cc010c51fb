"""Trading costs and taxes. The optimizer and the ledger use the same object."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..errors import NonConvexCostsError, ShapeError
from .inputs import Labels, PerAsset, asset_name, floats, labels_of, require_finite
from .lots import Lots
from .tiers import are_convex, merged_tiers, write_costs


class Costs(PerAsset):
    """The cost of a trade, as a share of portfolio value. Trades are signed changes of weight.

    Build one with `linear`, `tiered`, `impact`, `borrow` or `tax_lots`, and combine them with `+`.
    `Costs()` is free trading.
    """

    # Lots name only some assets, so they join the tiers only when all are known.
    _lots: tuple[Lots, ...] = ()
    _is_convex = True

    _asset_axes = (
        ("breakpoints", 0),
        ("slopes", 0),
        ("three_halves", 0),
        ("quadratic", 0),
        ("borrow_fee", 0),
    )

    def __init__(self) -> None:
        # Each has one row per asset, or a single row that all assets share.
        self.breakpoints: Floats = np.zeros((1, 0))
        self.slopes: Floats = np.zeros((1, 1))
        self.three_halves: Floats | None = None
        self.quadratic: Floats | None = None
        self.borrow_fee: Floats | None = None

    @classmethod
    def linear(cls, buy: Any = 0.0, sell: Any = 0.0) -> "Costs":
        """Proportional costs: fractions of the amount traded, shared or one per asset."""
        costs = cls()
        buying, selling = costs._rate("buy", buy), costs._rate("sell", sell)
        costs.breakpoints, costs.slopes = (
            np.zeros((1, 1)),
            np.empty((1 if costs.size is None else costs.size, 2)),
        )
        costs.slopes[:, 0], costs.slopes[:, 1] = -selling, buying
        return costs

    @classmethod
    def tiered(cls, breakpoints: Any, slopes: Any) -> "Costs":
        """Piecewise-linear costs that are zero at no trade.

        Args:
            breakpoints: Rising signed trades, shape (M,) or (assets, M).
            slopes: Rising marginal costs, negative for sales, shape (M + 1,) or (assets, M + 1).
        """
        costs = cls()
        costs.breakpoints = costs._table("breakpoints", breakpoints)
        costs.slopes = costs._table("slopes", slopes)
        count = costs.breakpoints.shape[1]
        if costs.slopes.shape[1] != count + 1:
            raise ShapeError(
                f"{count} breakpoints need {count + 1} slopes, not {costs.slopes.shape[1]}: "
                "one on each side of every breakpoint."
            )
        costs._require_rising("breakpoints", costs.breakpoints, "Sort them.")
        costs._require_rising(
            "slopes", costs.slopes, "Volume discounts are not convex; sales have negative slopes."
        )
        return costs

    @classmethod
    def impact(cls, three_halves: Any = 0.0, quadratic: Any = 0.0) -> "Costs":
        """Market impact `three_halves·|t|^1.5 + quadratic·t²` on a trade t, shared or per asset."""
        costs = cls()
        costs.three_halves = _unless_zero(costs._rate("three_halves", three_halves))
        costs.quadratic = _unless_zero(costs._rate("quadratic", quadratic))
        return costs

    @classmethod
    def borrow(cls, fee: Any) -> "Costs":
        """A fee on short positions (not on trades), as a fraction over the holding period."""
        costs = cls()
        costs.borrow_fee = _unless_zero(costs._rate("fee", fee))
        return costs

    @classmethod
    def tax_lots(cls, asset: Any, size: Any, rate: Any, in_order: bool = False) -> "Costs":
        """The tax on sales. Beyond an asset's lots the last rate goes on; one without lots is free.

        A loss makes the cost non-convex, so that `solve` searches and reports a `gap`.

        Args:
            asset: Each lot's asset, by label or position, shape (lots,). Integers are positions
                unless the assets are labelled by integers.
            size: Each lot's value now, as a weight.
            rate: The tax per unit of value sold, negative for a loss.
            in_order: True sells each asset's lots in the order given, as under FIFO. By default
                those of least tax are sold first.
        """
        costs = cls()
        costs._lots = (Lots.checked(asset, size, rate, in_order),)
        return costs

    def __add__(self, other: "Costs") -> "Costs":
        if not isinstance(other, Costs):
            return NotImplemented
        total = Costs()
        first, second = total._part("costs", self), total._part("the added costs", other)
        total.breakpoints, total.slopes = merged_tiers(first, second)
        total.three_halves = _sum(first.three_halves, second.three_halves)
        total.quadratic = _sum(first.quadratic, second.quadratic)
        total.borrow_fee = _sum(first.borrow_fee, second.borrow_fee)
        if self._lots or other._lots:
            total._lots = (*self._lots, *other._lots)
        return total

    def of(self, trade: Any) -> Any:
        """The cost of each asset's trade, shape (assets,). Borrow fees are not included."""
        if isinstance(trade, pd.Series):
            joined = PerAsset()
            joined._admit("trade", labels_of("trade", trade), len(trade))
            costs = joined._part("costs", self)._with_lots_placed(joined)
            return pd.Series(costs.of(trade.to_numpy()), index=trade.index)
        trade = np.array(floats("trade", trade), ndmin=1)
        if self.size is not None and trade.shape[-1] != self.size:
            raise ShapeError(f"trade has shape {trade.shape}, but there are {self.size} assets.")
        costs = self
        if self._lots:
            joined = PerAsset()
            joined._admit("trade", self.labels, trade.shape[-1])
            costs = self._with_lots_placed(joined)
        tiers = np.empty(trade.size)
        write_costs(trade.ravel(), costs.breakpoints, costs.slopes, tiers)
        return self._with_impact(tiers.reshape(trade.shape), trade)

    def _with_lots_placed(self, assets: PerAsset, labels: Labels | None = None) -> "Costs":
        """With the lots as tiers, on the assets that this was joined to, or on their `labels`."""
        if not self._lots:
            return self
        placed, taxes = copy.copy(self), Costs()
        labels, size = labels or assets.labels, assets.size or 0
        for lots in self._lots:
            if len(lots.asset) and lots.are_by_position(labels):
                assets._admit("The tax lots", None, size)
            taxes.breakpoints, taxes.slopes = lots.tiers(labels, size)
            placed.breakpoints, placed.slopes = merged_tiers(placed, taxes)
        placed._lots, placed.labels, placed.size = (), assets.labels, size
        placed._is_convex = are_convex(placed.breakpoints, placed.slopes)
        return placed

    def _total(self, trade: Floats) -> float:
        """The cost of a whole rebalance, from an array in the order of this object's assets."""
        tiers = np.empty(len(trade))
        total = write_costs(trade, self.breakpoints, self.slopes, tiers)
        if self.three_halves is self.quadratic is None:
            return total
        return float(np.add.reduce(self._with_impact(tiers, trade)))

    def _with_impact(self, cost: Floats, trade: Floats) -> Floats:
        if self.three_halves is not None:
            cost += self.three_halves * abs(trade) ** 1.5
        if self.quadratic is not None:
            cost += self.quadratic * trade**2
        return cost

    def _rate(self, name: str, value: Any) -> Floats:
        rate = self._vector(name, value)
        if rate.min(initial=0.0) < 0:
            raise NonConvexCostsError(
                f"The cost {name} is {rate.min():g}{self._for(int(rate.argmin()), len(rate))}. "
                "Give costs as positive fractions, for sales too: 0.001 is 10 bp."
            )
        return rate

    def _table(self, name: str, value: Any) -> Floats:
        array = floats(name, value)
        if array.ndim > 1:
            return np.array(self._matrix(name, value, axis=0), order="C")
        table = np.array(array, ndmin=2)
        require_finite(name, table)
        return table

    def _for(self, row: int, rows: int) -> str:
        return f" for {asset_name(self.labels, row)}" if rows > 1 else ""

    def _require_rising(self, name: str, table: Floats, remedy: str) -> None:
        falls = table[:, 1:] < table[:, :-1]
        if falls.any():
            row, column = np.argwhere(falls)[0]
            raise NonConvexCostsError(
                f"The cost {name} must rise for the tiers to be convex, but go from "
                f"{table[row, column]:g} to {table[row, column + 1]:g}"
                f"{self._for(int(row), len(table))}. {remedy}"
            )


def _unless_zero(rates: Floats) -> Floats | None:
    return rates if rates.any() else None


def _sum(first: Floats | None, second: Floats | None) -> Floats | None:
    if first is None or second is None:
        return second if first is None else first
    return first + second
