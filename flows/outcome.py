"""How a flow ends: with a report of its run, or with a failure that is recorded and told."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from ..data_contracts.config import Config
from ..data_contracts.config.redaction import redact
from ..engine.errors import InputError, TrimtabError
from ..tasks._results import trail_of
from ..tasks.report.step import write_report
from ..tasks.report.summary import digest
from ..tasks.store import Run, Store, StoreError
from ..tasks.store.step import store_refusal
from .runtime.webhook import event_of, reporting_failures


@dataclass(frozen=True)
class Outcome:
    """How a command ended.

    Attributes:
        run: The stored run.
        report: The HTML report, unless it could not be written.
        notes: What the user should know that the run itself does not record.
        repeated: The date had been run before: `run` is that earlier run, and nothing changed.
        failure: Why the command counts as failed, though its run is whole: a strict sweep's.
    """

    run: Run
    report: Path | None = None
    notes: tuple[str, ...] = ()
    repeated: bool = False
    failure: str = ""

    def lines(self) -> list[str]:
        """What an unattended run's log says."""
        repeat = [f"{self.run.as_of}: already run; nothing changed."]
        said = (*(repeat if self.repeated else digest(self.run)), *self.notes)
        return [redact(line) for line in said]


class MembersFailedError(TrimtabError):
    """A strict sweep ran to its end, and some of its members failed."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return self.outcome.failure


def reported(run: Run, *notes: str, repeated: bool = False) -> Outcome:
    """The run is stored, so a report that cannot be written must not fail it."""
    try:
        return Outcome(run, write_report(run), notes, repeated)
    except Exception as error:
        return Outcome(run, None, (*notes, f"The report was not written: {error}"), repeated)


@contextmanager
def failures_reported(config: Config, kind: str, dry_run: bool = False) -> Iterator[None]:
    """A failure in the block is stored, if it is a refusal, and sent to the webhook."""
    with nullcontext() if dry_run else reporting_failures(config, kind):
        try:
            Store(config.store.path)  # A store of a newer format is refused before any work.
            yield
        except SystemExit as stop:  # It would end the command in silence, perhaps with code 0.
            message = f"Code that the config names called sys.exit({stop.code!r}). Remove that."
            raise InputError(message) from stop
        except Exception as error:
            try:
                if (run := record_refusal(error, kind, dry_run)) and (page := reported(run).report):
                    error.add_note(f"No weights or orders were published. Report: {page}")
            except StoreError as unstored:
                error.add_note(str(unstored))
            raise


def record_refusal(error: Exception, kind: str, dry_run: bool = False) -> Run | None:
    if (trail := trail_of(error)) is None or event_of(error) == "failed":
        return None
    run = vars(error)["refused_run"] = store_refusal(
        trail, kind, event_of(error), str(error), dry_run
    )
    return run
