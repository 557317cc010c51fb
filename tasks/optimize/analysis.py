"""What a backtest stores beside its own records: baselines, metrics and their breakdowns."""

import pandas as pd

from ...engine.portfolio import metrics
from ...engine.portfolio.performance.analysis import STRATEGY, analyse
from ...engine.portfolio.performance.references import RISK_FREE
from .._results import Portfolio


def backtest_tables(portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    (result,), others = portfolio.parts, portfolio.baselines
    found = analyse(portfolio.market.arrays, portfolio.strategy, portfolio.book, result)
    levels = found.levels.reset_index().melt("date", var_name="reference", value_name="level")
    rows = [
        {"portfolio": name, **metrics(ledger, found.levels[RISK_FREE])}
        for name, ledger in {STRATEGY: result.ledger, **others}.items()
    ]
    return {
        "baselines": pd.concat(ledger.assign(portfolio=name) for name, ledger in others.items()),
        "metrics": pd.DataFrame(rows),
        "reference_levels": levels.dropna(),
        "comparisons": found.comparisons,
        "contributions": found.contributions,
        "exposures": found.exposures,
    }
