"""From the book's last run to the portfolio that advances it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.model.inputs import listing
from ....engine.portfolio import Book, Market, Strategy
from ....engine.portfolio.mandate.periods import flows_by_date
from ....engine.portfolio.taxes.storing import with_replaced, with_symbols
from ..._results import LoadedStrategy, Portfolio, ValidatedMarket, changed, require
from ..._step import Step
from ...store import Run, Store, StoreError
from ...store.damage import DamagedFileError
from ...store.store import next_book_entry
from .agenda import agenda_of
from .books import Books
from .broker import require_writable
from .currencies import has_foreign_assets, reconverted
from .export import RealAccount, as_witness, kept_details, last_run, order_sources, read_export
from .notices import (
    changes_since,
    origin_notes,
    unapplied_flows,
    unknown_sales,
    unpriced_losses,
    unpriced_lots,
)
from .orders import BOOK_FILE, restore_orders
from .repeats import BookError, starting_point
from .withdrawals import reminder, still_aside


@Step
def load_book(
    strategy: LoadedStrategy,
    deposit: float = 0.0,
    if_due: bool = False,
    redo: bool = False,
    dry_run: bool = False,
) -> Portfolio:
    """The stored book, or a new one, ready to be carried to the market's last date.

    Args:
        deposit: Cash paid in before the decision, or taken out if negative.
        if_due: Decide only once per `rebalance.every`; otherwise just fill and value the book.
        redo: Replace the book's latest run.
        dry_run: The result will not be stored, so a date that has been run is decided afresh.
    """
    require(strategy, LoadedStrategy, "load_book", "load_strategy")
    config, market = strategy.trail.config, strategy.market
    _refuse_a_sweeps_config(config)
    require_writable(config, market.data)
    books, real = Books(market), read_export(config, market)
    head = books.head(config.book.name)
    return open_book(strategy, books, head, real, deposit, if_due, redo, dry_run)


def open_book(
    strategy: LoadedStrategy,
    books: Books,
    head: Run | None,
    real: RealAccount | None,
    deposit: float = 0.0,
    if_due: bool = False,
    redo: bool = False,
    dry_run: bool = False,
) -> Portfolio:
    """`load_book`, from the book's latest run and the export as they have been read."""
    base = starting_point(books.store, head, strategy.market.last_date, redo, dry_run)
    exported = _last_real_run(books.store, base) if real else None
    earlier = _replaced_by(books.store, head)
    portfolio = portfolio_from(strategy, head, base, real, deposit, if_due, exported, earlier)
    notes = restore_orders(base) if base and not dry_run else []
    revised = [books.revisions(base)] if base else []
    return changed(portfolio, trail=portfolio.trail.adding(*revised, notes=notes))


def portfolio_from(
    strategy: LoadedStrategy,
    head: Run | None,
    base: Run | None,
    real: RealAccount | None,
    deposit: float = 0.0,
    if_due: bool = False,
    exported: Run | None = None,
    earlier: Iterable[Run] = (),
) -> Portfolio:
    """`head` is the book's latest run. `base`, the one to go on from, is another in a redo.

    `exported` is a real account's last run with an export, which runs on paper may have followed.
    `earlier` are the runs that `head` has replaced, oldest first, read only if they matter.
    """
    trail, market, settings = strategy.trail, strategy.market, strategy.settings
    config, day = trail.config, market.last_date
    if real and deposit > 0:
        raise BookError("The cash in book.positions already counts deposits. Leave out --deposit.")
    known = exported or base
    book = stored_book(known) if known else strategy.opening
    # A stored symbol that the data still has was never renamed.
    aliases = {a: b for a, b in config.data.aliases.items() if a not in market.observed.column}
    last = real and last_run(known, book, real, market.observed, aliases)
    if real:
        trail = trail.adding(notes=(*real.notes, *unapplied_flows(settings)), inputs=real.inputs)
    else:
        _require_usable(book, config, market.arrays)
    notes = [*origin_notes(config, head, base, deposit)]
    kept = known.details if known else {}
    if real and known and known.is_on_paper:
        book, kept = replace(book, tax=None), {}
    if real and book.tax:
        book = replace(book, tax=with_symbols(book.tax, aliases))
    if real and base:
        notes += unknown_sales(book.tax if known is base else None, settings)
    if known and (not real or (book.tax and settings.tax.regime)):
        _require_same_currency(known, config, market.data)
    if known and not real:
        _require_same_rates(known, book, config, market.data)
    if base:
        notes += changes_since(base, config, trail.inputs)
    if late := 0.0 if real else _late_flows(book, settings):
        notes.append(
            f"portfolio.flows has changed for dates that the book had passed, so {late:,.2f} is "
            "booked now. To change a recurring amount, give it an end and add another."
        )
    withdraws, paper_date = deposit < 0 or late < 0, None if real else book.date
    agenda = agenda_of(strategy, kept, if_due, withdraws, paper_date, real is not None)
    cautions, aside = [], None
    if real and known and last:
        cautions += unpriced_lots(book, settings, market.data)
        cautions += unpriced_losses(book, settings, market.data)
        aside = still_aside(known, last, real.positions, market.observed)
        if aside and agenda.decides and (said := reminder(aside, real.positions.cash, deposit)):
            cautions, aside = [*cautions, said], None
    is_redo = head is not base
    trail = trail.adding(
        notes=(*notes, *cautions, *agenda.notes),
        cautions=cautions,
        set_aside=aside and list(aside),
        **agenda.details,
        deposit=deposit,
        config_file=config.file.name,
        follows=base and base.run_id,
        replaces=head.run_id if head and is_redo else None,
        **kept_details(real, last, market.observed, _sources(head) if is_redo else ()),
    )
    replaced = ()
    if real and head and is_redo and settings.tax.regime:
        book, replaced = _remembering(book, [*earlier, head])
    return Portfolio(
        trail,
        "rebalance",
        market,
        settings,
        book,
        (day,) if agenda.decides or agenda.raises_cash else (),
        {
            "until": day,
            "deposit": deposit,
            "positions": real and replace(real.positions, date=real.export.date),
            "replaced": replaced,
        },
        raise_only=frozenset(() if agenda.decides else (day,)),
        export=real and real.export,
        last_run=last or (real and as_witness(head, aliases)),
        run_id=next_book_entry(config.book.name, head),
        cash_by_currency=real.cash_by_currency if real else {},
    )


