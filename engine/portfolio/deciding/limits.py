"""The mandate as the engine's limits, for one account on one date."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats
from ...model.constraints import Constraints, DiscreteLimits
from ...model.limits import Limit, LinearLimit
from ..compatibility import can_weigh_fees
from ..mandate.mandate import BUDGET_ROUNDING, Mandate
from ..strategy import Strategy
from .recheck import BUDGET, CASH_BAND
from .snapshot import Snapshot

# Of a strategy with no limits. With fewer than 100 assets it is ten equal shares instead.
DEFAULT_CAP = 0.1
BORROWING = "margin_rate"
# How the names of bounds on one asset begin.
BOUND_KEYS = (
    "min_weight of",
    "max_weight of",
    "do_not_",
    "membership of",
    "the freeze of",
    "the wash sale",
)


@dataclass(frozen=True)
class Wish:
    """What a decision asks of the weights besides the mandate, which wins where they differ.

    Attributes:
        invested: The least and the most that they add up to, in place of the mandate's.
        is_greedy, is_sparing: They add up to as much of that as the limits allow, or as little.
        on_the_way: Each weight lies between its own and this, but for the least that limits need.
        is_strict: Soft limits count as hard ones.
    """

    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    invested: tuple[float, float] | None = None
    is_greedy: bool = False
    is_sparing: bool = False
    on_the_way: Floats | None = None
    is_strict: bool = False


class Limits:
    """`rows` are the groups, exposures and caps."""

    def __init__(
        self, mandate: Mandate, strategy: Strategy, snapshot: Snapshot, rows: list[Limit]
    ) -> None:
        self._mandate, self._strategy, self._snapshot, self._rows = (
            mandate,
            strategy,
            snapshot,
            rows,
        )
        settings, target = strategy.constraints, snapshot.target
        max_buy, max_sell = self._own("max_buy"), self._own("max_sell")
        if snapshot.volume is not None and settings.max_volume_share is not None:
            most = settings.max_volume_share * snapshot.volume
            max_buy, max_sell = np.minimum(max_buy, most), np.minimum(max_sell, most)
        self._max_buy, self._max_sell = max_buy, max_sell
        # Frozen and leaving assets have their weights settled, whatever their bounds say.
        closed = np.clip(0.0, target - max_sell, target + max_buy)
        self.settled = np.where(snapshot.frozen, target, closed)
        self.lower, self.upper = self._bounds()
        self._is_washed: tuple[Bools, Bools] | None = None

    def avoid_wash_sales(self, lower: Floats, upper: Floats) -> None:
        """Take these tighter bounds."""
        self._is_washed = self.lower != lower, self.upper != upper
        self.lower, self.upper = lower, upper

    def constraints(self, wish: Wish | None = None) -> Constraints:
        budget, limits = self._budget(wish)
        trades = {"max_buy": self._max_buy, "max_sell": self._max_sell}
        rows = map(_hard, self._rows) if wish and wish.is_strict else self._rows
        return Constraints(*self._narrowed(wish), budget, **trades, limits=[*limits, *rows])

    def measured(self, wish: Wish) -> Constraints:
        """What orders are held to: the user's own cash band, widened by a wish that was granted."""
        settings, wanted = self._strategy.constraints, wish.invested and self.invested(wish)
        if wanted and settings.has_cash_band and not settings.soft.cash:
            (least, most), (low, high) = settings.invested, wanted
            wanted = min(least, low), max(most, high)
        return self.constraints(Wish(invested=wanted))

    def invested(self, wish: Wish | None = None) -> tuple[float, float]:
        """The least and the most that the weights may add up to, short of paying a penalty.

        Cash too little to be worth an order may stay idle. Were it not so, what each fill leaves
        over would force a fee, or a pair of trades of the smallest size, on every date. So may
        what the smallest sale raises beyond a small debt.
        """
        least, most = (wish and wish.invested) or self._strategy.constraints.invested
        if self._strategy.objective.kind == "least_risk":
            return least, most
        snapshot, settings = self._snapshot, self._strategy.constraints
        min_trade, quote = self._own("min_trade"), snapshot.quote
        (lower, upper), target = self._narrowed(wish), snapshot.target
        stays = snapshot.free & ((lower != 0) | (upper != 0))
        held = float(np.where(stays, target, self.settled).sum())
        if (debt := held - most) > BUDGET_ROUNDING:
            room = np.minimum(target - lower, self._max_sell).clip(min=0)
            sellable = stays & (room >= min_trade) & (min_trade > debt)
            if not sellable.any() or room.sum(where=stays & (min_trade <= debt)) >= debt:
                return least, most
            floor = -np.inf if settings.max_cash is None else settings.invested[0]
            return min(least, max(held - float(min_trade[sellable].min()), floor)), most
        if (spare := least - held) <= BUDGET_ROUNDING:
            return least, most
        is_dear = np.maximum(min_trade, quote.fair_to_fee / quote.value) > spare
        room = np.minimum(upper - target, self._max_buy).clip(min=0)
        cheap = room.sum(where=snapshot.free & ~is_dear)
        # An asset that cannot be bought anyway excuses nothing, while others can.
        is_dear &= snapshot.free & ((room > 0) | (cheap == 0))
        is_idle = target.any() and cheap < spare and is_dear.any()
        return (least - spare if is_idle else least), most

    def discrete(self) -> DiscreteLimits | None:
        strategy, settings, snapshot = self._strategy, self._strategy.constraints, self._snapshot
        min_position = self._min_position() * snapshot.free
        min_trade = self._own("min_trade") * snapshot.free
        weighed = (
            strategy.costs.weigh and strategy.costs.weigh_fee and can_weigh_fees(strategy.objective)
        )
        fees = snapshot.quote.fees / snapshot.quote.value * weighed
        max_trades = settings.max_trades if snapshot.target.any() else None
        is_limited = settings.max_names or max_trades or (min_position + min_trade + fees).any()
        # Least risk and tax lots have searches of their own, which the solver's limits bound too.
        has_lots = strategy.tax.regime and not strategy.follows_targets
        if not (is_limited or has_lots or strategy.objective.kind == "least_risk"):
            return None
        return DiscreteLimits(
            settings.max_names,
            max_trades,
            min_position,
            min_trade,
            fees,
            strategy.solver.node_limit,
            strategy.solver.time_limit,
        )

    def key_behind(self, asset: int, is_upper: bool) -> str:
        """The user's key that sets a bound of the mandate."""
        mandate, snapshot = self._mandate, self._snapshot
        column = snapshot.universe.columns[asset]
        if self._is_washed and self._is_washed[bool(is_upper)][asset]:
            return "the wash sale"
        if snapshot.frozen[asset]:
            return "do_not_trade" if mandate.do_not_trade[column] else "the freeze"
        if snapshot.leaving[asset]:
            return "do_not_hold" if mandate.members[snapshot.row, column] else "membership"
        key, listed = (
            ("max_weight", mandate.do_not_buy) if is_upper else ("min_weight", mandate.do_not_sell)
        )
        bound = (self.upper if is_upper else self.lower)[asset]
        if listed[column] and bound == snapshot.weights[asset]:
            return "do_not_buy" if is_upper else "do_not_sell"
        return key

    def renamed(self, name: str) -> str:
        """The engine's name for a bound on one asset, as the user's key."""
        kind, _, asset = name.partition(" of ")
        assets = self._snapshot.universe.assets
        if kind not in ("lower bound", "upper bound") or asset not in assets:
            return name
        return f"{self.key_behind(assets.index(asset), kind == 'upper bound')} of {asset}"

    def _own(self, key: str) -> Floats:
        return self._mandate.per_asset[key][self._snapshot.universe.columns]

    def _min_position(self) -> Floats:
        """A smaller holding is not enlarged because it may not be sold, nor sold for a wait."""
        least, held = self._own("min_position"), self._snapshot.target
        if not least.any():
            return least
        floor = np.maximum(self.lower, held - self._max_sell)
        is_kept = self._mandate.do_not_sell[self._snapshot.universe.columns]
        is_kept |= self._max_sell < held
        if self._is_washed:
            is_kept |= self._is_washed[0] | self._is_washed[1]
        is_small = is_kept & (held > 0) & (held < least)
        return np.where(is_small, np.where(floor > 0, floor, held).clip(max=least), least)

    def _narrowed(self, wish: Wish | None) -> tuple[Floats, Floats]:
        lower, upper = self.lower, self.upper
        if wish is None:
            return lower, upper
        return np.clip(wish.lower, lower, upper), np.clip(wish.upper, lower, upper)

    def _budget(self, wish: Wish | None) -> tuple[float | None, list[Limit]]:
        """The budget, or else the limits that take its place."""
        strategy, wanted = self._strategy, wish and wish.invested
        (least, most), penalty = self.invested(wish), strategy.constraints.soft.cash
        penalty = None if wanted else penalty
        spread = strategy.borrowing_spread(self._mandate.history.periods_per_year)
        is_dear = spread > 0 and not strategy.follows_targets
        borrowing: list[Limit] = (
            [LinearLimit(BORROWING, 1.0, upper=1.0, penalty=spread)] if is_dear else []
        )
        if least == most and not penalty:
            held = float(self._snapshot.target.sum())
            # A fixed cost moves the optimum only of a ratio.
            limits = borrowing if strategy.objective.kind == "max_sharpe" else []
            return (held if abs(held - most) <= BUDGET_ROUNDING else most), limits
        name = CASH_BAND if strategy.constraints.has_cash_band else BUDGET
        limits = [LinearLimit(name, 1.0, least, most, penalty)]
        if wanted and name != BUDGET and strategy.constraints.max_cash is None:
            limits = [LinearLimit(name, 1.0, upper=most), LinearLimit(BUDGET, 1.0, lower=least)]
        if penalty and not strategy.may_borrow_cash:
            limits.append(LinearLimit("no borrowing", 1.0, upper=1.0))
        return None, [*limits, *borrowing]

    def _bounds(self) -> tuple[Floats, Floats]:
        snapshot, mandate = self._snapshot, self._mandate
        lower, upper, held = self._own("min_weight"), self._own("max_weight"), snapshot.weights
        if self._strategy.has_default_cap:
            # A missing price must not raise the cap on the others.
            count = (snapshot.free | (snapshot.unknown & snapshot.eligible)).sum()
            cap = max(DEFAULT_CAP, 1 / (DEFAULT_CAP * max(count, 1)))
            upper = np.minimum(upper, cap) if cap < 1 else upper
        # A list wins over an asset's own bounds.
        columns = snapshot.universe.columns
        if (barred := mandate.do_not_buy[columns]).any():
            upper = np.where(barred, np.minimum(upper, held), upper)
            lower = np.where(barred, np.minimum(lower, upper), lower)
        if (kept := mandate.do_not_sell[columns]).any():
            lower = np.where(kept, np.maximum(lower, held), lower)
            upper = np.where(kept, np.maximum(upper, lower), upper)
        free = snapshot.free
        return np.where(free, lower, self.settled), np.where(free, upper, self.settled)


def _hard(limit: Limit) -> Limit:
    limit = copy(limit)
    limit.penalty = None
    return limit
