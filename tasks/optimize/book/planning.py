"""From the book's last run to the job that advances it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from ....data_contracts.config import Config
from ....engine.errors import InputError
from ....engine.portfolio import Book, Market, Strategy, decision_dates
from ...ingest import hash_file, read_holdings
from ...store import Run, StoreError
from ...store.store import next_book_entry
from ..simulation import Job, Plan
from ..strategy import prepare_strategy
from .orders import BOOK_FILE


class BookError(InputError):
    """What was asked would rewrite the book's past."""


@dataclass(frozen=True)
class Request:
    """What one rebalance is asked to do.

    Attributes:
        if_due: Decide only once per `rebalance.every`; otherwise just fill and value the book.
        deposit: Cash paid in before the decision, or taken out if negative.
    """

    if_due: bool = False
    deposit: float = 0.0


def refuse_earlier(head: Run | None, day: date | None) -> None:
    if head and day and day < head.as_of:
        raise BookError(
            f"The book {head.record['book']!r} stands at {head.as_of} and cannot go back to "
            f"{day}. Use a later date or newer data, or `trimtab backtest` to study the past."
        )


def is_repeat(head: Run, day: date, request: Request) -> bool:
    """Whether the book already stands at `day`. Money that would go unbooked is refused."""
    refuse_earlier(head, day)
    if day == head.as_of and request.deposit not in (0, head.details["deposit"]):
        raise BookError(
            f"The book already stands at {day}, so {request.deposit:,.2f} was not booked. "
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


def load_book(config: Config, market: Market, head: Run | None, day: date, asked: Request) -> Plan:
    """The job that takes the book from `head` to the close of `day`."""
    if asked.deposit and config.book.positions:
        raise BookError("The cash in book.positions already counts deposits. Leave out --deposit.")
    setup = prepare_strategy(config, market)
    notes, inputs = list(setup.notes), dict(setup.hashes)
    positions = unseen = None
    if path := config.book.positions:
        positions, reading_notes = _positions(config, market)
        notes += reading_notes
        inputs[str(path)] = hash_file(path)
        unseen = _orders_unseen_by(positions, head)
    decided = date.fromisoformat(head.details["last_decision"]) if head else None
    due = decided is None or _is_due(market, setup.strategy, decided, day)
    decide = due or not asked.if_due
    if head is None:
        job = Job(setup.strategy, positions or setup.book, day, (day,), deposit=asked.deposit)
        notes.append(f"The store had no book {config.book.name!r}, so this run starts a new one.")
    else:
        decide_on = (day,) if decide else ()
        job = Job(setup.strategy, stored_book(head), day, decide_on, positions, asked.deposit)
        notes += _changes_since(head, config, inputs)
    if not due:
        notes.append(_off_schedule(config, decided, day, decide))
    details = {
        "last_decision": str(day if decide else decided),
        "deposit": asked.deposit,
        "config_file": config.file.name,
        "positions": positions.quantities if positions else None,
        "unseen_orders": unseen,
    }
    return Plan(job, tuple(notes), inputs, next_book_entry(config.book.name, head), details)


def stored_book(head: Run) -> Book:
    path = head.folder / BOOK_FILE
    try:
        return Book.from_json(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"Cannot read {path}: {error}. Restore it from a backup.") from error


def current_book(config: Config, market: Market, head: Run | None, opening: Book) -> Book:
    """What is held now, by the best record that there is."""
    if config.book.positions:
        return _positions(config, market)[0]
    return stored_book(head) if head else opening


def _orders_unseen_by(positions: Book, head: Run | None) -> str | None:
    """The date of the last orders, if not one quantity has changed since they were issued."""
    if head is None or head.details.get("positions") != positions.quantities:
        return None
    return str(head.as_of) if len(head.table("orders")) else head.details["unseen_orders"]


def _is_due(market: Market, strategy: Strategy, decided: date, day: date) -> bool:
    """A scheduled date that was missed is made up for by the next run."""
    return any(decided < scheduled <= day for scheduled in decision_dates(market, strategy))


def _off_schedule(config: Config, decided: date | None, day: date, decide: bool) -> str:
    every, end = config.rebalance.every, config.rebalance.end
    why = f'the last decision was on {decided}, and rebalance.every is "{every}"'
    if end and end < day:
        why = f"rebalance.end is {end}"
    return f"A backtest would not decide today: {why}." if decide else f"No decision is due: {why}."


def _positions(config: Config, market: Market) -> tuple[Book, tuple[str, ...]]:
    path = config.book.positions
    assert path is not None
    held = read_holdings(path, market.assets, config.data)
    if held.cash is None:
        raise InputError(
            f"{path} has no cash row, so the book cannot be reconciled with it. "
            "Add a row named Cash, with 0 if there is none."
        )
    quantities = {str(asset): float(quantity) for asset, quantity in held.quantities.items()}
    return Book(cash=held.cash, quantities=quantities), tuple(held.notes)


def _changes_since(head: Run, config: Config, inputs: dict[str, str]) -> Iterator[str]:
    """Edits that a user may expect to move a book that is already open, though they do not."""
    if (other := head.details["config_file"]) != config.file.name:
        yield (
            f"The book {config.book.name!r} was last advanced by {other}. "
            "If this is another account, give it its own book.name."
        )
    if config.book.positions:
        return
    holdings = str(config.portfolio.holdings)
    edited = head.record["inputs"].get(holdings, inputs.get(holdings)) != inputs.get(holdings)
    if edited or head.record["config"]["portfolio"]["cash"] != config.portfolio.cash:
        yield (
            "portfolio.cash and portfolio.holdings only open a book, so their change was not "
            "applied. Use --deposit, or set book.positions to follow a positions file."
        )
