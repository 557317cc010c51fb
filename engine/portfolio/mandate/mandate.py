"""The mandate: which assets may be held on a date, and the engine's limits for that date."""

import numpy as np

from ..._types import Bools, Floats, Ints
from ...errors import InputError
from ...estimation.history import History
from ...estimation.scenarios import ScenarioSet
from ...model.constraints import Constraints, DiscreteLimits
from ...model.covariance import Covariance
from ...model.inputs import listing
from ...model.limits import Limit, LinearLimit
from ..compatibility import can_weigh_fees
from ..strategy import Strategy
from ..tables import by_asset, is_among, membership_by_row, overridden
from ..deciding.caps import caps
from .groups import linear_rows
from ..deciding.snapshot import Snapshot

LIMIT_COLUMNS = ("min_weight", "max_weight", "max_buy", "max_sell", "min_position", "min_trade")

# Of a strategy with no limits. With fewer than 100 assets it is ten equal shares instead.
DEFAULT_CAP = 0.1

# Weights that add up to the budget this closely do so exactly, but for rounding in the ledger.
_BUDGET_ROUNDING = 1e-11
# Published index weights are rounded, and need not add up to exactly 1.
_BENCHMARK_ROUNDING = 0.01
# Cash is not forced into an order whose fee would take more than this share of it.
_DEAR_FEE = 0.01
# A smaller share of the assets does not stand for the market.
_FEW = 0.2


