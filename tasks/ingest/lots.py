"""Tax lots, from a plain file or a broker's export. What is not known is never taken as zero."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from ...engine.errors import InputError
from . import vocabulary
from .files.grid import text_columns
from .joining import Universe
from .origin import Origin, listing, quoted
from .positions.account import Account, read_account
from .positions.cash import RATES_REMEDY, total_cash
from .positions.checks import check_bases
from .positions.export import Export, read_export
from .positions.rows import Columns
from .tables import with_notes
from .values.dates import is_a_day, read_dates

_FIELDS = ("line", "place", "asset", "quantity", "acquired", "basis")


class LotFile:
    """A fault in an account's rows is raised only when that account's lots are asked for."""

    def __init__(
        self,
        path: Path,
        assets: Iterable[str],
        config: DataConfig | None,
        prices: Mapping[str, float] | None = None,
    ) -> None:
        origin, universe = Origin.of_table(path, config), Universe(assets, config, prices)
        export = read_export(path, origin, universe, with_basis=True)
        for table in export.tables:
            if not table.find_all(vocabulary.BASIS + vocabulary.COST_PER_SHARE):
                raise origin.error(
                    f"no column of cost was recognised. {table.describe_columns()} Name it basis "
                    "if it is each lot's total, or cost per share."
                )
        self._origin, self.accounts = origin, export.chosen()
        self.is_chosen = origin.format.account is not None
        self._read: dict[str, Account | InputError] = {}
        bases = replace(export, columns=export.columns | {"value": export.columns["basis"]})
        for name in self.accounts:
            try:
                self._read[name] = read = read_account(export, name, universe, {})
                check_bases(bases, read.lots, read.cash, read.totals)
            except InputError as error:
                self._read[name] = error.with_traceback(None)
        columns, is_lot = export.columns, np.zeros(len(export.columns["line"]), bool)
        for account in self._read.values():
            is_lot[account.lots if isinstance(account, Account) else []] = True
        days, said = _days(export, is_lot & (columns["place"] >= 0))
        self._columns = {field: columns[field] for field in _FIELDS} | {"day": days}
        own = np.where(columns["currency"] == "", columns["value_currency"], columns["currency"])
        marked = columns["basis_currency"]
        self._columns |= {"priced_in": own, "currency": np.where(marked == "", own, marked)}
        self._universe = universe
        self._notes, self._assets = (*export.notes, *said), pd.array(list(universe.assets), "str")

    def lots(self, names: Sequence[str]) -> pd.DataFrame:
        """Columns `asset, quantity, acquired, basis`, and `currency` if the file names any.

        `basis` is the lot's total, in that currency.
        """
        notes, parts = [*self._notes], [np.zeros(0, np.int64)]
        for account in map(self._read.__getitem__, names):
            if isinstance(account, InputError):
                raise account
            notes += account.checked.notes
            parts.append(account.lots)
        places, name = np.concatenate(parts), self._origin.name
        is_kept = self._columns["place"][places] >= 0
        if left_out := dict.fromkeys(self._columns["asset"][places[~is_kept]]):
            notes.append(f"{name}: left out {listing(left_out, 50)}, as data.exclude asks.")
        lots = {field: values[places[is_kept]] for field, values in self._columns.items()}
        self._require_known(lots)
        if free := [str(line) for line in lots["line"][lots["basis"] == 0]]:
            notes.append(f"{name}: the basis is 0 on lines {listing(free)}. Check that it is.")
        columns = {
            "asset": self._assets.take(lots["place"]),
            "quantity": lots["quantity"],
            "acquired": lots["day"].astype("datetime64[us]"),
            "basis": lots["basis"],
        }
        if codes := sorted({*lots["currency"], *lots["priced_in"]} - {""}):
            if len(codes) > 1 and self._universe.base_currency is None:
                raise self._origin.error(f"it has {' and '.join(codes)}. {RATES_REMEDY}.")
            columns["currency"] = pd.array(lots["currency"], "str")
        return with_notes(pd.DataFrame(columns), notes)

    def cash(self, names: Sequence[str], rates: Mapping[str, float]) -> float | None:
        """In the base currency; None if those accounts have no row of cash."""
        accounts = (self._read[name] for name in names)
        rows = [row for own in accounts if isinstance(own, Account) for row in own.cash]
        return total_cash(rows, rates, self._universe, self._origin)[0]

    def _require_known(self, lots: Columns) -> None:
        has_basis = np.isfinite(lots["basis"]) & ((lots["basis"] >= 0) | (lots["quantity"] <= 0))
        is_past = lots["day"] <= np.datetime64("today") + 1
        for row in np.flatnonzero(~(is_past & has_basis))[:1].tolist():
            lot, written = f"this lot of {lots['asset'][row]!r}", str(lots["acquired"][row])
            if np.isnat(lots["day"][row]):
                cell = f" ({quoted(written)})" * bool(written)
                problem = (
                    f"{lot} has no date{cell}. Give each lot a line, with its date under "
                    "`acquired`."
                )
            elif not has_basis[row]:
                problem = (
                    f"{lot} has no known basis. Fill in what it cost, from your records or your "
                    "broker."
                )
            else:
                problem = f"{quoted(written)} is in the future. Correct it."
            raise self._origin.error(problem, line=int(lots["line"][row]))


def _days(export: Export, is_lot: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """For each row; NaT where it is no lot or has no date. All the lots settle the dates' form."""
    rows, days = np.flatnonzero(is_lot), np.full(len(is_lot), "NaT", "datetime64[D]")
    codes, written = pd.factorize(export.columns["acquired"][rows])
    is_day = np.array(list(map(is_a_day, written)), bool)
    if not is_day.any():
        return days, ()
    lines = export.columns["line"][rows[np.unique(codes, return_index=True)[1][is_day]]]
    column = text_columns([[text] for text in written[is_day]], 1)
    table = replace(export.tables[0], names=("acquired",), columns=column, lines=lines)
    dates, distinct = read_dates(table, 0, past=True), days[: len(written)].copy()
    distinct[is_day] = dates.by_row()
    days[rows] = distinct[codes]
    return days, dates.notes
