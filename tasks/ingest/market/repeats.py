"""Put each number in its cell. A cell given twice is a copy, a conflict or intraday data."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ..files.table import Table
from .fields import Content


@dataclass(frozen=True, eq=False)
class Entries:
    """Where a table's numbers belong.

    Attributes:
        rows, seconds: For each line, its position in `days` and its time of day.
        columns: Positions in `assets`, shaped (lines, 1) for a long table and else (1, columns).
    """

    table: Table
    days: np.ndarray
    assets: list[str]
    rows: np.ndarray
    columns: np.ndarray
    seconds: np.ndarray


@cache
def no_conflicts() -> pd.DataFrame:
    types = {"date": "datetime64[us]", "asset": "str", "value": "float64", "other": "float64"}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})


def scatter(
    entries: Entries, fields: dict[str, np.ndarray], content: Content
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Arrays of days by assets, and the cells whose values conflict. Of those, the last is kept.

    `fields` is emptied on the way, so that a large file's numbers are never all held twice.
    """
    shape = len(entries.days), len(entries.assets)
    # The limit on cells keeps these within 32 bits.
    cells = entries.rows[:, None] * np.int32(shape[1]) + entries.columns
    seen = np.zeros(shape[0] * shape[1], bool)
    seen[cells] = True
    repeated = np.bincount(cells.ravel())[cells] > 1 if seen.sum() < cells.size else None
    placed, conflicts = {}, []
    for field in list(fields):
        values = fields.pop(field)
        flat = np.full(seen.size, np.nan)
        flat[cells] = values
        if repeated is not None:
            lines, columns = np.nonzero(repeated & ~np.isnan(values))
            given = {"cell": cells[lines, columns], "line": lines, "value": values[lines, columns]}
            repeats = pd.DataFrame(given).assign(seconds=entries.seconds[lines])
            daily = _daily(repeats, entries, content if field == "values" else field)
            flat[daily.index] = daily.to_numpy()
            conflicts += [] if field == "volumes" else [_conflicts(repeats, entries)]
        placed[field] = flat.reshape(shape)
    found = pd.concat(conflicts).drop_duplicates(["date", "asset"]) if conflicts else no_conflicts()
    return placed, found


def _daily(repeats: pd.DataFrame, entries: Entries, content: str) -> pd.Series:
    """One value for each cell: the day's last price, its total volume or its compound return."""
    bars = repeats.drop_duplicates(["cell", "seconds"], keep="last")
    later = bars.loc[bars.duplicated("cell")]
    origin = entries.table.origin
    if len(later) and origin.format.intraday != "last":
        row, column = divmod(int(later["cell"].iloc[0]), len(entries.assets))
        raise origin.error(
            f"the rows are intraday: {entries.assets[column]} has several times on "
            f"{entries.days[row]}, and trimtab takes one row a day.",
            line=int(entries.table.lines[later["line"].iloc[0]]),
            setting='intraday = "last", for each day\'s last price,',
        )
    bars = bars.sort_values("seconds", kind="stable")
    values, cells = pd.Series(bars["value"]), bars["cell"]
    if content == "returns" and len(later):
        return pd.Series((1 + values).groupby(cells).prod()) - 1
    days = values.groupby(cells)
    return pd.Series(days.sum() if content == "volumes" else days.last())


def _conflicts(repeats: pd.DataFrame, entries: Entries) -> pd.DataFrame:
    last = repeats.groupby(["cell", "seconds"])["value"].transform("last")
    overruled = repeats.assign(last=last).loc[repeats["value"] != last].drop_duplicates("cell")
    rows, columns = np.divmod(overruled["cell"].to_numpy(), len(entries.assets))
    found = {
        "date": entries.days[rows].astype("datetime64[us]"),
        "asset": pd.array(np.array(entries.assets, object)[columns], "str"),
        "value": overruled["last"].to_numpy(),
        "other": overruled["value"].to_numpy(),
    }
    return pd.DataFrame(found)
