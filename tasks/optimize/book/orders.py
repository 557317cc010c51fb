"""The files that a rebalance, or a sweep of accounts, leaves for a broker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....data_contracts.config.orders import OrdersConfig
from ....data_contracts.schemas import LOCAL_COLUMNS
from ...store import Run
from ...store.orders import restore_order_files
from ...store.runs import ORDERS_FILE
from .broker import broker_csv
from .csv_text import columns_of, csv_text

BOOK_FILE = "book.json"
BROKER_FILE, EXCHANGES_FILE, NET_FILE = "broker.csv", "exchanges.csv", "net.csv"
LOTS_FILE = "lots.csv"
REMARKS = ("replaces", "warning")

_SWEEP_VIEWS = ("accounts", "account_orders", "account_exchanges", "account_lot_sales")
# Estimates lose their rounding noise. Quantities and prices keep every digit.
_DECIMALS = {"value": 8, "estimated_cost": 8, "weight_before": 12, "weight_after": 12}


def order_files(
    orders: pd.DataFrame,
    exchanges: pd.DataFrame | None,
    lots: pd.DataFrame,
    settings: OrdersConfig,
    details: Mapping[str, Any],
) -> dict[str, bytes]:
    """A decision always has an order list, if only its header, so that none is never in doubt."""
    listed = _listed(orders, details)
    listed |= {name: np.full(len(orders), text, object) for name, text in remarks(details).items()}
    files = {ORDERS_FILE: csv_text(listed)}
    if settings.is_wanted:
        account = np.full(len(orders), settings.account or details.get("account"))
        files[BROKER_FILE] = broker_csv(
            listed | {"account": account}, settings, details["currency"]
        )
    if exchanges is not None and len(exchanges):
        files[EXCHANGES_FILE] = csv_text(columns_of(exchanges))
    return files | _lots_file(lots)


def sweep_files(
    views: Mapping[str, pd.DataFrame], settings: OrdersConfig, details: Mapping[str, Any]
) -> dict[str, bytes]:
    accounts, orders, exchanges, lots = (views[name] for name in _SWEEP_VIEWS)
    owners = pd.Index(accounts["account"]).get_indexer(pd.Index(orders["account"]))
    listed = _listed(orders.drop(columns="member_run_id"), details)
    for name in REMARKS:
        if (said := accounts[name].fillna("").to_numpy(object)[owners]).any():
            listed[name] = said
    net = _listed(netted(orders), details)
    files = {ORDERS_FILE: csv_text(listed), NET_FILE: csv_text(net)}
    if settings.is_wanted:
        numbers = [details["broker_accounts"].get(name, name) for name in accounts["account"]]
        account = np.array(numbers, object)[owners]
        files[BROKER_FILE] = broker_csv(
            listed | {"account": account}, settings, details["currency"]
        )
    if len(exchanges):
        files[EXCHANGES_FILE] = csv_text(columns_of(exchanges.drop(columns="member_run_id")))
    return files | _lots_file(lots.drop(columns="member_run_id"))


def _lots_file(lots: pd.DataFrame) -> dict[str, bytes]:
    if lots.empty:
        return {}
    columns = columns_of(lots)
    cents = {name: columns[name].round(2) for name in ("proceeds", "basis", "gain", "tax")}
    return {LOTS_FILE: csv_text(columns | cents)}


def netted(orders: pd.DataFrame) -> pd.DataFrame:
    """For each asset, the shares that all accounts buy and sell, and what is left of that."""
    shares = orders["quantity"]
    sides = orders.assign(bought=shares.clip(lower=0), sold=(-shares).clip(lower=0))
    net = sides.groupby(["date", "asset"], as_index=False).agg(
        quantity=("quantity", "sum"),
        price=("price", "first"),
        value=("value", "sum"),
        bought=("bought", "sum"),
        sold=("sold", "sum"),
        accounts=("quantity", "size"),
        **{name: (name, "first") for name in LOCAL_COLUMNS if name in orders},
    )
    net = net.round(dict.fromkeys(("quantity", "bought", "sold"), 10))
    return net.sort_values("quantity", key=np.sign, kind="stable")


def restore_orders(run: Run) -> list[str]:
    """Write deleted or changed order files again. Returns a note for each."""
    return restore_order_files(run, _files_of)


def remarks(details: Mapping[str, Any]) -> dict[str, str]:
    """What must be known wherever a run's orders are shown, by its column in the list."""
    found = {}
    if replaced := details.get("replaces"):
        found["replaces"] = replaced
    if issued := details.get("unseen_orders"):
        found["warning"] = f"The export shows none of the orders of {issued} as filled."
    return found


def _files_of(run: Run) -> dict[str, bytes]:
    settings = OrdersConfig.model_validate(run.record["config"].get("orders", {}))
    if run.kind != "sweep":
        tables = run.table("orders"), run.table("exchanges"), run.table("lot_sales")
        return order_files(*tables, settings, run.details)
    return sweep_files({name: run.table(name) for name in _SWEEP_VIEWS}, settings, run.details)


def _listed(orders: pd.DataFrame, details: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Orders in the store's order, sells first. `shares` is `quantity` without its sign."""
    listed = {}
    for name, values in columns_of(orders).items():
        if name == "quantity":
            listed["side"] = np.array(["SELL", "", "BUY"], object)[np.sign(values).astype(int) + 1]
            listed["shares"] = np.abs(values)
        if name not in LOCAL_COLUMNS or details.get("local_prices"):
            listed[name] = values.round(_DECIMALS[name]) if name in _DECIMALS else values
    return listed
