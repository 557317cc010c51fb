"""The steps of a sweep of accounts."""

from collections.abc import Iterator
from contextlib import nullcontext
from datetime import date

from ....data_contracts.config import Config
from ....tasks._results import ValidatedMarket
from ....tasks._step import begin, progress
from ....tasks.ingest.step import patient_ingest
from ....tasks.optimize.book.broker import require_writable
from ....tasks.report.accounts import warning_lines
from ....tasks.store import Run, Store
from ....tasks.store.step import store_run
from ....tasks.validate import validate_market
from ...outcome import Outcome, reported
from ...runtime.cluster import workers_for
from ...runtime.webhook import notify
from ..ending import require_a_survivor, tell_of_failures
from ..members import MAX_MEMBERS, list_members
from .batch import (
    estimate_and_validate,
    load_books,
    optimize_portfolios,
    store_runs,
    validate_order_lists,
)
from .deciding import Decider
from .opening import Opener
from .summary import Summary

# A batch waits in memory until it is stored, each account with its covariance.
_MOST_IN_A_BATCH, _MOST_CELLS = 250, 10_000_000


def sweep_accounts(config: Config, as_of: date | None, dry_run: bool, redo: bool) -> Outcome:
    """No book is locked: if another run advances one first, storing that account fails."""
    listed = list_members(config)
    with (
        nullcontext() if dry_run else Store(config.store.path).accounts_lock(),
        workers_for(config.sweep, len(listed) or MAX_MEMBERS) as workers,
    ):
        market = validate_market(patient_ingest(config)(config, as_of))
        require_writable(config, market.data)
        begin("read the accounts")
        opener = Opener(market, listed, dry_run, redo)
        decider, summary = Decider(market, workers), Summary(opener, dry_run, redo)
        for part in _batches(len(opener.members), market):
            loaded = load_books(market, opener, part)
            estimated = estimate_and_validate(loaded, decider)
            approved = validate_order_lists(optimize_portfolios(estimated, decider))
            stored = store_runs(approved, dry_run)
            for member in opener.members[part]:
                summary.add(member, stored.take(member.name))
            begin("rebalance the accounts")
            progress(summary.count, len(opener.members))
        ranking, trail = summary.ranking(), summary.trail(decider.validations)
        require_a_survivor(ranking, summary.first_error, market.trail)
        trail = trail if dry_run else tell_of_failures(trail, ranking)
        run = store_run(summary.approved(trail, ranking), dry_run)
    return reported(run, *_warn(config, run))


def _batches(count: int, market: ValidatedMarket) -> Iterator[slice]:
    size = min(max(_MOST_CELLS // len(market.arrays.assets) ** 2, 8), _MOST_IN_A_BATCH)
    return (slice(start, start + size) for start in range(0, count, size))


def _warn(config: Config, run: Run) -> list[str]:
    """Tell the webhook of what must be known before the orders are placed, or say why not."""
    if not (run.stored and (lines := warning_lines(run))):
        return []
    unsent = notify(config, "sweep", "warning", "\n".join(lines))
    return [unsent] if unsent else []
