"""One step of a book: from where it stands to the as-of date."""

from contextlib import nullcontext
from dataclasses import replace
from datetime import date

from ...data_contracts.config import Config, with_settings
from ...tasks.optimize.book.dates import last_date
from ...tasks.optimize.book.planning import (
    Request,
    is_repeat,
    load_book,
    refuse_earlier,
    repeat_notes,
)
from ...tasks.optimize.book.revisions import compare_history
from ...tasks.optimize.simulation import estimate_and_optimize
from ...tasks.store import Run
from ...tasks._step import begin, step
from .attempt import Attempt, Outcome, attempting


def rebalance(
    config: Config,
    as_of: date | None = None,
    dry_run: bool = False,
    if_due: bool = False,
    deposit: float = 0.0,
    after_close: bool = False,
) -> Outcome:
    """`after_close` says that the exchange has closed on `as_of`, so daily data must reach it."""
    request = Request(if_due, deposit)
    with attempting(config, "rebalance", dry_run) as attempt:
        begin("wait for the book")
        store, book = attempt.store, config.book.name
        with nullcontext() if dry_run else store.book_lock(book):
            head = store.book_head(book)
            refuse_earlier(head, as_of)
            data = attempt.ingest_current(as_of)
            if after_close and data.frequency == "daily" and config.contracts.max_age_days is None:
                attempt.config = with_settings(config, {"contracts.max_age_days": 0})
            market = attempt.gate_market(data, fresh_on=as_of)
            day = last_date(data)
            if head:
                attempt.gate(compare_history, store, head, data.prices)
                if is_repeat(head, day, request):
                    return _repeat(attempt, head)
            plan = step(load_book)(config, market, head, day, request)
            attempt.follow(plan)
            with attempt.gating_estimates():
                simulation = step(estimate_and_optimize)(market, plan.job)
            return attempt.announce(attempt.gate_and_store(plan, simulation))


def _repeat(attempt: Attempt, head: Run) -> Outcome:
    """Store nothing, but tell what is new. The report is rewritten, as a kill may have lost it."""
    revised = (line for check in attempt.validations[-1].failures for line in check.lines(10))
    changed = repeat_notes(attempt.config, head)
    outcome = attempt.announce(head, repeated=True)
    return replace(outcome, notes=(*attempt.notes, *revised, *changed, *outcome.notes))
