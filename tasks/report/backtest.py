"""The charts of a backtest."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...engine.portfolio import curve, yearly_returns
from ..optimize.tables import STRATEGY
from ..store import Run
from . import tables
from .charts import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Chart,
    Trace,
    category_axis,
    chart,
    percent_axis,
    series,
)
from .formats import Table, counted

_MOST_LIMITS = 200


def backtest_blocks(run: Run) -> Iterator[Chart | Table]:
    ledgers = {STRATEGY: run.table("ledger")}
    for name, ledger in run.table("baselines").groupby("portfolio", sort=False):
        ledgers[str(name)] = ledger.reset_index(drop=True)
    curves = {name: curve(ledger) for name, ledger in ledgers.items()}
    weights, solves = run.table("weights"), run.table("solves")
    yield tables.performance(run)
    yield value_chart(curves, wide=False)
    yield _drawdown(curves)
    if len(weights):
        yield _weights(weights, solves["date"])
    yield _turnover_and_costs(ledgers[STRATEGY])
    yield _yearly_returns(ledgers)
    yield _assets_held(weights, solves["date"])
    yield _iterations(solves)
    yield tables.solver_health(run)
    yield tables.binding(run, _MOST_LIMITS)


def value_chart(curves: Mapping[str, pd.Series], wide: bool, caption: str = "") -> Chart:
    caption = caption or "After costs, and adjusted for deposits and withdrawals."
    return chart("Value", _lines(curves), y={"hoverformat": ",.0f"}, caption=caption, wide=wide)


def _lines(curves: Mapping[str, pd.Series]) -> Iterator[Trace]:
    for position, (name, values) in enumerate(curves.items()):
        first = position == 0
        yield series(name, values, line={"width": 2 if first else 1.1}, zorder=int(first))


def _drawdown(curves: Mapping[str, pd.Series]) -> Chart:
    falls = {name: values / values.cummax() - 1 for name, values in curves.items()}
    caption = "The fall from the highest value so far."
    return chart("Drawdown", _lines(falls), y=percent_axis(), caption=caption)


def _weights(weights: pd.DataFrame, decisions: pd.Series) -> Chart:
    wide = weights.pivot(index="date", columns="asset", values="optimal")
    wide = wide.reindex(pd.DatetimeIndex(decisions)).fillna(0.0)
    sizes = wide.abs().mean().sort_values(ascending=False, kind="stable")
    held = sizes.index[sizes.to_numpy() > 0]
    named, others = held[: len(PALETTE)], held[len(PALETTE) :]
    bands = [(str(asset), [asset], color) for asset, color in zip(named, PALETTE, strict=False)]
    if len(others):
        bands.append((counted(len(others), "other"), list(others), "#d5dae1"))
    traces = [trace for name, assets, color in bands for trace in _band(name, wide[assets], color)]
    caption = "The optimal weights of each decision, largest on average first."
    return chart(
        "Weights", traces, y=percent_axis(), caption=caption, wide=True, barmode="relative"
    )


def _band(name: str, weights: pd.DataFrame, color: str) -> Iterator[Trace]:
    """Long positions stack above zero and short ones below."""
    sides = {"long": weights.clip(lower=0).sum(axis=1), "short": weights.clip(upper=0).sum(axis=1)}
    present = {side: values for side, values in sides.items() if values.any()}
    for position, (side, values) in enumerate(present.items()):
        legend = {"legendgroup": name, "showlegend": position == 0}
        if len(values) == 1:
            yield series(name, values, "bar", marker={"color": color}, **legend)
        else:
            line = {"width": 0, "shape": "hv", "color": color}
            yield series(name, values, stackgroup=side, fillcolor=color, line=line, **legend)


def _turnover_and_costs(ledger: pd.DataFrame) -> Chart:
    daily = ledger.set_index("date")
    turnover = (daily["traded"] / 2 / daily["value"]).resample("MS").sum()
    paid = daily["costs"].cumsum()
    traces = [
        series("one-way turnover in the month", turnover, "bar", marker={"color": BLUE}),
        series("costs paid so far (right)", paid, yaxis="y2", line={"color": ORANGE}),
    ]
    right = {"overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero"}
    right |= {"automargin": True, "hoverformat": ",.0f", "tickmode": "auto"}
    return chart("Turnover and costs", traces, y=percent_axis(), yaxis2=right)


def _yearly_returns(ledgers: Mapping[str, pd.DataFrame]) -> Chart:
    years = {name: yearly_returns(ledger) for name, ledger in ledgers.items()}
    traces = (series(name, returns, "bar") for name, returns in years.items())
    x = category_axis(len(years[STRATEGY]))
    caption = "The first and the last year may be partial."
    return chart("Yearly returns", traces, x=x, y=percent_axis(), caption=caption)


def _assets_held(weights: pd.DataFrame, decisions: pd.Series) -> Chart:
    flags = pd.DataFrame(
        {"held": weights["optimal"] != 0, "traded": weights["optimal"] != weights["target"]}
    )
    counts = flags.groupby(weights["date"]).sum().reindex(pd.DatetimeIndex(decisions), fill_value=0)
    traces = (
        series(name, counts[name], line={"shape": "hv", "width": 1.3}) for name in map(str, counts)
    )
    return chart("Assets held and traded", traces, y={"rangemode": "tozero"}, height=220)


def _iterations(solves: pd.DataFrame) -> Chart:
    iterations = solves.set_index("date")["iterations"].astype(float)
    trace = series("iterations", iterations, mode="markers", marker={"size": 4, "color": GREY})
    return chart("Solver iterations", [trace], y={"rangemode": "tozero"}, height=220)
