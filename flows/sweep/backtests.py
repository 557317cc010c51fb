"""The steps of a sweep of backtests."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

from ...data_contracts.config import Config
from ...data_contracts.schemas import METRICS
from ...engine.errors import InputError
from ...engine.portfolio.performance.analysis import STRATEGY
from ...tasks._results import Approved, AuditTrail, Portfolio, ValidatedMarket, changed
from ...tasks._step import begin, progress
from ...tasks.ingest.step import patient_ingest
from ...tasks.optimize.step import open_backtest
from ...tasks.optimize.strategy.loading import without_lots
from ...tasks.optimize.strategy.taxes import LotFiles
from ...tasks.store import Run, Store, StoreError
from ...tasks.store.step import store_run
from ...tasks.validate import validate_market, validate_orders
from ..outcome import Outcome, record_refusal, reported
from ..runtime.cluster import workers_for
from .ending import require_a_survivor, tell_of_failures
from .members import Member, list_members, member_run_id
from .ranking import completed_row, failed_row, rank_members, ranked_by
from .sharing import optimize_together


def sweep_backtests(config: Config, as_of: date | None) -> Outcome:
    members = list_members(config)
    with workers_for(config.sweep, len(members)) as workers:
        until = as_of or _last_needed(config, members)
        market = validate_market(patient_ingest(config)(config, until, to_trade=False))
        begin("load the members")
        lots = LotFiles([member.account for member in members], config.tax.lots)
        loaded = {member.name: _load(member, market, lots) for member in members}
        pending = {name: end for name, end in loaded.items() if isinstance(end, Portfolio)}
        ends = {name: end for name, end in loaded.items() if not isinstance(end, Portfolio)}
        reused = sum(isinstance(end, Run) for end in ends.values())
        for name, optimized in optimize_together(pending, market.arrays, workers):
            ends[name] = _finish(pending[name], optimized)
            begin("run the members")
            progress(len(ends), len(members))
    ranking = rank_members(config, (_row(member, ends[member.name]) for member in members))
    first = ends[members[0].name]
    require_a_survivor(ranking, first if isinstance(first, Exception) else None, market.trail)
    trail = tell_of_failures(market.trail, ranking)
    unlike = _unlike_dates(end for end in ends.values() if isinstance(end, Run))
    trail = trail.adding(notes=unlike, ranked_by=ranked_by(config), reused=reused)
    return reported(store_run(Approved(trail, "sweep", {"members": ranking})))


def _unlike_dates(runs: Iterable[Run]) -> Iterator[str]:
    """A member that starts after a crash, as with a longer window, would seem the better for it."""
    spans = [(run.arrow("ledger")["date"][0].as_py(), run.as_of) for run in runs]
    firsts, lasts = zip(*spans, strict=True)
    if len(set(firsts)) > 1:
        yield (
            f"The members start between {min(firsts)} and {max(firsts)}, so their figures cover "
            "different dates. To compare like with like, set rebalance.start to a date on which "
            f"all decide, from {max(firsts)} on."
        )
    if len(set(lasts)) > 1:
        yield (
            f"The members end between {min(lasts)} and {max(lasts)}, so their figures cover "
            "different dates."
        )


def _last_needed(config: Config, members: list[Member]) -> date | None:
    """As in a lone backtest, rows after the end are neither read nor judged."""
    varies = any("rebalance.end" in member.settings for member in members)
    return None if varies else config.rebalance.end


def _load(member: Member, shared: ValidatedMarket, lots: LotFiles) -> Portfolio | Run | Exception:
    """Work to do, a run that is already stored, or why this member cannot run."""
    try:
        config = member.config(shared.trail.config)
        trail = AuditTrail(config, shared.last_date, notes=member.notes, inputs=shared.trail.inputs)
        strategy = lots.added_to(without_lots(changed(shared, trail=trail)), member.account)
        run_id = member_run_id(config, member.account, strategy.trail.inputs, shared.last_date)
        stored = Store(config.store.path).find(run_id)
        return stored or changed(open_backtest.plain(strategy), run_id=run_id)
    except InputError as error:
        return error


def _finish(member: Portfolio, optimized: Portfolio | Exception) -> Run | Exception:
    """Gate and store one member. Its failure is recorded; a failure of the store ends the sweep."""
    try:
        if isinstance(optimized, Exception):
            raise optimized
        return store_run.plain(validate_orders.plain(optimized))
    except Exception as error:
        if isinstance(error, StoreError):
            if isinstance(error.__cause__, OSError):
                raise
            # A backtest of the same name is the same backtest.
            if twin := Store(member.trail.config.store.path).find(member.run_id):
                return twin
        record_refusal(error, member.kind)
        return error


def _row(member: Member, end: Run | Exception) -> dict[str, Any]:
    if isinstance(end, Exception):
        return failed_row(member, end)
    measures = end.table("metrics").set_index("portfolio").loc[STRATEGY]
    return completed_row(member, end.run_id, {name: measures[name] for name in METRICS})
