"""A run in a sentence or two."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from ..store import Run
from ..store.runs import ORDERS_FILE
from .formats import counted, day, money
from .sweep import sweep_headline
from .tables import contracts, failed_checks

_MOST_FINDINGS = 10


def headline(run: Run) -> str:
    if run.status != "completed":
        return f"The {run.kind} was stopped, and published no weights or orders."
    say = {
        "check": _check,
        "estimate": _estimate,
        "backtest": _backtest,
        "rebalance": _rebalance,
        "sweep": sweep_headline,
        "frontier": _frontier,
    }
    return say[run.kind](run)


def digest(run: Run) -> list[str]:
    """The lines of an unattended run's log."""
    found = [f"{name} ({severity}): {n} found" for name, severity, n, _ in contracts(run).rows]
    orders = order_list(run)
    return [
        headline(run),
        *run.details["notes"],
        *found,
        *([f"Orders: {orders}"] if orders else []),
    ]


def findings(run: Run) -> Iterator[str]:
    """For each contract that failed, its latest findings and its remedy."""
    for _, found in failed_checks(run).groupby("contract", sort=False):
        first, latest = found.iloc[0], found.sort_values("date", kind="stable").tail(_MOST_FINDINGS)
        lines = [f"{place(row)}{row['message']}" for row in latest.to_dict("records")]
        title = f"{first['contract']} ({first['severity']}): {counted(len(found), 'finding')}"
        yield "\n  ".join((title, *lines, f"Remedy: {first['remedy']}"))


def place(finding: Mapping[Hashable, Any]) -> str:
    asset, date = finding["asset"], finding["date"]
    parts = [*([] if pd.isna(asset) else [asset]), *([] if pd.isna(date) else [day(date)])]
    return f"{' on '.join(parts)}: " if parts else ""


def order_list(run: Run) -> str | None:
    path = run.folder / ORDERS_FILE
    return str(path) if run.stored and path.exists() else None


def _check(run: Run) -> str:
    facts = run.details
    return (
        f"{counted(facts['assets'], 'asset')} and {counted(facts['rows'], 'row')}, "
        f"{facts['first_date']} to {run.as_of}. No contract blocks this data."
    )


def _estimate(run: Run) -> str:
    kept = "means and volatilities"
    if "covariances.parquet" in run.files:
        kept = "means, volatilities and covariances"
    elif "loadings.parquet" in run.files:
        kept = "means, volatilities and factor model"
    assets = counted(len(run.table("estimates")), "asset")
    return f"The {kept} of {assets} on {run.as_of} passed their gate, and are stored."


def _backtest(run: Run) -> str:
    ledger = run.table("ledger")
    last, ending = ledger.iloc[-1], ""
    if last["value"] <= 0:
        is_emptied = last["value"] == 0 and last["flow"] < 0
        ending = " Then the money ran out." if is_emptied else " Then the account was ruined."
    return (
        f"{day(ledger['date'].iloc[0])} to {run.as_of}: "
        f"{counted(len(run.table('solves')), 'decision')} and "
        f"{counted(len(run.table('trades')), 'trade')}.{ending}"
    )


def _rebalance(run: Run) -> str:
    close = run.table("ledger").iloc[-1]
    worth = (
        f"On {run.as_of} the book {run.record['book']} is worth {money(close['value'])}, "
        f"with {money(close['cash'])} in cash."
    )
    solves, orders = run.table("solves"), run.table("orders")
    if solves.empty:
        return f"{worth} No decision was due.{_replaces(run)}{_unseen_orders(run)}"
    placed = f"{counted(len(orders), 'order')}." if len(orders) else "No orders."
    return f"{worth} {placed} {solves['reason'].iloc[-1]}{_replaces(run)}{_unseen_orders(run)}"


def _replaces(run: Run) -> str:
    if not (replaced := run.details.get("replaces")):
        return ""
    if not run.stored:
        return f" With --redo, this would replace {replaced}."
    return f" This run replaces {replaced}: do not place that run's orders."


def _unseen_orders(run: Run) -> str:
    """An old export of positions makes a run ask for the same trades again."""
    if not (issued := run.details.get("unseen_orders")):
        return ""
    return (
        f" WARNING: book.positions shows none of the orders of {issued} as filled. If they were "
        "placed, the file is old and orders made from it would double them: place none, "
        "export it again, and run with --redo."
    )


def _frontier(run: Run) -> str:
    levels = run.table("frontier")["cost_multiple"].nunique()
    return (
        f"Frontiers at {counted(levels, 'cost level')}, from the portfolio held on {run.as_of}, "
        f"over a horizon of {counted(run.details['horizon'], 'row')}."
    )
