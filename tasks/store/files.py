"""Writes that survive a kill or a power cut: a file or folder appears whole or not at all."""

import ctypes
import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError

_FEW_ROWS, _MANY_ROWS = 1000, 50_000


class StoreError(InputError):
    """The store cannot be read or written."""


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn the system's refusal, such as a full disk, into an error that names the place."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise StoreError(
            f"Cannot write to {place}: {reason}. Nothing already stored was changed. "
            "Free some space or correct the path and its permissions, then run again."
        ) from error


def write_file(path: Path, content: bytes | pa.Table) -> None:
    """Write bytes, or a table as Parquet, through to the disk."""
    _write(path, content, sync=True)


def write_folders(folders: Mapping[Path, Mapping[str, bytes | pa.Table]]) -> None:
    """Make new folders of files on one disk, and see them through to it."""
    at_once = len(folders) > 1 and _syncfs() is not None
    with ExitStack() as stack:
        # Opened first, since it reports only the faults of writes that come after that.
        disk = stack.enter_context(_opened(next(iter(folders)).parent)) if at_once else None
        # Arrow encodes without Python's lock, so a batch can use every core.
        each = stack.enter_context(ThreadPoolExecutor(pa.cpu_count())).map if at_once else map
        list(each(partial(_write_folder, sync=not at_once), folders, folders.values()))
        if disk is not None:
            _sync_disk(disk)


def _write_folder(folder: Path, files: Mapping[str, bytes | pa.Table], sync: bool) -> None:
    folder.mkdir()
    for name, content in files.items():
        _write(folder / name, content, sync)
    if sync:
        _sync_folder(folder)


def move_folders(moves: Mapping[Path, Path]) -> None:
    """Rename folders that `write_folders` made into one parent, durably."""
    for source, target in moves.items():
        os.replace(source, target)
    for parent in {target.parent for target in moves.values()}:
        with suppress(OSError):  # As in `move`.
            _sync_folder(parent)


def _write(path: Path, content: bytes | pa.Table, sync: bool) -> None:
    with path.open("wb") as file:
        file.write(content if isinstance(content, bytes) else _as_parquet(content))
        if sync:
            file.flush()
            os.fsync(file.fileno())


def _as_parquet(table: pa.Table) -> pa.Buffer:
    """Dictionaries and statistics of a few rows cost more time and space than they save."""
    is_long, sink = len(table) > _FEW_ROWS, pa.BufferOutputStream()
    labels: Any = is_long and [field.name for field in table.schema if field.type != pa.float64()]
    pq.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=labels,
        write_statistics=len(table) > _MANY_ROWS,
        store_schema=False,
        write_page_checksum=True,
    )
    return sink.getvalue()


def replace_file(path: Path, content: bytes) -> None:
    """Put a file in place in one step, over any that is there."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    with writing_to(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_file(draft, content)
            move(draft, path)
        finally:
            with suppress(OSError):
                draft.unlink()


def move(source: Path, target: Path) -> None:
    """Rename durably. A folder is never moved over one that has content."""
    if source.is_dir():
        _sync_folder(source)
    os.replace(source, target)
    # Readers already see the target, so this must not report that nothing was written.
    with suppress(OSError):
        _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    if os.name != "posix":  # Windows cannot open a folder, and journals renames itself.
        return
    with _opened(folder) as descriptor:
        os.fsync(descriptor)


def _sync_disk(descriptor: int) -> None:
    """One call for a whole file system, where each file's own would wait for the disk."""
    if _syncfs()(descriptor):
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))


@cache
def _syncfs() -> Any:
    """Only Linux has it, and Python's `os` does not offer it."""
    library = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None
    return getattr(library, "syncfs", None)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
