"""What trading costs on a date. The optimizer and the ledger both take their costs from here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Bools, Floats, Ints
from ...errors import InputError, NonConvexCostsError
from ...estimation.labels import require_known
from ...model.costs import Costs
from ..market.closes import Closes
from ..settings import Tier
from ..strategy import Strategy
from ..tables import by_asset, overridden, require_non_negative

BASIS_POINT = 1e-4
# Cash is not forced into an order whose fee would take more than this share of it.
_DEAR_FEE = 0.01
COST_COLUMNS = ("buy_bps", "sell_bps", "fee", "impact", "quadratic_impact", "borrow_bps")


@dataclass(frozen=True)
class Quote:
    """The terms on which an account worth `value` trades some assets. Orders are signed shares.

    Attributes:
        costs: In weights, as the optimizer sees them.
        fees: Currency an order.
        lots: Shares a lot; 0 where fractions are allowed.
        smallest: The value, in currency, below which no order is placed.
    """

    prices: Floats
    value: float
    costs: Costs
    fees: Floats
    lots: Floats
    smallest: float

    @property
    def worthwhile(self) -> Floats:
        """The least value for which an order is issued: no order is worth less than its fee."""
        return np.maximum(self.smallest, self.fees)

    @property
    def fair(self) -> Floats:
        """The least value for which an order is made up, to use or to raise cash."""
        return np.maximum(self.smallest, self.fair_to_fee)

    @property
    def fair_to_fee(self) -> Floats:
        return self.fees / _DEAR_FEE

    def shares_for(self, values: Floats) -> Floats:
        """None of an asset that has no price."""
        return values / np.where(self.prices > 0, self.prices, np.inf)

    def cost(self, orders: Floats) -> Floats:
        weights = orders * self.prices / self.value
        return self.value * self.costs.of(weights) + self.fees * (orders != 0)

    def outlay(self, orders: Floats) -> Floats:
        """The cash that each order takes; negative for what a sale brings."""
        return orders * self.prices + self.cost(orders)


class CostModel:
    def __init__(self, closes: Closes, strategy: Strategy) -> None:
        self._closes, self._settings = closes, strategy.costs
        self._min_order = strategy.rebalance.min_order
        assets, portfolio = closes.history.assets, strategy.portfolio
        self._rates = overridden(strategy.costs, "costs", COST_COLUMNS, assets)
        self.has_fees = bool(self._rates["fee"].any())
        self.borrow_rate = self._rates["borrow_bps"] * BASIS_POINT
        lots = {} if portfolio.lots is None else portfolio.lots
        self.lots = by_asset(lots, assets, "portfolio.lots", portfolio.lot_size)
        require_non_negative(self.lots, assets, "portfolio.lots")
        self._above, self._extra = _tiers(strategy.costs.tiers, strategy.costs.tier_table, assets)
        self._has_impact = bool(
            self._rates["impact"].any() or self._rates["quadratic_impact"].any()
        )
        self.uses_volume = (
            self._has_impact
            or (self._above.size > 0 and strategy.costs.tier_unit == "volume")
            or strategy.constraints.max_volume_share is not None
        )
        if self.uses_volume and closes.volumes is None:
            raise InputError(
                "Market impact, tiers by volume and max_volume_share need volumes, and the data "
                "has none. Set data.volumes."
            )
        self._volume_row, self._volume = -1, np.empty(0)

    def tradable(self, row: int) -> Bools:
        """An asset whose costs or limits depend on volume cannot trade while it has none."""
        tradable = self._closes.tradable[row]
        return tradable & (self.volume(row) > 0) if self.uses_volume else tradable

    def volume(self, row: int) -> Floats:
        """The mean value traded a row, in currency, over the known rows of the volume window."""
        if row != self._volume_row and self._closes.volumes is not None:
            rows = self._recent(row)
            traded = self._closes.volumes[rows] * self._closes.marks[rows]
            known = np.isfinite(traded) & (traded >= 0) & self._closes.history.priced[rows]
            self._volume = traded.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
            self._volume_row = row
        return self._volume

    def quote(self, row: int, columns: Ints, value: float) -> Quote:
        return Quote(
            prices=self._closes.marks[row, columns],
            value=value,
            costs=self._costs(row, columns, value),
            fees=self._rates["fee"][columns],
            lots=self.lots[columns],
            smallest=self._min_order * value,
        )

    def spreads(self, columns: Ints) -> tuple[Floats, Floats]:
        """The cost of buying and of selling, as fractions."""
        buy, sell = self._rates["buy_bps"], self._rates["sell_bps"]
        return buy[columns] * BASIS_POINT, sell[columns] * BASIS_POINT

    def _costs(self, row: int, columns: Ints, value: float) -> Costs:
        if not len(columns):  # All that was held has been delisted, and nothing else has joined.
            return Costs.linear(0.0, 0.0)
        buy, sell = self.spreads(columns)
        depth = np.ones(len(columns))
        if self.uses_volume:
            # A row's volume as a weight. An asset with none is frozen, so any number serves.
            volume = self.volume(row)[columns]
            depth = np.where(volume > 0, volume / value, 1.0)
        if self._above.size:
            unit = depth[:, None] if self._settings.tier_unit == "volume" else 1 / value
            above, extra = self._above[columns] * unit, self._extra[columns]
            costs = Costs.tiered(
                np.hstack([-above[:, ::-1], np.zeros((len(columns), 1)), above]),
                np.hstack([-(sell[:, None] + extra)[:, ::-1], buy[:, None] + extra]),
            )
        else:
            costs = Costs.linear(buy, sell)
        if not self._has_impact:
            return costs
        volatility = self._volatility(row, columns)
        return costs + Costs.impact(
            three_halves=self._rates["impact"][columns] * volatility / np.sqrt(depth),
            quadratic=self._rates["quadratic_impact"][columns] * volatility / depth,
        )

    def _volatility(self, row: int, columns: Ints) -> Floats:
        """The root mean square of each asset's own returns in the volume window."""
        history, rows = self._closes.history, self._recent(row)
        returns = history.returns[rows, columns]
        own = np.clip(history.length[row, columns], 1, len(returns))
        return np.sqrt(np.einsum("ij,ij->j", returns, returns) / own)

    def _recent(self, row: int) -> slice:
        return slice(max(row + 1 - self._settings.volume_window, 0), row + 1)


