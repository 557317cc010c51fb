"""The mandate's caps on turnover, leverage and risk."""

from collections.abc import Iterator
from typing import Any

from ..._types import Floats
from ...estimation.scenarios import ScenarioSet
from ...model.covariance import Covariance
from ...model.limits import CVaRCap, LeverageCap, Limit, TurnoverCap, VolatilityCap
from ..settings import ConstraintKeys
from .snapshot import Snapshot


def caps(
    settings: ConstraintKeys[Any],
    snapshot: Snapshot,
    benchmark: Floats,
    annual_covariance: Covariance | None,
    scenarios: ScenarioSet | None,
) -> Iterator[Limit]:
    """Each is named by its key, so that messages and shadow prices use the user's words."""
    soft = settings.soft
    # Investing an account that holds only cash is not turnover.
    if settings.max_turnover is not None and snapshot.target.any():
        yield TurnoverCap(settings.max_turnover, "max_turnover", soft.max_turnover)
    if settings.max_leverage is not None:
        yield LeverageCap(settings.max_leverage, "max_leverage", soft.max_leverage)
    for key, centre in (("max_volatility", None), ("max_tracking_error", benchmark)):
        if (limit := getattr(settings, key)) is not None:
            yield VolatilityCap(annual_covariance, limit, centre, key, getattr(soft, key))
    if settings.max_cvar is not None and scenarios is not None:
        yield CVaRCap(
            scenarios.returns,
            settings.max_cvar,
            settings.cvar_level,
            scenarios.probabilities,
            "max_cvar",
            soft.max_cvar,
        )
