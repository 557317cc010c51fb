"""Splits and dividends as stated in a table of their own."""

import re
from collections.abc import Mapping, Sequence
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
from ..values.currencies import could_be, currency_column, mark_of, read_code, read_marks
from ..values.dates import are_dates, read_dates
from ..values.labels import (
    bare_symbol,
    by_cell,
    describe_unknown,
    distinct_cells,
    read_labels,
    root_symbol,
)
from ..values.number_forms import is_missing, is_number
from ..values.numbers import PERCENT, read_numbers, unit_of
from ..vocabulary import fold

_PART = r"(\d+(?:[.,]\d+)?)"
_RATIO = re.compile(rf"{_PART}(?:[ -]*(?::|/|for|für|pour)[ -]*{_PART})?(?: split)?", re.IGNORECASE)
_OTHER_KINDS = "spin|splitoff|rights|merger|tax(?!able)|withh|reinv|yield"
_NEITHER = (
    "is neither a split nor a cash dividend. State it as one of them (a stock dividend of 5% is a "
    "split of 1.05), or remove the line."
)
_DATES = vocabulary.EX_DATE + vocabulary.DATE
_EXPECTED = _DATES + vocabulary.ASSET + vocabulary.SPLIT + vocabulary.DIVIDEND + vocabulary.ACTION


def read_actions(
    path: Path, priced_in: Mapping[str, str | None], config: DataConfig
) -> tuple[pd.DataFrame, tuple[str, ...], str]:
    """The table's actions for the assets, the notes, and the file's SHA-256.

    `priced_in` has each asset's currency, where that is known.
    """
    origin, universe = Origin.of_table(path, config), Universe(priced_in, config)
    source, digest = open_file(path, origin)
    table = find_labelled(source, _EXPECTED, universe.spellings, may_be_empty=True)
    if not len(table.lines):
        return no_actions(), (f"{origin.name}: there is no split and no dividend.",), digest
    date = table.choose(origin.format.date_column, _DATES)
    if date is None:
        problem = f"no column of ex-dates was found. {table.describe_columns()}"
        raise origin.error(problem, setting='date_column = "NAME"')
    splits, dividends, paid, used = _amounts(table)
    symbols = universe.symbol_column(table, besides=[date, *used])
    _refuse_unread_amounts(table, used, [date, symbols])
    labels = universe.resolve(read_labels(table, symbols))
    dates = read_dates(table, date)
    rows = action_rows(dates.by_row(), labels, splits, dividends)
    _refuse_doubles(table, rows)
    if paid is not None:
        used += _check_currencies(table, paid, rows, priced_in, [symbols, *used])
    notes = (
        *table.notes,
        *dates.notes,
        *table.roles({"assets": symbols, "ex-dates": date}, used),
        *_strangers(labels, universe, origin),
    )
    return combined([rows.loc[rows["asset"].isin(universe.assets)]]), notes, digest


def _amounts(table: Table) -> tuple[np.ndarray, np.ndarray, int | None, list[int]]:
    """Each row's split and dividend, NaN for none, the dividends' column, and all those used."""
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
    if kind is not None:
        _refuse_other_kinds(table, kind, splits, dividends)
    return splits, dividends, dividend, [c for c in (split, dividend, kind) if c is not None]


def _refuse_other_kinds(table: Table, kind: int, splits: np.ndarray, dividends: np.ndarray) -> None:
    """What a row calls its action must not contradict the amount that was read."""
    words = read_labels(table, kind)

    def says(pattern: str) -> np.ndarray:
        return by_cell(table, kind, lambda cell: bool(re.search(pattern, fold(cell)))).astype(bool)

    not_cash = says("stock|scrip|share") & (dividends > 0) & np.isnan(splits)
    for row in np.flatnonzero(says(_OTHER_KINDS) | not_cash)[:1]:
        raise table.origin.error(f"{quoted(words[row])} {_NEITHER}", line=int(table.lines[row]))
    for row in np.flatnonzero(says("reverse|consolidat") & (splits > 1))[:1]:
        raise table.origin.error(
            f"{quoted(words[row])} would multiply the shares by {splits[row]:g}. Write the new "
            f"shares for the old, as 1:{splits[row]:g}.",
            line=int(table.lines[row]),
        )


def _check_currencies(
    table: Table,
    paid: int,
    rows: pd.DataFrame,
    priced_in: Mapping[str, str | None],
    taken: list[int],
) -> list[int]:
    """Refuse a dividend in another currency than its prices. Returns any column that names it."""
    column = currency_column(table, [c for c in range(len(table.names)) if c not in taken])
    marks, places = read_marks(table, paid)
    codes = np.array([mark or mark_of(table.names[paid]) for mark in marks], object)[places]
    if column is not None:
        named = by_cell(table, column, lambda cell: read_code(cell, table, column))
        codes = np.where(named == "", codes, named)
    paying = rows.assign(code=codes).loc[(rows["dividend"] > 0) & (codes != "")]
    paying = paying.loc[paying["asset"].isin(list(priced_in))].drop_duplicates(["asset", "code"])
    for row, asset, code in zip(paying.index, paying["asset"], paying["code"], strict=True):
        own = priced_in[asset]
        if own is None and code != (first := paying["code"].iloc[0]):
            problem = f"it has dividends in {first} and {code}. Set base_currency under [data]."
        elif own is not None and not could_be(code, own):
            problem = (
                f"this dividend of {asset!r} is in {code}, and its prices are in {own}. Give it in "
                f"{own}, or correct data.currencies."
            )
        else:
            continue
        raise table.origin.error(problem, line=int(table.lines[row]))
    return [] if column is None else [column]


def _refuse_unread_amounts(table: Table, used: list[int], others: list[int]) -> None:
    """Beside splits alone, or dividends alone, another column of numbers may be the other kind."""
    for column in table.find_all(vocabulary.SPLIT + vocabulary.DIVIDEND):
        if column not in (*used, *others) and not table.is_blank(column):
            raise table.origin.error(
                f"{table.title(column)} is a second column of splits or dividends. Give each a "
                "line of its own under the first, or remove the column."
            )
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
        if not re.search("split|div|distribution", fold(cell)):
            line = int(table.lines[np.argmax(codes == code)])
            raise table.origin.error(f"{quoted(cell)} {_NEITHER}", line=line)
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
        is_grouped = re.search(r",\d{3}\b", cell) and table.origin.format.decimal != ","
        if not old or is_grouped or (not new and old != 1):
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
    in_percent |= (unit_of(table, column) == PERCENT) & (amounts > 0)
    for row in np.flatnonzero((amounts < 0) | np.isinf(amounts) | in_percent)[:1]:
        problem = f"{quoted(cells[codes[row]])} under {table.title(column)} is not a dividend."
        remedy = "Give the cash for one share."
        raise table.origin.error(f"{problem} {remedy}", line=int(table.lines[row]))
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
    silent = set(map(root_symbol, universe.known.difference(labels)))
    misspelt = [n for n in unknown if not n or bare_symbol(n) in bare or root_symbol(n) in silent]
    if universe.known.isdisjoint(labels) and not universe.narrowed:
        misspelt = unknown
    if misspelt:
        raise origin.error(
            f"no market data for {describe_unknown(misspelt, universe.assets)} "
            "To leave a symbol out, list it in data.exclude."
        )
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
