"""The steps, as Prefect tasks. Prefect is imported when a task is first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._prefect import (
        estimate_market,
        ingest_market,
        load_book,
        load_strategy,
        open_backtest,
        optimize_portfolio,
        store_run,
        validate_estimates,
        validate_market,
        validate_orders,
        write_report,
    )

__all__ = [
    "estimate_market",
    "ingest_market",
    "load_book",
    "load_strategy",
    "open_backtest",
    "optimize_portfolio",
    "store_run",
    "validate_estimates",
    "validate_market",
    "validate_orders",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("._prefect", __name__), name)
