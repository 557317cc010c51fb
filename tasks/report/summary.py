"""A run in a sentence or two."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..optimize.book.orders import BROKER_FILE, EXCHANGES_FILE, LOTS_FILE, NET_FILE
from ..store import Run
from ..store.runs import ORDERS_FILE
from .formats import counted, day, money
from .performance import key_figures
from .sweep import sweep_headline
from .tables import contracts, failed_checks

_MOST_FINDINGS = 10
_ORDER_FILES = {
    "Orders": ORDERS_FILE,
    "Lots": LOTS_FILE,
    "Broker": BROKER_FILE,
    "Net": NET_FILE,
    "FX": EXCHANGES_FILE,
}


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
    figures = key_figures(run).values if run.kind == "backtest" else {}
    return [
        headline(run),
        *(f"{label}: {value}" for label, value in figures.items()),
        *run.details["notes"],
        *found,
        *(f"{label}: {path}" for label, path in order_files(run).items()),
    ]


def findings(
    run: Run, listed: Callable[[pd.DataFrame], pd.DataFrame] = lambda f: f.tail(_MOST_FINDINGS)
) -> Iterator[str]:
    """For each contract that failed, its count, the findings that are `listed`, and its remedy."""
    for _, found in failed_checks(run).groupby("contract", sort=False):
        first, shown = found.iloc[0], listed(found.sort_values("date", kind="stable"))
        lines = [f"{_place(row)}{row['message']}" for row in shown.to_dict("records")]
        if lines and len(found) > len(shown):
            lines.append(f"and {len(found) - len(shown):,} more, all in the checks view")
        if lines:
            lines.append(f"Remedy: {first['remedy']}")
        title = f"{first['contract']} ({first['severity']}): {counted(len(found), 'finding')}"
        yield "\n  ".join((title, *lines))


def _place(finding: Mapping[Hashable, Any]) -> str:
    asset, date = finding["asset"], finding["date"]
    parts = [*([] if pd.isna(asset) else [asset]), *([] if pd.isna(date) else [day(date)])]
    return f"{' on '.join(parts)}: " if parts else ""


def order_files(run: Run) -> dict[str, Path]:
    """What there is to act on, by a short label."""
    paths = {label: run.folder / name for label, name in _ORDER_FILES.items()}
    return {label: path for label, path in paths.items() if run.stored and path.exists()}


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
    value = f"{money(close['value'])} {run.details.get('currency') or ''}".strip()
    owed = f" and {money(close['owed'])} still to pay out" if close["owed"] >= 0.005 else ""
    worth = (
        f"On {run.as_of} the book {run.record['book']} is worth {value}, "
        f"with {money(close['cash'])} in cash{owed}."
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
    points = run.table("frontier")
    levels, gaps = points["cost_multiple"].nunique(), points.loc[points["gap"] > 0, "gap"]
    # rebalance.end may be before the data's last row. Early runs stored no estimates.
    dated = next(iter(run.table("estimates")["date"]), run.as_of)
    text = (
        f"Frontiers at {counted(levels, 'cost level')}, from the portfolio held on {day(dated)}, "
        f"over a horizon of {counted(run.details['horizon'], 'row')}."
    )
    if gaps.empty:
        return text
    return (
        f"{text} {counted(len(gaps), 'point')} not proved best. {stopped_search(gaps, 'variance')}"
    )


def stopped_search(gaps: pd.Series, of: str) -> str:
    return f"The search stopped at its limit, with a gap of at most {gaps.max():.2g} in the {of}."
