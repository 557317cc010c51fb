"""A portfolio's results, and the estimates behind them, as the store's tables and files."""

import pandas as pd

from ...engine.portfolio.performance.analysis import STRATEGY
from .._results import Approved, AuditTrail, Portfolio
from ..store.estimates import covariance_tables
from .analysis import backtest_tables
from .book.currencies import (
    conversions,
    currency_details,
    exchange_note,
    exchanges,
    has_foreign_assets,
    has_foreign_cash,
    with_local_prices,
)
from .book.orders import BOOK_FILE, order_files
from .book.ticket import cash_before_orders

_RESULT_TABLES = (
    *("weights", "orders", "trades", "ledger", "solves"),
    *("binding", "margins", "differences", "scenarios", "targets", "actions"),
)


def as_approved(portfolio: Portfolio, trail: AuditTrail) -> Approved:
    """`trail` has passed the last gate."""
    (result,), data = portfolio.parts, portfolio.market.data
    tables = {name: getattr(result, name) for name in _RESULT_TABLES}
    tables["estimates"] = result.moments
    if portfolio.strategy.tax.regime:
        tables |= _tax_tables(portfolio)
    if has_foreign_assets(data):
        tables["orders"] = with_local_prices(result.orders, data)
    if portfolio.kind == "backtest":
        tables |= backtest_tables(portfolio)
        return Approved(trail, portfolio.kind, tables, {}, portfolio.run_id)
    if result.last_estimates is not None:
        tables |= covariance_tables(result.last_estimates, portfolio.market.last_date, trail.config)
    trail = trail.adding(
        **currency_details(data), conversions=conversions(data, result.book.quantities)
    )
    files = {BOOK_FILE: result.book.to_json().encode()}
    if len(result.solves):
        if (exchanged := _exchanges(portfolio)) is not None:
            tables["exchanges"], trail = exchanged, trail.adding(notes=[exchange_note(exchanged)])
        files |= order_files(
            tables["orders"], exchanged, result.lot_sales, trail.config.orders, trail.details
        )
    return Approved(trail, portfolio.kind, tables, files, portfolio.run_id)


def _tax_tables(portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    (result,) = portfolio.parts
    tables = {"gains": result.gains.reset_index(drop=True), "tax_lots": result.tax_lots}
    if portfolio.kind == "backtest":
        runs = {STRATEGY: result} | {name: run for name, (run,) in portfolio.variants.items()}
        tables["taxes"] = pd.concat(run.taxes.assign(portfolio=name) for name, run in runs.items())
    elif len(result.lot_sales):
        tables["lot_sales"] = result.lot_sales
    return tables


def _exchanges(portfolio: Portfolio) -> pd.DataFrame | None:
    data, named = portfolio.market.data, portfolio.cash_by_currency
    is_mixed = has_foreign_assets(data) or has_foreign_cash(data, named)
    if not is_mixed or (cash := cash_before_orders(portfolio)) is None:
        return None
    return exchanges(portfolio.parts[0].orders, data, cash, named if portfolio.export else None)
