"""From each account's keys and export to its portfolio. What accounts share is read once."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

from ....data_contracts.config import Config
from ....engine.errors import InputError
from ....tasks._results import LoadedStrategy, Portfolio, ValidatedMarket, attempted, changed
from ....tasks.ingest import Holdings, read_accounts
from ....tasks.optimize.book.books import Books
from ....tasks.optimize.book.export import RealAccount, read_export, real_account
from ....tasks.optimize.book.loading import open_book
from ....tasks.optimize.book.repeats import is_repeat, repeat_notes
from ....tasks.optimize.strategy.loading import without_lots
from ....tasks.optimize.strategy.taxes import LotFiles
from ....tasks.store import Run
from ....tasks.store.runs import timed_id
from ..members import Member, joined_to_export, require_own_books
from .earlier import EarlierRuns, exported_cash

_NO_PART_OF_A_STRATEGY = ("book.name", "book.positions", "orders.account", "tax.lots")
_WHAT_IS_HELD = ("book.positions", "portfolio.cash", "portfolio.holdings")
_MOST_STRATEGIES = 500


class Opener:
    """Opens the accounts of one sweep.

    Attributes:
        members: The accounts that are listed, and those that only the export has.
        run_id: The sweep's. Each account's run records it, to show who should list its orders.
    """

    def __init__(
        self, market: ValidatedMarket, listed: Sequence[Member], dry_run: bool, redo: bool
    ) -> None:
        self.books, self.run_id = Books(market), timed_id("sweep")
        self._dry_run, self._redo, config = dry_run, redo, market.trail.config
        files = filter(None, (config.sweep.table, config.sweep.positions))
        hashes = {str(path): self.books.hash_file(path) for path in files}
        self.market = changed(market, trail=market.trail.adding(inputs=hashes))
        self._strategies: dict[str, LoadedStrategy] = {}
        self._exported: Mapping[str, Holdings | InputError] = {}
        if path := config.sweep.positions:
            data = market.data
            self._exported = read_accounts(
                path, data.assets, config.data, rates=data.rates.iloc[-1]
            )
            listed = joined_to_export(config, listed, self._exported)
        require_own_books(config, listed)
        self.members, self._lots = (
            listed,
            LotFiles([member.account for member in listed], config.tax.lots),
        )
        self._earlier = EarlierRuns(self.books, listed, config.file.name, market.data)
        self._has_real = any("book.positions" in member.settings for member in listed)

    def open(self, member: Member) -> Portfolio | Run | Exception:
        """Work to do, the run that this date already has, or why the account cannot run."""
        return attempted(self._open, member)

    def changes_since(self, member: Member, run: Run) -> list[str]:
        """In the account's own inputs. Its row of the table is part of its config."""
        sweep, config = self.market.trail.config.sweep, member.config(self.market.trail.config)
        shared, held = [sweep.table], self._exported.get(member.name)
        if isinstance(held, Holdings) and config.tax.lots != sweep.positions:
            then = run.details["positions"], exported_cash(run)
            shared += [sweep.positions] * (then == (held.quantities.to_dict(), held.cash))
        edited = repeat_notes(config, run, self.books, [path for path in shared if path])
        return [*self._earlier.shared_book(run), *edited]

    def without_money(self, member: Member) -> list[str]:
        """Among real accounts, one that states nothing of what it holds may be a blank cell."""
        config = self.market.trail.config
        is_stated = (key in member.settings or attrgetter(key)(config) for key in _WHAT_IS_HELD)
        if not self._has_real or any(is_stated) or "tax.lots" in member.settings:
            return []
        return [
            "It follows no export, so its orders are for a book on paper. Give it book.positions, "
            "or portfolio.cash if it is meant to be on paper."
        ]

    def _open(self, member: Member) -> Portfolio | Run:
        config, day = member.config(self.market.trail.config), self.market.last_date
        head = self.books.head(config.book.name)
        is_done = head is not None and is_repeat(head, day, 0.0)
        if head and is_done and not (self._redo or self._dry_run):
            return head
        strategy, real = self._strategy(member, config), self._export(member, config)
        redo = self._redo and is_done
        portfolio = open_book(strategy, self.books, head, real, redo=redo, dry_run=self._dry_run)
        trail = portfolio.trail.adding(notes=member.notes, account=member.name, sweep=self.run_id)
        replaces = bool(trail.details["replaces"])
        if cautions := [*self._earlier.cautions(member, head, real, replaces)]:
            trail = trail.adding(cautions=[*trail.details["cautions"], *cautions])
        return changed(portfolio, trail=trail)

    def _strategy(self, member: Member, config: Config) -> LoadedStrategy:
        keys = [item for item in member.settings.items() if item[0] not in _NO_PART_OF_A_STRATEGY]
        key = repr((keys, config.book.positions is None))
        market = changed(self.market, trail=changed(self.market.trail, config=config))
        if key not in self._strategies:
            if len(self._strategies) == _MOST_STRATEGIES:
                self._strategies.clear()
            self._strategies[key] = without_lots(market)
        shared = self._strategies[key]
        own = changed(shared, market=market, trail=changed(shared.trail, config=config))
        return self._lots.added_to(own, member.account)

    def _export(self, member: Member, config: Config) -> RealAccount | None:
        path = config.book.positions
        if path is None or member.name not in self._exported:
            return read_export(config, self.market)
        if isinstance(held := self._exported[member.name], InputError):
            raise held
        inputs = {str(path): self.books.hash_file(path)}
        return real_account(held, path.name, inputs, self.market.data)
