"""The weights of a backtest's decisions, for three assets or for thousands."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from .charts import (
    BLUE,
    ORANGE,
    PALE,
    PALETTE,
    Chart,
    chart,
    days,
    labels,
    numbers,
    percent_axis,
    series,
    stacked,
)
from .formats import counted

# Where the assets that can have a colour hold less than this, their bands say little.
_TELLING_SHARE = 0.6
_RANKS = (0, 5, 10, 25, 50, 100, 250)
_RANK_COLORS = ("#12335c", "#1f5fa8", "#4485c7", "#72a7da", "#9fc4e7", "#c6dcf1", PALE)
_MOST_NAMED = 30
_MOST_DATES = 260


def weight_charts(weights: pd.DataFrame, decisions: pd.Series) -> Iterator[Chart]:
    if not weights["optimal"].any():
        return
    dates = pd.DatetimeIndex(decisions)
    # A screen shows no more, and the last decision is always among them.
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, _MOST_DATES).round().astype(int))]
    shown = weights.loc[weights["date"].isin(dates)]
    wide = shown.pivot(index="date", columns="asset", values="optimal").reindex(dates).fillna(0.0)
    sizes = wide.abs().mean().sort_values(ascending=False, kind="stable")
    wide = wide.loc[:, sizes.index[sizes.to_numpy() > 0]]
    which = "each decision" if len(dates) == len(decisions) else f"{len(dates)} of the decisions"
    if sizes.iloc[: len(PALETTE)].sum() >= _TELLING_SHARE * sizes.sum():
        yield _by_name(wide, which)
    else:
        yield _by_rank(wide, which)
        yield _largest(wide)


def assets_held(weights: pd.DataFrame, decisions: pd.Series) -> Chart:
    flags = pd.DataFrame(
        {"held": weights["optimal"] != 0, "traded": weights["optimal"] != weights["target"]}
    )
    counts = flags.groupby(weights["date"]).sum().reindex(pd.DatetimeIndex(decisions), fill_value=0)
    traces = (
        series(name, counts[name], line={"shape": "hv", "width": 1.3}) for name in map(str, counts)
    )
    return chart("Assets held and traded", traces, y={"rangemode": "tozero"})


def _by_name(wide: pd.DataFrame, which: str) -> Chart:
    named, others = wide.columns[: len(PALETTE)], wide.columns[len(PALETTE) :]
    bands = [(str(asset), [asset], color) for asset, color in zip(named, PALETTE, strict=False)]
    bands.append((counted(len(others), "other"), list(others), PALE))
    traces = [t for name, assets, color in bands for t in stacked(name, wide.loc[:, assets], color)]
    caption = f"The optimal weights of {which}, largest on average first."
    return chart(
        "Weights", traces, y=percent_axis(), caption=caption, wide=True, barmode="relative"
    )


def _by_rank(wide: pd.DataFrame, which: str) -> Chart:
    values = wide.to_numpy()
    order = np.argsort(-abs(values), axis=1)
    ranked, traces = pd.DataFrame(np.take_along_axis(values, order, axis=1), wide.index), []
    for (first, last), color in zip(pairwise((*_RANKS, None)), _RANK_COLORS, strict=True):
        name = f"{first + 1} to {last}" if first else f"largest {last}"
        traces += stacked(name if last else "the rest", ranked.iloc[:, first:last], color)
    caption = f"The optimal weights of {which}, with its positions ranked by size."
    return chart(
        "Weights by size", traces, y=percent_axis(), caption=caption, wide=True, barmode="relative"
    )


def _largest(wide: pd.DataFrame) -> Chart:
    top = wide.iloc[:, :_MOST_NAMED]
    most, has_shorts = float(abs(top.to_numpy()).max()), bool((top.to_numpy() < 0).any())
    scale = [[0, ORANGE], [0.5, "#fff"], [1, BLUE]] if has_shorts else [[0, "#fff"], [1, BLUE]]
    trace = {
        "type": "heatmap",
        "x": days(top.index),
        "y": labels(top.columns),
        "z": [numbers(row) for row in top.to_numpy().T.round(6).tolist()],
        "zmin": -most * has_shorts,
        "zmax": most,
        "ygap": 1,
        "colorscale": scale,
        "colorbar": {"tickformat": ",.2~%", "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y} on %{x|%Y-%m-%d}: %{z:.2%}<extra></extra>",
    }
    return chart(
        "The largest holdings",
        [trace],
        x={"showgrid": False},
        y={"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False},
        caption=f"The {top.shape[1]} largest on average, of {wide.shape[1]:,} that were held.",
        wide=True,
        hovermode="closest",
        height=60 + 15 * top.shape[1],
    )
