"""The charts of a sweep and of a frontier."""

from collections.abc import Iterator

import pandas as pd

from ...engine.portfolio import curve
from ..store import Run, Store
from . import tables
from .backtest import value_chart
from .charts import BLUE, Chart, Trace, category_axis, chart, labels, numbers, percent_axis, series
from .formats import Table, amount, significant, tabulate, weight, whole

_MOST_CURVES = 6
_MOST_BARS = 40
_MOST_TRADES = 5000


def sweep_blocks(store: Store, run: Run) -> Iterator[Chart | Table]:
    members = run.table("members").query("status == 'completed'")
    yield tables.failed_members(run)
    yield tables.members(run)
    if run.record["config"]["sweep"]["run"] == "rebalance":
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


def frontier_blocks(run: Run) -> Iterator[Chart | Table]:
    points = tables.yearly_frontier(run)
    traces = [_frontier(level) for _, level in points.groupby("cost_multiple")]
    yield chart(
        "Frontiers",
        [*traces, _today(run)],
        x=percent_axis("volatility, a year"),
        y=percent_axis("expected return, a year"),
        wide=True,
        caption=tables.FRONTIER_RETURN,
        hovermode="closest",
        height=440,
    )
    yield tables.frontier(run)
    columns = {
        "Costs ×": ("cost_multiple", significant),
        "Point": ("point", amount),
        "Asset": ("asset", str),
        "Trade": ("trade", weight),
        "Weight": ("weight", weight),
    }
    yield tabulate("Trades at each point", run.table("frontier_trades"), columns, _MOST_TRADES)


def _frontier(points: pd.DataFrame) -> Trace:
    multiple = points["cost_multiple"].iloc[0]
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": {0: "no costs", 1: "your costs"}.get(multiple, f"{multiple:g} × your costs"),
        "x": numbers(points["volatility"]),
        "y": numbers(points["yearly_return"]),
        "hovertext": [f"point {point}" for point in points["point"]],
        "marker": {"size": 5},
    }


def _today(run: Run) -> Trace:
    facts = run.details
    scale = facts["horizons_a_year"]
    return {
        "type": "scatter",
        "mode": "markers",
        "name": "today's portfolio",
        "x": [(scale * max(facts["held_variance"], 0.0)) ** 0.5],
        "y": [scale * facts["held_return"]],
        "marker": {"symbol": "diamond", "size": 13, "color": "#1c2430"},
    }
