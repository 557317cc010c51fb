"""The store's folder: publishing a run in one step, and finding runs again."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from ...data_contracts.schemas import FORMAT_VERSION
from .files import StoreError, move, write_file, writing_to
from .prices import long_table, yearly_parts
from .runs import NewRun, Run

_BOOK_ENTRY = re.compile(r"book-(?P<name>.+)-(?P<number>\d{6,})")
_BOOK_WAIT_SECONDS = 600


@dataclass(frozen=True)
class Store:
    """A folder of runs. Opening one creates nothing; the first write does."""

    path: Path

    def __post_init__(self) -> None:
        self._check_format()

    def runs(self) -> list[Run]:
        """Every run, oldest first."""
        return sorted(map(self._run, self._run_ids()), key=lambda run: run.record["created"])

    def find(self, run_id: str) -> Run | None:
        return self._run(run_id) if run_id in self._run_ids() else None

    def price_files(self, run: Run) -> list[Path]:
        return [self.path / "prices" / name for name in run.record["price_files"]]

    def book_head(self, book: str) -> Run | None:
        """The run that last advanced a book. It is found by name, without opening any other."""
        entries = filter(None, map(_BOOK_ENTRY.fullmatch, self._run_ids()))
        numbers = [int(entry["number"]) for entry in entries if entry["name"] == book]
        return self._run(_book_entry(book, max(numbers))) if numbers else None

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
            self._mark_format(staging)
            published = self._run(run.new_id())
            if published.folder.exists():
                raise StoreError(
                    f"Another process stored {published.run_id} first, so this run stored "
                    "nothing and issued no orders. Run again to carry on from it."
                )
            price_files = [] if run.prices is None else self._add_prices(run.prices, staging)
            tables = run.arrow_tables(published.run_id, price_files)
            _write_folder(staging / "run", tables, run.files)
            published.folder.parent.mkdir(exist_ok=True)
            move(staging / "run", published.folder)
        return published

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

    def _add_prices(self, prices: pd.DataFrame, staging: Path) -> list[str]:
        folder = self.path / "prices"
        folder.mkdir(exist_ok=True)
        parts = yearly_parts(prices)
        for name, part in parts.items():
            if not (folder / name).exists():
                write_file(staging / name, long_table(part))
                move(staging / name, folder / name)
        return list(parts)

    def _mark_format(self, staging: Path) -> None:
        marker = self.path / "format.json"
        if not marker.exists():
            write_file(staging / marker.name, json.dumps({"version": FORMAT_VERSION}).encode())
            move(staging / marker.name, marker)

    def _check_format(self) -> None:
        marker = self.path / "format.json"
        try:
            found = int(json.loads(marker.read_bytes())["version"])
        except FileNotFoundError:
            return
        except NotADirectoryError:
            raise StoreError(f"{self.path} is not a folder. Correct store.path.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"Cannot read the store's format from {marker} ({error}). "
                "Restore that file, or point store.path at another folder."
            ) from None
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
    return _book_entry(book, int(head.run_id.rpartition("-")[2]) + 1 if head else 1)


def _book_entry(book: str, number: int) -> str:
    return f"book-{book}-{number:06d}"
