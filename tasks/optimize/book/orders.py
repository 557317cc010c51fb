"""What a rebalance leaves beside its tables: the closing book, and orders for a broker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....engine.portfolio import SimulationResult
from ...store import Run
from ...store.orders import restore_order_list
from ...store.runs import ORDERS_FILE

BOOK_FILE = "book.json"

# Estimates lose their rounding noise. Quantities and prices keep every digit.
_DECIMALS = {"value": 8, "estimated_cost": 8, "weight_before": 12, "weight_after": 12}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def book_files(result: SimulationResult, details: Mapping[str, Any]) -> dict[str, bytes]:
    """A decision always has an order list, if only its header, so that none is never in doubt."""
    files = {BOOK_FILE: result.book.to_json().encode()}
    if len(result.solves):
        files[ORDERS_FILE] = orders_csv(result.orders, details)
    return files


def restore_orders(run: Run) -> list[str]:
    """Write a deleted or changed order list again. Returns a note if that was needed."""
    return restore_order_list(run, lambda orders: orders_csv(orders, run.details))


def remarks(details: Mapping[str, Any]) -> dict[str, str]:
    """What must be known wherever a run's orders are shown, by its column in the list."""
    found = {}
    if replaced := details.get("replaces"):
        found["replaces"] = replaced
    if issued := details.get("unseen_orders"):
        found["warning"] = f"The export shows none of the orders of {issued} as filled."
    return found


def orders_csv(orders: pd.DataFrame, details: Mapping[str, Any] | None = None) -> bytes:
    """Orders in the store's order, sells first. `shares` is `quantity` without its sign."""
    quantity = orders["quantity"].to_numpy(dtype=float)
    listed = orders.assign(asset=[_as_text(asset) for asset in orders["asset"]])
    listed = listed.round(_DECIMALS).assign(**remarks(details or {}))
    listed.insert(2, "side", np.where(quantity < 0, "SELL", "BUY"))
    listed.insert(3, "shares", np.abs(quantity))
    text = listed.to_csv(index=False, date_format="%Y-%m-%d", float_format=_plain_number)
    return text.encode()


def _as_text(symbol: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a symbol as a formula."""
    runs = symbol.startswith(_FORMULA_STARTS) or symbol.lstrip().startswith(_FORMULA_STARTS)
    return f"'{symbol}" if runs else symbol


def _plain_number(value: Any) -> str:
    """Every digit, but no exponent and no ".0", which brokers' importers reject."""
    return np.format_float_positional(value, trim="-")
