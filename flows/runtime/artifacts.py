"""A run's orders and checks, as tables in Prefect's web interface."""

import hashlib
import json
import re

import pandas as pd

from ...tasks.optimize.book.orders import remarks
from ...tasks.store import Run, Store

_MOST_ROWS = 2000
_KEEPS_ITS_SPELLING = re.compile("[a-z0-9]+(-[a-z0-9]+)*")


def publish_artifacts(run: Run) -> None:
    tables = {"checks": run.table("checks").sort_values("success", kind="stable")}
    decisions, orders = run.table("solves")["date"], run.table("orders")
    if len(decisions):
        tables["orders"] = orders.loc[orders["date"] == decisions.max()]
    if run.kind == "sweep":
        tables["members"] = run.table("members")
        if run.record["config"]["sweep"]["run"] == "rebalance":
            tables["orders"] = _accounts_orders(run, tables["members"])
    for name, table in tables.items():
        _publish(run, name, table)


def artifact_key(owner: str, name: str) -> str:
    """Keys take only small letters, digits and dashes. A name with others gets a checksum."""
    if not _KEEPS_ITS_SPELLING.fullmatch(owner):
        parts = re.findall("[a-z0-9]+", owner.lower())
        owner = "-".join([*parts, hashlib.sha256(owner.encode()).hexdigest()[:8]])
    return f"trimtab-{owner}-{name}"


def _accounts_orders(sweep: Run, members: pd.DataFrame) -> pd.DataFrame:
    store, done = Store(sweep.store_path), members.dropna(subset="member_run_id")
    lists = [
        run.table("orders").assign(account=account)
        for account, run_id in zip(done["member"], done["member_run_id"], strict=True)
        if (run := store.find(run_id))
    ]
    return pd.concat(lists).set_index("account").reset_index()


def _publish(run: Run, name: str, table: pd.DataFrame) -> None:
    from prefect.artifacts import create_table_artifact

    shown = table.head(_MOST_ROWS)
    if "date" in shown:
        shown = shown.assign(date=shown["date"].dt.strftime("%Y-%m-%d"))
    description = f"The {name} of `{run.run_id}`"
    if len(shown) < len(table):
        description += f": the first {len(shown):,} of {len(table):,}, all in the store"
    if name == "orders":
        description += "".join(
            f". {key.capitalize()}: {text}" for key, text in remarks(run.details).items()
        )
    create_table_artifact(
        json.loads(shown.to_json(orient="records", double_precision=15) or "[]"),
        key=artifact_key((run.record["book"] or run.kind) if run.stored else "dry-run", name),
        description=description,
    )
