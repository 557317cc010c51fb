"""A flow's run as Prefect's interface shows it: its name, its log, its artifacts and its state."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from prefect import get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Failed

from ...data_contracts.config import Config, load_config
from ...data_contracts.config.redaction import redact
from ...engine.errors import TrimtabError
from ...tasks._results import trail_of
from ...tasks._step import as_prefect_tasks
from ...tasks.report.accounts import warning_lines
from ...tasks.report.summary import findings
from ...tasks.report.sweep import failure_lines
from ...tasks.store import Run
from ..outcome import MembersFailedError, Outcome
from .artifacts import publish_artifacts
from .webhook import event_of

_LINES_IN_A_RECORD = 100


def as_flow(steps: Callable[..., Outcome], path: Path, **options: Any) -> Any:
    """The outcome of `steps`; or for a failure that has a message, the state that raises it."""
    try:
        outcome = presented(steps, load_config(path), **options)
    except TrimtabError as error:
        return failed_state(error)
    return failed_state(MembersFailedError(outcome)) if outcome.failure else outcome


def presented(steps: Callable[..., Outcome], config: Config, **options: Any) -> Outcome:
    """Run the steps as tasks of the current flow."""
    asked, kind = options.get("as_of"), steps.__name__
    subject = config.book.name if kind == "rebalance" else f"{config.file.stem} {kind}"
    subject += " dry run" if options.get("dry_run") else ""
    _name(subject, asked)
    try:
        with as_prefect_tasks():
            outcome = steps(config, **options)
    except Exception as error:
        # A run that stale data stopped keeps its own date, and not that of an earlier good run.
        if not asked and (trail := trail_of(error)):
            _name(subject, trail.as_of)
        if run := vars(error).get("refused_run"):
            _publish(run)
        raise
    _name(subject, outcome.run.as_of)
    if not outcome.repeated:
        outcome = replace(outcome, notes=(*outcome.notes, *_publish(outcome.run)))
    log = get_run_logger()
    log.info("%s", "\n".join(outcome.lines()))
    for found in findings(outcome.run):
        log.warning("%s", found)
    for lines in (warning_lines(outcome.run), failure_lines(outcome.run)):
        for start in range(0, len(lines), _LINES_IN_A_RECORD):
            log.warning("%s", "\n".join(lines[start : start + _LINES_IN_A_RECORD]))
    return outcome


def failed_state(error: TrimtabError) -> Any:
    message = redact("\n".join((str(error), *getattr(error, "__notes__", ()))))
    get_run_logger().error("%s", message)
    return Failed(name=event_of(error).capitalize(), message=message, data=error)


def _name(subject: str, day: date | None) -> None:
    # The name is a nicety, and must not fail a run.
    with suppress(Exception), get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=f"{subject} {day or ''}".strip())


def _publish(run: Run) -> list[str]:
    """The run is stored, so artifacts that cannot be published must not fail it."""
    try:
        publish_artifacts(run)
    except Exception as error:
        return [f"The Prefect artifacts were not published: {error}"]
    return []
