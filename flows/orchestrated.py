"""The Prefect flows. Each takes the path of a config, so that it can be deployed."""

from datetime import date
from pathlib import Path
from typing import Any

from prefect import Flow, flow, get_run_logger
from prefect.client.schemas import FlowRun, State
from prefect.runtime import flow_run
from prefect.states import Completed

from ..data_contracts.config import Config
from ..engine.errors import TrimtabError
from .backtest import backtest
from .check import check
from .estimate import estimate
from .frontier import frontier
from .outcome import Outcome
from .rebalance import rebalance
from .runtime.presenting import as_flow, failed_state, presented
from .scheduled import report_crash, run_slot
from .sweep import sweep


def _report_crash(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    report_crash(flow_run.parameters["config"], state.message)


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
def sweep_flow(
    config: Path,
    as_of: date | None = None,
    dry_run: bool = False,
    redo: bool = False,
    strict: bool = False,
) -> Outcome:
    """Run a grid of settings, or many accounts, on Dask. If `strict`, it fails when any does."""
    return as_flow(sweep, config, as_of=as_of, dry_run=dry_run, redo=redo, strict=strict)


@flow(name="trimtab-rebalance", persist_result=False)
def rebalance_flow(
    config: Path,
    as_of: date | None = None,
    dry_run: bool = False,
    if_due: bool = False,
    deposit: float = 0.0,
    redo: bool = False,
) -> Outcome:
    """Advance the book to a date, decide, and write the orders."""
    return as_flow(
        rebalance, config, as_of=as_of, dry_run=dry_run, if_due=if_due, deposit=deposit, redo=redo
    )


@flow(name="trimtab-scheduled-rebalance", persist_result=False, on_crashed=[_report_crash])
def scheduled_flow(config: Path) -> State[Any]:
    """Rebalance as of the run's scheduled time, unless the exchange is closed on that day."""
    try:
        ending = run_slot(config, flow_run.scheduled_start_time, _rebalance_slot)
    except TrimtabError as error:
        return failed_state(error)
    if ending.name == "Skipped":
        get_run_logger().info("%s", ending.message)
    return Completed(name=ending.name, message=ending.message)


def _rebalance_slot(config: Config, as_of: date, /, *, if_due: bool, after_close: bool) -> Outcome:
    return presented(rebalance, config, as_of=as_of, if_due=if_due, after_close=after_close)
