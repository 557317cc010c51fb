"""Scenarios of simple returns over the horizon."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._types import Floats
from ..model.covariance import Covariance, FactorCovariance
from ..model.inputs import floats
from .covariance import square_root
from .history import Universe
from .labels import columns_for
from .rolling import row_weights
from .settings import Scenarios

PROBABILITY = "probability"
# Keys of the objective that a table may give for each scenario.
UTILITY_COLUMNS = ("reference", "loss_slope", "gain_slope")


@dataclass(frozen=True)
class ScenarioSet:
    """`returns` is scenarios × assets. `probabilities` is None when all are equally likely.

    `utility` has those of `UTILITY_COLUMNS` that differ from scenario to scenario.
    """

    returns: Floats
    probabilities: Floats | None = None
    utility: Mapping[str, Floats] = field(default_factory=dict)

    def centred_on(self, mean: Floats) -> "ScenarioSet":
        own = np.average(self.returns, axis=0, weights=self.probabilities)
        return replace(self, returns=self.returns + (mean - own))


def generator_for(date: dt.date, seed: int) -> np.random.Generator:
    """Seeded by the date alone, so that a scheduled run draws what a backtest draws."""
    return np.random.default_rng([seed, date.toordinal()])


def historical(returns: Floats, horizon: int, half_life: float | None) -> ScenarioSet:
    """Every run of `horizon` rows in the window, compounded."""
    compounded = returns.copy() if horizon == 1 else np.expm1(_run_sums(returns, horizon))
    return ScenarioSet(compounded, row_weights(len(compounded), half_life) if half_life else None)


def bootstrap(
    returns: Floats, horizon: int, settings: Scenarios, random: np.random.Generator
) -> ScenarioSet:
    """Blocks of rows drawn with replacement and compounded.

    Blocks wrap around the end of the window, or its first and last rows would be drawn too seldom.
    """
    rows = len(returns)
    block = min(settings.block, horizon, rows)
    wrapped = np.concatenate([returns, returns[: block - 1]])
    whole, rest = divmod(horizon, block)
    chances = row_weights(rows, settings.half_life)
    growth = np.zeros((settings.count, returns.shape[1]))
    for length, draws in ((block, whole), (rest, int(rest > 0))):
        sums = _run_sums(wrapped, length) if draws else wrapped
        for starts in random.choice(rows, (draws, settings.count), p=chances):
            growth += sums[starts]
    return ScenarioSet(np.expm1(growth, out=growth))


def parametric(
    mean: Floats,
    covariance: Covariance,
    assets: Sequence[str],
    horizon: int,
    settings: Scenarios,
    random: np.random.Generator,
) -> ScenarioSet:
    """Normal or Student-t draws with `horizon` times the mean and covariance, cut off at -100%."""
    # Dealt out by name, so that the order of the columns does not change an asset's draws.
    ranks = np.argsort(np.argsort(assets))
    draws = random.standard_normal((settings.count, len(mean))).take(ranks, axis=1)
    if isinstance(covariance, FactorCovariance):
        factors = random.standard_normal((settings.count, covariance.loadings.shape[1]))
        draws *= np.sqrt(covariance.specific_variance)
        draws += factors @ covariance.loadings.T
    else:
        draws = draws @ square_root(covariance.dense())
    if settings.source == "student_t":
        freedom = settings.degrees_of_freedom
        draws *= np.sqrt((freedom - 2) / random.chisquare(freedom, (settings.count, 1)))
    draws *= np.sqrt(horizon)
    draws += horizon * mean
    return ScenarioSet(np.maximum(draws, -1.0, out=draws))


class ScenarioTable:
    """The user's scenarios: a column for each asset, and optionally probabilities and utility."""

    def __init__(self, table: pd.DataFrame, assets: Sequence[str]) -> None:
        self._returns = columns_for(table, assets, "scenarios.file")
        self._utility = {
            name: floats(f"The column {name} of scenarios.file", table[name])
            for name in (PROBABILITY, *UTILITY_COLUMNS)
            if name in table and name not in assets
        }
        self._probabilities = self._utility.pop(PROBABILITY, None)

    def of(self, universe: Universe) -> ScenarioSet:
        returns = self._returns.take(universe.columns, axis=1)
        return ScenarioSet(returns, self._probabilities, self._utility)


def _run_sums(returns: Floats, length: int) -> Floats:
    """The log growth over each run of `length` rows."""
    totals = np.zeros((len(returns) + 1, returns.shape[1]))
    np.cumsum(np.log1p(returns), axis=0, out=totals[1:])
    return totals[length:] - totals[:-length]
