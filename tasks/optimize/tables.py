"""A portfolio's results, and the estimates behind them, as the store's tables and files."""

from collections.abc import Mapping

import pandas as pd

from ...data_contracts.schemas import FURTHER_METRICS, METRICS
from ...engine.portfolio import metrics
from .._results import Portfolio
from ..store.estimates import covariance_tables
from .book.orders import book_files

STRATEGY = "strategy"

_RESULT_TABLES = (
    *("weights", "orders", "trades", "ledger", "solves"),
    *("binding", "margins", "differences", "scenarios", "targets", "actions"),
)


def stored_content(portfolio: Portfolio) -> tuple[dict[str, pd.DataFrame], dict[str, bytes]]:
    (result,) = portfolio.parts
    tables = {name: getattr(result, name) for name in _RESULT_TABLES}
    tables["estimates"] = result.moments
    if portfolio.kind == "backtest":
        ledgers = [ledger.assign(portfolio=name) for name, ledger in portfolio.baselines.items()]
        tables["baselines"] = pd.concat(ledgers)
        tables["metrics"] = _metrics({STRATEGY: result.ledger, **portfolio.baselines})
        return tables, {}
    if result.last_estimates is not None:
        day = portfolio.market.last_date
        tables |= covariance_tables(result.last_estimates, day, portfolio.trail.config)
    return tables, book_files(result, portfolio.trail.details)


def _metrics(ledgers: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [{"portfolio": name, **metrics(ledger)} for name, ledger in ledgers.items()]
    return pd.DataFrame(rows).reindex(columns=["portfolio", *METRICS, *FURTHER_METRICS])
