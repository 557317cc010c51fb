"""The mandate: which assets may be held on a date, and the engine's limits for that date."""

from collections.abc import Iterator

import numpy as np

from ..._types import Bools, Floats
from ...errors import InputError
from ...estimation.history import History
from ...estimation.scenarios import ScenarioSet
from ...model.constraints import Constraints, DiscreteLimits
from ...model.covariance import Covariance
from ...model.inputs import listing
from ...model.limits import CVaRCap, LeverageCap, Limit, LinearLimit, TurnoverCap, VolatilityCap
from ..strategy import Strategy
from ..tables import by_asset, is_among, membership_by_row, overridden
from .groups import linear_rows
from .stance import Stance

LIMIT_COLUMNS = ("min_weight", "max_weight", "max_buy", "max_sell", "min_position", "min_trade")

# Weights that add up to the budget this closely do so exactly, but for rounding in the ledger.
_BUDGET_ROUNDING = 1e-11
# Published index weights are rounded, and need not add up to exactly 1.
_BENCHMARK_ROUNDING = 0.01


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

    def eligible(self, row: int) -> Bools:
        return self._members[row] & (self.history.length[row] >= self.min_history)

    def unwanted(self, row: int) -> Bools:
        return ~self._members[row] | self._do_not_hold

    def is_ready(self, row: int) -> bool:
        """Whether to start: not while the caps cannot hold the money and more assets are coming."""
        eligible = self.eligible(row) & self.history.priced[row]
        if not self._benchmark[eligible].any():
            return False
        coming = self._members[row] & (self.history.length[row] >= 0) & ~eligible
        room = self._per_asset["max_weight"][eligible].sum()
        return room >= self._strategy.constraints.invested[0] - _BUDGET_ROUNDING or not coming.any()

    def benchmark(self, stance: Stance) -> Floats:
        """The benchmark's weights, or equal ones, spread over its assets that have joined."""
        weights = self._benchmark[stance.universe.columns] * stance.eligible
        return weights / (weights.sum() or 1.0)

    def constraints(
        self,
        stance: Stance,
        benchmark: Floats,
        annual_covariance: Covariance | None,
        scenarios: ScenarioSet | None,
    ) -> Constraints:
        settings, columns, target = (
            self._strategy.constraints,
            stance.universe.columns,
            stance.target,
        )
        max_buy, max_sell = (
            self._per_asset["max_buy"][columns],
            self._per_asset["max_sell"][columns],
        )
        if stance.volume is not None and settings.max_volume_share is not None:
            most = settings.max_volume_share * stance.volume
            max_buy, max_sell = np.minimum(max_buy, most), np.minimum(max_sell, most)
        # Frozen and leaving assets have their weights settled, whatever their bounds say.
        settled = np.where(stance.frozen, target, np.clip(0.0, target - max_sell, target + max_buy))
        lower, upper = self._bounds(stance, benchmark, settled)
        least, most = settings.invested
        limits: list[Limit] = [row.limit(stance.universe, benchmark) for row in self._rows]
        limits += self._caps(stance, benchmark, annual_covariance, scenarios)
        budget = float(target.sum()) if abs(target.sum() - most) <= _BUDGET_ROUNDING else most
        if least < most or settings.soft.cash:
            budget = None
            limits.append(LinearLimit("cash band", 1.0, least, most, settings.soft.cash))
        if settings.soft.cash and most <= 1:
            limits.append(LinearLimit("no borrowing", 1.0, upper=1.0))
        return Constraints(lower, upper, budget, max_buy=max_buy, max_sell=max_sell, limits=limits)

    def discrete(self, stance: Stance) -> DiscreteLimits | None:
        strategy, columns = self._strategy, stance.universe.columns
        settings, quote = strategy.constraints, stance.quote
        min_position = self._per_asset["min_position"][columns] * stance.free
        min_trade = self._per_asset["min_trade"][columns] * stance.free
        fees = quote.fees / quote.value * (strategy.costs.weigh_fee and not self._is_settled)
        max_trades = settings.max_trades if stance.target.any() else None
        if not (settings.max_names or max_trades or (min_position + min_trade + fees).any()):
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

    def fixed_weights(self, stance: Stance, benchmark: Floats, settled: Floats) -> Floats:
        """The benchmark, scaled to the money that the settled assets leave over."""
        wanted = benchmark * stance.free
        room = self._strategy.constraints.invested[1] - settled[~stance.free].sum()
        return np.where(stance.free, wanted * room / (wanted.sum() or 1.0), settled)

    @property
    def _is_settled(self) -> bool:
        """Whether the weights are dictated, so that weighing a fee could change nothing."""
        objective = self._strategy.objective
        return objective.kind == "fixed_weights" and not objective.tolerance

    def _bounds(self, stance: Stance, benchmark: Floats, settled: Floats) -> tuple[Floats, Floats]:
        columns, objective = stance.universe.columns, self._strategy.objective
        lower, upper = (
            self._per_asset["min_weight"][columns],
            self._per_asset["max_weight"][columns],
        )
        barred = self._do_not_buy[columns]
        upper = np.where(barred, np.minimum(upper, stance.target), upper)
        lower = np.where(barred, np.minimum(lower, upper), lower)
        if objective.kind == "fixed_weights":
            centre = self.fixed_weights(stance, benchmark, settled)
            band = objective.tolerance * (centre != 0)
            lower, upper = np.clip([centre - band, centre + band], lower, upper)
        return np.where(stance.free, lower, settled), np.where(stance.free, upper, settled)

    def _caps(
        self,
        stance: Stance,
        benchmark: Floats,
        covariance: Covariance | None,
        scenarios: ScenarioSet | None,
    ) -> Iterator[Limit]:
        """Each is named by its key, so that messages and shadow prices use the user's words."""
        settings, soft = self._strategy.constraints, self._strategy.constraints.soft
        # Investing an account that holds only cash is not turnover.
        if settings.max_turnover is not None and stance.target.any():
            yield TurnoverCap(settings.max_turnover, "max_turnover", soft.max_turnover)
        if settings.max_leverage is not None:
            yield LeverageCap(settings.max_leverage, "max_leverage", soft.max_leverage)
        for key, centre in (("max_volatility", None), ("max_tracking_error", benchmark)):
            if (limit := getattr(settings, key)) is not None:
                yield VolatilityCap(covariance, limit, centre, key, getattr(soft, key))
        if settings.max_cvar is not None and scenarios is not None:
            yield CVaRCap(
                scenarios.returns,
                settings.max_cvar,
                settings.cvar_level,
                scenarios.probabilities,
                "max_cvar",
                soft.max_cvar,
            )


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
