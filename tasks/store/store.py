"""The store's folder: publishing a run in one step, and finding runs again."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from ...data_contracts.schemas import FORMAT_VERSION
from .damage import DamagedFileError
from .files import StoreError, move, write_file, writing_to
from .prices import holds, long_table, yearly_parts
from .runs import NewRun, Run

_BOOK_ENTRY = re.compile(r"book-(?P<name>.+)-(?P<number>\d{6,})")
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

    def book_head(self, book: str) -> Run | None:
        """The run that last advanced a book. It is found by name, without opening any other."""
        entries = filter(None, map(_BOOK_ENTRY.fullmatch, self._run_ids()))
        numbers = [int(entry["number"]) for entry in entries if entry["name"] == book]
        if not numbers:
            return None
        head = self._run(_book_entry(book, max(numbers)))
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
        if not _BOOK_ENTRY.fullmatch(run.run_id):
            return None
        after = self._run(next_book_entry(run.record["book"], run))
        with suppress(DamagedFileError):
            return after if after.details.get("replaces") == run.run_id else None

    @contextmanager
    def book_lock(self, book: str) -> Iterator[None]:
        """Make other runs on this book wait. The system frees the lock if its holder dies."""
        lock = self._lock(f"book-{book}")
        with writing_to(self.path):
            try:
                lock.acquire(timeout=_BOOK_WAIT_SECONDS)
            except Timeout:
                raise StoreError(
                    f"Another run has held the book {book!r} in {self.path} for "
                    f"{_BOOK_WAIT_SECONDS} s. Let it finish or stop it, then run again."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def publish(self, run: NewRun) -> Run:
        """Write the run aside, then make it appear with one rename."""
        with writing_to(self.path), self._staging() as staging:
            mended = self._mark_format(staging)
            published = self._run(run.new_id())
            mended += self._make_room(published)
            parts = {} if run.prices is None else yearly_parts(run.prices)
            mended += self._add_prices(parts, staging)
            if mended:
                notes = [*run.details.get("notes", ()), *mended]
                run = replace(run, details={**run.details, "notes": notes})
            tables = run.arrow_tables(published.run_id, list(parts))
            _write_folder(staging / "run", tables, run.files)
            published.folder.parent.mkdir(exist_ok=True)
            move(staging / "run", published.folder)
        return self._run(published.run_id)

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

    def _make_room(self, run: Run) -> list[str]:
        """A damaged run gives way to the same run made again. It is kept, in `damaged`."""
        if not run.folder.exists():
            return []
        if not (fault := _replaceable_damage(run)):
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


def _write_folder(folder: Path, tables: dict[str, pa.Table], files: Mapping[str, bytes]) -> None:
    folder.mkdir()
    for name, table in tables.items():
        write_file(folder / f"{name}.parquet", table)
    for name, content in files.items():
        write_file(folder / name, content)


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
