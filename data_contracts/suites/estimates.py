"""The estimates gate, on one row of diagnostics for each decision date. NaN is not applicable."""

import numpy as np
import pandas as pd

from ..config.contracts import ContractsConfig
from .findings import Validation
from .rules import Rule, measured
from .run_gate import run_gate

# Relative to the largest entry or eigenvalue, rounding stays well below this.
_ROUNDING = 1e-8
_OWN_MODEL = "Correct the covariance estimator or factor model that the config names."


def validate_estimates(estimates: pd.DataFrame, config: ContractsConfig) -> Validation:
    """Judge the `estimates` frame of a run: its means, covariances and scenarios."""
    rules = [*_soundness(estimates), *_plausibility(estimates, config)]
    if estimates["scenarios"].notna().to_numpy().any():
        rules += _scenarios(estimates, config)
    return run_gate("estimates", rules, estimates, config)


def _soundness(frame: pd.DataFrame) -> list[Rule]:
    return [
        Rule(
            "finite_estimates",
            measured(
                frame, ~frame["finite"].to_numpy(bool), value=np.nan, problem=frame["problem"]
            ),
            lambda row: row.problem or "a mean or a covariance is not finite",
            "Correct the forecasts, estimator or factor model on that date.",
            high=0,
        ),
        Rule(
            "symmetric_covariance",
            measured(frame, frame["asymmetry"], problem=frame["problem"]),
            lambda row: row.problem or f"the covariance is asymmetric by {row.measure:.3g}",
            _OWN_MODEL,
            high=_ROUNDING,
        ),
        Rule(
            "semidefinite_covariance",
            measured(frame, frame["min_eigenvalue"], problem=frame["problem"]),
            lambda row: row.problem or f"an eigenvalue is {row.measure:.3g} times the largest",
            _OWN_MODEL,
            low=-_ROUNDING,
        ),
    ]


def _plausibility(frame: pd.DataFrame, config: ContractsConfig) -> list[Rule]:
    extremes = [
        measured(frame, frame[column], asset=frame[f"{column}_asset"])
        for column in ("min_volatility", "max_volatility")
    ]
    return [
        Rule(
            "conditioning",
            measured(frame, frame["condition"]),
            lambda row: (
                "the covariance is singular"
                if np.isinf(row.measure)
                else f"the covariance has a condition number of {row.measure:.3g}"
            ),
            "Use the default estimate.covariance or a longer window, or leave out assets that "
            "copy others or never move.",
            high=config.max_condition,
        ),
        Rule(
            "plausible_volatility",
            pd.concat(extremes).drop_duplicates().sort_values("date", kind="stable"),
            lambda row: f"a volatility of {row.measure:.2%} a year is implausible",
            "Check the asset's prices and their unit. If it is real, change "
            "contracts.min_volatility or contracts.max_volatility.",
            low=config.min_volatility,
            high=config.max_volatility,
        ),
        Rule(
            "enough_observations",
            measured(frame, frame["observations"], asset=frame["observations_asset"]),
            lambda row: f"only {row.measure:.0f} returns lie behind the estimates",
            "Lengthen estimate.window, or lower contracts.min_observations.",
            low=config.min_observations,
        ),
    ]


def _scenarios(frame: pd.DataFrame, config: ContractsConfig) -> list[Rule]:
    drawn = frame["scenarios"].to_numpy(float) > 0
    total, least = frame["probability_sum"], frame["min_probability"]
    wrong = np.nan_to_num(np.maximum(np.abs(total - 1), -least), nan=np.inf)
    return [
        Rule(
            "finite_scenarios",
            measured(
                frame, drawn & ~np.isfinite(frame["worst_return"]), value=frame["worst_return"]
            ),
            lambda _: "a scenario has a return that is not finite",
            "Correct the scenario file, or the prices that the scenarios are drawn from.",
            high=0,
        ),
        Rule(
            "scenario_probabilities",
            measured(frame, np.where(drawn, wrong, np.nan), value=total, least=least),
            lambda row: f"the probabilities add to {row.value:.12g}; the least is {row.least:.3g}",
            "Make the probabilities non-negative, and their sum 1.",
            high=1e-9,
        ),
        Rule(
            "enough_scenarios",
            measured(frame, np.where(drawn, frame["scenarios"], np.nan)),
            lambda row: f"there are only {row.measure:.0f} scenarios",
            "Use more scenarios, or lower contracts.min_scenarios.",
            low=config.min_scenarios,
        ),
    ]
