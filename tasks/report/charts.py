"""Plotly figures as plain data. Plotly's own figure classes would add a second to every run."""

import html
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

BLUE, ORANGE, GREEN, GREY = "#1f5fa8", "#d9822b", "#2f9377", "#aab2bd"
PALETTE = (
    *(BLUE, ORANGE, GREEN, "#b8485e", "#7a5fb0", "#58a9d6"),
    *("#c4a71f", "#8a6142", "#de87b4", "#79b356", "#29445f", "#f0b27a"),
)
PALE, INK = "#d5dae1", "#1c2430"
_FEWEST_SLOTS = 6
_GRID = "#e9ecf0"

Trace = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    """A titled figure. Two that are not `wide` share a row."""

    title: str
    figure: dict[str, Any]
    caption: str = ""
    wide: bool = False


def chart(
    title: str,
    traces: Iterable[Trace],
    *,
    x: dict[str, Any] | None = None,
    y: dict[str, Any] | None = None,
    caption: str = "",
    wide: bool = False,
    **layout: Any,
) -> Chart:
    axis = {"gridcolor": _GRID, "zerolinecolor": GREY, "automargin": True}
    style = {
        "height": 300,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#39424e"},
        "colorway": PALETTE,
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": axis | (x or {}),
        "yaxis": axis | (y or {}),
    }
    return Chart(title, {"data": list(traces), "layout": style | layout}, caption, wide)


def series(name: str, values: pd.Series, kind: str = "scatter", **style: Any) -> Trace:
    """A series against its index, of dates or of labels."""
    index = values.index
    dated = isinstance(index, pd.DatetimeIndex)
    x = days(index) if dated else labels(index)
    mode = {"mode": "lines" if len(values) > 1 else "markers"} if kind == "scatter" else {}
    return {"type": kind, "name": text(name), "x": x, "y": numbers(values), **mode, **style}


def days(dates: pd.Index) -> list[str]:
    return dates.to_numpy("datetime64[D]").astype(str).tolist()


def text(label: object) -> str:
    """Plotly reads labels as a kind of HTML."""
    return html.escape(str(label), quote=False)


def labels(values: Iterable[object]) -> list[str]:
    return [text(value) for value in values]


def numbers(values: Iterable[float]) -> list[float | None]:
    """JSON has no NaN, and a chart needs no more than eight digits."""
    return [float(f"{value:.8g}") if math.isfinite(value) else None for value in values]


def stacked(name: str, weights: pd.DataFrame, color: str) -> Iterator[Trace]:
    """The sum of some columns, as a band. Long positions stack above zero and short ones below."""
    sides = {"long": weights.clip(lower=0).sum(axis=1), "short": weights.clip(upper=0).sum(axis=1)}
    present = {side: values for side, values in sides.items() if values.any()}
    for position, (side, values) in enumerate(present.items()):
        legend = {"legendgroup": name, "showlegend": position == 0}
        if len(values) == 1:
            yield series(name, values, "bar", marker={"color": color}, **legend)
        else:
            line = {"width": 0, "shape": "hv", "color": color}
            yield series(name, values, stackgroup=side, fillcolor=color, line=line, **legend)


def percent_axis(title: str | None = None, digits: int = 2) -> dict[str, Any]:
    axis = {"tickformat": ",.2~%", "hoverformat": f",.{digits}%"}
    return axis | ({"title": {"text": title, "standoff": 14}} if title else {})


def category_axis(count: int) -> dict[str, Any]:
    """An axis of labels, on which 7203 is no number and a lone bar does not fill the page."""
    spare = max(_FEWEST_SLOTS - count, 0) / 2
    return {"type": "category", "showgrid": False, "range": [-0.5 - spare, count - 0.5 + spare]}