class Mandate:
    def __init__(self, history: History, strategy: Strategy) -> None:
        self.history, self._strategy = history, strategy
        self.min_history = strategy.min_history(history.periods_per_year)
        assets, limits = history.assets, strategy.constraints
        self._per_asset = overridden(limits, "constraints", LIMIT_COLUMNS, assets)
        self._members = membership_by_row(limits.membership, history.dates, assets)
        self.do_not_trade, self._do_not_buy, self._do_not_hold = (
            is_among(getattr(limits, key), assets, f"constraints.{key}")
            for key in ("do_not_trade", "do_not_buy", "do_not_hold")
        )
        self._rows = linear_rows(strategy, assets)
        self._benchmark = _benchmark_weights(strategy, assets)
        self.allows_shorts = bool(self._per_asset["min_weight"].min() < 0)

    def eligible(self, row: int | Ints) -> Bools:
        return self._members[row] & (self.history.length[row] >= self.min_history)

    def unwanted(self, row: int) -> Bools:
        return ~self._members[row] | self._do_not_hold

    def is_open(self, row: int) -> bool:
        """Whether the market trades. A few stray prices on a holiday do not make it so."""
        eligible = self.eligible(row)
        return bool((eligible & self.history.priced[row]).sum() >= max(_FEW * eligible.sum(), 1))

    def is_holiday(self, row: int) -> bool:
        """Closed for want of prices, as opposed to history."""
        if self.eligible(row).any():
            return not self.is_open(row)
        return not self.history.priced[row].any()

    def is_ready(self, row: int) -> bool:
        """Whether to start: not on the few first assets to have history, while more are coming."""
        eligible = self.eligible(row) & self.history.priced[row]
        if not (self.is_open(row) and self._benchmark[eligible].any()):
            return False
        coming = self._members[row] & (self.history.length[row] >= 0) & ~eligible
        room = self._per_asset["max_weight"][eligible].sum()
        has_room = room >= self._strategy.constraints.invested[0] - _BUDGET_ROUNDING
        are_few = eligible.sum() < _FEW * (eligible | coming).sum()
        is_wanted = self._strategy.rebalance.start is not None
        return not coming.any() or (has_room and (is_wanted or not are_few))

    def benchmark(self, snapshot: Snapshot) -> Floats:
        """The benchmark's weights, or equal ones, spread over its assets that have joined."""
        weights = self._benchmark[snapshot.universe.columns] * snapshot.eligible
        return weights / (weights.sum() or 1.0)

    def absent_from_benchmark(self, rows: Ints) -> list[str]:
        """The assets that the user gave a weight, and that on some of `rows` are not eligible."""
        if isinstance(self._strategy.objective.benchmark, str | None):
            return []
        absent = (self._benchmark != 0) & ~self.eligible(rows).all(axis=0)
        return [self.history.assets[i] for i in np.flatnonzero(absent)]

    def constraints(
        self,
        snapshot: Snapshot,
        benchmark: Floats,
        annual_covariance: Covariance | None,
        scenarios: ScenarioSet | None,
    ) -> Constraints:
        settings, target = self._strategy.constraints, snapshot.target
        max_buy, max_sell = self._own("max_buy", snapshot), self._own("max_sell", snapshot)
        if snapshot.volume is not None and settings.max_volume_share is not None:
            most = settings.max_volume_share * snapshot.volume
            max_buy, max_sell = np.minimum(max_buy, most), np.minimum(max_sell, most)
        # Frozen and leaving assets have their weights settled, whatever their bounds say.
        settled = np.where(snapshot.frozen, target, np.clip(0.0, target - max_sell, target + max_buy))
        lower, upper = self._bounds(snapshot, benchmark, settled)
        budget, limits = self._budget(snapshot)
        limits += [row.limit(snapshot.universe, benchmark) for row in self._rows]
        limits += caps(settings, snapshot, benchmark, annual_covariance, scenarios)
        return Constraints(lower, upper, budget, max_buy=max_buy, max_sell=max_sell, limits=limits)

    def invested(self, snapshot: Snapshot) -> tuple[float, float]:
        """The least and the most that the weights may add up to, short of paying a penalty.

        Cash too little to be worth an order may stay idle. Were it not so, what each fill leaves
        over would force a fee, or a pair of trades of the smallest size, on every date.
        """
        least, most = self._strategy.constraints.invested
        spare = least - float(snapshot.target.sum())
        if spare <= _BUDGET_ROUNDING or self._strategy.objective.kind == "least_risk":
            return least, most
        quote = snapshot.quote
        worthwhile = np.maximum(
            self._own("min_trade", snapshot), quote.fees / quote.value / _DEAR_FEE
        )
        is_idle = snapshot.target.any() and spare < worthwhile.min(where=snapshot.free, initial=1.0)
        return (least - spare if is_idle and snapshot.free.any() else least), most

    def discrete(self, snapshot: Snapshot) -> DiscreteLimits | None:
        strategy, settings, quote = self._strategy, self._strategy.constraints, snapshot.quote
        min_position = self._own("min_position", snapshot) * snapshot.free
        min_trade = self._own("min_trade", snapshot) * snapshot.free
        weighed = strategy.costs.weigh_fee and can_weigh_fees(strategy.objective)
        fees = quote.fees / quote.value * weighed
        max_trades = settings.max_trades if snapshot.target.any() else None
        is_limited = settings.max_names or max_trades or (min_position + min_trade + fees).any()
        # Least risk has a search of its own, which the solver's limits bound too.
        if not (is_limited or strategy.objective.kind == "least_risk"):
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

    def fixed_weights(self, snapshot: Snapshot, benchmark: Floats, settled: Floats) -> Floats:
        """The benchmark, scaled to the money that the settled assets leave over."""
        wanted = benchmark * snapshot.free
        room = self._strategy.constraints.invested[1] - settled[~snapshot.free].sum()
        return np.where(snapshot.free, wanted * room / (wanted.sum() or 1.0), settled)

    def _own(self, key: str, snapshot: Snapshot) -> Floats:
        return self._per_asset[key][snapshot.universe.columns]

    def _budget(self, snapshot: Snapshot) -> tuple[float | None, list[Limit]]:
        """The budget, or else the limits that take its place."""
        (least, most), penalty = self.invested(snapshot), self._strategy.constraints.soft.cash
        if least == most and not penalty:
            held = float(snapshot.target.sum())
            return (held if abs(held - most) <= _BUDGET_ROUNDING else most), []
        limits: list[Limit] = [LinearLimit("cash band", 1.0, least, most, penalty)]
        if penalty and not self._strategy.may_borrow_cash:
            limits.append(LinearLimit("no borrowing", 1.0, upper=1.0))
        return None, limits

    def _bounds(self, snapshot: Snapshot, benchmark: Floats, settled: Floats) -> tuple[Floats, Floats]:
        objective = self._strategy.objective
        lower, upper = self._own("min_weight", snapshot), self._own("max_weight", snapshot)
        if self._strategy.has_default_cap:
            cap = max(DEFAULT_CAP, 1 / (DEFAULT_CAP * max(snapshot.free.sum(), 1)))
            upper = np.minimum(upper, cap) if cap < 1 else upper
        barred = self._do_not_buy[snapshot.universe.columns]
        upper = np.where(barred, np.minimum(upper, snapshot.target), upper)
        lower = np.where(barred, np.minimum(lower, upper), lower)
        if objective.kind == "fixed_weights":
            centre = self.fixed_weights(snapshot, benchmark, settled)
            band = objective.tolerance * (centre != 0)
            lower, upper = np.clip([centre - band, centre + band], lower, upper)
        return np.where(snapshot.free, lower, settled), np.where(snapshot.free, upper, settled)


def _benchmark_weights(strategy: Strategy, assets: tuple[str, ...]) -> Floats:
    given = strategy.objective.benchmark
    if given is None or isinstance(given, str):
        return np.ones(len(assets))
    weights = by_asset(given, assets, "objective.benchmark", 0.0)
    if not abs(weights.sum() - 1) <= _BENCHMARK_ROUNDING:
        raise InputError(
            f"The weights of objective.benchmark ({listing(dict(given))}) add up to "
            f"{weights.sum():g}. Give fractions that add up to 1; constraints.budget keeps cash."
        )
    return weights
