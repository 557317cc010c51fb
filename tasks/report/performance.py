"""The tables of a backtest's returns."""

import calendar
from dataclasses import replace

import numpy as np
import pandas as pd

from ...engine.portfolio import metrics, yearly_returns
from ...engine.portfolio.baselines import COST_BLIND, TAX_BLIND
from ...engine.portfolio.performance.metrics import monthly_returns
from ...engine.portfolio.performance.references import BENCHMARK, RISK_FREE
from ...engine.portfolio.performance.relative import drawdowns
from ..store import Run
from .formats import Figures, Table, day, money, percent, signed, tabulate, weight, whole

METRICS = {
    "Growth": ("growth", percent),
    "Volatility": ("volatility", percent),
    "Sharpe": ("sharpe", money),
    "Drawdown": ("drawdown", percent),
    "Turnover": ("turnover", percent),
    "Costs": ("costs", whole),
    "Final value": ("final_value", whole),
}
_MOST_DRAWDOWNS = 5
_VARIANTS = {
    COST_BLIND: "trading were free, and pays for it",
    TAX_BLIND: "there were no tax, and owes it",
}


def key_figures(run: Run) -> Figures:
    own, columns = _metrics(run).iloc[0], {"Final value": METRICS["Final value"]}
    columns["Growth a year"] = METRICS["Growth"]
    if run.table("ledger")["flow"].any():
        columns["Money-weighted"] = ("money_weighted", percent)
    columns |= {name: METRICS[name] for name in ("Volatility", "Sharpe", "Drawdown", "Costs")}
    shown = {name: form(own[key]) for name, (key, form) in columns.items() if pd.notna(own[key])}
    return Figures(shown)


def performance(run: Run) -> Table:
    frame = _metrics(run)
    if len(references := run.table("comparisons")):
        frame = pd.concat([frame, references.rename(columns={"reference": "portfolio"})])
    growth, volatility, sharpe, *others = METRICS.items()
    columns = {
        "Portfolio": ("portfolio", str),
        **dict([growth, ("Money-wtd", ("money_weighted", percent)), volatility, sharpe]),
        **({"Sortino": ("sortino", money)} if frame["sortino"].notna().any() else {}),
        **dict(others),
    }
    caption = (
        "Growth (time-weighted), the money-weighted return, volatility and one-way turnover are "
        f"per year, after costs{' and before tax' * bool(len(run.table('taxes')))}."
        f"{_risk_free(run)}{_shorter_references(run)}"
    )
    for name, how in _VARIANTS.items():
        if (frame["portfolio"] == name).any():
            caption += f' "{name}" decides as if {how}.'
    return tabulate("Performance", frame, columns, caption=caption)


def comparison(run: Run) -> Table:
    frame = run.table("comparisons")
    columns = {
        "Against": ("reference", str),
        "Active return": ("active_return", signed),
        "Tracking error": ("tracking_error", weight),
        "Information ratio": ("information_ratio", money),
        "Beta": ("beta", money),
        "From": ("first_date", day),
        "To": ("last_date", day),
    }
    caption = "Per year, from the first close at which the strategy is invested."
    if (frame["reference"] == BENCHMARK).any():
        caption += " The benchmark is reset at each decision, free of costs, and drifts in between."
    return tabulate("Comparison", frame, columns, caption=caption)


def monthly(ledger: pd.DataFrame) -> Table:
    months = monthly_returns(ledger)
    names = list(calendar.month_abbr)[1:]
    frame = months.set_axis(names, axis=1).assign(Whole=yearly_returns(ledger)).reset_index()
    columns = {"Year": ("year", str), **{name: (name, percent) for name in names}}
    table = tabulate("Monthly returns", frame, columns | {"Whole year": ("Whole", percent)})
    returns = months.fillna(0.0).to_numpy()
    shades = np.pad(returns / (abs(returns).max() or 1.0), np.array([(0, 0), (1, 1)]))
    return replace(table, shades=shades.tolist())


def worst_drawdowns(values: pd.Series, opening: float) -> Table:
    frame = drawdowns(values, opening).head(_MOST_DRAWDOWNS)
    frame["recovered"] = ["not yet" if pd.isna(date) else day(date) for date in frame["recovered"]]
    columns = {
        "Depth": ("depth", percent),
        "Peak": ("peak", day),
        "Trough": ("trough", day),
        "Recovered": ("recovered", str),
        "Days": ("days", whole),
    }
    caption = "Days are calendar days from the peak to the recovery, or to the end."
    return replace(tabulate("Worst drawdowns", frame, columns, caption=caption), wide=False)


def _metrics(run: Run) -> pd.DataFrame:
    """Early runs stored no money-weighted return. Their own ledger still gives it."""
    frame = run.table("metrics")
    if frame["money_weighted"].isna().all():
        frame.loc[0, "money_weighted"] = metrics(run.table("ledger"))["money_weighted"]
    return frame


def _shorter_references(run: Run) -> str:
    """Beside the strategy's figures, those of other dates would pass for comparable."""
    dates, fills = run.table("ledger")["date"], run.table("trades")["date"]
    invested = fills.min() if len(fills) else dates.iloc[0]
    return "".join(
        f" The {row['reference']} covers only {day(row['first_date'])} to {day(row['last_date'])}."
        for row in run.table("comparisons").to_dict("records")
        if row["first_date"] > invested or row["last_date"] < dates.iloc[-1]
    )


def _risk_free(run: Run) -> str:
    levels = run.table("reference_levels")
    levels = levels.loc[levels["reference"] == RISK_FREE]
    if len(levels) < 2 or (levels["level"] == 1).all():
        return ""
    years = (levels["date"].iloc[-1] - levels["date"].iloc[0]) / pd.Timedelta(days=365.25)
    rate = levels["level"].iloc[-1] ** (1 / years) - 1
    return f" The ratios are in excess of a risk-free {weight(rate)} a year."
