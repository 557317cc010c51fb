"""A store's books, with the work that they share done once."""

from datetime import date
from functools import cache

from ....data_contracts.suites import Validation
from ..._results import ValidatedMarket
from ...ingest import hash_file
from ...store import Run, Store
from .revisions import compare_history


class Books:
    """As they stood when this was made. A run from a head that is out of date cannot be stored."""

    def __init__(self, market: ValidatedMarket) -> None:
        self.store, self._prices = Store(market.trail.config.store.path), market.data.prices
        self.hash_file = cache(hash_file)
        self._numbers = self.store.book_numbers()
        self._revisions: dict[tuple[date, tuple[str, ...]], Validation] = {}

    def head(self, book: str) -> Run | None:
        return self.store.book_head(book, self._numbers)

    @property
    def all_revisions(self) -> list[Validation]:
        return list(self._revisions.values())

    def revisions(self, run: Run) -> Validation:
        """How the prices differ from those that `run` saw."""
        seen = run.as_of, tuple(run.record["price_files"])
        if seen not in self._revisions:
            self._revisions[seen] = compare_history(self.store, run, self._prices)
        return self._revisions[seen]
