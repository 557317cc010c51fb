"""A run's orders and checks, as tables in Prefect's web interface."""

import json
import re

import pandas as pd

from ...tasks.store import Run

_MOST_ROWS = 2000


def publish_artifacts(run: Run) -> None:
    tables = {"checks": run.table("checks").sort_values("success", kind="stable")}
    decisions, orders = run.table("solves")["date"], run.table("orders")
    if len(decisions):
        tables["orders"] = orders.loc[orders["date"] == decisions.max()]
    if run.kind == "sweep":
        tables["members"] = run.table("members")
    for name, table in tables.items():
        _publish(run, name, table)


def _publish(run: Run, name: str, table: pd.DataFrame) -> None:
    from prefect.artifacts import create_table_artifact

    owner = (run.record["book"] or run.kind) if run.stored else "dry-run"
    shown = table.head(_MOST_ROWS)
    if "date" in shown:
        shown = shown.assign(date=shown["date"].dt.strftime("%Y-%m-%d"))
    description = f"The {name} of `{run.run_id}`"
    if len(shown) < len(table):
        description += f": the first {len(shown):,} of {len(table):,}, all in the store"
    create_table_artifact(
        json.loads(shown.to_json(orient="records", double_precision=15) or "[]"),
        key=re.sub("[^a-z0-9]+", "-", f"trimtab-{owner}-{name}".lower()),
        description=description,
    )
