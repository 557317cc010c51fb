"""Splits and dividends as stated in a table of their own."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ....data_contracts.config.data import DataConfig
from ....data_contracts.market_data import no_actions
from .. import vocabulary
from ..files.labelled import find_labelled
from ..files.opening import open_file
from ..files.table import Table
from ..joining import Universe
from ..origin import Origin, listing, quoted
from ..values.dates import are_dates, read_dates
from ..values.labels import bare_symbol, describe_unknown, distinct_cells, read_labels
from ..values.number_forms import is_missing, is_number
from ..values.numbers import read_numbers
from ..vocabulary import fold

_PART = r"(\d+(?:[.,]\d+)?)"
_RATIO = re.compile(rf"{_PART}(?:[ -]*(?::|/|for|für|pour)[ -]*{_PART})?(?: split)?", re.IGNORECASE)
_DATES = vocabulary.EX_DATE + vocabulary.DATE
_EXPECTED = _DATES + vocabulary.ASSET + vocabulary.SPLIT + vocabulary.DIVIDEND + vocabulary.ACTION


def read_actions(
    path: Path, assets: Sequence[str], config: DataConfig
) -> tuple[pd.DataFrame, tuple[str, ...], str]:
    """The table's actions for `assets`, the notes, and the file's SHA-256."""
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    source, digest = open_file(path, origin)
    table = find_labelled(source, _EXPECTED, universe.spellings, may_be_empty=True)
    if not len(table.lines):
        return no_actions(), (f"{origin.name}: there is no split and no dividend.",), digest
    date = table.choose(origin.format.date_column, _DATES)
    if date is None:
        problem = f"no column of ex-dates was found. {table.describe_columns()}"
        raise origin.error(problem, setting='date_column = "NAME"')
    splits, dividends, used = _amounts(table)
    symbols = universe.symbol_column(table, besides=[date, *used])
    _refuse_unread_amounts(table, used, [date, symbols])
    labels = universe.resolve(read_labels(table, symbols))
    dates = read_dates(table, date)
    rows = action_rows(dates.by_row(), labels, splits, dividends)
    _refuse_doubles(table, rows)
    notes = (
        *table.notes,
        *dates.notes,
        *table.roles({"assets": symbols, "ex-dates": date}, used),
        *_strangers(labels, universe, origin),
    )
    return combined([rows.loc[rows["asset"].isin(assets)]]), notes, digest


def _amounts(table: Table) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Each row's split and dividend, NaN for none, and the columns that gave them."""
    split, dividend = table.find((*vocabulary.SPLIT, "ratio")), table.find(vocabulary.DIVIDEND)
    value = table.choose(table.origin.format.value_column, vocabulary.ACTION_VALUE)
    kind = table.find(vocabulary.ACTION)
    splits = dividends = np.full(len(table.lines), np.nan)
    if kind is not None and value is not None:
        is_split = _says_split(table, kind)
        if split in (None, value):
            split, splits = value, read_ratios(table.only(is_split), value)
        if dividend is None:
            dividend, dividends = value, _cash(table.only(~is_split), value)
    elif split is None and dividend is None:
        raise table.origin.error(
            f"it has no column of splits or dividends. {table.describe_columns()} "
            "Name them split and dividend, or action and value."
        )
    if split is not None and split != value:
        splits = read_ratios(table, split)
    if dividend is not None and dividend != value:
        dividends = _cash(table, dividend)
    for row in np.flatnonzero(np.isnan(splits) & np.isnan(dividends))[:1]:
        problem = "it has neither a split nor a dividend. Fill one in or remove the line."
        raise table.origin.error(problem, line=int(table.lines[row]))
    return splits, dividends, [c for c in (split, dividend, kind) if c is not None]


def _refuse_unread_amounts(table: Table, used: list[int], others: list[int]) -> None:
    """Beside splits alone, or dividends alone, another column of numbers may be the other kind."""
    for column in range(len(table.names)) if len(used) == 1 else ():
        cells = distinct_cells(table.columns[column])[0]
        is_amount = any(is_number(cell) or _RATIO.fullmatch(cell) for cell in cells)
        if (
            table.names[column]
            and column not in (*used, *others)
            and is_amount
            and not are_dates(cells)
        ):
            raise table.origin.error(
                f"{table.title(column)} could hold splits or dividends. Name it split or dividend "
                "if it does, and otherwise remove it."
            )


