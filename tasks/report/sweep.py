"""A sweep: its ranking, and its members side by side."""

from collections.abc import Iterator

import pandas as pd

from ...engine.model.inputs import listing
from ...engine.portfolio import curve
from ..store import Run, Store
from .accounts import accounts_blocks, accounts_headline, is_of_accounts
from .backtest import value_chart
from .charts import BLUE, Chart, category_axis, chart, labels, numbers, percent_axis, series
from .formats import Table, counted, tabulate, whole
from .performance import METRICS

_MOST_CURVES = 6
_MOST_BARS = 40
_MOST_FAILURES = 20


def sweep_headline(run: Run) -> str:
    if is_of_accounts(run):
        return accounts_headline(run)
    members = run.table("members")
    failed, reused = int((members["status"] != "completed").sum()), run.details["reused"]
    text = f"{counted(len(members), 'member')}, ranked by {run.details['ranked_by']}."
    if reused:
        text += f" {reused:,} already stored and not run again."
    return f"{text} {failed:,} FAILED." if failed else text


def sweep_blocks(store: Store, run: Run) -> Iterator[Chart | Table]:
    if is_of_accounts(run):
        yield from accounts_blocks(store, run)
        return
    members = run.table("members").query("status == 'completed'")
    yield failed_members(run)
    yield ranking(run)
    if run.record["config"]["sweep"]["run"] == "rebalance":  # From before the view `accounts`.
        turnover = members.set_index("member")["turnover"].tail(_MOST_BARS)
        trace = series("turnover", turnover, "bar")
        yield chart(
            "One-way turnover", [trace], x=category_axis(len(turnover)), y=percent_axis(), wide=True
        )
        return
    yield _scatter("Growth against volatility", members, "volatility", "growth")
    yield _scatter("Growth against turnover", members, "turnover", "growth")
    best = members.head(_MOST_CURVES)
    stored = zip(best["member"], map(store.find, best["member_run_id"]), strict=True)
    curves = {name: curve(member.table("ledger")) for name, member in stored if member}
    yield value_chart(curves, wide=True, caption=f"The first {len(curves)} of the ranking.")


def _scatter(title: str, members: pd.DataFrame, x: str, y: str) -> Chart:
    trace = {
        "type": "scatter",
        "mode": "markers+text" if len(members) <= _MOST_BARS else "markers",
        "x": numbers(members[x]),
        "y": numbers(members[y]),
        "text": [whole(rank) for rank in members["rank"]],
        "textposition": "top center",
        "hovertext": labels(members["member"]),
        "hoverinfo": "x+y+text",
        "marker": {"size": 9, "color": BLUE},
        "cliponaxis": False,
    }
    caption = "Each point is a member, numbered by its rank."
    return chart(
        title, [trace], x=percent_axis(x), y=percent_axis(y), caption=caption, hovermode="closest"
    )


def ranking(run: Run, most: int | None = None) -> Table:
    frame = run.table("members")
    measured = {head: column for head, column in METRICS.items() if frame[column[0]].notna().any()}
    columns = {"Rank": ("rank", whole), "Member": ("member", str), **measured}
    return tabulate("Ranking", frame.loc[frame["status"] == "completed"], columns, most)


def failed_members(run: Run) -> Table:
    frame = run.table("members")
    columns = {"Member": ("member", str), "Why": ("message", str)}
    return tabulate("Members that failed", frame.loc[frame["status"] != "completed"], columns)


def failure_lines(run: Run) -> list[str]:
    """Why each member failed, and last a line that counts them. Nothing if none did."""
    noun, rows = "member", run.table("members")
    total, failed = len(rows), rows.loc[rows["status"] != "completed"]
    names = failed["member"].tolist()
    if is_of_accounts(run):
        noun, failed = "account", run.table("accounts").set_index("account").loc[names]
    if not names:
        return []
    lines = [f"{name} failed: {why}" for name, why in zip(names, failed["message"], strict=True)]
    if len(lines) > _MOST_FAILURES:
        lines[_MOST_FAILURES:] = [f"and {len(lines) - _MOST_FAILURES:,} more, in the report"]
    ending = " and got no orders" if noun == "account" else ""
    return [*lines, f"{len(names):,} of {counted(total, noun)} FAILED{ending}: {listing(names)}."]
