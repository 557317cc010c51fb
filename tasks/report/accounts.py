"""A sweep of accounts: first those that need attention, then the orders, then all the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..optimize.book.orders import netted
from ..store import Run, Store
from .formats import Format, Table, amount, counted, money, tabulate, weight, whole
from .taxes import lots_to_sell

FAILED_STATES = ("failed", "refused", "infeasible")

# The most pressing first.
_ATTENTION = {
    "failed": "FAILED",
    "refused": "REFUSED",
    "infeasible": "INFEASIBLE",
    "warned": "Warned",
    "held": "Held",
    "kept": "Kept from targets",
}
_MOST_ORDERS = 2000
_MOST_NOTES = 300


def is_of_accounts(run: Run) -> bool:
    return run.kind == "sweep" and "accounts.parquet" in run.files


def accounts_headline(run: Run) -> str:
    accounts = run.table("accounts")
    new, earlier = accounts.loc[_is_new(run, accounts)], accounts.loc[_is_earlier(run, accounts)]
    count = counted(int(new["orders"].sum()), "new order" if len(earlier) else "order")
    text = f"{counted(len(accounts), 'account')} on {run.as_of}: {count}"
    if new["orders"].any():
        text += f", buying {money(new['bought'].sum())} and selling {money(new['sold'].sum())}"
    text += "."
    if len(earlier):
        text += (
            f" {len(earlier):,} had already been run, and their orders are not listed again: they "
            f"were issued by {_some(earlier['issued_by'].unique().tolist())}."
        )
    failed = int(accounts["state"].isin(FAILED_STATES).sum())
    if others := int((accounts["state"] != "ok").sum()) - failed:
        text += f" {others:,} {'needs' if others == 1 else 'need'} a look."
    return f"{text} {failed:,} FAILED." if failed else text


def accounts_blocks(store: Store, run: Run) -> Iterator[Table]:
    yield _replaced_since(store, run)
    yield attention(run)
    yield net_orders(run)
    yield all_accounts(run)
    yield account_orders(run, _MOST_ORDERS)
    yield lots_to_sell(run, _MOST_ORDERS)
    yield _exchanges(run)
    accounts = run.table("accounts")
    columns = {"Account": ("account", str), "Notes": ("notes", str)}
    yield tabulate("Notes", accounts.loc[accounts["notes"] != ""], columns, _MOST_NOTES)


def warning_lines(run: Run) -> list[str]:
    """Of the accounts whose orders this sweep issues, what must be known before placing them."""
    accounts = run.table("accounts")
    warned = accounts.loc[(accounts["state"] == "warned") & _is_new(run, accounts)]
    return [
        f"{name}: {text}" for name, text in zip(warned["account"], warned["message"], strict=True)
    ]


def attention(run: Run, most: int | None = None, failed_too: bool = True) -> Table:
    accounts = run.table("accounts")
    states = [state for state in _ATTENTION if failed_too or state not in FAILED_STATES]
    shown = accounts.loc[accounts["state"].isin(states)]
    shown = shown.sort_values("state", key=lambda state: state.map(states.index), kind="stable")
    columns = {"Account": ("account", str), "State": ("state", str), "Why": ("message", str)}
    shown = shown.assign(state=shown["state"].map(_ATTENTION))
    return tabulate("Accounts that need attention", shown, columns, most)


def net_orders(run: Run, most: int | None = None) -> Table:
    net = _sided(netted(run.table("account_orders")))
    columns = {
        "Asset": ("asset", str),
        "Side": ("side", str),
        "Net shares": ("shares", amount),
        "Net value": ("value", money),
        **_prices(run),
        "Bought": ("bought", amount),
        "Sold": ("sold", amount),
        "Accounts": ("accounts", whole),
    }
    return tabulate("Net of all accounts", net, columns, most)


def all_accounts(run: Run, most: int | None = None) -> Table:
    accounts = run.table("accounts")
    states = accounts["state"].map(_ATTENTION).fillna("")
    issued = accounts["issued_by"].where(_is_earlier(run, accounts))
    columns = {
        "Account": ("account", str),
        "State": ("state", str),
        "Value": ("value", money),
        "Orders": ("orders", whole),
        "Buys": ("bought", money),
        "Sales": ("sold", money),
        "Est. cost": ("costs", money),
    }
    caption = ""
    if accounts["off_target"].notna().any():
        columns["Off target"] = ("off_target", weight)
        caption = "Off target is the largest gap between a weight and its target, after the orders."
    if issued.notna().any():
        columns["Issued earlier by"] = ("issued_by", str)
    shown = accounts.assign(state=states, issued_by=issued)
    return tabulate("Accounts", shown, columns, most, caption)


def account_orders(run: Run, most: int | None = None) -> Table:
    columns = {
        "Account": ("account", str),
        "Asset": ("asset", str),
        "Side": ("side", str),
        "Shares": ("shares", amount),
        "Value": ("value", money),
        **_prices(run),
        "Before": ("weight_before", weight),
        "After": ("weight_after", weight),
    }
    return tabulate("Orders", _sided(run.table("account_orders")), columns, most)


def _exchanges(run: Run) -> Table:
    rows = run.table("account_exchanges")
    columns = {
        "Account": ("account", str),
        "Currency": ("currency", str),
        "Cash": ("cash", money),
        "Orders need": ("needed", money),
        "Buy (+) or sell (−)": ("exchange", money),
    }
    shown = rows.loc[rows["exchange"].round(2) != 0]
    return tabulate("Currency to exchange", shown, columns, _MOST_ORDERS)


def _replaced_since(store: Store, run: Run) -> Table:
    """For a page that is written again after a redo."""
    accounts = run.table("accounts").dropna(subset="member_run_id")
    runs = (Run(run.folder.with_name(name)) for name in accounts["member_run_id"])
    later = [after and after.run_id for after in map(store.replacement, runs)]
    replaced = accounts.assign(later=np.array(later, object)).dropna(subset="later")
    columns = {"Account": ("account", str), "Replaced by": ("later", str)}
    return tabulate("REPLACED since: do not place these accounts' orders", replaced, columns)


def _prices(run: Run) -> dict[str, tuple[str, Format]]:
    local = {"Local price": ("local_price", amount), "Currency": ("currency", str)}
    return {"Price": ("price", amount), **(local if run.details["local_prices"] else {})}


def _sided(orders: pd.DataFrame) -> pd.DataFrame:
    shares = orders["quantity"]
    return orders.assign(
        side=np.select([shares < 0, shares > 0], ["SELL", "BUY"], ""), shares=shares.abs()
    )


def _is_earlier(run: Run, accounts: pd.DataFrame) -> pd.Series:
    return accounts["issued_by"].notna() & (accounts["issued_by"] != run.run_id)


def _is_new(run: Run, accounts: pd.DataFrame) -> pd.Series:
    return accounts["orders"].notna() & ~_is_earlier(run, accounts)


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