def _says_split(table: Table, column: int) -> np.ndarray:
    cells, codes = distinct_cells(table.columns[column])
    for code, cell in enumerate(cells):
        word = fold(cell)
        in_cash = re.search("div|distribution", word) and not re.search("stock|scrip|share", word)
        if "split" not in word and not in_cash:
            raise table.origin.error(
                f"{quoted(cell)} is neither a split nor a cash dividend. State it as one of "
                "them (a stock dividend of 5% is a split of 1.05), or remove the line.",
                line=int(table.lines[np.argmax(codes == code)]),
            )
    return np.array(["split" in fold(cell) for cell in cells])[codes]


def read_ratios(table: Table, column: int) -> np.ndarray:
    """New shares for each old one, from "2:1", "3-for-2" or 1.5. Vendors write 0 for none."""
    cells, codes = distinct_cells(table.columns[column])
    ratios = np.full(len(cells), np.nan)
    for code, cell in enumerate(cells):
        if is_missing(cell):
            continue
        found = _RATIO.fullmatch(cell)
        new, old = (
            (float(part.replace(",", ".")) for part in found.groups("1")) if found else (0, 0)
        )
        # 1,000 could be one or a thousand.
        if not old or (re.search(r",\d{3}\b", cell) and table.origin.format.decimal != ","):
            raise table.origin.error(
                f"{quoted(cell)} under {table.names[column]!r} is not a split. Write the new "
                "shares for the old, as 2:1, 1:10 or 1.5.",
                line=int(table.lines[np.argmax(codes == code)]),
            )
        ratios[code] = new / old or 1.0
    return ratios[codes]


def _cash(table: Table, column: int) -> np.ndarray:
    amounts = read_numbers(table, [column])[:, 0]
    cells, codes = distinct_cells(table.columns[column])
    in_percent = np.array(["%" in cell for cell in cells])[codes]
    for row in np.flatnonzero((amounts < 0) | np.isinf(amounts) | in_percent)[:1]:
        problem = f"{quoted(cells[codes[row]])} is not a dividend. Give the cash for one share."
        raise table.origin.error(problem, line=int(table.lines[row]))
    return amounts


def _refuse_doubles(table: Table, rows: pd.DataFrame) -> None:
    """A regular and a special dividend may share a date. A copied line must not count twice."""
    twice = rows.loc[rows["split"] != 1].duplicated(["date", "asset"])
    again = rows.loc[rows["dividend"] > 0].duplicated(["date", "asset", "dividend"])
    for row in (*twice.index[twice], *again.index[again]):
        raise table.origin.error(
            f"an earlier line has this action of {rows['asset'][row]!r} too. "
            "Remove one, or state both on one line.",
            line=int(table.lines[row]),
        )


def _strangers(labels: Sequence[str], universe: Universe, origin: Origin) -> tuple[str, ...]:
    """No row means no action, so a row under another spelling of an asset must not be lost."""
    unknown = universe.unknown(labels)
    bare = set(map(bare_symbol, universe.assets))
    misspelt = [label for label in unknown if not label or bare_symbol(label) in bare]
    if universe.known.isdisjoint(labels) and not universe.narrowed:
        misspelt = unknown
    if misspelt:
        raise origin.error(f"no market data for {describe_unknown(misspelt, universe.assets)}")
    left_out = f"{origin.name}: left out {listing(map(repr, unknown))}, with no market data."
    return (left_out,) if unknown else ()


def action_rows(
    days: np.ndarray, assets: Sequence[str] | np.ndarray, splits: np.ndarray, dividends: np.ndarray
) -> pd.DataFrame:
    columns = {
        "date": days.astype("datetime64[us]"),
        "asset": pd.array(assets, "str"),
        "split": np.where(splits > 0, splits, 1.0),
        "dividend": np.nan_to_num(dividends),
    }
    return pd.DataFrame(columns)


def combined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each date and asset that has an action, in that order."""
    if not any(map(len, parts)):
        return no_actions()
    rows = pd.concat(parts, ignore_index=True)
    rows = rows.loc[(rows["split"] != 1) | (rows["dividend"] > 0)]
    again = rows.duplicated(["date", "asset", "split"])
    rows = rows.assign(split=rows["split"].mask(again, 1.0))
    return rows.groupby(["date", "asset"], as_index=False).agg({"split": "prod", "dividend": "sum"})
