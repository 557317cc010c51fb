"""A run on its way into the store, and a run read back from it."""

import hashlib
import json
import platform
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import cache, cached_property, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa

from ...data_contracts.config import Config
from ...data_contracts.config.redaction import names_a_secret, redact, redact_settings
from ...data_contracts.schemas import FORMAT_VERSION, LOCAL_COLUMNS, TABLES
from .damage import DamagedFileError, read_table

ORDERS_FILE = "orders.csv"

Rows = pd.DataFrame | pa.Table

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
    tables: Mapping[str, Rows] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    prices: pd.DataFrame | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    book: str | None = None
    run_id: str = ""

    def new_id(self) -> str:
        return self.run_id or timed_id(self.kind)

    def noting(self, notes: Sequence[str]) -> "NewRun":
        if not notes:
            return self
        notes = [*self.details.get("notes", ()), *notes]
        return replace(self, details={**self.details, "notes": notes})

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
    """A stored run. Its folder never changes.

    Attributes:
        in_memory: All its tables, where it has just been made, so that none need be read back.
    """

    folder: Path
    in_memory: Mapping[str, pa.Table] | None = field(default=None, compare=False, repr=False)
    stored: ClassVar[bool] = True

    @cached_property
    def record(self) -> dict[str, Any]:
        """The run's row in the view `runs`, with its JSON columns parsed."""
        row = self.arrow("runs").to_pylist()[0]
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
    def order_files(self) -> list[str]:
        """Those that are made from the run's tables, for the user to take away."""
        return [name for name in self.files if name.endswith(".csv")]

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

    @property
    def is_on_paper(self) -> bool:
        """It followed no broker's export."""
        return self.details.get("positions") is None

    def table(self, name: str) -> pd.DataFrame:
        """The run's rows of a view, without `run_id`; empty where it has none."""
        return self.arrow(name).drop_columns("run_id").to_pandas(date_as_object=False)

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
        """Raise `DamagedFileError` unless all is whole. An order file can be written again."""
        for name in self.files.keys() - self.order_files:
            view = name.removesuffix(".parquet")
            if view == name:
                self.read_file(name)
            elif tables and view in TABLES:
                self.arrow(view)

    def arrow(self, name: str) -> pa.Table:
        """The run's rows of a view, with all its columns."""
        if self.in_memory is not None:
            return _widened(self.in_memory[name], name) if name in self.in_memory else _empty(name)
        path = self.folder / f"{name}.parquet"
        if name != "runs" and not path.exists() and path.name not in self.files:
            return _empty(name)
        return read_table(path, TABLES[name])


@dataclass(frozen=True)
class UnstoredRun(Run):
    """A dry run: it reads like a stored one, from memory."""

    stored: ClassVar[bool] = False

    @classmethod
    def of(cls, run: NewRun) -> "UnstoredRun":
        return cls(run.config.store.path / "runs" / "dry-run", run.arrow_tables("dry-run", []))


def timed_id(kind: str) -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{kind}-{secrets.token_hex(3)}"


def _conformed(name: str, rows: Rows, run_id: str) -> pa.Table:
    """As its view's Arrow table. A missing column is a fault, not a column of nulls."""
    if isinstance(rows, pd.DataFrame):
        given = {label: column.values for label, column in rows.items()}
    else:
        given = dict(zip(rows.column_names, rows.columns, strict=True))
    schema, kinds = _layout(name, given.keys() >= set(LOCAL_COLUMNS))
    columns = [_as_arrow(given[label], kind) for label, kind in kinds]
    owner = pa.repeat(pa.scalar(run_id, pa.string()), len(rows))
    return pa.Table.from_arrays([owner, *columns], schema=schema)


@cache
def _layout(name: str, has_local_prices: bool) -> tuple[pa.Schema, list[tuple[str, pa.DataType]]]:
    """The schema of a view's file, and its columns after `run_id`."""
    absent = LOCAL_COLUMNS if name.endswith("orders") and not has_local_prices else ()
    columns = [column for column in TABLES[name] if column.name not in absent]
    return pa.schema(columns), [(column.name, column.type) for column in columns[1:]]


def _as_arrow(values: Any, kind: pa.DataType) -> Any:
    if isinstance(values, pa.ChunkedArray):
        array = values
    elif hasattr(values, "__arrow_array__"):
        array = values.__arrow_array__()
    else:
        is_days = values.dtype.kind == "M" and kind == pa.date32()
        array = pa.array(values.astype("datetime64[D]") if is_days else values, from_pandas=True)
    return array if array.type == kind else array.cast(kind)


def _widened(table: pa.Table, name: str) -> pa.Table:
    for column in list(TABLES[name])[table.num_columns :]:
        table = table.append_column(column, pa.nulls(len(table), column.type))
    return table


@cache
def _empty(name: str) -> pa.Table:
    return TABLES[name].empty_table()


def _without_secrets(config: str) -> str:
    """Searched a setting at a time, since the accounts of a sweep share nearly all of theirs."""
    if not any(map(_has_secret, config.split(',"'))):
        return config
    return json.dumps(redact_settings(json.loads(config)))


@lru_cache(maxsize=4096)
def _has_secret(setting: str) -> bool:
    return redact(setting) != setting or any(map(names_a_secret, setting.split('"')))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
