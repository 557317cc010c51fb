"""The engine's objective for each planned period, scaled to the horizon."""

import numpy as np

from ..._types import Floats
from ...errors import ShapeError
from ...estimation.scenarios import UTILITY_COLUMNS, ScenarioSet
from ...model.covariance import Covariance
from ...model.objectives import LeastRisk, MeanVariance, Objective
from ...model.utilities import (
    ConcaveGainsUtility,
    CVaR,
    KinkedUtility,
    PowerUtility,
    ProspectUtility,
)
from ..strategy import Strategy


class Objectives:
    def __init__(self, strategy: Strategy, per_year: float) -> None:
        self._settings, self._per_year = strategy.objective, per_year
        self.horizon = strategy.horizon(per_year)
        # Where cash is a choice, assets compete with its interest.
        competes = strategy.constraints.has_cash_band or strategy.objective.kind == "max_sharpe"
        self._interest = strategy.interest(strategy.portfolio.cash_rate * competes, per_year)

    def excess(self, means: Floats) -> Floats:
        """Means per row, as returns over the horizon beyond the interest on cash."""
        return means * self.horizon - self._interest

    def quadratic(
        self, means: Floats, covariance: Covariance, covariance_rows: float, benchmark: Floats
    ) -> list[Objective]:
        """`means` is periods × assets and per row; `covariance` is over `covariance_rows` rows."""
        settings = self._settings
        if settings.kind == "least_risk":
            annual = means[0] * self._per_year
            return [LeastRisk(annual, covariance, settings.required_return, settings.max_cost)]
        aversion = settings.risk_aversion * self.horizon / covariance_rows
        centre = benchmark if settings.active or settings.kind == "tracking_error" else None
        return [
            MeanVariance(
                mean if settings.kind == "mean_variance" else None, covariance, aversion, centre
            )
            for mean in self.excess(self._planned(means))
        ]

    def over(self, scenarios: ScenarioSet, benchmark: Floats) -> Objective:
        s, returns, chances = self._settings, scenarios.returns, scenarios.probabilities
        hurdle = returns @ benchmark if s.active else np.zeros(len(returns))
        if self._interest:
            returns, hurdle = returns - self._interest, hurdle - self._interest
        own = {key: scenarios.utility.get(key, getattr(s, key)) for key in UTILITY_COLUMNS}
        reference = hurdle + own["reference"]
        match s.kind:
            case "cvar":
                floor = s.required_return
                if floor is not None:
                    floor = floor * self.horizon / self._per_year - self._interest
                return CVaR(returns, s.level, chances, s.return_weight, floor)
            case "kinked_utility" if s.kinks:
                return KinkedUtility.piecewise(
                    returns, hurdle[:, None] + s.kinks, s.slopes, chances
                )
            case "kinked_utility":
                slopes = own["loss_slope"], own["gain_slope"]
                return KinkedUtility(returns, *slopes, reference, chances)
            case "concave_gains":
                return ConcaveGainsUtility(returns, s.loss_slope, s.curvature, reference, chances)
            case "prospect":
                powers = s.gain_power, s.loss_power
                return ProspectUtility(returns, s.loss_aversion, *powers, reference, chances)
            case _:
                return PowerUtility(returns, 0.0 if s.kind == "log_utility" else s.gamma, chances)

    def _planned(self, means: Floats) -> Floats:
        periods, decay = self._settings.periods, self._settings.decay
        if len(means) not in (1, periods):
            raise ShapeError(
                f"estimate.forecaster returned {len(means)} rows of forecasts. Return one, or one "
                f"for each of the {periods} objective.periods."
            )
        factors = np.array(decay) if isinstance(decay, tuple) else decay ** np.arange(periods)
        return means * factors[:, None]
