"""SQL over the store, for reading only."""

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

from ...data_contracts.schemas import PRICES, TABLES
from ...engine.errors import InputError
from .store import Store

# The views are handed over as Arrow data sets, so DuckDB itself needs no file and no network.
_SEALED = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_access": False,
    "python_enable_replacements": False,
    "lock_configuration": True,
}


class QueryError(InputError):
    """A statement is not a query, or DuckDB cannot run it."""


def query(store: Store, sql: str) -> pa.Table:
    """The result of one reading statement over the store's views."""
    with duckdb.connect(config={**_SEALED}) as connection:
        try:
            sql = _reading_only(connection, sql)
            for name, view in _views(store).items():
                connection.register(name, view)
            return connection.sql(sql).to_arrow_table()
        except duckdb.Error as error:
            raise QueryError(f"{error}\nThe views are prices, {', '.join(TABLES)}.") from None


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


def _views(store: Store) -> dict[str, ds.Dataset]:
    # One listing serves all views, so that a run published meanwhile is in all or in none.
    runs = store.runs()
    priced = [run for run in runs if run.record["price_files"]]
    prices = store.price_files(priced[-1]) if priced else []
    views = {"prices": ds.dataset([str(file) for file in prices], PRICES, "parquet")}
    for name, schema in TABLES.items():
        files = (run.folder / f"{name}.parquet" for run in runs)
        views[name] = ds.dataset([str(file) for file in files if file.exists()], schema, "parquet")
    return views
