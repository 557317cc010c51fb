"""Writes that survive a kill or a power cut: a file or folder appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError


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
    with path.open("wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            pq.write_table(content, file, compression="zstd", write_page_checksum=True)
        file.flush()
        os.fsync(file.fileno())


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
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
