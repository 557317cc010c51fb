"""One step of a book: from where it stands to the as-of date."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from ..data_contracts.config import Config
from ..tasks._step import begin
from ..tasks.estimate import estimate_market
from ..tasks.ingest.step import patient_ingest
from ..tasks.optimize.book.loading import load_book
from ..tasks.optimize.book.orders import remarks
from ..tasks.optimize.book.repeats import already_run, date_to_redo
from ..tasks.optimize.step import optimize_portfolio
from ..tasks.optimize.strategy.loading import load_strategy
from ..tasks.store import Run, Store
from ..tasks.store.step import store_run
from ..tasks.validate import validate_estimates, validate_market, validate_orders
from .outcome import Outcome, failures_reported, reported
from .runtime.webhook import notify


def rebalance(
    config: Config,
    as_of: date | None = None,
    dry_run: bool = False,
    if_due: bool = False,
    deposit: float = 0.0,
    redo: bool = False,
    after_close: bool = False,
) -> Outcome:
    """`after_close` says that the exchange has closed on `as_of`, so daily data must reach it."""
    with failures_reported(config, "rebalance", dry_run), _turn_at_the_book(config, dry_run):
        as_of = as_of or (date_to_redo(config) if redo else None)
        market = validate_market(patient_ingest(config)(config, as_of), after_close)
        if not (redo or dry_run) and (repeat := already_run(market, deposit)):
            return reported(repeat.run, *repeat.notes, repeated=True)
        strategy = load_strategy(market)
        portfolio = load_book(strategy, deposit, if_due, redo, dry_run)
        estimates = validate_estimates(estimate_market(strategy, portfolio.dates))
        approved = validate_orders(optimize_portfolio(portfolio, estimates))
        run = store_run(approved, dry_run)
        return reported(run, *_warn(config, run))


def _warn(config: Config, run: Run) -> list[str]:
    """Tell the webhook of orders that may double earlier ones. Returns why it was not told."""
    warning = remarks(run.details).get("warning")
    if not (warning and run.stored and run.details["orders"]):
        return []
    unsent = notify(
        config, "rebalance", "warning", f"{warning} Those of {run.as_of} may double them."
    )
    return [unsent] if unsent else []


@contextmanager
def _turn_at_the_book(config: Config, dry_run: bool) -> Iterator[None]:
    if dry_run:
        yield
        return
    begin("wait for the book")
    with Store(config.store.path).book_lock(config.book.name):
        yield