def _tiers(
    shared: Sequence[Tier], table: pd.DataFrame | None, assets: Sequence[str]
) -> tuple[Floats, Floats]:
    """Thresholds, assets × tiers, and the extra cost below the first and beyond each.

    Assets with fewer tiers are padded with thresholds at which the cost does not change.
    """
    common = np.array([(tier.above, tier.bps) for tier in shared]).reshape(-1, 2)
    own = {} if table is None else _own_tiers(table, assets)
    schedules = [own.get(asset, common) for asset in assets]
    count = max(len(schedule) for schedule in schedules)
    above, extra = np.empty((len(assets), count)), np.zeros((len(assets), count + 1))
    for i, schedule in enumerate(schedules if count else ()):
        last_above, last_bps = schedule[-1] if len(schedule) else (1.0, 0.0)
        padding = [(last_above * (2 + k), last_bps) for k in range(count - len(schedule))]
        above[i], extra[i, 1:] = np.array([*schedule, *padding]).T
    return above, extra * BASIS_POINT


def _own_tiers(table: pd.DataFrame, assets: Sequence[str]) -> dict[str, Floats]:
    require_known(table.index.unique(), assets, "costs.tier_table")
    require_known(("above", "bps"), table.columns, "A tier", "the columns of costs.tier_table")
    schedules = {}
    for asset, rows in table.sort_values("above").groupby(level=0):
        schedule = rows[["above", "bps"]].to_numpy(float)
        steps = np.diff(schedule, axis=0, prepend=0.0)
        if not (np.isfinite(schedule).all() and (steps[:, 0] > 0).all() and steps.min() >= 0):
            raise NonConvexCostsError(
                f"In costs.tier_table, each tier of {asset} must start above 0 and above the one "
                "before, and cost at least as much. The cost below the first tier is the spread."
            )
        schedules[str(asset)] = schedule
    return schedules
