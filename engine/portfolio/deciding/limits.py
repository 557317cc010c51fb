"""The mandate as the engine's limits, for one account on one date."""

import numpy as np

from ..._types import Floats
from ...estimation.scenarios import ScenarioSet
from ...model.constraints import Constraints, DiscreteLimits
from ...model.covariance import Covariance
from ...model.limits import Limit, LinearLimit
from ..compatibility import can_weigh_fees
from ..mandate.mandate import BUDGET_ROUNDING, Mandate
from ..strategy import Strategy
from .caps import caps
from .snapshot import Snapshot

# Of a strategy with no limits. With fewer than 100 assets it is ten equal shares instead.
DEFAULT_CAP = 0.1
# Cash is not forced into an order whose fee would take more than this share of it.
_DEAR_FEE = 0.01


class Limits:
    def __init__(self, mandate: Mandate, strategy: Strategy) -> None:
        self._mandate, self._strategy = mandate, strategy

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
        settled = np.where(
            snapshot.frozen, target, np.clip(0.0, target - max_sell, target + max_buy)
        )
        lower, upper = self._bounds(snapshot, benchmark, settled)
        budget, limits = self._budget(snapshot)
        limits += [row.limit(snapshot.universe, benchmark) for row in self._mandate.rows]
        limits += caps(settings, snapshot, benchmark, annual_covariance, scenarios)
        return Constraints(lower, upper, budget, max_buy=max_buy, max_sell=max_sell, limits=limits)

    def invested(self, snapshot: Snapshot) -> tuple[float, float]:
        """The least and the most that the weights may add up to, short of paying a penalty.

        Cash too little to be worth an order may stay idle. Were it not so, what each fill leaves
        over would force a fee, or a pair of trades of the smallest size, on every date.
        """
        least, most = self._strategy.constraints.invested
        spare = least - float(snapshot.target.sum())
        if spare <= BUDGET_ROUNDING or self._strategy.objective.kind == "least_risk":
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
        return self._mandate.per_asset[key][snapshot.universe.columns]

    def _budget(self, snapshot: Snapshot) -> tuple[float | None, list[Limit]]:
        """The budget, or else the limits that take its place."""
        (least, most), penalty = self.invested(snapshot), self._strategy.constraints.soft.cash
        if least == most and not penalty:
            held = float(snapshot.target.sum())
            return (held if abs(held - most) <= BUDGET_ROUNDING else most), []
        limits: list[Limit] = [LinearLimit("cash band", 1.0, least, most, penalty)]
        if penalty and not self._strategy.may_borrow_cash:
            limits.append(LinearLimit("no borrowing", 1.0, upper=1.0))
        return None, limits

    def _bounds(
        self, snapshot: Snapshot, benchmark: Floats, settled: Floats
    ) -> tuple[Floats, Floats]:
        objective = self._strategy.objective
        lower, upper = self._own("min_weight", snapshot), self._own("max_weight", snapshot)
        if self._strategy.has_default_cap:
            cap = max(DEFAULT_CAP, 1 / (DEFAULT_CAP * max(snapshot.free.sum(), 1)))
            upper = np.minimum(upper, cap) if cap < 1 else upper
        barred = self._mandate.do_not_buy[snapshot.universe.columns]
        upper = np.where(barred, np.minimum(upper, snapshot.target), upper)
        lower = np.where(barred, np.minimum(lower, upper), lower)
        if objective.kind == "fixed_weights":
            centre = self.fixed_weights(snapshot, benchmark, settled)
            band = objective.tolerance * (centre != 0)
            lower, upper = np.clip([centre - band, centre + band], lower, upper)
        return np.where(snapshot.free, lower, settled), np.where(snapshot.free, upper, settled)
