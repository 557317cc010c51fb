"""The store's folder: publishing a run in one step, and finding runs again."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from ...data_contracts.schemas import FORMAT_VERSION
from .damage import DamagedFileError
from .files import StoreError, move, move_folders, write_file, write_folders, writing_to
from .prices import holds, long_table, yearly_parts
from .runs import NewRun, Run

_BOOK_ENTRY = re.compile(r"book-(?P<name>.+)-(?P<number>\d{6,})")
_SWEEP = re.compile(r"\d{8}T\d{6}-sweep-\w+")
_BOOK_WAIT_SECONDS = 600


@dataclass(frozen=True)
class Store:
    """A folder of runs. Opening one creates nothing; the first write does.

    Attributes:
        warnings: The damaged files that were passed over so far, for the caller to show.
    """

    path: Path
    warnings: list[str] = field(default_factory=list, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check_format()

    def warn(self, fault: DamagedFileError, consequence: str) -> None:
        if (warning := fault.warning(consequence)) not in self.warnings:
            self.warnings.append(warning)

    def runs(self) -> list[Run]:
        """Every run whose record can be read, oldest first."""
        dated = []
        for run in map(self._run, self._run_ids()):
            try:
                dated.append((run.record["created"], run.run_id, run))
            except DamagedFileError as fault:
                self.warn(fault, "that run is left out")
        return [run for *_, run in sorted(dated)]

    def find(self, run_id: str) -> Run | None:
        """A damaged run counts as absent, unless it is a book's, which cannot be made again."""
        if run_id not in self._run_ids():
            return None
        if fault := _replaceable_damage(run := self._run(run_id)):
            self.warn(fault, "that run is left out")
            return None
        return run

    def price_files(self, run: Run) -> list[Path]:
        return [self.path / "prices" / name for name in run.record["price_files"]]

    def book_numbers(self) -> dict[str, int]:
        """The number of each book's latest run. They are found by name, and none is opened."""
        numbers: dict[str, int] = {}
        for entry in filter(None, map(_BOOK_ENTRY.fullmatch, self._run_ids())):
            numbers[entry["name"]] = max(numbers.get(entry["name"], 0), int(entry["number"]))
        return numbers

    def book_head(self, book: str, numbers: Mapping[str, int] | None = None) -> Run | None:
        """The run that last advanced a book. `numbers` spares a listing of the store."""
        if (number := (self.book_numbers() if numbers is None else numbers).get(book)) is None:
            return None
        head = self._run(_book_entry(book, number))
        try:
            head.verify(tables=False)
        except DamagedFileError as fault:
            raise DamagedFileError(
                fault.path,
                f"It belongs to the newest run of the book {book!r}, which cannot go on from it. "
                f"Restore it from a backup. Or move {head.folder} out of the store: the book "
                "then forgets that run, with its orders and any deposit, and goes on from the "
                "one before. For a real account, export the positions again first.",
            ) from fault
        return head

    def run_before(self, run: Run) -> Run | None:
        """The run of the same book that `run` went on from. Early runs did not record it."""
        number = _number(run) - 1
        usual = _book_entry(run.record["book"], number) if number else None
        run_id = run.details.get("follows", usual)
        return None if run_id is None else self._run(run_id)

    def replacement(self, run: Run) -> Run | None:
        """The run that has taken this one's place in its book."""
        if not (entry := _BOOK_ENTRY.fullmatch(run.run_id)):
            return None
        after = self._run(next_book_entry(entry["name"], run))
        with suppress(DamagedFileError):
            is_replaced = after.folder.exists() and after.details.get("replaces") == run.run_id
            return after if is_replaced else None

    def sweeps(self) -> list[Run]:
        """Unopened, and in the order of their names."""
        names = (name for name in self._run_ids() if _SWEEP.fullmatch(name))
        return [self._run(name) for name in sorted(names)]

    def book_lock(self, book: str) -> AbstractContextManager[None]:
        """Make other runs on this book wait. The system frees the lock if its holder dies."""
        return self._turn(f"book-{book}", f"the book {book!r}")

    def accounts_lock(self) -> AbstractContextManager[None]:
        """Make other sweeps of accounts wait, so that no two list the same orders."""
        return self._turn("accounts", "the accounts")

    @contextmanager
    def _turn(self, name: str, what: str) -> Iterator[None]:
        lock = self._lock(name)
        with writing_to(self.path):
            try:
                lock.acquire(timeout=_BOOK_WAIT_SECONDS)
            except Timeout:
                raise StoreError(
                    f"Another run has held {what} in {self.path} for "
                    f"{_BOOK_WAIT_SECONDS} s. Let it finish or stop it, then run again."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def publish(self, run: NewRun) -> Run:
        (published,) = self.publish_each([run])
        if isinstance(published, StoreError):
            raise published
        return self._run(published.run_id)

    def publish_each(self, runs: Sequence[NewRun]) -> list[Run | StoreError]:
        """Write the runs aside, then make each appear with one rename, unless its name is taken."""
        ends: list[Run | StoreError] = []
        folders: dict[Path, dict[str, bytes | pa.Table]] = {}
        with writing_to(self.path), self._staging() as staging:
            mended, price_files = self._mark_format(staging), {}
            for run in runs:
                published = self._run(self._free_name(run, staging, folders))
                try:
                    mended += self._make_room(published, staging / published.run_id in folders)
                except StoreError as error:
                    ends.append(error)
                    continue
                if id(run.prices) not in price_files:
                    parts = {} if run.prices is None else yearly_parts(run.prices)
                    mended += self._add_prices(parts, staging)
                    price_files[id(run.prices)] = list(parts)
                tables = run.noting(mended).arrow_tables(
                    published.run_id, price_files[id(run.prices)]
                )
                files = {f"{name}.parquet": table for name, table in tables.items()}
                folders[staging / published.run_id], mended = {**files, **run.files}, []
                ends.append(Run(published.folder, tables))
            write_folders(folders)
            (self.path / "runs").mkdir(exist_ok=True)
            move_folders({folder: self._run(folder.name).folder for folder in folders})
        return ends

    def _free_name(self, run: NewRun, staging: Path, staged: Container[Path]) -> str:
        """Among the many runs of one second, two could draw the same name."""
        while True:
            name = run.new_id()
            if run.run_id or not (staging / name in staged or self._run(name).folder.exists()):
                return name

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """An empty folder. Writers take turns, so what is found in it was left by a dead one."""
        staging = self.path / ".staging"
        with self._lock("write"):
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            try:
                yield staging
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _make_room(self, run: Run, is_staged: bool) -> list[str]:
        """A damaged run gives way to the same run made again. It is kept, in `damaged`."""
        if not (is_staged or run.folder.exists()):
            return []
        if is_staged or not (fault := _replaceable_damage(run)):
            raise StoreError(
                f"Another process stored {run.run_id} first, so this run stored "
                "nothing and issued no orders. Run again to carry on from it."
            )
        aside = self.path / "damaged" / f"{run.run_id}-{secrets.token_hex(3)}"
        aside.parent.mkdir(exist_ok=True)
        move(run.folder, aside)
        return [f"{fault.fault}, so that run was moved to {aside} and made again."]

    def _add_prices(self, parts: Mapping[str, pd.DataFrame], staging: Path) -> list[str]:
        mended = []
        for name, part in parts.items():
            file = self.path / "prices" / name
            if holds(file, part):
                continue
            if file.exists():
                mended.append(f"{file} was damaged, and was written again.")
            file.parent.mkdir(exist_ok=True)
            write_file(staging / name, long_table(part))
            move(staging / name, file)
        return mended

    def _mark_format(self, staging: Path) -> list[str]:
        marker = self.path / "format.json"
        damaged = marker.exists()
        if damaged and _marked_version(marker) is not None:
            return []
        write_file(staging / marker.name, json.dumps({"version": FORMAT_VERSION}).encode())
        move(staging / marker.name, marker)
        return [f"{marker} was damaged, and was written again."] if damaged else []

    def _check_format(self) -> None:
        marker = self.path / "format.json"
        try:
            found = _marked_version(marker)
        except FileNotFoundError:
            return
        except NotADirectoryError:
            raise StoreError(f"{self.path} is not a folder. Correct store.path.") from None
        except OSError as error:
            raise StoreError(
                f"Cannot read {marker}: {error.strerror}. Correct its permissions, or store.path."
            ) from None
        if found is None:
            found = max((run.record["format_version"] for run in self.runs()), default=None)
            if found is None:
                remedy = "Restore that file, or point store.path at another folder."
                raise DamagedFileError(marker, remedy)
            fault = DamagedFileError(marker, "The next run writes it again.")
            self.warn(fault, "the store's format was read from its runs")
        if found > FORMAT_VERSION:
            raise StoreError(
                f"The store {self.path} has format {found}, and this trimtab reads up to "
                f"{FORMAT_VERSION}. Upgrade trimtab, or point store.path at another folder."
            )

    def _lock(self, name: str) -> FileLock:
        return FileLock(self.path / ".locks" / name)

    def _run(self, run_id: str) -> Run:
        return Run(self.path / "runs" / run_id)

    def _run_ids(self) -> list[str]:
        try:
            with os.scandir(self.path / "runs") as entries:
                return [e.name for e in entries if e.is_dir() and not e.name.startswith(".")]
        except FileNotFoundError:
            return []


def _marked_version(marker: Path) -> int | None:
    try:
        return int(json.loads(marker.read_bytes())["version"])
    except (ValueError, KeyError, TypeError):
        return None


def _replaceable_damage(run: Run) -> DamagedFileError | None:
    try:
        if not _BOOK_ENTRY.fullmatch(run.run_id):
            run.verify()
    except DamagedFileError as fault:
        return fault
    return None


def next_book_entry(book: str, head: Run | None) -> str:
    """The name of the run that follows `head`.

    Two runs that start from the same head want the same name and only one can have it, so a
    book cannot fork even where locks do not work.
    """
    return _book_entry(book, _number(head) + 1 if head else 1)


def _number(entry: Run) -> int:
    return int(entry.run_id.rpartition("-")[2])


def _book_entry(book: str, number: int) -> str:
    return f"book-{book}-{number:06d}"
