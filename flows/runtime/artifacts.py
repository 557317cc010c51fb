"""A run's orders and checks, as tables in Prefect's web interface."""

import hashlib
import re
from math import inf

import pandas as pd

from ...data_contracts.schemas import LOCAL_COLUMNS
from ...tasks.optimize.book.orders import REMARKS, remarks
from ...tasks.report.accounts import is_of_accounts, warning_lines
from ...tasks.store import Run

_MOST_ROWS = 2000
# Sums of money lose their rounding noise. Quantities and prices keep every digit.
_DECIMALS = dict.fromkeys(("value", "estimated_cost", "proceeds", "basis", "gain", "tax"), 8)
_KEEPS_ITS_SPELLING = re.compile("[a-z0-9]+(-[a-z0-9]+)*")


def publish_artifacts(run: Run) -> None:
    tables = {"checks": run.table("checks").sort_values("success", kind="stable")}
    decisions, orders = run.table("solves")["date"], run.table("orders")
    if len(decisions):
        tables["orders"] = orders.loc[orders["date"] == decisions.max()]
    if run.kind == "sweep":
        tables["members"] = run.table("members")
    if is_of_accounts(run):
        accounts = run.table("accounts")
        tables["accounts"] = accounts.sort_values("state", key=lambda s: s == "ok", kind="stable")
        said = accounts[["account", *REMARKS]].dropna(axis=1, how="all")
        tables["orders"] = run.table("account_orders").merge(said, on="account", how="left")
    if len(lots := run.table("account_lot_sales" if run.kind == "sweep" else "lot_sales")):
        tables["lots"] = lots
    if "orders" in tables and tables["orders"]["currency"].isna().all():
        tables["orders"] = tables["orders"].drop(columns=list(LOCAL_COLUMNS))
    for name, table in tables.items():
        _publish(run, name, table)


def artifact_key(owner: str, name: str) -> str:
    """Keys take only small letters, digits and dashes. A name with others gets a checksum."""
    if not _KEEPS_ITS_SPELLING.fullmatch(owner):
        parts = re.findall("[a-z0-9]+", owner.lower())
        owner = "-".join([*parts, hashlib.sha256(owner.encode()).hexdigest()[:8]])
    return f"trimtab-{owner}-{name}"


def _publish(run: Run, name: str, table: pd.DataFrame) -> None:
    from prefect.artifacts import create_table_artifact

    shown = table.head(_MOST_ROWS)
    shown = shown if name == "checks" else shown.round(_DECIMALS)
    days = shown.select_dtypes("datetime").items()
    shown = shown.assign(**{str(column): dates.dt.strftime("%Y-%m-%d") for column, dates in days})
    description = f"The {name} of `{run.run_id}`"
    if len(shown) < len(table):
        description += f": the first {len(shown):,} of {len(table):,}"
        description += ", all in the store" if run.stored else ""
    if name == "orders":
        description += "".join(
            f". {key.capitalize()}: {text}" for key, text in remarks(run.details).items()
        )
        if warned := len(warning_lines(run)):
            description += f". Accounts with a warning: {warned:,}, named in the accounts table"
    plain = shown.astype(object).where(shown.notna() & ~shown.isin([inf, -inf]), None)
    create_table_artifact(
        [dict(zip(plain.columns, row, strict=True)) for row in plain.to_numpy().tolist()],
        key=artifact_key((run.record["book"] or run.kind) if run.stored else "dry-run", name),
        description=description,
    )
