"""A file's bytes: found, bounded, hashed and decompressed. Formats are told by content."""

import bz2
import glob
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from ....engine.errors import InputError
from .. import limits
from ..origin import Origin, TransientError, listing

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".ods")
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
# zipfile raises RuntimeError for a password, and its subclass for an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CHUNK = 1 << 24


def expand(path: Path) -> list[Path]:
    """The file itself, the tables in a folder, or the matches of a glob."""
    if path.is_dir():
        found = [file for file in path.iterdir() if stem(file) != file.name]
    elif not path.exists() and glob.has_magic(str(path)):
        # The config's own folder may have brackets in its name.
        root = next(folder for folder in path.parents if folder.is_dir())
        found = list(root.glob(str(path.relative_to(root))))
    else:
        return [path]
    files = sorted(f for f in found if f.is_file() and not f.name.startswith((".", "~$")))
    if not files:
        raise InputError(f"{path} has no data files ({', '.join(_TABLE_SUFFIXES)}).")
    if len(files) > limits.FILES:
        raise InputError(f"{path} has more than the limit of {limits.FILES:,} files.")
    return files


def stem(path: Path) -> str:
    """The name without its format's endings: `BRK.B.csv.gz` gives `BRK.B`."""
    for suffixes in (_PACKED_SUFFIXES, _TABLE_SUFFIXES):
        if path.suffix.lower() in suffixes:
            path = Path(path.stem)
    return path.name


def hash_file(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    return hashlib.sha256(read_bytes(path, Origin.of_table(path, None))).hexdigest()


def read_bytes(path: Path, origin: Origin) -> bytes:
    try:
        before = path.stat()
        if not path.is_file():
            raise InputError(f"{path} is not a file.")
        origin.check_limit(before.st_size, limits.FILE_BYTES, "bytes")
        data = path.read_bytes()
        after = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist.{_near_file(path)}") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission is denied.") from None
    except OSError as error:
        raise TransientError(f"{path} cannot be read: {error.strerror}.") from error
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise TransientError(f"{path} changed while it was read. Run again once it is written.")
    return data


def _near_file(path: Path) -> str:
    names = [file.name for file in path.parent.glob("*")]
    near = get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {near[0]}?" if near else " Paths are relative to the config's folder."


def unpack(data: bytes, origin: Origin) -> bytes:
    """The table inside a compressed file. Anything else, a workbook too, is returned as it is."""
    try:
        for magic, open_stream in _STREAMS.items():
            if data.startswith(magic):
                return _drain(open_stream(io.BytesIO(data)), len(data), origin)
        if data.startswith(b"PK\x03\x04"):
            return _unzip(data, origin)
    except _DAMAGE as error:
        raise origin.error(
            f"it is damaged, cut short or locked ({error}). Download or save it again."
        ) from None
    return data


def _unzip(data: bytes, origin: Origin) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return data
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        names = listing(member.filename for member in members)
        raise origin.error(
            f"it holds {len(members)} files ({names}). Unpack it, and name the folder or one file."
        )
    origin.check_limit(members[0].file_size, limits.DECOMPRESSED_BYTES, "bytes once decompressed")
    return _drain(archive.open(members[0]), len(data), origin)


def _drain(stream: Any, packed_size: int, origin: Origin) -> bytes:
    by_ratio = max(limits.RATIO_APPLIES_FROM, limits.COMPRESSION_RATIO * packed_size)
    limit = min(limits.DECOMPRESSED_BYTES, by_ratio)
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(_CHUNK):
            origin.check_limit(unpacked.tell() + len(chunk), limit, "bytes once decompressed")
            unpacked.write(chunk)
    return unpacked.getvalue()
