"""One small row a date about the estimates, for the contracts to judge."""

import math
from typing import Any

import numpy as np

from .._types import Bools
from ..errors import NonFiniteError
from ..model.covariance import Covariance, FactorCovariance
from ..model.inputs import listing
from .history import Counts, History, Universe
from .scenarios import ScenarioSet

Report = dict[str, Any]

# The columns of a report, each with its value where it does not apply.
BLANK_REPORT: Report = {
    "assets": 0,
    "observations": 0,
    "observations_asset": "",
    "finite": True,
    "problem": "",
    "asymmetry": math.nan,
    "min_eigenvalue": math.nan,
    "condition": math.nan,
    "min_volatility": math.nan,
    "min_volatility_asset": "",
    "max_volatility": math.nan,
    "max_volatility_asset": "",
    "scenarios": math.nan,
    "probability_sum": math.nan,
    "min_probability": math.nan,
    "worst_return": math.nan,
}

# A spectrum costs n³ and a date n². It is taken every (n / this)² rows: on every date up to this
# many assets, and about four times a year for 430 assets with daily rows.
_SPECTRUM_ASSETS = 55

# Probabilities typed to nine decimals still pass.
_PROBABILITY_TOLERANCE = 1e-9


class Inspector:
    """Fills in reports, and stops at estimates that no solver could use."""

    def __init__(self, history: History) -> None:
        self._rows_a_year = history.rows_a_year
        self._priced_so_far = np.cumsum(history.priced, axis=0, dtype=np.int32)
        self._next_spectrum = 0.0

    def begin(self, row: int, universe: Universe, counts: Counts, tradable: Bools) -> Report:
        columns = universe.columns
        observed = self._priced_so_far[row, columns] - self._priced_so_far[row - counts, columns]
        fewest = int(np.argmin(np.where(tradable, observed, np.iinfo(np.int32).max)))
        return BLANK_REPORT | {
            "assets": len(columns),
            "observations": int(observed[fewest]),
            "observations_asset": universe.assets[fewest],
        }

    def check_covariance(
        self, report: Report, row: int, universe: Universe, covariance: Covariance, tradable: Bools
    ) -> None:
        volatility = np.sqrt(covariance.diagonal() * self._rows_a_year[row])
        if not np.isfinite(volatility).all():
            names = listing(universe.names(~np.isfinite(volatility)))
            raise NonFiniteError(f"the variance is not finite for {names}")
        for key, index in (
            ("min_volatility", np.argmin(np.where(tradable, volatility, np.inf))),
            ("max_volatility", np.argmax(np.where(tradable, volatility, -np.inf))),
        ):
            report[key], report[f"{key}_asset"] = float(volatility[index]), universe.assets[index]
        if isinstance(covariance, FactorCovariance):
            # Bounds: the factors can only raise the smallest eigenvalue.
            specific, loadings = covariance.specific_variance, covariance.loadings
            largest = np.linalg.eigvalsh(loadings.T @ loadings)[-1] + specific.max()
            report.update(_spectrum(specific.min(), largest), asymmetry=0.0)
        elif row >= self._next_spectrum:
            self._next_spectrum = row + (len(volatility) / _SPECTRUM_ASSETS) ** 2
            matrix = covariance.dense()
            values = np.linalg.eigvalsh(matrix)
            asymmetry = np.abs(matrix - matrix.T).max() / (matrix.diagonal().max() or 1.0)
            report.update(_spectrum(values[0], values[-1]), asymmetry=float(asymmetry))

    def check_scenarios(self, report: Report, universe: Universe, drawn: ScenarioSet) -> None:
        count, chances = len(drawn.returns), drawn.probabilities
        total, least = (1.0, 1 / count) if chances is None else (chances.sum(), chances.min())
        report.update(
            scenarios=count,
            probability_sum=float(total),
            min_probability=float(least),
            worst_return=float(drawn.returns.min()),
        )
        finite = np.isfinite(drawn.returns.sum(axis=0))
        if not finite.all():
            names = listing(universe.names(~finite))
            raise NonFiniteError(f"the scenarios have no finite return for {names}")
        if not (least >= 0 and abs(total - 1) <= _PROBABILITY_TOLERANCE):
            report["problem"] = (
                f"the scenarios' probabilities must be non-negative and add up to 1; they add up "
                f"to {total:.10g} and the least is {least:g}"
            )


def _spectrum(smallest: float, largest: float) -> Report:
    return {
        "min_eigenvalue": float(smallest / largest) if largest > 0 else 0.0,
        "condition": float(largest / smallest) if smallest > 0 else math.inf,
    }
