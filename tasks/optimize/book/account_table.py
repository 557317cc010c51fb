"""A table of accounts: a row for each, and a column for each key that accounts set."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from ....data_contracts.config.data import DataConfig
from ....data_contracts.config.operations import is_shared
from ...ingest.files.grid import Grid, Table
from ...ingest.files.opening import open_file
from ...ingest.origin import Origin, quoted
from ...ingest.values.labels import clean_label, read_labels
from ...ingest.values.number_forms import is_number
from ...ingest.values.numbers import BASIS_POINTS, PLAIN, read_numbers
from ...ingest.vocabulary import fold

MODEL = "model"

_ACCOUNT = ("account", "accountnumber", "accountid")
_FOR_THE_USER = ("name", "note", "notes")
_TEXT_KEYS = (MODEL, "book.name", "book.positions", "orders.account")
_LIST = re.compile(r"constraints\.do_not_\w+")
_FILE = re.compile(r".+\.(csv|tsv|txt|xlsx?|ods|parquet)", re.IGNORECASE)


def read_account_table(path: Path, config: DataConfig) -> dict[str, dict[str, Any]]:
    """Each account's dotted keys and `model`, in the file's order. A blank cell sets nothing."""
    table = _every_row(open_file(path, Origin.of_table(path, config))[0])
    if (named := table.find(_ACCOUNT)) is None:
        raise table.origin.error(f"it has no column 'account'. {table.describe_columns()}")
    cells = {key: _values(table, column, key) for key, column in _keys(table, named).items()}
    accounts: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(read_labels(table, named)):
        if not name or name in accounts:
            fault = f"{quoted(name)} has a second row" if name else "this row names no account"
            raise table.origin.error(f"{fault}. Give each one row.", line=int(table.lines[row]))
        accounts[name] = {key: own[row] for key, own in cells.items() if own[row] != ""}
    return accounts


def _every_row(source: Grid | Table) -> Table:
    """An account that sets nothing looks like a title or a footer, so none is looked for."""
    if isinstance(source, Table):
        return source
    rows = np.flatnonzero(source.filled(np.arange(len(source))))
    if len(rows) < 2:
        raise source.origin.error("it needs a header, and a row for each account.")
    names = [clean_label(name) for name in source.rows(rows[:1])[0]]
    return source.table(int(rows[0]), names, rows[1:])


def _keys(table: Table, named: int) -> dict[str, int]:
    """A column that was passed over could be a restriction, so each must be understood."""
    keys: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if column == named or fold(name) in _FOR_THE_USER or (not name and table.is_blank(column)):
            continue
        key = MODEL if fold(name) == MODEL else name
        if key != MODEL and "." not in key:
            raise table.origin.error(
                f"{table.title(column)} is no key. Write a key with its section, such as "
                "constraints.do_not_sell. The other columns are account, model, name and notes."
            )
        if key in keys:
            raise table.origin.error(f"it has the column {key} twice. Remove one.")
        if is_shared(key):
            raise table.origin.error(f"{key} is shared by all accounts. Set it in the config.")
        keys[key] = column
    return keys


def _values(table: Table, column: int, key: str) -> list[Any]:
    texts = read_labels(table, column)
    if key in _TEXT_KEYS:
        return texts
    is_list = bool(_LIST.fullmatch(key))
    values = [
        _written(text, is_list, table, int(line))
        for text, line in zip(texts, table.lines, strict=True)
    ]
    numeric = np.array([not is_list and is_number(text) for text in texts])
    if numeric.any():
        unit = BASIS_POINTS if key.endswith("bps") else PLAIN
        numbers = read_numbers(table.only(numeric), [column], unit)[:, 0].tolist()
        for row in np.flatnonzero(numeric).tolist():
            values[row] = int(numbers[row]) if numbers[row].is_integer() else numbers[row]
    return values


def _written(text: str, is_list: bool, table: Table, line: int) -> Any:
    """A value as TOML writes it, symbols with a separator between them, or plain text."""
    if text.startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            problem = f'{quoted(text)} is not TOML such as ["A", "B"] or {{ A = 0.6, B = 0.4 }}.'
            raise table.origin.error(problem, line=line) from None
    if not (is_list and text) or _FILE.fullmatch(text):
        return text
    parts = re.split("[;,]", text) if re.search("[;,]", text) else text.split()
    return [symbol for part in parts if (symbol := part.strip())]
