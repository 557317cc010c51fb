"""SQL over the store, for reading only."""

from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

from ...data_contracts.schemas import PRICES, TABLES
from ...engine.errors import InputError
from .damage import DamagedFileError, dataset, read_table
from .runs import Run
from .store import Store

# The views are handed over as Arrow data sets, so DuckDB itself needs no file and no network.
# The order matters: sealing leaves the spill folder readable, unless there is none by then.
_SEALED = {
    "autoinstall_known_extensions": "false",
    "autoload_known_extensions": "false",
    "python_enable_replacements": "false",
    "temp_directory": "''",
    "enable_external_access": "false",
    "lock_configuration": "true",
}
_SCHEMAS = {"prices": PRICES, **TABLES}
_OF_ACCOUNTS_RUNS = ("account_orders", "account_exchanges", "account_lot_sales")
_FAULTS_OF_THE_SQL = (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException)
_LEFT_OUT = "its rows are left out"


class QueryError(InputError):
    """A statement is not a query, or DuckDB cannot run it."""


def query(store: Store, sql: str) -> pa.Table:
    """The result of one reading statement over the store's views.

    Damaged files are left out, and named in `store.warnings`.
    """
    # One listing serves all views, so that a run published meanwhile is in all or in none.
    runs = store.runs()
    replaced = {run.details.get("replaces") for run in runs} - {None}
    files = _files(store, runs, replaced)
    try:
        try:
            return _execute(sql, files, replaced)
        except _FAULTS_OF_THE_SQL:
            raise
        except (duckdb.Error, pa.ArrowException, OSError):
            # Reading every file whole is slow, so it waits until one has failed.
            whole = {
                view: [file for file in listed if _is_whole(store, file, view)]
                for view, listed in files.items()
            }
            return _execute(sql, whole, replaced)
    except duckdb.Error as error:
        raise QueryError(f"{error}\nThe views are {', '.join(_SCHEMAS)}.") from None


def _execute(sql: str, files: dict[str, list[Path]], replaced: set[Any]) -> pa.Table:
    with duckdb.connect() as connection:
        for name, value in _SEALED.items():
            connection.execute(f"SET {name} = {value}")
        sql = _reading_only(connection, sql)
        for view, listed in files.items():
            rows = dataset(listed, _SCHEMAS[view])
            if view == "runs":
                rows = _marked(rows.to_table(), replaced)
            elif view in _OF_ACCOUNTS_RUNS and replaced:
                rows = rows.filter(~ds.field("member_run_id").isin(list(replaced)))
            connection.register(view, rows)
        return connection.sql(sql).to_arrow_table()


def _marked(runs: pa.Table, replaced: set[Any]) -> pa.Table:
    pairs = zip(runs["run_id"].to_pylist(), runs["status"].to_pylist(), strict=True)
    statuses = ["replaced" if run_id in replaced else status for run_id, status in pairs]
    place = runs.schema.get_field_index("status")
    return runs.set_column(place, "status", pa.array(statuses, pa.string()))


def _reading_only(connection: duckdb.DuckDBPyConnection, sql: str) -> str:
    match [statement.type for statement in connection.extract_statements(sql)]:
        case [duckdb.StatementType.SELECT]:
            return sql
        case [duckdb.StatementType.MULTI]:
            # Any statement that holds a PIVOT has this type. Only a query can be a subquery.
            return f"FROM ({sql.strip().rstrip(';')}\n)"
    raise QueryError(
        "A query is one reading statement, such as SELECT, DESCRIBE or SHOW TABLES. "
        "To save a result, use --format csv and redirect it."
    )


def _files(store: Store, runs: list[Run], replaced: set[Any]) -> dict[str, list[Path]]:
    """Of a run that was replaced, only its record and its checks are shown."""
    priced = [run for run in runs if run.record["price_files"]]
    listed = {"prices": store.price_files(priced[-1]) if priced else []}
    for view in TABLES:
        name = f"{view}.parquet"
        shown = [run for run in runs if view in ("runs", "checks") or run.run_id not in replaced]
        listed[view] = [run.folder / name for run in shown if view == "runs" or name in run.files]
    return {
        view: [file for file in files if file.exists() or _is_whole(store, file, view)]
        for view, files in listed.items()
    }


def _is_whole(store: Store, file: Path, view: str) -> bool:
    try:
        read_table(file, _SCHEMAS[view])
    except DamagedFileError as fault:
        store.warn(fault, _LEFT_OUT)
        return False
    return True
