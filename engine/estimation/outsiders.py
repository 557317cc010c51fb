"""Estimates for what is held outside the universe: an asset too young, or no longer a member.

A date's estimates cover the assets that may be bought, whoever holds what. An outsider is joined
to them by a rule that leaves them as they are, and that gives it the same numbers in every
account. Its weight is never the optimizer's to choose.
"""

import zlib
from dataclasses import replace

import numpy as np
from scipy.linalg import pinvh

from .._types import Floats, Ints
from ..errors import NonFiniteError
from ..model.covariance import Covariance, DenseCovariance, FactorCovariance
from ..model.inputs import listing
from . import scenarios
from .covariance import FactorModel
from .estimator import Estimates, recenters, scaled
from .history import History, Universe
from .means import ForecastTable
from .rolling import Window, row_weights
from .scenarios import ScenarioSet
from .settings import Estimate, Scenarios


class Outsiders:
    def __init__(
        self,
        history: History,
        settings: Estimate,
        scenario_settings: Scenarios,
        *,
        window: int,
        horizon: int,
    ) -> None:
        self._history, self._settings, self._scenario_settings = (
            history,
            settings,
            scenario_settings,
        )
        self._length, self._horizon = window, horizon

    def joined(self, estimates: Estimates, row: int, universe: Universe) -> Estimates:
        """The estimates over `universe`, which has all of their assets and some more."""
        inside = estimates.universe.columns
        outside = np.setdiff1d(universe.columns, inside)
        others = Universe(outside, tuple(self._history.assets[i] for i in outside))
        order = np.argsort(np.concatenate([inside, outside]))
        own = self._window(row, inside, outside)
        with np.errstate(over="ignore", invalid="ignore"):
            means = self._means(estimates, row, others, own)
            covariance = self._covariance(estimates, row, universe, own, order)
            drawn = self._scenarios(estimates, row, others, own, means[0], covariance, order)
        numbers = [means.sum(axis=0), covariance.diagonal()[np.argsort(order)[len(inside) :]]]
        if not (finite := np.isfinite(sum(numbers) + drawn.sum(axis=0))).all():
            raise NonFiniteError(
                f"On {self._history.date(row)} the portfolio holds {listing(others.names(~finite))}"
                ", with no finite estimate or scenario. Correct its prices, or scenarios.file."
            )
        scenario_set = estimates.scenarios
        if scenario_set is not None:
            returns = np.hstack([scenario_set.returns, drawn]).take(order, axis=1)
            scenario_set = replace(scenario_set, returns=returns)
        benchmark = estimates.benchmark
        if benchmark is not None:
            benchmark = np.append(benchmark, np.zeros(len(outside)))[order]
        all_means = np.hstack([estimates.means, means]).take(order, axis=1)
        return replace(
            estimates,
            universe=universe,
            means=all_means,
            covariance=covariance,
            scenarios=scenario_set,
            benchmark=benchmark,
        )

    def _window(self, row: int, inside: Ints, columns: Ints) -> Window:
        """Over the same rows as the universe's own window."""
        rows = min(int(self._history.length[row, inside].max()), self._length)
        returns = self._history.returns[row + 1 - rows : row + 1].take(columns, axis=1)
        return Window(returns, np.clip(self._history.length[row, columns], 0, rows))

    def _weights(self, window: Window, source: str) -> Floats:
        half_life = self._settings.half_life or self._length / 4
        return row_weights(len(window.returns), half_life if source == "ewma" else None)

    def _means(self, estimates: Estimates, row: int, others: Universe, own: Window) -> Floats:
        """Its own mean or its forecast, where the method has one; or else the others' average."""
        settings, history = self._settings, self._history
        source, shape = settings.mean_source, (len(estimates.means), len(others.assets))
        if source in ("sample", "ewma"):
            return own.mean(self._weights(own, source))[None]
        if settings.forecast_tables:
            tables = (
                ForecastTable(table, history.assets, settings.forecast_max_age)
                for table in settings.forecast_tables
            )
            given = np.array([table.on(history.dates[row], others) for table in tables])
            unit = history.rows_a_year[row] if settings.forecast_unit == "year" else 1.0
            return np.where(np.isnan(given), 0.0, given / unit)
        return np.broadcast_to(estimates.means.mean(axis=1, keepdims=True), shape)

    def _covariance(
        self, estimates: Estimates, row: int, universe: Universe, own: Window, order: Ints
    ) -> Covariance:
        """Its own variance, and as much of its sample covariances as the others' matrix allows."""
        settings, history, known = self._settings, self._history, estimates.covariance
        if settings.loadings is not None:
            model = FactorModel(settings.loadings, settings.factor_covariance, history.assets, 1.0)
            return scaled(model.covariance(universe), 1 / history.rows_a_year[row])
        inside = estimates.universe.columns
        weights = self._weights(own, settings.covariance_source)
        theirs = _deviations(own, weights)
        cross = _deviations(self._window(row, inside, inside), weights).T @ theirs
        variance = np.einsum("ij,ij->j", theirs, theirs)
        if isinstance(known, FactorCovariance):
            scale = np.sqrt(np.where(known.diagonal() > 0, known.diagonal(), 1.0))[:, None]
            loadings = np.linalg.lstsq(known.loadings / scale, cross / scale)[0].T
            loadings *= _shrinkage((loadings**2).sum(axis=1), variance)[:, None]
            specific = np.maximum(variance - (loadings**2).sum(axis=1), 0.0)
            return FactorCovariance(
                np.vstack([known.loadings, loadings])[order],
                np.concatenate([known.specific_variance, specific])[order],
            )
        matrix = known.dense()
        betas = pinvh(matrix) @ cross
        betas *= _shrinkage(np.einsum("ij,ij->j", betas, cross), variance)
        cross = matrix @ betas
        explained = betas.T @ cross
        left = np.maximum(variance - explained.diagonal(), 0.0)
        rest = theirs * np.sqrt(left / np.where(variance > 0, variance, 1.0))
        corner = (explained + explained.T) / 2 + rest.T @ rest
        return DenseCovariance(np.block([[matrix, cross], [cross.T, corner]])[np.ix_(order, order)])

    def _scenarios(
        self,
        estimates: Estimates,
        row: int,
        others: Universe,
        own: Window,
        mean: Floats,
        covariance: Covariance,
        order: Ints,
    ) -> Floats:
        """Its returns in the same scenarios."""
        known, settings, horizon = estimates.scenarios, self._scenario_settings, self._horizon
        if known is None:
            return np.zeros((1, len(mean)))
        date = self._history.date(row)
        if settings.file is not None:
            drawn = scenarios.ScenarioTable(settings.file, self._history.assets).of(others)
        elif settings.source == "historical":
            drawn = scenarios.historical(own.returns, horizon, settings.half_life)
        elif settings.source == "bootstrap":
            random = scenarios.generator_for(date, settings.seed)
            drawn = scenarios.bootstrap(own.returns, horizon, settings, random)
        else:
            back, count = np.argsort(order), len(estimates.universe.assets)
            joint = covariance.dense()[np.ix_(back, back)]
            betas = pinvh(joint[:count, :count]) @ joint[:count, count:]
            left = joint.diagonal()[count:] - np.einsum("ij,ij->j", betas, joint[:count, count:])
            seeds = (
                [settings.seed, date.toordinal(), zlib.crc32(a.encode())] for a in others.assets
            )
            noise = np.array([np.random.default_rng(s).normal(size=settings.count) for s in seeds])
            returns = (known.returns - horizon * estimates.means[0]) @ betas + horizon * mean
            returns += noise.T * np.sqrt(horizon * np.maximum(left, 0.0))
            drawn = ScenarioSet(np.maximum(returns, -1.0))
        moves = recenters(self._settings, settings)
        return (drawn.centred_on(mean * horizon) if moves else drawn).returns


def _deviations(window: Window, weights: Floats) -> Floats:
    """Scaled so that their products add up to unbiased covariances."""
    returns = window.completed(weights)
    return (returns - weights @ returns) * np.sqrt(weights / (1 - weights @ weights))[:, None]


def _shrinkage(explained: Floats, variance: Floats) -> Floats:
    """The factor on an asset's exposures at which they explain no more than its variance."""
    return np.sqrt(
        np.divide(variance, explained, np.ones_like(variance), where=explained > variance)
    )
