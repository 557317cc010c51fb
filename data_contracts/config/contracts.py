"""The `[contracts]` section: severities, thresholds and the user's own expectations."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .base import ConfigPath, Section

Gate = Literal["market", "estimates", "portfolios", "orders"]
Severity = Literal["block", "quarantine", "warn"]

# Only a check that names an asset, and needs no later row, can quarantine.
_AnyLevel = Literal["block", "quarantine", "warn", "off"]
_RunLevel = Literal["block", "warn", "off"]


class Severities(Section):
    """What a failure of each built-in contract does."""

    returns_as_prices: _RunLevel = "block"
    prices_as_returns: _RunLevel = "block"
    percent_as_fraction: _RunLevel = "block"
    positive_prices: _AnyLevel = "block"
    possible_returns: _AnyLevel = "block"
    valid_volumes: _AnyLevel = "warn"
    conflicting_duplicates: _AnyLevel = "block"
    fresh_data: _RunLevel = "block"
    missing_days: _RunLevel = "warn"
    sparse_rows: _AnyLevel = "quarantine"
    stale_prices: _AnyLevel = "warn"
    frozen_prices: _AnyLevel = "warn"
    split_jump: _AnyLevel = "quarantine"
    unit_change: _AnyLevel = "block"
    reverting_spike: _AnyLevel = "warn"

    finite_estimates: Literal["block"] = "block"
    symmetric_covariance: Literal["block"] = "block"
    semidefinite_covariance: Literal["block"] = "block"
    conditioning: _RunLevel = "warn"
    plausible_volatility: _RunLevel = "warn"
    enough_observations: _RunLevel = "warn"
    finite_scenarios: Literal["block"] = "block"
    scenario_probabilities: Literal["block"] = "block"
    enough_scenarios: _RunLevel = "warn"

    finite_weights: Literal["block"] = "block"
    budget: _RunLevel = "block"
    limits: _RunLevel = "block"
    turnover: _RunLevel = "block"
    optimality: _RunLevel = "block"
    solved: _RunLevel = "warn"

    valid_orders: Literal["block"] = "block"
    cash: _RunLevel = "block"
    order_limits: _RunLevel = "block"
    rounded_limits: _RunLevel = "warn"

    enough_cash: Literal["block"] = "block"
    enough_shares: Literal["block"] = "block"
    restricted_lists: Literal["block"] = "block"
    matching_lots: Literal["block"] = "block"
    wash_sales: _RunLevel = "block"
    explained_lots: _RunLevel = "warn"
    observed_prices: _RunLevel = "block"
    order_value: _RunLevel = "block"
    run_value: _RunLevel = "block"
    export_prices: _RunLevel = "block"
    export_total: _RunLevel = "block"
    whole_export: _RunLevel = "warn"
    confirmed_prices: _RunLevel = "block"
    fresh_export: _RunLevel = "block"
    export_age: _RunLevel = "warn"
    unchanged_export: _RunLevel = "warn"


class Expectation(Section):
    """One Great Expectations expectation, by its snake-case type and its arguments."""

    type: str
    kwargs: dict[str, Any] = Field(default_factory=dict)
    gate: Gate = "market"
    severity: Severity = "block"
    name: str | None = None
    remedy: str = "Correct the data, or change this expectation in the config."


class Suite(Section):
    """A Great Expectations suite saved as JSON. Unset, `severity` is each expectation's own."""

    path: ConfigPath
    gate: Gate = "market"
    severity: Severity | None = None


class ContractsConfig(Section):
    """Thresholds are documented, with their units, in docs/contracts.md."""

    severity: Severities = Field(default_factory=Severities)
    quarantine_rows: int | None = Field(default=None, ge=1)
    calendar: str | None = None
    max_age_days: int | None = Field(default=None, ge=0)
    min_row_share: float = Field(default=0.2, gt=0, le=1)
    stale_rows: int = Field(default=5, ge=1)
    frozen_rows: int = Field(default=10, ge=2)
    jump_factor: float = Field(default=1.8, gt=1)
    spike_factor: float = Field(default=1.3, gt=1)
    max_condition: float = Field(default=1e10, gt=1)
    min_volatility: float = Field(default=0.001, ge=0)
    max_volatility: float = Field(default=3.0, gt=0)
    min_observations: int = Field(default=20, ge=1)
    min_scenarios: int = Field(default=100, ge=1)
    max_turnover: float | None = Field(default=None, ge=0)
    max_order_value: float | None = Field(default=None, gt=0)
    max_run_value: float | None = Field(default=None, gt=0)
    max_price_gap: float | None = Field(default=None, gt=0, le=1)
    suspect_weight: float = Field(default=0.01, ge=0, le=1)
    expectations: tuple[Expectation, ...] = ()
    suites: tuple[Suite, ...] = ()
    gx_project: ConfigPath | None = None

    @model_validator(mode="after")
    def _quarantine_at_the_market_gate(self) -> Self:
        for own in (*self.expectations, *self.suites):
            if own.severity == "quarantine" and own.gate != "market":
                raise ValueError(f'the {own.gate} gate cannot quarantine; use "block" or "warn"')
        return self
