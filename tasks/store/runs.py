"""A run on its way into the store, and a run read back from it."""

import hashlib
import json
import platform
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa

from ...data_contracts.config import Config
from ...data_contracts.config.redaction import redact, redact_settings
from ...data_contracts.schemas import FORMAT_VERSION, TABLES
from .damage import DamagedFileError, read_table

ORDERS_FILE = "orders.csv"

_PACKAGES = (
    *("trimtab", "numpy", "scipy", "numba", "clarabel"),
    *("pandas", "pyarrow", "duckdb", "great_expectations", "prefect"),
)
_JSON_COLUMNS = ("config", "inputs", "versions", "details")


@dataclass(frozen=True)
class NewRun:
    """Everything that one run stores.

    Attributes:
        status: "completed", "refused" (by a contract) or "infeasible".
        tables: By view name, each without its `run_id` column.
        files: Other files of the run's folder, by name.
        prices: The ingested prices, dates x assets.
        inputs: A hash of each input.
        details: What the summary and the report say beyond the tables; plain JSON values.
        run_id: Given where a run must not be stored twice; otherwise made from the time.
    """

    kind: str
    config: Config
    status: str = "completed"
    message: str = ""
    as_of: date | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    prices: pd.DataFrame | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    book: str | None = None
    run_id: str = ""

    def new_id(self) -> str:
        now = datetime.now(UTC)
        return self.run_id or f"{now:%Y%m%dT%H%M%S}-{self.kind}-{secrets.token_hex(3)}"

    def arrow_tables(self, run_id: str, price_files: list[str]) -> dict[str, pa.Table]:
        """The run's rows of each view in which it has any."""
        record = pa.Table.from_pylist([self._record(run_id, price_files)], TABLES["runs"])
        return {"runs": record} | {
            name: _conformed(name, frame, run_id)
            for name, frame in self.tables.items()
            if len(frame)
        }

    def _record(self, run_id: str, price_files: list[str]) -> dict[str, Any]:
        return {
            "run_id": run_id,
            "kind": self.kind,
            "status": self.status,
            "message": redact(self.message),
            "created": datetime.now(UTC).replace(tzinfo=None),
            "as_of": self.as_of,
            "book": self.book,
            "format_version": FORMAT_VERSION,
            "config": _without_secrets(self.config.model_dump_json()),
            "inputs": json.dumps(dict(self.inputs)),
            "versions": json.dumps(package_versions()),
            "details": json.dumps({**self.details, "files": self._file_list()}),
            "price_files": price_files,
        }

    def _file_list(self) -> dict[str, str | None]:
        """Parquet files carry their own checksums."""
        tables = {f"{name}.parquet": None for name, frame in self.tables.items() if len(frame)}
        return tables | {name: _checksum(content) for name, content in self.files.items()}


@dataclass(frozen=True)
class Run:
    """A stored run. Its folder never changes."""

    folder: Path
    stored: ClassVar[bool] = True

    @cached_property
    def record(self) -> dict[str, Any]:
        """The run's row in the view `runs`, with its JSON columns parsed."""
        row = self._read("runs").to_pylist()[0]
        try:
            return row | {name: json.loads(row[name]) for name in _JSON_COLUMNS}
        except (TypeError, ValueError) as error:
            raise DamagedFileError(self.folder / "runs.parquet") from error

    @cached_property
    def files(self) -> Mapping[str, str | None]:
        """The files written beside the run's record, with the checksums that were recorded."""
        if "files" in self.details:
            return self.details["files"]
        # Early runs kept no list. These are the files that such a run is known to have had.
        names = {path.name for path in self.folder.glob("*.parquet")} - {"runs.parquet"}
        if self.status == "completed" and self.kind in ("backtest", "rebalance"):
            names.add("ledger.parquet")
        if self.kind == "rebalance" and names & {"solves.parquet", "orders.parquet"}:
            names.add(ORDERS_FILE)
        return dict.fromkeys(names)

    @property
    def run_id(self) -> str:
        return self.folder.name

    @property
    def store_path(self) -> Path:
        return self.folder.parents[1]

    @property
    def kind(self) -> str:
        return self.record["kind"]

    @property
    def status(self) -> str:
        return self.record["status"]

    @property
    def as_of(self) -> date:
        """The last date of the run's data or ledger."""
        return self.record["as_of"]

    @property
    def details(self) -> dict[str, Any]:
        return self.record["details"]

    def table(self, name: str) -> pd.DataFrame:
        """The run's rows of a view, without `run_id`; empty where it has none."""
        return self._read(name).drop_columns("run_id").to_pandas(date_as_object=False)

    def read_file(self, name: str) -> bytes:
        """A file other than a table, as it was written."""
        path = self.folder / name
        try:
            content = path.read_bytes()
        except OSError as error:
            raise DamagedFileError(path) from error
        if self.files.get(name) not in (None, _checksum(content)):
            raise DamagedFileError(path)
        return content

    def verify(self, tables: bool = True) -> None:
        """Raise `DamagedFileError` unless all is whole. An order list can be written again."""
        for name in self.files.keys() - {ORDERS_FILE}:
            view = name.removesuffix(".parquet")
            if view == name:
                self.read_file(name)
            elif tables and view in TABLES:
                self._read(view)

    def _read(self, name: str) -> pa.Table:
        path = self.folder / f"{name}.parquet"
        if name != "runs" and not path.exists() and path.name not in self.files:
            return TABLES[name].empty_table()
        return read_table(path, TABLES[name])


@dataclass(frozen=True)
class UnstoredRun(Run):
    """A dry run: it reads like a stored one, from memory."""

    tables: Mapping[str, pa.Table]
    stored: ClassVar[bool] = False

    @classmethod
    def of(cls, run: NewRun) -> "UnstoredRun":
        return cls(run.config.store.path / "runs" / "dry-run", run.arrow_tables("dry-run", []))

    def _read(self, name: str) -> pa.Table:
        return self.tables.get(name, TABLES[name].empty_table())


def _conformed(name: str, frame: pd.DataFrame, run_id: str) -> pa.Table:
    """A frame as its view's Arrow table. A missing column is a fault, not a column of nulls."""
    schema = TABLES[name]
    columns = [pa.repeat(run_id, len(frame))]
    for column in list(schema)[1:]:
        columns.append(pa.array(frame[column.name], from_pandas=True).cast(column.type))
    return pa.table(columns, schema=schema)


def _without_secrets(config: str) -> str:
    if redact(config) == config:
        return config
    return json.dumps(redact_settings(json.loads(config)))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