def stored_book(head: Run) -> Book:
    try:
        return Book.from_json(head.read_file(BOOK_FILE).decode())
    except (OSError, ValueError, KeyError, TypeError) as error:
        path = head.folder / BOOK_FILE
        raise StoreError(f"Cannot read {path}: {error}. Restore it from a backup.") from error


def current_book(config: Config, market: ValidatedMarket, head: Run | None, opening: Book) -> Book:
    """What is held now, by the best record that there is."""
    if real := read_export(config, market):
        return real.positions
    return stored_book(head) if head else opening


def _require_usable(book: Book, config: Config, market: Market) -> None:
    name = config.book.name
    if book.ended:
        raise BookError(
            f"The book {name!r} was {book.ended} on {book.date}, and goes no further. Start "
            "another with a new book.name, or take back its last run with --redo."
        )
    involved = {
        *book.quantities,
        *(asset for orders in book.pending for asset in orders.quantities),
    }
    if book.date and (absent := sorted(involved - set(market.assets))):
        raise BookError(
            f"The paper book {name!r} holds {listing(absent)}, which the market data no longer "
            "has. Put it back, out of data.exclude, and sell it with constraints.do_not_hold."
        )


def _refuse_a_sweeps_config(config: Config) -> None:
    sweep, opening = config.sweep, config.portfolio
    is_stated = config.book.positions or opening.holdings or opening.cash is not None
    has_exports = any("book.positions" in keys for keys in sweep.accounts.values())
    is_for_accounts = sweep.run == "rebalance" and (sweep.positions or sweep.table or has_exports)
    if is_for_accounts and not is_stated:
        raise BookError(
            f"{config.file.name} is for the accounts of [sweep], and a run of one book would "
            "invent an account. Use `trimtab sweep`, or set book.positions or portfolio.cash."
        )


def _last_real_run(store: Store, run: Run | None) -> Run | None:
    """None if there is none, or if the way to it is damaged: old runs on paper stop no account."""
    with suppress(DamagedFileError):
        while run and run.is_on_paper:
            run = store.run_before(run)
        return run
    return None


def _replaced_by(store: Store, run: Run | None) -> Iterator[Run]:
    if run and (name := run.details.get("replaces")) and (earlier := store.find(name)):
        yield from _replaced_by(store, earlier)
        yield earlier


def _sources(replaced: Run | None) -> list[str]:
    """Its orders may have been placed. A run that is damaged can still be replaced."""
    with suppress(StoreError):
        if replaced and not replaced.is_on_paper:
            return order_sources(replaced, stored_book(replaced))
    return []


def _remembering(book: Book, replaced: Iterable[Run]) -> tuple[Book, tuple[Book, ...]]:
    """The book with the replaced runs' lots; or if it has none, books to compare in its place."""
    redone = [stored_book(run) for run in replaced if not run.is_on_paper]
    if book.tax:
        lots = [own.tax for own in redone if own.tax]
        return replace(book, tax=with_replaced(book.tax, lots)), ()
    # The orders of any of them may have been placed.
    pending = tuple(orders for own in redone for orders in own.pending)
    return book, tuple(replace(own, pending=pending) for own in redone if own.tax)


def _require_same_currency(base: Run, config: Config, data: MarketData) -> None:
    """A book's cash and gains name no currency. Where nothing is converted, it is only a label."""
    then, now = base.details.get("currency"), data.base_currency
    converts = base.details.get("local_prices") or has_foreign_assets(data)
    if then and now and then != now and converts:
        raise BookError(
            f"The book {config.book.name!r} is kept in {then}, and the base currency is now {now}. "
            f'Set data.base_currency = "{then}", or start another book with a new book.name.'
        )


def _require_same_rates(base: Run, book: Book, config: Config, data: MarketData) -> None:
    """Prices that are all converted differently would pass for a split."""
    kept = base.details.get("conversions")
    if kept and (assets := reconverted(kept, data, book.quantities)):
        raise BookError(
            f"The book {config.book.name!r} holds {listing(assets)}, whose currency or past "
            "exchange rates have changed since its last run. Put them back, or start "
            "another book with a new book.name."
        )


def _late_flows(book: Book, strategy: Strategy) -> float:
    passed = flows_by_date(strategy.portfolio.flows, book.date) if book.date else {}
    dropped, added = sorted(book.flows.keys() - passed.keys()), passed.keys() - book.flows.keys()
    if dropped and added:
        raise BookError(
            f"portfolio.flows no longer has {listing(dropped)}, which the book has taken, and has "
            f"{listing(sorted(added))} instead, which would be booked on top. To move a recurring "
            "flow, put it back with an end, and add another from a later date."
        )
    return sum(amount - book.flows.get(day, 0.0) for day, amount in passed.items())
