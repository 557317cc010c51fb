"""The Prefect flows. Each takes the path of a config, so that it can be deployed."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

from prefect import Flow, flow, get_run_logger
from prefect.client.schemas import FlowRun, State
from prefect.runtime import flow_run
from prefect.states import Completed

from ..data_contracts.config import Config, load_config
from ..tasks.report.summary import digest
from ..tasks.store import Store
from .backtest import backtest
from .check import check
from .estimate import estimate
from .frontier import frontier
from .outcome import Outcome
from .rebalance import rebalance
from .runtime.presenting import as_flow, presented
from .runtime.schedule import has_closed, is_open, local_date, on_the_exchange
from .runtime.webhook import notify
from .sweep import sweep


def _report_crash(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A killed process cannot call the webhook itself, so whatever started it does."""
    config = load_config(flow_run.parameters["config"])
    notify(config, "rebalance", "failed", state.message or "The run's process died.")


@flow(name="trimtab-check", persist_result=False)
def check_flow(config: Path) -> Outcome:
    """Ingest and validate the market data, and store the prices and the checks."""
    return as_flow(check, config)


@flow(name="trimtab-estimate", persist_result=False)
def estimate_flow(config: Path, as_of: date | None = None) -> Outcome:
    """Estimate one date's means, covariance and scenarios, and store them once they pass."""
    return as_flow(estimate, config, as_of=as_of)


@flow(name="trimtab-backtest", persist_result=False)
def backtest_flow(config: Path) -> Outcome:
    """Run the strategy over the data, beside its baselines."""
    return as_flow(backtest, config)


@flow(name="trimtab-frontier", persist_result=False)
def frontier_flow(config: Path, as_of: date | None = None) -> Outcome:
    """Trace the frontier from today's portfolio, at several cost levels."""
    return as_flow(frontier, config, as_of=as_of)


@flow(name="trimtab-sweep", persist_result=False)
def sweep_flow(config: Path, as_of: date | None = None) -> Outcome:
    """Run a grid of settings, or many accounts, on Dask."""
    return as_flow(sweep, config, as_of=as_of)


@flow(name="trimtab-rebalance", persist_result=False)
def rebalance_flow(
    config: Path,
    as_of: date | None = None,
    dry_run: bool = False,
    if_due: bool = False,
    deposit: float = 0.0,
) -> Outcome:
    """Advance the book to a date, decide, and write the orders."""
    return as_flow(rebalance, config, as_of=as_of, dry_run=dry_run, if_due=if_due, deposit=deposit)


@flow(name="trimtab-scheduled-rebalance", persist_result=False, on_crashed=[_report_crash])
def scheduled_flow(config: Path) -> State[Any]:
    """Rebalance as of the run's scheduled time, unless the exchange is closed on that day."""
    # The lines printed here are all that `trimtab serve` shows of a run.
    slot = flow_run.scheduled_start_time
    try:
        name, message = _run_slot(load_config(config), slot)
    except Exception as error:
        notes = getattr(error, "__notes__", ())
        print(f"The run of {slot:%Y-%m-%d %H:%M %Z} failed. {error}", *notes, sep="\n", flush=True)
        raise
    get_run_logger().info(message)
    print(message, flush=True)
    return Completed(name=name, message=message)


def _run_slot(config: Config, slot: datetime) -> tuple[str, str]:
    """The name and the message of the run's final state."""
    schedule = config.schedule
    day = local_date(schedule, slot)
    if not is_open(schedule, day):
        return "Skipped", f"{day}: {schedule.calendar} is closed."
    head = Store(config.store.path).book_head(config.book.name)
    if head and day < head.as_of:
        return "Skipped", f"{day}: the book already stands at {head.as_of}."
    if_due, closed = schedule.decide == "when_due", has_closed(schedule, day, slot)
    outcome = presented(
        rebalance, on_the_exchange(config), as_of=day, if_due=if_due, after_close=closed
    )
    lines = [f"{day}: already run; nothing changed."] if outcome.repeated else digest(outcome.run)
    return "Completed", "\n  ".join((*lines, *outcome.notes))
