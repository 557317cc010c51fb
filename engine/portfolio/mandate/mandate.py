"""The mandate: which assets may be held on a date, within which limits, and the benchmark."""

import numpy as np

from ..._types import Bools, Floats, Ints
from ...errors import InputError
from ...estimation.history import History
from ...model.inputs import listing
from ..settings import Group
from ..strategy import Strategy
from ..tables import is_among, membership_by_row, overridden
from .groups import linear_rows
from .targets import Targets, spread_over

LIMIT_COLUMNS = ("min_weight", "max_weight", "max_buy", "max_sell", "min_position", "min_trade")

# Weights that add up to the budget this closely do so exactly, but for rounding in the ledger.
BUDGET_ROUNDING = 1e-11
# A smaller share of the assets does not stand for the market.
_FEW = 0.2


class Mandate:
    def __init__(self, history: History, strategy: Strategy) -> None:
        self.history, self._strategy = history, strategy
        self.min_history = strategy.min_history(history.periods_per_year)
        assets, limits = history.assets, strategy.constraints
        self.per_asset = overridden(limits, "constraints", LIMIT_COLUMNS, assets)
        self.members = membership_by_row(limits.membership, history.dates, assets)
        self.do_not_trade, self.do_not_buy, self.do_not_sell, self._do_not_hold = (
            is_among(getattr(limits, key), assets, f"constraints.{key}")
            for key in ("do_not_trade", "do_not_buy", "do_not_sell", "do_not_hold")
        )
        if (both := self.do_not_sell & self._do_not_hold).any():
            names = listing(assets[i] for i in np.flatnonzero(both))
            raise InputError(
                f"{names} is in both constraints.do_not_sell and constraints.do_not_hold. "
                "Take it off one list."
            )
        self.rows = linear_rows(strategy, assets)
        self.targets = Targets(strategy.objective, history)
        self.allows_shorts = bool(self.per_asset["min_weight"].min() < 0)
        self._refuse_percentages()

    def _refuse_percentages(self) -> None:
        """Of the limits that tables set too, or that are sensible above 1 with shorts or credit."""
        limits, assets = self._strategy.constraints, self.history.assets
        # Targets would meet a smallest position that was given in currency by selling everything.
        keys, caps = ["min_position", "min_trade"], {}
        if not (self.allows_shorts or self._strategy.may_borrow_cash):
            keys += ["max_weight", "max_buy", "max_sell"]
            caps = {key: getattr(limits, key) for key in ("max_turnover", "max_cash")}
            for row in (row for row in self.rows if isinstance(row.settings, Group)):
                caps[f"the min of {row.name}"] = row.settings.min and abs(row.settings.min)
                caps[f"the max of {row.name}"] = row.settings.max
        for key in keys:
            own = np.nan_to_num(self.per_asset[key], posinf=0.0)
            is_common = own.max() == getattr(limits, key)
            caps[key if is_common else f"{key} of {assets[own.argmax()]}"] = own.max()
        for what, cap in caps.items():
            # One share or one dollar would put all the money into a single target.
            is_whole = cap == 1 and what.startswith("min_") and self._strategy.follows_targets
            if cap is not None and (is_whole or 1 < cap < np.inf):
                raise InputError(
                    f"In the constraints, {what} is {cap:g}, but it is a fraction: 0.05 is 5%."
                )

    def eligible(self, row: int | Ints) -> Bools:
        return self.members[row] & (self.history.length[row] >= self.min_history)

    def unwanted(self, row: int) -> Bools:
        return ~self.members[row] | self._do_not_hold

    def is_open(self, row: int) -> bool:
        """Whether the market trades. A few stray prices on a holiday do not make it so."""
        # Where nothing is delisted, assets whose prices have long stopped are still eligible.
        lately = self.history.priced[max(row - self._strategy.rebalance.delist_after, 0) : row + 1]
        eligible = self.eligible(row) & lately.any(axis=0)
        return bool((eligible & lately[-1]).sum() >= max(_FEW * eligible.sum(), 1))

    def is_holiday(self, row: int) -> bool:
        """Closed for want of prices, as opposed to history."""
        if self.eligible(row).any():
            return not self.is_open(row)
        return not self.history.priced[row].any()

    def is_ready(self, row: int) -> bool:
        """Whether to start: not on the few first assets to have history, while more are coming."""
        eligible = self.eligible(row) & self.history.priced[row]
        if not (self.is_open(row) and self.targets.on(row)[eligible].any()):
            return False
        coming = self.members[row] & (self.history.length[row] >= 0) & ~eligible
        room = self.per_asset["max_weight"][eligible].sum()
        has_room = room >= self._strategy.constraints.invested[0] - BUDGET_ROUNDING
        are_few = eligible.sum() < _FEW * (eligible | coming).sum()
        is_wanted = self._strategy.rebalance.start is not None
        return not coming.any() or (has_room and (is_wanted or not are_few))

    def benchmark(self, row: int) -> Floats:
        """The benchmark's weights, or equal ones, spread over its assets that have joined."""
        weights = self.targets.on(row) * self.eligible(row)
        # Dividing by a sum below 0 would turn every sign.
        return weights / total if (total := weights.sum()) > 0 else spread_over(weights, 1.0)

    def absent_from_benchmark(self, rows: Ints) -> list[str]:
        """The assets that the user gave a weight, and that on some of `rows` are not eligible."""
        if not self.targets.is_named:
            return []
        absent = ((self.targets.on(rows) != 0) & ~self.eligible(rows)).any(axis=0)
        return [self.history.assets[i] for i in np.flatnonzero(absent)]
