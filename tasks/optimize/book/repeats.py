"""A date that the book has already been through."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from ....data_contracts.config import Config
from ....engine.errors import InputError
from ..._results import ValidatedMarket
from ...ingest import hash_file
from ...store import Run, Store
from .orders import restore_orders
from .revisions import compare_history

_MOST_REVISIONS = 10


@dataclass(frozen=True)
class Repeat:
    """The earlier run of a date, and what has changed since."""

    run: Run
    notes: tuple[str, ...]


def already_run(market: ValidatedMarket, deposit: float = 0.0) -> Repeat | None:
    config = market.trail.config
    store = Store(config.store.path)
    head = store.book_head(config.book.name)
    if head is None or not is_repeat(head, market.last_date, deposit):
        return None
    revised = compare_history(store, head, market.data.prices).failures
    notes = (
        *market.trail.notes,
        *(line for check in revised for line in check.lines(_MOST_REVISIONS)),
        *repeat_notes(config, head),
        *restore_orders(head),
    )
    return Repeat(head, notes)


class BookError(InputError):
    """What was asked would rewrite the book's past."""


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
            "Give it with the next date's run."
        )
    return day == head.as_of


def repeat_notes(config: Config, head: Run) -> Iterator[str]:
    """A repeated date names its first order list, which a corrected export does not change."""
    path = config.book.positions
    if path and path.is_file() and head.record["inputs"].get(str(path)) != hash_file(path):
        yield (
            f"{path.name} has changed since that run, whose orders were made from the earlier "
            "positions. The file will be applied with the next date's run."
        )
