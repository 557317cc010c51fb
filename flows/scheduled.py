"""One run of a schedule: whether it is for an open day, and who is told how it ended."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Literal, Protocol

from ..data_contracts.config import Config, load_config
from ..data_contracts.config.redaction import redact
from ..tasks.store import Store
from .outcome import Outcome
from .runtime.schedule import calendar_warning, has_closed, is_open, local_date, on_the_exchange
from .runtime.webhook import describe, notify, reporting_failures


class Rebalance(Protocol):
    """The rebalance pipeline."""

    def __call__(
        self, config: Config, as_of: date, /, *, if_due: bool, after_close: bool
    ) -> Outcome: ...


@dataclass(frozen=True)
class Ending:
    """The name and the message of a run's final state."""

    name: Literal["Completed", "Skipped"]
    message: str


def run_slot(path: Path, slot: datetime, rebalance: Rebalance) -> Ending:
    """Rebalance as of `slot`. Any failure after the config loads reaches the webhook, once."""
    # The lines printed here are all that `trimtab serve` shows of a run.
    try:
        config = load_config(path)
        with reporting_failures(config, "rebalance"):
            day = local_date(config.schedule, slot)
            ending = _with_calendar_warning(config, day, _run_day(config, day, slot, rebalance))
    except Exception as error:
        failed = f"The run of {slot:%Y-%m-%d %H:%M %Z} failed. {describe(error)}"
        print(redact("\n".join((failed, *getattr(error, "__notes__", ())))), flush=True)
        raise
    print(ending.message, flush=True)
    return ending


def report_crash(path: Path, message: str | None) -> None:
    """A killed process cannot call the webhook itself, so whatever started it does."""
    message = message or "The run's process died."
    unsent = notify(load_config(path), "rebalance", "failed", message)
    print(redact(f"A run crashed. {message} {unsent or ''}".strip()), flush=True)


def _run_day(config: Config, day: date, slot: datetime, rebalance: Rebalance) -> Ending:
    schedule = config.schedule
    if not is_open(schedule, day):
        return Ending("Skipped", f"{day}: {schedule.calendar} is closed.")
    head = Store(config.store.path).book_head(config.book.name)
    if head and day < head.as_of:
        return Ending("Skipped", f"{day}: the book already stands at {head.as_of}.")
    if_due, closed = schedule.decide == "when_due", has_closed(schedule, day, slot)
    outcome = rebalance(on_the_exchange(config), day, if_due=if_due, after_close=closed)
    return Ending("Completed", "\n  ".join(outcome.lines()))


def _with_calendar_warning(config: Config, day: date, ending: Ending) -> Ending:
    if not (warning := calendar_warning(config.schedule, day)):
        return ending
    unsent = notify(config, "rebalance", "warning", warning)
    return Ending(ending.name, "\n  ".join(filter(None, (ending.message, warning, unsent))))
