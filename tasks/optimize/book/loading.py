"""From the book's last run to the portfolio that advances it."""

from collections.abc import Iterator
from datetime import date

from ....data_contracts.config import Config
from ....engine.errors import InputError
from ....engine.portfolio import Book, Market, Strategy, decision_dates
from ..._results import LoadedStrategy, Portfolio, require
from ..._step import Step
from ...ingest import hash_file, read_holdings
from ...store import Run, Store, StoreError
from ...store.store import next_book_entry
from .orders import BOOK_FILE
from .repeats import BookError, is_repeat
from .revisions import compare_history


@Step
def load_book(strategy: LoadedStrategy, deposit: float = 0.0, if_due: bool = False) -> Portfolio:
    """The stored book, or a new one, ready to be carried to the market's last date.

    Args:
        deposit: Cash paid in before the decision, or taken out if negative.
        if_due: Decide only once per `rebalance.every`; otherwise just fill and value the book.
    """
    require(strategy, LoadedStrategy, "load_book", "load_strategy")
    trail, market, day = strategy.trail, strategy.market.arrays, strategy.market.last_date
    config = trail.config
    store = Store(config.store.path)
    head = store.book_head(config.book.name)
    if head and is_repeat(head, day, deposit):
        raise BookError(f"{day} has already been run, as {head.run_id}.")
    if deposit and config.book.positions:
        raise BookError("The cash in book.positions already counts deposits. Leave out --deposit.")
    positions = unseen = None
    if path := config.book.positions:
        positions, reading_notes = _positions(config, market)
        trail = trail.adding(notes=reading_notes, inputs={str(path): hash_file(path)})
        unseen = _orders_unseen_by(positions, head)
    decided = date.fromisoformat(head.details["last_decision"]) if head else None
    due = decided is None or _is_due(market, strategy.settings, decided, day)
    decide = due or not if_due
    instructions = {"until": day, "deposit": deposit}
    if head is None:
        book = positions or strategy.opening
        notes = [f"The store had no book {config.book.name!r}, so this run starts a new one."]
    else:
        book, instructions["positions"] = stored_book(head), positions
        notes = list(_changes_since(head, config, dict(trail.inputs)))
        trail = trail.adding(compare_history(store, head, strategy.market.data.prices))
    if not due:
        notes.append(_off_schedule(config, decided, day, decide))
    trail = trail.adding(
        notes=notes,
        last_decision=str(day if decide else decided),
        deposit=deposit,
        config_file=config.file.name,
        positions=positions.quantities if positions else None,
        unseen_orders=unseen,
    )
    return Portfolio(
        trail,
        "rebalance",
        strategy.market,
        strategy.settings,
        book,
        (day,) if decide else (),
        instructions,
        run_id=next_book_entry(config.book.name, head),
    )


def stored_book(head: Run) -> Book:
    path = head.folder / BOOK_FILE
    try:
        return Book.from_json(head.read_file(BOOK_FILE).decode())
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
