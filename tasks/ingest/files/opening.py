"""The one door through which every file is read."""

import hashlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .. import limits
from ..origin import Origin
from ..values.labels import clean_label
from .content import read_bytes, unpack
from .delimited import read_delimited
from .grid import Grid
from .table import Table
from .workbook import read_workbook

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_file(path: Path, origin: Origin) -> tuple[Grid | Table, str]:
    """A file's cells, and the SHA-256 of the very bytes that they came from."""
    data = read_bytes(path, origin)
    digest = hashlib.sha256(data).hexdigest()
    data = unpack(data, origin)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, origin), digest
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, origin), digest
    return read_delimited(data, origin), digest


def typed_table(table: pa.Table, origin: Origin) -> Table:
    """A table from a source with its own names and types."""
    if not table.num_rows:
        raise origin.error("it has no rows of data.")
    names = tuple(
        "" if name.startswith("__index_level_") else clean_label(name)
        for name in table.column_names
    )
    columns = [_plain(column) for column in table.columns]
    return Table(origin, names, columns, np.arange(1, table.num_rows + 1, dtype=np.int32))


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type in (pa.large_string(), pa.string_view(), pa.null()):
        return column.cast(pa.string())
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return pa.chunked_array([column.to_pandas().dt.end_time.dt.normalize()])
    return column


def _read_parquet(data: bytes, origin: Origin) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        origin.check_limit(about.num_rows, limits.ROWS, "rows")
        origin.check_limit(about.num_rows * about.num_columns, limits.CELLS, "cells")
        origin.check_limit(size, limits.DECOMPRESSED_BYTES, "bytes once decompressed")
        return typed_table(file.read(), origin)
    except (pa.ArrowException, OSError) as error:
        raise origin.error(f"it is damaged or cut short ({error}). Write it again.") from None
