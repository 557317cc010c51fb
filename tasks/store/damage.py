"""Reading stored files, so that damage is noticed and named."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from .files import StoreError

_CHECKED = ds.ParquetFileFormat(
    default_fragment_scan_options=ds.ParquetFragmentScanOptions(page_checksum_verification=True)
)


class DamagedFileError(StoreError):
    """A stored file is missing, or is not what was written."""

    def __init__(self, path: Path, remedy: str = "") -> None:
        super().__init__(path, remedy)
        self.path, self.remedy = path, remedy or _remedy(path)
        self.fault = f"{path} is {'damaged or unreadable' if path.exists() else 'missing'}"

    def __str__(self) -> str:
        return f"{self.fault}. {self.remedy}"

    def warning(self, consequence: str) -> str:
        return f"{self.fault}, so {consequence}. {self.remedy}"


def dataset(files: Iterable[Path], schema: pa.Schema) -> ds.Dataset:
    """Opens no file yet. A column that a file lacks reads as null."""
    return ds.dataset([str(file) for file in files], schema, _CHECKED)


def read_table(path: Path, schema: pa.Schema) -> pa.Table:
    try:
        with pq.ParquetFile(
            pa.BufferReader(path.read_bytes()), page_checksum_verification=True
        ) as file:
            table = _in_schema(file.read(use_threads=False), schema)
        table.validate(full=True)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise DamagedFileError(path) from error
    # No empty table is stored, and every version wrote the first column.
    if not len(table) or table.column(0).null_count:
        raise DamagedFileError(path)
    return table


def _in_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """As a data set reads it, which takes longer to set up than a small file takes to read."""
    if table.schema == schema:
        return table
    present = set(table.column_names)
    columns = [
        table[column.name] if column.name in present else pa.nulls(len(table), column.type)
        for column in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _remedy(path: Path) -> str:
    if path.parent.name == "prices":
        return "The next run that stores the same prices writes it again."
    return f"Restore it from a backup, or move {path.parent} out of the store to do without it."
