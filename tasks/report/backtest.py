"""A backtest's page."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ...engine.portfolio import curve, yearly_returns
from ...engine.portfolio.performance.analysis import STRATEGY
from ...engine.portfolio.performance.metrics import opening_capital
from ...engine.portfolio.performance.references import RISK_FREE
from ...engine.portfolio.performance.relative import rolling_risk, rolling_window, underwater
from ..store import Run
from . import breakdowns, performance, tables, taxes
from .charts import BLUE, GREY, ORANGE, Chart, Trace, category_axis, chart, percent_axis, series
from .formats import Figures, Table, whole
from .weights import assets_held, weight_charts

_MOST_LIMITS = 200


def backtest_blocks(run: Run) -> Iterator[Chart | Table | Figures]:
    ledger, weights, solves = (run.table(name) for name in ("ledger", "weights", "solves"))
    ledgers = {STRATEGY: ledger}
    for name, other in run.table("baselines").groupby("portfolio", sort=False):
        ledgers[str(name)] = other.reset_index(drop=True)
    own, opening = curve(ledger), opening_capital(ledger)
    references = _references(run, own)
    curves = {name: curve(ledger) for name, ledger in ledgers.items()} | references
    yield performance.key_figures(run)
    yield performance.performance(run)
    yield performance.comparison(run)
    yield taxes.after_tax(run)
    yield taxes.by_year(run)
    has_flows, grown = ledger["flow"].iloc[1:].any(), value_chart(curves, wide=False)
    yield replace(grown, title="Growth of the opening capital") if has_flows else grown
    # A reference that starts late has no part in what the strategy lost before it.
    falls = {
        name: underwater(values, values.iloc[0] if name in references else opening)
        for name, values in curves.items()
    }
    caption = "The fall from the highest value so far."
    yield chart("Drawdown", _lines(falls), y=percent_axis(), caption=caption)
    if has_flows:
        yield _deposits(ledger, pays_tax=bool(run.table("taxes")["paid"].any()))
    yield performance.monthly(ledger)
    yield _yearly_returns(ledgers, references)
    yield performance.worst_drawdowns(own, opening)
    yield from _rolling_risk(own, references)
    yield from weight_charts(weights, solves["date"])
    yield from breakdowns.exposures(run)
    yield from breakdowns.contributions(run)
    yield _turnover_and_costs(ledger)
    yield assets_held(weights, solves["date"])
    yield _iterations(solves)
    yield tables.solver_health(run)
    yield tables.binding(run, _MOST_LIMITS)


def value_chart(curves: Mapping[str, pd.Series], wide: bool, caption: str = "") -> Chart:
    caption = caption or "After costs, and adjusted for deposits and withdrawals."
    return chart("Value", _lines(curves), y={"hoverformat": ",.0f"}, caption=caption, wide=wide)


def _references(run: Run, own: pd.Series) -> dict[str, pd.Series]:
    """The benchmark and the index, each starting from the strategy's value on its first date."""
    curves = {}
    for name, rows in run.table("reference_levels").groupby("reference", sort=False):
        if name != RISK_FREE:
            levels = rows.set_index("date")["level"]
            curves[str(name)] = levels * own[levels.index[0]]
    return curves


def _lines(curves: Mapping[str, pd.Series]) -> Iterator[Trace]:
    for position, (name, values) in enumerate(curves.items()):
        first = position == 0
        yield series(name, values, line={"width": 2 if first else 1.1}, zorder=int(first))


def _deposits(ledger: pd.DataFrame, pays_tax: bool) -> Chart:
    daily = ledger.set_index("date")
    # The first close already counts that day's flow.
    flows, opening = daily["flow"].iloc[1:], opening_capital(ledger)
    paid_in = opening + flows.reindex(daily.index, fill_value=0.0).cumsum()
    traces = [
        series("value", daily["value"], line={"width": 2}),
        series("paid in, less withdrawals", paid_in, line={"shape": "hv", "color": GREY}),
    ]
    deposited, withdrawn = flows.clip(lower=0).sum(), -flows.clip(upper=0).sum()
    caption = (
        f"Opened with {whole(opening)}; {whole(deposited)} deposited and {whole(withdrawn)} "
        f"withdrawn; a gain of {whole(daily['value'].iloc[-1] - paid_in.iloc[-1])}."
    )
    caption += " Tax counts as a withdrawal, and a refund as a deposit." * pays_tax
    y = {"hoverformat": ",.0f", "rangemode": "tozero"}
    return chart("Deposits and value", traces, y=y, caption=caption, wide=True)


def _rolling_risk(own: pd.Series, references: Mapping[str, pd.Series]) -> Iterator[Chart]:
    window = rolling_window(own.index)
    if len(own) <= window + 1:
        return
    risks = {"volatility": rolling_risk(own, window)}
    for name, levels in references.items():
        risks[f"{name}'s volatility"] = rolling_risk(levels, window)
        risks[f"tracking error to the {name}"] = rolling_risk(own, window, levels)
    yield chart(
        "Rolling risk",
        _lines(risks),
        y=percent_axis() | {"rangemode": "tozero"},
        caption=f"A year's, measured over the {window:,} rows up to each date.",
        wide=True,
        showlegend=True,
    )


def _turnover_and_costs(ledger: pd.DataFrame) -> Chart:
    daily = ledger.set_index("date")
    turnover = (daily["traded"] / 2 / daily["value"].where(daily["value"] > 0)).resample("MS").sum()
    paid = daily["costs"].cumsum()
    traces = [
        series("one-way turnover in the month", turnover, "bar", marker={"color": BLUE}),
        series("costs paid so far (right)", paid, yaxis="y2", line={"color": ORANGE}),
    ]
    right = {"overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero"}
    right |= {"automargin": True, "hoverformat": ",.0f", "tickmode": "auto"}
    return chart("Turnover and costs", traces, y=percent_axis(), yaxis2=right)


def _yearly_returns(
    ledgers: Mapping[str, pd.DataFrame], references: Mapping[str, pd.Series]
) -> Chart:
    years = {name: yearly_returns(ledger) for name, ledger in ledgers.items()}
    for name, levels in references.items():
        ends = levels.groupby(levels.index.to_series().dt.year).last()
        years[name] = ends / ends.shift(fill_value=levels.iloc[0]) - 1
    traces = (series(name, returns, "bar") for name, returns in years.items())
    x = category_axis(len(years[STRATEGY]))
    caption = "The first and the last year may be partial."
    return chart("Yearly returns", traces, x=x, y=percent_axis(), caption=caption)


def _iterations(solves: pd.DataFrame) -> Chart:
    iterations = solves.set_index("date")["iterations"].astype(float)
    trace = series("iterations", iterations, mode="markers", marker={"size": 4, "color": GREY})
    return chart("Solver iterations", [trace], y={"rangemode": "tozero"}, height=180, wide=True)
