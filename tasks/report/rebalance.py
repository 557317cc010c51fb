"""A rebalance's page."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..store import Run
from . import orders, tables, taxes
from .charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    Chart,
    category_axis,
    chart,
    percent_axis,
    series,
)
from .formats import Figures, Table

_MOST_BARS = 40


def rebalance_blocks(run: Run) -> Iterator[Chart | Table | Figures]:
    placed, drifts, margins = run.table("orders"), orders.drifts(run), tables.nearest_first(run)
    follows_targets = run.record["config"]["objective"]["kind"] == "fixed_weights"
    aim = "target" if follows_targets else "benchmark"
    yield orders.key_figures(run)
    yield orders.orders(run)
    yield taxes.lots_to_sell(run)
    yield orders.exchanges(run)
    yield orders.allocation(run, drifts, aim)
    if len(drifts):
        yield _drift(drifts, aim)
    elif len(placed):
        yield _before_and_after(placed)
    yield tables.differences(run)
    staying = margins.loc[(margins["state"] == "stays") & np.isfinite(margins["distance"])]
    if len(staying):
        yield _distances(staying)
    yield tables.margins(run)
    yield tables.binding(run)
    yield tables.fills(run)
    yield tables.solver_health(run)


def _drift(drifts: pd.DataFrame, aim: str) -> Chart:
    furthest = drifts.head(_MOST_BARS)
    traces = [
        series("now", furthest["drift"], "bar", marker={"color": GREY}),
        series("after the orders", furthest["drift_after"], "bar", marker={"color": BLUE}),
    ]
    if len(bands := furthest["band"].loc[lambda band: band > 0]):
        mark = {"symbol": "line-ew", "size": 18, "line": {"width": 2, "color": INK}}
        traces.append(series("band", pd.concat([bands, -bands]), mode="markers", marker=mark))
    return chart(
        f"Drift from the {aim}",
        traces,
        x=category_axis(len(furthest)),
        y=percent_axis(),
        caption=f"Furthest first{_share(len(drifts))}.",
        wide=True,
        height=260,
    )


def _before_and_after(placed: pd.DataFrame) -> Chart:
    largest = placed.loc[placed["value"].abs().nlargest(_MOST_BARS).index].set_index("asset")
    traces = [
        series("before", largest["weight_before"], "bar", marker={"color": GREY}),
        series("after", largest["weight_after"], "bar", marker={"color": BLUE}),
    ]
    return chart(
        "Weights before and after",
        traces,
        x=category_axis(len(largest)),
        y=percent_axis(),
        caption=f"Largest order first{_share(len(placed))}.",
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
