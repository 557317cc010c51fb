"""Tax lots, from a plain file or a broker's export. What is not known is never taken as zero."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from . import vocabulary
from .files.grid import text_columns
from .joining import Universe
from .origin import Origin, listing, quoted
from .positions.account import read_account
from .positions.export import Export, read_export
from .positions.rows import Row
from .tables import with_notes
from .values.date_forms import parse_date
from .values.dates import read_dates


def read_lots(path: Path, assets: Iterable[str], config: DataConfig | None = None) -> pd.DataFrame:
    """Columns `asset, quantity, acquired, basis`, and `account` if the file names any.

    `basis` is the lot's total, in the file's currency. If the file names that, so does a column
    `currency`.
    """
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    export = read_export(path, origin, universe, with_basis=True)
    for table in export.tables:
        if not table.find_all(vocabulary.BASIS + vocabulary.COST_PER_SHARE):
            raise origin.error(
                f"no column of cost was recognised. {table.describe_columns()} Name it basis if "
                "it is each lot's total, or cost per share."
            )
    names, lots, notes, left_out = [], [], list(export.notes), {}
    for name in export.chosen():
        account = read_account(export, name, universe, {})
        rows = export.rows(account.lots)
        left_out |= {row.asset: None for row in rows if row.asset not in universe.known}
        rows = [_known(row, origin) for row in rows if row.asset in universe.known]
        names += [name] * len(rows)
        notes += account.checked.notes
        lots += rows
    days, said = _dates(export, lots)
    columns = {
        "asset": pd.array([lot.asset for lot in lots], "str"),
        "quantity": np.array([lot.quantity for lot in lots], float),
        "acquired": days.astype("datetime64[us]"),
        "basis": np.array([lot.basis for lot in lots], float),
    }
    currencies = [lot.currency or lot.value_currency for lot in lots]
    for name, texts in (("account", names), ("currency", currencies)):
        columns |= {name: pd.array(texts, "str")} if any(texts) else {}
    if left_out:
        notes.append(f"{origin.name}: left out {listing(left_out, 50)}, as data.exclude asks.")
    if free := [str(lot.line) for lot in lots if lot.basis == 0]:
        notes.append(f"{origin.name}: the basis is 0 on lines {listing(free)}. Check that it is.")
    return with_notes(pd.DataFrame(columns), (*notes, *said))


def _known(lot: Row, origin: Origin) -> Row:
    if (written := parse_date(lot.acquired)) is None or written.form == "period":
        cell = f" ({quoted(lot.acquired)})" if lot.acquired else ""
        problem = f"has no date{cell}. Give each lot a line, with its date under `acquired`."
    elif not math.isfinite(lot.basis) or lot.basis < 0 < lot.quantity:
        problem = "has no known basis. Fill in what it cost, from your records or your broker."
    else:
        return lot
    raise origin.error(f"this lot of {lot.asset!r} {problem}", line=lot.line)


def _dates(export: Export, lots: list[Row]) -> tuple[np.ndarray, tuple[str, ...]]:
    if not lots:
        return np.array([], "datetime64[D]"), ()
    column = text_columns([[lot.acquired] for lot in lots], 1)
    lines = np.array([lot.line for lot in lots])
    table = replace(export.tables[0], names=("acquired",), columns=column, lines=lines)
    dates = read_dates(table, 0, past=True)
    for row in np.flatnonzero(dates.by_row() > np.datetime64("today") + 1)[:1]:
        problem = f"{quoted(lots[row].acquired)} is in the future. Correct it."
        raise export.origin.error(problem, line=lots[row].line)
    return dates.by_row(), dates.notes
