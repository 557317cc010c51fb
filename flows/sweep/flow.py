"""The steps of a sweep."""

from collections.abc import Mapping
from datetime import date

from ...data_contracts.config import Config
from ...engine.errors import InputError
from ...tasks._results import Approved, AuditTrail, Portfolio, ValidatedMarket, changed, failed_at
from ...tasks._step import begin, progress
from ...tasks.ingest.step import patient_ingest
from ...tasks.optimize.book.loading import load_book
from ...tasks.optimize.book.repeats import already_run
from ...tasks.optimize.step import open_backtest
from ...tasks.optimize.strategy.loading import load_strategy
from ...tasks.store import Run, Store, StoreError
from ...tasks.store.step import store_run
from ...tasks.validate import validate_market, validate_orders
from ..outcome import Outcome, failures_reported, record_refusal, reported
from ..runtime.cluster import workers_for
from ..runtime.webhook import notify
from .members import Member, list_members, member_run_id, rank_members, ranked_by
from .sharing import optimize_together


def sweep(config: Config, as_of: date | None = None) -> Outcome:
    with failures_reported(config, "sweep"):
        members, trades = list_members(config), config.sweep.run == "rebalance"
        with workers_for(config.sweep, len(members)) as workers:
            until = as_of if trades else as_of or _last_needed(config, members)
            market = validate_market(patient_ingest(config)(config, until, to_trade=trades))
            begin("load the members")
            loaded = {member.name: _load(member, market) for member in members}
            pending = {name: end for name, end in loaded.items() if isinstance(end, Portfolio)}
            ends = {name: end for name, end in loaded.items() if not isinstance(end, Portfolio)}
            reused = sum(isinstance(end, Run) for end in ends.values())
            for name, optimized in optimize_together(pending, market.arrays, workers):
                ends[name] = _finish(pending[name], optimized)
                begin("run the members")
                progress(len(ends), len(members))
        trail = _with_failures(market.trail, members, ends)
        trail = trail.adding(ranked_by=ranked_by(config), reused=reused)
        ranking = {"members": rank_members(config, members, ends)}
        return reported(store_run(Approved(trail, "sweep", ranking)))


def _last_needed(config: Config, members: list[Member]) -> date | None:
    """As in a lone backtest, rows after the end are neither read nor judged."""
    varies = any("rebalance.end" in member.settings for member in members)
    return None if varies else config.rebalance.end


def _load(member: Member, shared: ValidatedMarket) -> Portfolio | Run | Exception:
    """Work to do, a run that is already stored, or why this member cannot run."""
    try:
        config = member.config(shared.trail.config)
        trades = config.sweep.run == "rebalance"
        prices = shared.data.prices if trades else None
        trail = AuditTrail(config, shared.last_date, prices, inputs=shared.trail.inputs)
        market = changed(shared, trail=trail)
        if trades:
            # No lock is held: if another run advances the book first, storing this one fails.
            repeat = already_run(market)
            return repeat.run if repeat else load_book.plain(load_strategy.plain(market))
        strategy = load_strategy.plain(market)
        run_id = member_run_id(config, strategy.trail.inputs, shared.last_date)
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
            # A backtest of the same name is the same backtest. A book's next run need not be.
            store = Store(member.trail.config.store.path)
            if member.kind == "backtest" and (twin := store.find(member.run_id)):
                return twin
        record_refusal(error, member.kind)
        return error


def _with_failures(
    trail: AuditTrail, members: list[Member], ends: Mapping[str, Run | Exception]
) -> AuditTrail:
    """Tell the webhook of the members that failed. If all did, the sweep fails."""
    failed = {m.name: end for m in members if isinstance(end := ends[m.name], Exception)}
    if len(failed) == len(members):
        name, error = next(iter(failed.items()))
        error.add_note(f"That was {name}. Every member of the sweep failed.")
        raise failed_at(error, trail)
    message = "\n".join(f"{name}: {error}" for name, error in failed.items())
    unsent = notify(trail.config, "sweep", "failed", message) if failed else None
    return trail.adding(notes=[unsent] if unsent else [])
