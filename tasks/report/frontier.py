"""The charts of a frontier."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ..store import Run
from . import tables
from .charts import INK, Chart, Trace, chart, numbers, percent_axis
from .formats import Table, amount, significant, tabulate, weight

_MOST_TRADES = 5000


def frontier_blocks(run: Run) -> Iterator[Chart | Table]:
    points = tables.yearly_frontier(run)
    traces = [_frontier(level) for _, level in points.groupby("cost_multiple")]
    yield chart(
        "Frontiers",
        [*traces, _today(run)],
        x=percent_axis("volatility, a year"),
        y=percent_axis("expected return a year, net of costs"),
        wide=True,
        caption="The costs of moving to each point are deducted once a horizon.",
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
    trades = tabulate("Trades at each point", run.table("frontier_trades"), columns, _MOST_TRADES)
    yield replace(trades, prints_whole=False)


def _frontier(points: pd.DataFrame) -> Trace:
    multiple = points["cost_multiple"].iloc[0]
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": {0: "no costs", 1: "your costs"}.get(multiple, f"{multiple:g} × your costs"),
        "x": numbers(points["volatility"]),
        "y": numbers(points["net_return"]),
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
        "marker": {"symbol": "diamond", "size": 13, "color": INK},
    }
