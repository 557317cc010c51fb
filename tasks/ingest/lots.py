"""Tax lots, from a plain file or a broker's export. What is not known is never taken as zero."""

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
from .positions.rows import Columns
from .tables import with_notes
from .values.date_forms import parse_date
from .values.dates import read_dates

_FIELDS = ("line", "asset", "quantity", "acquired", "basis", "currency", "value_currency")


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
    accounts = {name: read_account(export, name, universe, {}) for name in export.chosen()}
    notes = [*export.notes, *(note for each in accounts.values() for note in each.checked.notes)]
    places = np.concatenate([account.lots for account in accounts.values()])
    names = np.repeat(np.array(list(accounts), object), [len(a.lots) for a in accounts.values()])
    is_kept = export.columns["place"][places] >= 0
    left_out = dict.fromkeys(export.columns["asset"][places[~is_kept]])
    lots = {field: export.columns[field][places[is_kept]] for field in _FIELDS}
    days, said = _dates(export, lots)
    columns = {
        "asset": pd.array(lots["asset"], "str"),
        "quantity": lots["quantity"],
        "acquired": days.astype("datetime64[us]"),
        "basis": lots["basis"],
    }
    currencies = np.where(lots["currency"] == "", lots["value_currency"], lots["currency"])
    for name, texts in (("account", names[is_kept]), ("currency", currencies)):
        columns |= {name: pd.array(texts, "str")} if any(texts) else {}
    if left_out:
        notes.append(f"{origin.name}: left out {listing(left_out, 50)}, as data.exclude asks.")
    if free := [str(line) for line in lots["line"][lots["basis"] == 0]]:
        notes.append(f"{origin.name}: the basis is 0 on lines {listing(free)}. Check that it is.")
    return with_notes(pd.DataFrame(columns), (*notes, *said))


def _dates(export: Export, lots: Columns) -> tuple[np.ndarray, tuple[str, ...]]:
    """Of lots that each have a date and a basis."""
    if not len(lots["line"]):
        return np.array([], "datetime64[D]"), ()
    codes, written = pd.factorize(lots["acquired"])
    is_day = np.array(
        [(day := parse_date(text)) and day.form != "period" for text in written], bool
    )
    has_basis = np.isfinite(lots["basis"]) & ((lots["basis"] >= 0) | (lots["quantity"] <= 0))
    for row in np.flatnonzero(~(is_day[codes] & has_basis))[:1].tolist():
        cell = f" ({quoted(str(lots['acquired'][row]))})" if lots["acquired"][row] else ""
        problem = f"has no date{cell}. Give each lot a line, with its date under `acquired`."
        if is_day[codes[row]]:
            problem = "has no known basis. Fill in what it cost, from your records or your broker."
        message = f"this lot of {lots['asset'][row]!r} {problem}"
        raise export.origin.error(message, line=int(lots["line"][row]))
    lines = lots["line"][np.unique(codes, return_index=True)[1]]
    column = text_columns([[text] for text in written], 1)
    table = replace(export.tables[0], names=("acquired",), columns=column, lines=lines)
    dates = read_dates(table, 0, past=True)
    for row in np.flatnonzero(dates.by_row() > np.datetime64("today") + 1)[:1].tolist():
        problem = f"{quoted(str(written[row]))} is in the future. Correct it."
        raise export.origin.error(problem, line=int(lines[row]))
    return dates.by_row()[codes], dates.notes
