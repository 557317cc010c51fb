"""One date's estimates, from the settings and the rows up to that date."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Bools, Floats
from ..errors import IndefiniteCovarianceError, InputError, NonFiniteError
from ..model.covariance import Covariance, DenseCovariance, FactorCovariance
from ..model.inputs import listing
from . import covariance as covariances
from . import means, scenarios
from .diagnostics import Inspector, Report
from .fitting import Fitted, fit_estimator, policy_weights
from .history import History, Universe
from .labels import require_known
from .rolling import RollingWindow, Window, row_weights
from .scenarios import ScenarioSet
from .settings import DEFAULT_COVARIANCE, Estimate, Scenarios
from .shrinkage import SHRINKAGE, is_wide
from .usercode import loaded, past_returns

# About a quarter of daily rows: a restart then costs less than the updates between two of them.
_RESTART_EVERY = 64
_NO_VARIANCE = "the variance is not finite for"


@dataclass(frozen=True)
class Estimates:
    """One date's, over `universe`.

    Attributes:
        means: Periods × assets, per row of data. Only forecasts give more than one period.
        covariance: Per row of data. A dense one lasts only until the next date is estimated.
        scenarios: Over the horizon, when they were asked for.
        report: What the contracts judge.
        benchmark: The weights that `objective.policy` chose.
    """

    universe: Universe
    means: Floats
    covariance: Covariance
    scenarios: ScenarioSet | None
    report: Report
    benchmark: Floats | None = None


class Estimator:
    def __init__(
        self,
        history: History,
        settings: Estimate,
        scenario_settings: Scenarios | None,
        *,
        window: int,
        horizon: int,
        frequent: bool,
        policy: Any = None,
    ) -> None:
        """`frequent` says that dates lie close together, so that rolling the sums pays."""
        self._history, self._settings, self._horizon = history, settings, horizon
        self._scenario_settings = scenario_settings
        self._half_life = settings.half_life or window / 4
        half_life = self._half_life if settings.covariance_source == "ewma" else None
        self._rolling_over = partial(RollingWindow, length=window, half_life=half_life)
        self._rolling = self._rolling_over(history, restart_every=_RESTART_EVERY if frequent else 1)
        self._policy = loaded(policy)
        self._inspector = Inspector(history)
        self._custom, self._forecaster = loaded(settings.estimator), loaded(settings.forecaster)
        assets = history.assets
        for view in settings.views or ():
            require_known(view.assets, assets, "estimate.views")
        self._forecasts = [
            means.ForecastTable(table, assets, settings.forecast_max_age)
            for table in settings.forecast_tables
        ]
        self._factor_model = self._scenario_table = None
        if settings.loadings is not None:
            self._factor_model = covariances.FactorModel(
                settings.loadings, settings.factor_covariance, assets, 1.0
            )
        if scenario_settings is not None and scenario_settings.file is not None:
            self._scenario_table = scenarios.ScenarioTable(scenario_settings.file, assets)

    def estimate(
        self, row: int, universe: Universe, tradable: Bools, benchmark: Floats
    ) -> tuple[Estimates | None, Report]:
        """The estimates, or None when they are unusable, and what the contracts need to know."""
        rolling, settings, fitted = self._rolling_on(row, universe), self._settings, Fitted()
        window = rolling.window(row, universe)
        report = self._inspector.begin(row, universe, window.counts, tradable)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                if self._policy is not None:
                    benchmark = policy_weights(self._policy, self._past(row, universe, window))
                if self._custom is not None:
                    past = self._past(row, universe, window)
                    fitted = fit_estimator(self._custom, settings.estimator_options, past)
                covariance = self._covariance(row, universe, window, rolling, fitted)
                self._inspector.check_covariance(report, row, universe, covariance, tradable)
                if fitted.mean is not None and settings.has_default_mean:
                    mean = fitted.mean[None]
                    _require_finite(mean, universe, "estimate.estimator has no finite mean for")
                else:
                    mean = self._means(row, universe, window, covariance, benchmark, tradable)
                drawn = self._scenarios(row, universe, window, mean[0], covariance)
                if drawn is not None:
                    self._inspector.check_scenarios(report, universe, drawn)
        except NonFiniteError as error:
            return None, report | {"finite": False, "problem": str(error)}
        except IndefiniteCovarianceError as error:
            return None, report | {"min_eigenvalue": -np.inf, "problem": str(error)}
        if report["problem"]:
            return None, report
        if drawn is not None and recenters(self._settings, self._scenario_settings):
            drawn = drawn.centred_on(mean[0] * self._horizon)
        chosen = None if self._policy is None else benchmark
        return Estimates(universe, mean, covariance, drawn, report, chosen), report

    def _rolling_on(self, row: int, universe: Universe) -> RollingWindow:
        """A move to a price that is still suspect on `row` is left out, as if there were none."""
        history = self._history
        if history.suspect is None or not history.suspect[row, universe.columns].any():
            return self._rolling
        still = np.logical_and.accumulate(history.suspect[row::-1])[::-1]
        known = replace(history, returns=np.where(still, 0.0, history.returns[: row + 1]))
        return self._rolling_over(known, restart_every=1)

    def _covariance(
        self, row: int, universe: Universe, window: Window, rolling: RollingWindow, fitted: Fitted
    ) -> Covariance:
        settings, source = self._settings, self._settings.covariance_source
        if self._factor_model is not None:
            annual = self._factor_model.covariance(universe)
            return scaled(annual, 1 / self._history.rows_a_year[row])
        if source in ("sample", "ewma"):
            return DenseCovariance(rolling.covariance(row, universe))
        if fitted.covariance is not None:
            return fitted.covariance
        source = DEFAULT_COVARIANCE if source == "custom" else source
        returns = window.completed(row_weights(len(window.returns), None))
        if source in SHRINKAGE and not is_wide(returns):
            sample = rolling.covariance(row, universe)
            # Shrinking would spread one asset's overflow to all the others.
            _require_finite(sample.diagonal()[None], universe, _NO_VARIANCE)
            return DenseCovariance(SHRINKAGE[source].dense(sample, returns))
        _require_finite(returns**2, universe, _NO_VARIANCE)
        if source in SHRINKAGE:
            return SHRINKAGE[source].low_rank(returns)
        return covariances.statistical_factors(returns, settings.factors)

    def _past(self, row: int, universe: Universe, window: Window) -> pd.DataFrame:
        """The window as a user's estimator or policy gets it, with no blank."""
        returns = window.completed(row_weights(len(window.returns), None))
        _require_finite(returns**2, universe, _NO_VARIANCE)
        return past_returns(self._history, row, universe, returns)

    def _means(
        self,
        row: int,
        universe: Universe,
        window: Window,
        covariance: Covariance,
        benchmark: Floats,
        tradable: Bools,
    ) -> Floats:
        settings, source = self._settings, self._settings.mean_source
        per_year = self._history.rows_a_year[row]
        if source == "forecast":
            return self._forecast(row, universe, window, tradable)
        if source == "zero":
            return np.zeros((1, len(universe.assets)))
        if source == "black_litterman":
            prior = settings.market_risk_aversion * covariance.times(benchmark)
            date, views = self._history.date(row), settings.views or ()
            return means.black_litterman(prior, covariance, views, universe, date, per_year)[None]
        half_life = self._half_life if source == "ewma" else None
        mean = window.mean(row_weights(len(window.returns), half_life))
        if source == "shrunk":
            mean = means.shrunk_mean(mean, window.counts / per_year, settings.mean_shrinkage)
        _require_finite(mean[None], universe, "the mean return is not finite for")
        return mean[None]

    def _forecast(self, row: int, universe: Universe, window: Window, tradable: Bools) -> Floats:
        settings = self._settings
        if self._forecaster is None:
            date = self._history.dates[row]
            forecasts = np.array([table.on(date, universe) for table in self._forecasts])
        else:
            age = np.arange(len(window.returns))[::-1, None]
            own = np.where(age < window.counts, window.returns, np.nan)
            past = past_returns(self._history, row, universe, own)
            forecasts = means.call_forecaster(self._forecaster, past, self._history.assets)
        # The forecast of an asset whose weight is already settled cannot change the answer.
        excused = ~tradable | (settings.missing_forecast == "zero")
        forecasts[np.isnan(forecasts) & excused] = 0.0
        _require_finite(
            forecasts, universe, "there is no usable forecast (see estimate.missing_forecast) for"
        )
        per_year = self._history.rows_a_year[row]
        return forecasts / per_year if settings.forecast_unit == "year" else forecasts

    def _scenarios(
        self, row: int, universe: Universe, window: Window, mean: Floats, covariance: Covariance
    ) -> ScenarioSet | None:
        settings, horizon = self._scenario_settings, self._horizon
        if settings is None:
            return None
        if self._scenario_table is not None:
            return self._scenario_table.of(universe)
        if settings.source == "historical":
            if horizon >= len(window.returns):
                raise InputError(
                    f"Historical scenarios need a window longer than the horizon of {horizon} "
                    'rows. Lengthen estimate.window, or use scenarios.method = "bootstrap".'
                )
            return scenarios.historical(window.returns, horizon, settings.half_life)
        random = scenarios.generator_for(self._history.date(row), settings.seed)
        if settings.source == "bootstrap":
            return scenarios.bootstrap(window.returns, horizon, settings, random)
        return scenarios.parametric(mean, covariance, universe.assets, horizon, settings, random)


def recenters(settings: Estimate, scenario_settings: Scenarios | None) -> bool:
    """Unless told otherwise, scenarios follow a mean that the user chose, not ignore it."""
    if scenario_settings is None:
        return False
    if scenario_settings.recenter is not None:
        return scenario_settings.recenter
    drawn_from_mean = scenario_settings.source in ("normal", "student_t")
    return not drawn_from_mean and settings.mean_source in ("forecast", "black_litterman")


def scaled(covariance: Covariance, factor: float) -> Covariance:
    if isinstance(covariance, FactorCovariance):
        loadings, specific = covariance.loadings, covariance.specific_variance
        return FactorCovariance(loadings * np.sqrt(factor), specific * factor)
    return DenseCovariance(covariance.dense() * factor)


def _require_finite(values: Floats, universe: Universe, complaint: str) -> None:
    finite = np.isfinite(values.sum(axis=0))
    if not finite.all():
        raise NonFiniteError(f"{complaint} {listing(universe.names(~finite))}")
