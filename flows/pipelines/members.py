"""Many backtests or accounts on one ingest. Workers only compute; all else happens here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

from ...data_contracts.config import Config
from ...data_contracts.market_data import MarketData
from ...engine.errors import InputError
from ...engine.portfolio import Market
from ...tasks.optimize.book.dates import last_date
from ...tasks.optimize.book.planning import Request, is_repeat, load_book
from ...tasks.optimize.book.revisions import compare_history
from ...tasks.optimize.simulation import Job, Plan, Simulation, plan_backtest
from ...tasks.store import Run, StoreError
from ..members import Member, list_members, member_run_id, rank_members, ranked_by
from ..runtime.cluster import Finished, job_runner
from ...tasks._step import begin, progress, step
from ..runtime.webhook import notify
from .attempt import Attempt, Outcome, attempting


@dataclass(frozen=True)
class _Pending:
    attempt: Attempt
    plan: Plan


def sweep(config: Config, as_of: date | None = None) -> Outcome:
    with attempting(config, "sweep") as attempt:
        members = list_members(config)
        with job_runner(config.sweep, len(members)) as run_jobs:
            if config.sweep.run == "rebalance":
                data = attempt.ingest_current(as_of)
                market = attempt.gate_market(data, fresh_on=as_of)
                plan = partial(_plan_account, data, market)
            else:
                data = attempt.ingest(as_of or _last_needed(config, members))
                market = attempt.gate_market(data)
                plan = partial(_plan_backtest, data, market)
            begin("plan the members")
            planned = {member.name: _planned(plan, member, config) for member in members}
            ends = _run_pending(planned, partial(run_jobs, market))
        _report_failures(attempt, members, ends)
        reused = sum(isinstance(end, Run) for end in planned.values())
        attempt.details |= {"ranked_by": ranked_by(config), "reused": reused}
        table = step(rank_members)(config, members, ends)
        return attempt.announce(attempt.save(tables={"members": table}))


def _last_needed(config: Config, members: list[Member]) -> date | None:
    """As in a lone backtest, rows after the end are neither read nor judged."""
    varies = any("rebalance.end" in member.settings for member in members)
    return None if varies else config.rebalance.end


def _run_pending(
    planned: Mapping[str, _Pending | Run | Exception],
    run_jobs: Callable[[Mapping[str, Job]], Finished],
) -> dict[str, Run | Exception]:
    pending = {name: end for name, end in planned.items() if isinstance(end, _Pending)}
    ends = {name: end for name, end in planned.items() if not isinstance(end, _Pending)}
    for name, result in run_jobs({name: member.plan.job for name, member in pending.items()}):
        ends[name] = _finish(pending[name], result)
        begin("run the members")
        progress(len(ends), len(planned))
    return ends


def _planned(
    plan: Callable[[Config], _Pending | Run], member: Member, config: Config
) -> _Pending | Run | Exception:
    """Work to do, a run that is already stored, or why this member cannot run."""
    try:
        return plan(member.config(config))
    except InputError as error:
        return error


def _plan_backtest(data: MarketData, market: Market, config: Config) -> _Pending | Run:
    attempt = Attempt(config, "backtest", inputs=dict(data.hashes))
    plan = plan_backtest(config, market)
    attempt.follow(plan)
    run_id = member_run_id(config, attempt.inputs, last_date(data))
    return attempt.store.find(run_id) or _Pending(attempt, replace(plan, run_id=run_id))


def _plan_account(data: MarketData, market: Market, config: Config) -> _Pending | Run:
    """No lock is held meanwhile: if another run advances the book first, storing this one fails."""
    attempt = Attempt(config, "rebalance", prices=data.prices, inputs=dict(data.hashes))
    head, day = attempt.store.book_head(config.book.name), last_date(data)
    if head:
        if is_repeat(head, day, Request()):
            return head
        attempt.gate(compare_history, attempt.store, head, data.prices)
    plan = load_book(config, market, head, day, Request())
    attempt.follow(plan)
    return _Pending(attempt, plan)


def _finish(member: _Pending, result: Callable[[], Simulation]) -> Run | Exception:
    """Gate and store one member. Its failure is recorded; a failure of the store ends the sweep."""
    attempt = member.attempt
    try:
        with attempt.gating_estimates():
            simulation = result()
        return attempt.gate_and_store(member.plan, simulation)
    except Exception as error:
        if isinstance(error, StoreError):
            if isinstance(error.__cause__, OSError):
                raise
            # A backtest of the same name is the same backtest. A book's next run need not be.
            if attempt.kind == "backtest" and (twin := attempt.store.find(member.plan.run_id)):
                return twin
        attempt.save_failure(error)
        return error


def _report_failures(
    attempt: Attempt, members: list[Member], ends: Mapping[str, Run | Exception]
) -> None:
    failed = {m.name: end for m in members if isinstance(end := ends[m.name], Exception)}
    if len(failed) == len(members):
        name, error = next(iter(failed.items()))
        error.add_note(f"That was {name}. Every member of the sweep failed.")
        raise error
    message = "\n".join(f"{name}: {error}" for name, error in failed.items())
    if failed and (unsent := notify(attempt.config, "sweep", "failed", message)):
        attempt.notes.append(unsent)
