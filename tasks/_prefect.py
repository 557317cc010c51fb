"""The steps that are offered as Prefect tasks, in their order."""

from . import estimate, validate
from .ingest import step as ingest
from .optimize import step as optimize
from .optimize.book import loading as book
from .optimize.strategy import loading as strategy
from .report import step as report
from .store import step as store

ingest_market = ingest.ingest_market.task
validate_market = validate.validate_market.task
load_strategy = strategy.load_strategy.task
estimate_market = estimate.estimate_market.task
validate_estimates = validate.validate_estimates.task
load_book = book.load_book.task
open_backtest = optimize.open_backtest.task
optimize_portfolio = optimize.optimize_portfolio.task
validate_orders = validate.validate_orders.task
store_run = store.store_run.task
write_report = report.write_report.task
