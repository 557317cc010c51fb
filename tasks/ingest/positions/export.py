"""The tables of a file that hold positions, as the rows of each account."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from .. import vocabulary
from ..files.grid import Grid, Table
from ..files.labelled import left_out_tables, numbered, sections_of
from ..files.opening import open_file
from ..files.sections import Section
from ..joining import Universe
from ..origin import Origin, listing, toml_text
from ..vocabulary import fold
from .cash import cash_beside, may_be_cash
from .dating import stated_date
from .rows import Columns, Row, read_rows

_EXPECTED = vocabulary.ASSET + vocabulary.QUANTITY + vocabulary.MARKET_VALUE
_ACCOUNT_NUMBER = re.compile(r"\S*\d{3}\S*|\D{0,40}\S*\d{3}\S*\D{0,20}")
_PAGE = re.compile(r"(?:page|seite)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Export:
    """A file's rows by account. A file that names no account has one, with an empty name.

    Attributes:
        adds_up: Whether the accounts are one portfolio unless the config says otherwise.
        date: What a title or footer gives as the date of the positions.
        cash: The rows of cash that stand outside the table of positions.
    """

    origin: Origin
    columns: Columns
    accounts: dict[str, np.ndarray]
    adds_up: bool
    date: datetime.date | None
    cash: list[Row]
    notes: tuple[str, ...]
    tables: list[Table]

    @cached_property
    def worth(self) -> float:
        """The values of all the accounts, which a last total may be for."""
        return float(np.nansum(self.columns["value"][~self.columns["is_total"]]))

    def rows(self, places: np.ndarray) -> list[Row]:
        fields = (self.columns[name][places].tolist() for name in Row._fields)
        return list(map(Row._make, zip(*fields, strict=True)))

    def chosen(self) -> list[str]:
        """The accounts that the config names, or all of them."""
        told = self.origin.format.account
        chosen: list[str] = []
        for pattern in [told] if isinstance(told, str) else told or ["*"]:
            found = [pattern] if pattern in self.accounts else []
            found = found or [name for name in self.accounts if fnmatchcase(name, pattern)]
            if not found:
                problem = f"it has no account {pattern!r}. {self.describe_accounts()}"
                raise self.origin.error(problem, setting="account")
            chosen += found
        return list(dict.fromkeys(chosen))

    def describe_accounts(self) -> str:
        if list(self.accounts) == [""]:
            return f"It names no accounts. {self.tables[0].describe_columns()}"
        return f"Its accounts are {listing(map(toml_text, self.accounts))}."


def read_export(path: Path, origin: Origin, universe: Universe, with_basis: bool = False) -> Export:
    source, _ = open_file(path, origin)
    parts, notes, tables, adds_up = [], [], [], False
    sections, others = ([], []) if isinstance(source, Table) else _sections(source, universe)
    for section in sections or [None]:
        table = source if section is None else section.table(with_totals=True, strict=False)
        assert isinstance(table, Table)
        totals = [] if section is None else [section.grid.first_line + r for r in section.totals]
        columns, roles, said = read_rows(table, universe, np.isin(table.lines, totals), with_basis)
        _place(columns, table, section, roles.get("account"))
        adds_up |= "account" in roles and fold(table.names[roles["account"]]) in vocabulary.ACCOUNT
        parts.append(columns)
        tables.append(table)
        notes += [*table.notes, *said]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns |= _survey(columns, universe)
    accounts = pd.Series(columns["line"]).groupby(columns.pop("account"), sort=False).indices
    date, cash = None, []
    if isinstance(source, Grid):
        outside = list(_outside(source, sections))
        date, said = stated_date([cells for _, cells in outside], origin)
        cash = cash_beside(outside, tables[0]) if len(accounts) == 1 else []
        notes += [*said, *left_out_tables(others)]
    accounts = {str(name): np.asarray(rows) for name, rows in accounts.items()}
    return Export(origin, columns, accounts, adds_up, date, cash, (*dict.fromkeys(notes),), tables)


def _survey(columns: Columns, universe: Universe) -> Columns:
    """Each row's place among the assets, or -1, and whether it is plain: an asset's only row in
    its account, with nothing to sort out. Most are, and need no look of their own."""
    codes, labels = pd.factorize(columns["label"])
    position = {asset: place for place, asset in enumerate(universe.assets)}
    place = np.array([position.get(asset, -1) for asset in universe.resolve(labels)])[codes]
    odd = np.array([may_be_cash(label) or label in universe.aliases for label in labels])[codes]
    pairs = pd.Series(pd.factorize(columns["account"])[0] * (len(position) + 1) + place)
    odd |= (
        pairs.duplicated(keep=False).to_numpy()
        | columns["is_total"]
        | columns["fault"].astype(bool)
    )
    plain = ~odd & (place >= 0) & np.isfinite(columns["quantity"]) & (columns["quantity"] != 0)
    return {"position": np.arange(len(place)), "place": place, "is_plain": plain}


def _sections(grid: Grid, universe: Universe) -> tuple[list[Section], list[Section]]:
    """The tables of positions, and the others."""
    keys = grid.origin.format
    told = [fold(name) for name in (keys.asset_column, keys.value_column) if name]
    found = sections_of(grid, (*_EXPECTED, *told), universe.spellings)
    chosen = numbered(found) or (
        found if len(found) == 1 else _with_positions(found, told, universe)
    )
    if not any(len(section.rows) for section in chosen):
        raise grid.origin.error("it has a header and no rows of data.")
    return [s for s in chosen if len(s.rows)], [s for s in found if s not in chosen]


def _with_positions(found: list[Section], told: list[str], universe: Universe) -> list[Section]:
    """Of several tables, each that has quantities and is no list of trades or payments."""
    counted = [s for s in found if s.count((*vocabulary.QUANTITY, *told))]
    chosen = [section for section in counted if not section.count(vocabulary.TRANSACTION)]
    if chosen and chosen[0].tag:
        best = max(chosen, key=lambda section: section.count(_EXPECTED))
        return [section for section in chosen if section.tag == best.tag]
    unclear = [s for s in found if s not in chosen and not s.count(vocabulary.TRANSACTION)]
    spellings = universe.spellings
    if chosen and not any(spellings & set(c) for s in unclear for _, c in s.grid.each(s.rows)):
        return chosen
    tables = (
        f"{number} on line {section.line} ({listing(filter(None, section.names), 6)})"
        for number, section in enumerate(found, 1)
    )
    raise found[0].grid.origin.error(
        f"it is unclear which of its tables hold the positions: {listing(tables)}.",
        setting="table = NUMBER",
    )


def _place(columns: Columns, table: Table, section: Section | None, account: int | None) -> None:
    """Give each row the line of its heading, and its account, from a column or a heading."""
    marks = [] if section is None else sorted([*section.headers, *section.remarks])
    first_line = 0 if section is None else section.grid.first_line
    above = np.searchsorted(marks, table.lines - first_line)
    columns["heading"] = first_line + np.array([0, *marks])[above]
    if account is not None:
        names = columns["account"]
        follows = columns["is_total"] | ((names == "") & (columns["lot"] != ""))
        follows &= ~np.isin(names, list(set(names[~follows]))) if follows.any() else False
        names = names[np.maximum.accumulate(np.where(follows, 0, np.arange(len(names))))]
        columns["account"] = names
        # The fields of a line of the wrong length may have moved, and its account with them.
        for row in table.misfits:
            if account and not columns["is_total"][row]:
                raise table.misfits[row]
    elif section is not None and (titles := _account_titles(section)):
        places = np.searchsorted(list(titles), table.lines - first_line)
        columns["account"] = np.array(["", *titles.values()], object)[places]


def _account_titles(section: Section) -> dict[int, str]:
    """By row, the title over each repeat of the header, or else each heading with a number."""
    titles = {}
    if len(section.headers) > 1:
        first = section.headers[0]
        top = {r: c[0] for r, c in section.grid.each(np.arange(max(0, first - 2), first)) if c[0]}
        lone = top | section.remarks
        for header in section.headers:
            title = lone.get(header - 1) or lone.get(header - 2) or ""
            if title and not _PAGE.match(title) and fold(title) not in vocabulary.ASSET_CLASS:
                titles[header] = " ".join(title.split())
    if len(titles) > 1:
        return titles
    return {row: text for row, text in section.remarks.items() if _ACCOUNT_NUMBER.fullmatch(text)}


def _outside(grid: Grid, sections: list[Section]) -> Iterator[tuple[int, list[str]]]:
    """The line and the filled cells of each title, footer and row of another table."""
    outside = np.ones(len(grid), bool)
    for section in sections:
        outside[section.rows] = outside[section.headers] = outside[list(section.totals)] = False
    for row, cells in grid.each(np.flatnonzero(outside)):
        if filled := [cell for cell in cells if cell]:
            yield grid.first_line + row, filled
