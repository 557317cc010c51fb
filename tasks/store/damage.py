"""Reading stored files, so that damage is noticed and named."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds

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
        table = dataset([path], schema).to_table()
        table.validate(full=True)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise DamagedFileError(path) from error
    # No empty table is stored, and every version wrote the first column.
    if not len(table) or table.column(0).null_count:
        raise DamagedFileError(path)
    return table


def _remedy(path: Path) -> str:
    if path.parent.name == "prices":
        return "The next run that stores the same prices writes it again."
    return f"Restore it from a backup, or move {path.parent} out of the store to do without it."
