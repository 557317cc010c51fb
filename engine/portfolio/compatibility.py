"""Which settings of different sections go together, for a `Strategy` and for a config alike."""

from collections.abc import Iterable
from typing import Any

SCENARIO_KINDS = frozenset(
    {"power_utility", "log_utility", "kinked_utility", "cvar", "concave_gains", "prospect"}
)

_DISCRETE = tuple(
    f"constraints.{key}" for key in ("max_names", "max_trades", "min_position", "min_trade")
)
NOT_WITH_LEAST_RISK = (
    *_DISCRETE,
    *(f"costs.{key}" for key in ("tiers", "tier_table", "impact", "quadratic_impact")),
    *(f"constraints.max_{key}" for key in ("turnover", "leverage", "volatility", "cvar", "cash")),
    "constraints.max_tracking_error",
    "constraints.min_cash",
)


def uses_scenarios(sections: Any) -> bool:
    return sections.objective.kind in SCENARIO_KINDS or sections.constraints.max_cvar is not None


def check_sections(sections: Any) -> None:
    """Raise ValueError, naming the keys, unless the settings can all be honoured."""
    _check_solvable(sections)
    if sections.tax.regime:
        _check_taxable(sections)
    estimate, objective, limits = sections.estimate, sections.objective, sections.constraints
    if limits.max_tracking_error is not None and not objective.has_benchmark:
        raise ValueError("constraints.max_tracking_error needs objective.benchmark")
    if not objective.has_benchmark and any(x.active for x in (*limits.groups, *limits.exposures)):
        raise ValueError("a group or exposure with active = true needs objective.benchmark")
    if len(estimate.forecast_tables) not in (0, 1, objective.periods):
        raise ValueError(
            f"estimate.forecasts needs one table, or one for each of the {objective.periods} "
            "objective.periods"
        )
    resampled = uses_scenarios(sections) and sections.scenarios.source in (
        "historical",
        "bootstrap",
    )
    if resampled and estimate.min_history not in (None, estimate.window):
        raise ValueError(
            "scenarios taken from history need every asset's whole window: leave out "
            'estimate.min_history, or use scenarios.method = "student_t"'
        )


def can_weigh_fees(objective: Any) -> bool:
    """Whether the objective can be searched for the trades that are worth a fixed fee."""
    unsearched = ("least_risk", "prospect", "fixed_weights")
    return objective.periods == 1 and objective.kind not in unsearched


def _check_solvable(sections: Any) -> None:
    objective = sections.objective
    for applies, what, refused in (
        (objective.kind == "least_risk", 'kind = "least_risk"', NOT_WITH_LEAST_RISK),
        (objective.kind == "prospect", 'kind = "prospect"', _DISCRETE),
        (objective.periods > 1, "periods above 1", (*_DISCRETE, "constraints.max_cvar")),
    ):
        if applies and (names := in_use(sections, refused)):
            raise ValueError(f"objective.{what} cannot be combined with {names[0]}")


def _check_taxable(sections: Any) -> None:
    objective, tax = sections.objective, sections.tax
    if sections.constraints.min_weight < 0 or not sections.rebalance.drift:
        raise ValueError("[tax] cannot be combined with shorts, nor with rebalance.drift = false")
    holds_nothing = (sections.constraints.max_cash or 0) >= 1
    if objective.kind == "max_sharpe" and holds_nothing and tax.weight and tax.min_loss is not None:
        raise ValueError(
            'to "max_sharpe", selling everything at a loss is a gain without risk: lower '
            "constraints.max_cash, or leave out tax.min_loss"
        )
    is_weighed = tax.weight > 0 or tax.gain_budget is not None
    if is_weighed and (objective.periods > 1 or objective.kind in ("least_risk", "prospect")):
        raise ValueError(
            'look-ahead, "least_risk" and "prospect" cannot weigh taxes: set tax.weight = 0, with '
            "no gain_budget, to only keep the lots"
        )


def in_use(sections: Any, names: Iterable[str]) -> list[str]:
    """Those of the dotted keys that differ from their defaults."""
    used = []
    for name in names:
        section, key = name.split(".")
        settings = getattr(sections, section)
        value, default = getattr(settings, key), type(settings).model_fields[key].default
        if differs(value, default):
            used.append(name)
    return used


def differs(value: Any, default: Any) -> bool:
    """A table is never a default, and cannot be compared with one."""
    return value is not None and (hasattr(value, "axes") or value != default)
