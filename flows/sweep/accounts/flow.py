"""The steps of a sweep of accounts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from datetime import date

from ....data_contracts.config import Config
from ....tasks._results import Approved, Portfolio, ValidatedMarket, trail_of
from ....tasks._step import begin, progress
from ....tasks.ingest.step import patient_ingest
from ....tasks.optimize.book.broker import require_writable
from ....tasks.report.accounts import warning_lines
from ....tasks.store import Run, Store
from ....tasks.store.step import Refusal, store_each, store_run
from ....tasks.validate import validate_each, validate_market
from ...outcome import Outcome, reported
from ...runtime.cluster import workers_for
from ...runtime.webhook import event_of, notify
from ..ending import require_a_survivor, tell_of_failures
from ..members import MAX_MEMBERS, Member, list_members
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
        begin("rebalance the accounts")
        for batch in _batches(opener.members, market):
            opened = {member.name: opener.open(member) for member in batch}
            decided = decider.decide(_portfolios(opened))
            approved = _approved(_portfolios(decided))
            ends = _stored({**opened, **decided, **approved}, dry_run)
            for member in batch:
                summary.add(member, ends[member.name])
            progress(summary.count, len(opener.members))
        ranking, trail = summary.ranking(), summary.trail(decider.validations)
        require_a_survivor(ranking, summary.first_error, market.trail)
        trail = trail if dry_run else tell_of_failures(trail, ranking)
        run = store_run(summary.approved(trail, ranking), dry_run)
    return reported(run, *_warn(config, run))


def _batches(members: Sequence[Member], market: ValidatedMarket) -> Iterator[Sequence[Member]]:
    size = min(max(_MOST_CELLS // len(market.arrays.assets) ** 2, 8), _MOST_IN_A_BATCH)
    return (members[start : start + size] for start in range(0, len(members), size))


def _portfolios(ends: Mapping[str, object]) -> dict[str, Portfolio]:
    return {name: end for name, end in ends.items() if isinstance(end, Portfolio)}


def _approved(portfolios: Mapping[str, Portfolio]) -> dict[str, Approved | Exception]:
    return dict(zip(portfolios, validate_each(list(portfolios.values())), strict=True))


def _stored(ends: Mapping[str, object], dry_run: bool) -> dict[str, Run | Exception]:
    """Publish what was approved, and record what was refused. A fault of the disk is raised."""
    final = {name: end for name, end in ends.items() if isinstance(end, Run | Exception)}
    new: dict[str, Approved | Refusal] = {}
    for name, end in ends.items():
        if isinstance(end, Approved):
            new[name] = end
        elif isinstance(end, Exception) and (trail := trail_of(end)) and event_of(end) != "failed":
            new[name] = Refusal(trail, "rebalance", event_of(end), str(end))
    return dict(zip(new, store_each(list(new.values()), dry_run), strict=True)) | final


def _warn(config: Config, run: Run) -> list[str]:
    """Tell the webhook of what must be known before the orders are placed, or say why not."""
    if not (run.stored and (lines := warning_lines(run))):
        return []
    unsent = notify(config, "sweep", "warning", "\n".join(lines))
    return [unsent] if unsent else []
