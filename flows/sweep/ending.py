"""How a sweep ends when some of its members have failed."""

from dataclasses import replace

import pandas as pd

from ...tasks._results import AuditTrail, failed_at
from ...tasks.report.sweep import failure_lines
from ..outcome import Outcome
from ..runtime.webhook import notify

_MOST_NAMED = 10


def require_a_survivor(members: pd.DataFrame, first: Exception | None, trail: AuditTrail) -> None:
    """If all failed, the sweep fails with the error of the `first`."""
    if first is None or (members["status"] == "completed").any():
        return
    name, *others = _failures(members.sort_index())
    first.add_note(f"That was {name[0]}. Every member of the sweep failed.")
    for other, message in [each for each in others if each[1] != name[1]][:_MOST_NAMED]:
        first.add_note(f"{other}: {message}")
    raise failed_at(first, trail)


def tell_of_failures(trail: AuditTrail, members: pd.DataFrame) -> AuditTrail:
    failed = _failures(members)
    message = "\n".join(f"{name}: {message}" for name, message in failed)
    count = f"{len(failed):,} of {len(members):,} failed."
    unsent = notify(trail.config, "sweep", "failed", f"{count}\n{message}") if failed else None
    return trail.adding(notes=[unsent] if unsent else [])


def judged(outcome: Outcome, strict: bool) -> Outcome:
    lines = failure_lines(outcome.run) if strict else []
    return replace(outcome, failure=lines[-1]) if lines else outcome


def _failures(members: pd.DataFrame) -> list[tuple[str, str]]:
    failed = members.loc[members["status"] != "completed"]
    return list(zip(failed["member"], failed["message"], strict=True))
