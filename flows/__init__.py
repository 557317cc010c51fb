"""Prefect flows that order the steps. Prefect is imported when a flow is first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .runtime.settings import set_defaults

set_defaults()

if TYPE_CHECKING:
    from .orchestrated import (
        backtest_flow,
        check_flow,
        estimate_flow,
        frontier_flow,
        rebalance_flow,
        scheduled_flow,
        sweep_flow,
    )

__all__ = [
    "backtest_flow",
    "check_flow",
    "estimate_flow",
    "frontier_flow",
    "rebalance_flow",
    "scheduled_flow",
    "sweep_flow",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".orchestrated", __name__), name)
