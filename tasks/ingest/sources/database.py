"""A DuckDB table or query, opened for reading only."""

from typing import Any

import duckdb
import pyarrow as pa

from ....data_contracts.config.data import DataConfig, DuckDBSource
from ....data_contracts.config.redaction import redact
from ....engine.errors import InputError
from .. import limits
from ..files.opening import typed_table
from ..market.panel import Panel
from ..market.reading import read_panel
from ..origin import Origin, TransientError

# An extension would be downloaded from the network without the user's asking.
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


def read_database(source: DuckDBSource, config: DataConfig) -> tuple[Panel, dict[str, str]]:
    name = "the DuckDB query" if source.database is None else source.database.name
    origin = Origin(name, config)
    table = typed_table(_fetch(source, origin), origin)
    panel = read_panel(table, source.values, source.table or "asset", config.aliases)
    return panel, {f"duckdb:{source.database or ''}": panel.digest()}


def _fetch(source: DuckDBSource, origin: Origin) -> pa.Table:
    if source.database is not None and not source.database.is_file():
        raise InputError(f"{source.database} does not exist. Paths are relative to the config.")
    try:
        with duckdb.connect(
            source.database or ":memory:", read_only=source.database is not None, config=_SETTINGS
        ) as connection:
            connection.execute("SET file_search_path = ?", [str(source.folder)])
            # Otherwise the dates of zoned timestamps would depend on the machine.
            connection.execute("SET TimeZone = 'UTC'")
            return _collect(connection.sql(_statement(source, origin)), origin)
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        if "lock" in str(error).lower() and isinstance(error, duckdb.IOException):
            raise TransientError(
                f"{origin.name} is locked by a process that writes to it. Run again when it ends."
            ) from error
        problem = redact(str(error), quoting=source.query or "")
        raise origin.error(f"{problem}\nCheck [data.duckdb] in the config.") from None


def _statement(source: DuckDBSource, origin: Origin) -> str:
    if source.table is not None:
        parts = (part.replace('"', '""') for part in source.table.split("."))
        return "SELECT * FROM " + ".".join(f'"{part}"' for part in parts)
    query = source.query or ""
    # A read-only connection still lets COPY overwrite files.
    kinds = [statement.type for statement in duckdb.extract_statements(query)]
    if kinds != [duckdb.StatementType.SELECT]:
        raise origin.error("data.duckdb.query must be one SELECT statement.")
    return query


def _collect(result: duckdb.DuckDBPyRelation, origin: Origin) -> pa.Table:
    reader = result.to_arrow_reader(1 << 17)
    batches, rows = [], 0
    for batch in reader:
        batches.append(batch)
        rows += batch.num_rows
        origin.check_limit(rows, limits.ROWS, "rows")
        origin.check_limit(rows * batch.num_columns, limits.CELLS, "cells")
    return pa.Table.from_batches(batches, reader.schema)
