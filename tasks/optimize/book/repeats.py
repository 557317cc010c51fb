"""A date that the book has already been through: repeated, or done again."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ....data_contracts.config import Config
from ....data_contracts.config.redaction import redact_settings
from ....engine.errors import InputError
from ....engine.model.inputs import listing
from ....engine.portfolio import Strategy
from ..._results import ValidatedMarket
from ...store import Run, Store
from .books import Books
from .notices import other_config
from .orders import restore_orders

_MOST_REVISIONS = 10


@dataclass(frozen=True)
class Repeat:
    """The earlier run of a date, and what has changed since."""

    run: Run
    notes: tuple[str, ...]


def already_run(market: ValidatedMarket, deposit: float = 0.0) -> Repeat | None:
    books, config = Books(market), market.trail.config
    head = books.head(config.book.name)
    if head is None or not is_repeat(head, market.last_date, deposit):
        return None
    revised = books.revisions(head).failures
    notes = (
        *market.trail.notes,
        *(line for check in revised for line in check.lines(_MOST_REVISIONS)),
        *other_config(head, config),
        *repeat_notes(config, head, books),
        *restore_orders(head),
    )
    return Repeat(head, notes)


class BookError(InputError):
    """What was asked would rewrite the book's past."""


def starting_point(
    store: Store, head: Run | None, day: date, redo: bool, dry_run: bool = False
) -> Run | None:
    """The run to go on from: the latest, or the one before it if the latest is to be replaced."""
    if head is None:
        if redo:
            raise BookError("The book has no run to replace. Leave out --redo.")
        return None
    if redo and day > head.as_of:
        raise BookError(
            f"The book's latest run is of {head.as_of}, not {day}. To replace it, give --as-of "
            f"{head.as_of}. To go on from it, leave out --redo."
        )
    if not (redo or (dry_run and day == head.as_of)):
        if is_repeat(head, day, 0.0):
            raise BookError(f"{day} has already been run, as {head.run_id}. --redo replaces it.")
        return head
    base = store.run_before(head)
    if base and day <= base.as_of:
        raise BookError(
            f"--redo replaces only {head.run_id}, and the run before it is of {base.as_of}. "
            "Give a later date than that."
        )
    return base


def date_to_redo(config: Config) -> date | None:
    head = Store(config.store.path).book_head(config.book.name)
    return head and head.as_of


def refuse_earlier(head: Run | None, day: date | None) -> None:
    if head and day and day < head.as_of:
        raise BookError(
            f"The book {head.record['book']!r} stands at {head.as_of} and cannot go back to "
            f"{day}. Use a later date or newer data, or `trimtab backtest` to study the past."
        )


def is_repeat(head: Run, day: date, deposit: float) -> bool:
    """Whether the book already stands at `day`. Money that would go unbooked is refused."""
    refuse_earlier(head, day)
    if day == head.as_of and deposit not in (0, head.details["deposit"]):
        raise BookError(
            f"The book already stands at {day}, so {deposit:,.2f} was not booked. "
            "Give it with the next date's run, or with --redo."
        )
    return day == head.as_of


def repeat_notes(
    config: Config, head: Run, books: Books, immaterial: Collection[Path] = ()
) -> Iterator[str]:
    """A repeated date names its first order list, which a corrected input does not change.

    `immaterial` are the files that can have changed only for other accounts.
    """
    seen, stored = head.record["inputs"], head.record["config"]
    files = {config.book.positions, *map(Path, seen)}.difference(immaterial)
    edited = [
        path.name
        for path in sorted(filter(None, files))
        if path.is_file() and seen.get(str(path)) != books.hash_file(path)
    ]
    now = json.loads(config.model_dump_json(include={*Strategy.model_fields, "data", "orders"}))
    for name, keys in redact_settings(now).items():
        then = stored.get(name, {})  # An earlier version may not have had the section or the key.
        edited += [f"{name}.{key}" for key in keys if then.get(key, keys[key]) != keys[key]]
    if edited:
        yield (
            f"{listing(edited)} changed since that run, whose orders were made from the earlier "
            "positions, prices and settings. To replace them, run again with --redo."
        )
