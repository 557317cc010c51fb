"""What the store's earlier runs mean for an account's orders.

A lone run tells most of it in its notes. Among a sweep's, a note would go unread.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property

from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from ....tasks.optimize.book.books import Books
from ....tasks.optimize.book.currencies import has_foreign_cash
from ....tasks.optimize.book.export import RealAccount
from ....tasks.optimize.book.notices import gone_on_paper, other_deposit
from ....tasks.store import Run
from ....tasks.store.damage import DamagedFileError
from ..members import Member
from .issued import Issuers

_Shares = frozenset[tuple[str, float]]


class EarlierRuns:
    def __init__(
        self, books: Books, members: Sequence[Member], config_file: str, data: MarketData
    ) -> None:
        self._books, self._config_file, self._data = books, config_file, data
        self._swept = {member.settings["book.name"] for member in members}
        self._issuers: dict[date, Issuers] = {}

    def cautions(
        self, member: Member, head: Run | None, real: RealAccount | None, replaces: bool
    ) -> Iterator[str]:
        """For a new run after `head`.

        Raises:
            InputError: The account seems to have had its orders already, under another name.
        """
        if real is not None and (twin := self._twin(head, real)):
            book, own = twin.record["book"], member.settings["book.name"]
            said = (
                f"It holds exactly what the book {book!r} did on {twin.as_of}, so its orders may "
                f"double those of {twin.run_id}. If that is this account, set its "
                f'book.name = "{book}".'
            )
            if not (member.names_its_book or self._is_of_another_sweep(twin)):
                raise InputError(f'{said} If not, set its book.name = "{own}".')
            yield said
        if head is None:
            return
        yield from self.shared_book(head)
        if replaces:
            yield from other_deposit(head, 0.0)
        if real is None and (base := self._books.store.run_before(head) if replaces else head):
            yield from self._taken_as_filled(base)

    def _taken_as_filled(self, base: Run) -> Iterator[str]:
        if not base.is_on_paper:
            yield gone_on_paper("It")
        elif self._was_never_issued(base):
            yield (
                f"No sweep in the store lists the orders of {base.run_id}, as after an "
                "interruption, and the book takes them as filled. They are in that run's folder."
            )

    def shared_book(self, head: Run) -> Iterator[str]:
        if self._is_of_another_sweep(head):
            yield (
                f"Its book was last advanced by a sweep of {head.details['config_file']}. If that "
                "was for another account, give this one its own book.name."
            )

    def _is_of_another_sweep(self, run: Run) -> bool:
        return "sweep" in run.details and run.details["config_file"] != self._config_file

    def _was_never_issued(self, run: Run) -> bool:
        issuers = self._issuers.setdefault(run.as_of, Issuers(self._books.store, run.as_of))
        with suppress(DamagedFileError):
            return "orders.parquet" in run.files and issuers.of(run) is None
        return False

    def _twin(self, head: Run | None, real: RealAccount) -> Run | None:
        """A run outside this sweep that made orders from the same export, since `head`."""
        held = real.positions
        # Foreign cash is worth something else on each date, so the shares alone must tell.
        ignores_cash = held.quantities and has_foreign_cash(self._data, real.cash_by_currency)
        for run in self._outside.get(frozenset(held.quantities.items()), ()):
            with suppress(DamagedFileError):
                is_newer = head is None or run.record["created"] > head.record["created"]
                if is_newer and (ignores_cash or exported_cash(run) == held.cash):
                    return run
        return None

    @cached_property
    def _outside(self) -> Mapping[_Shares, list[Run]]:
        """The latest runs of the other real books, if they have orders, by what they held."""
        found, numbers = defaultdict(list), self._books.store.book_numbers()
        for book in sorted(numbers.keys() - self._swept):
            with suppress(DamagedFileError):
                run = self._books.head(book)
                if run and not run.is_on_paper and "orders.parquet" in run.files:
                    found[frozenset(run.details["positions"].items())].append(run)
        return found


def exported_cash(run: Run) -> float:
    close = run.arrow("ledger").to_pylist()[-1]
    return close["cash"] - close["owed"]
