"""One step of a book: from where it stands to the as-of date."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from ..data_contracts.config import Config
from ..tasks._step import begin
from ..tasks.estimate import estimate_market
from ..tasks.ingest.step import patient_ingest
from ..tasks.optimize.book.loading import load_book
from ..tasks.optimize.book.repeats import already_run
from ..tasks.optimize.step import optimize_portfolio
from ..tasks.optimize.strategy.loading import load_strategy
from ..tasks.store import Store
from ..tasks.store.step import store_run
from ..tasks.validate import validate_estimates, validate_market, validate_orders
from .outcome import Outcome, failures_reported, reported


def rebalance(
    config: Config,
    as_of: date | None = None,
    dry_run: bool = False,
    if_due: bool = False,
    deposit: float = 0.0,
    after_close: bool = False,
) -> Outcome:
    """`after_close` says that the exchange has closed on `as_of`, so daily data must reach it."""
    with failures_reported(config, "rebalance", dry_run), _turn_at_the_book(config, dry_run):
        market = validate_market(patient_ingest(config)(config, as_of), after_close)
        if repeat := already_run(market, deposit):
            return reported(repeat.run, *repeat.notes, repeated=True)
        strategy = load_strategy(market)
        portfolio = load_book(strategy, deposit, if_due)
        estimates = validate_estimates(estimate_market(strategy, portfolio.dates))
        approved = validate_orders(optimize_portfolio(portfolio, estimates))
        return reported(store_run(approved, dry_run))


@contextmanager
def _turn_at_the_book(config: Config, dry_run: bool) -> Iterator[None]:
    if dry_run:
        yield
        return
    begin("wait for the book")
    with Store(config.store.path).book_lock(config.book.name):
        yield
