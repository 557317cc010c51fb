"""The charts of one rebalance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..store import Run
from . import tables
from .charts import BLUE, GREEN, GREY, ORANGE, Chart, category_axis, chart, percent_axis, series
from .formats import Table

_MOST_BARS = 40


def rebalance_blocks(run: Run) -> Iterator[Chart | Table]:
    orders, margins = run.table("orders"), tables.nearest_first(run)
    yield tables.differences(run)
    yield tables.orders(run)
    if len(orders):
        yield _before_and_after(orders)
    staying = margins.loc[(margins["state"] == "stays") & np.isfinite(margins["distance"])]
    if len(staying):
        yield _distances(staying)
    yield tables.margins(run)
    yield tables.binding(run)
    yield tables.fills(run)
    yield tables.solver_health(run)


def _before_and_after(orders: pd.DataFrame) -> Chart:
    largest = orders.loc[orders["value"].abs().nlargest(_MOST_BARS).index].set_index("asset")
    traces = [
        series("before", largest["weight_before"], "bar", marker={"color": GREY}),
        series("after", largest["weight_after"], "bar", marker={"color": BLUE}),
    ]
    return chart(
        "Weights before and after",
        traces,
        x=category_axis(len(largest)),
        y=percent_axis(),
        caption=f"Largest order first{_share(len(orders))}.",
        wide=True,
    )


def _distances(staying: pd.DataFrame) -> Chart:
    nearest = staying.head(_MOST_BARS).set_index("asset")
    traces = [
        series("rise needed to buy", 1e4 * nearest["buy_margin"], "bar", marker={"color": GREEN}),
        series(
            "fall needed to sell", -1e4 * nearest["sell_margin"], "bar", marker={"color": ORANGE}
        ),
    ]
    return chart(
        "How close each asset is to being worth trading",
        traces,
        x=category_axis(len(nearest)),
        y={"title": {"text": "bp over the horizon", "standoff": 14}, "hoverformat": ",.1f"},
        caption=f"Assets that do not trade, nearest first{_share(len(staying))}. "
        "There is no bar where a limit forbids the trade.",
        wide=True,
        barmode="relative",
    )


def _share(total: int) -> str:
    return f": {_MOST_BARS} of {total:,}" if total > _MOST_BARS else ""
