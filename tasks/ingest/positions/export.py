"""A file of positions, as the rows of each account."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ....engine.errors import InputError
from .. import vocabulary
from ..files.grid import Grid
from ..files.labelled import left_out_tables
from ..files.opening import open_file
from ..files.table import Table
from ..joining import Universe
from ..origin import Origin, listing, toml_text
from ..unread import refuse_stray_assets
from ..vocabulary import fold
from .cash import CASH, may_be_cash, unread_amounts
from .dating import stated_date
from .debts import debts_as_cash, debts_beside
from .rows import Columns, Row, read_rows
from .signs import refuse_unsigned_shorts
from .tables import (
    account_titles,
    of_other_money,
    outside_lines,
    place_rows,
    position_tables,
    under_other_headings,
)
from .titles import cash_beside, cash_lines, total_above


@dataclass(frozen=True, eq=False)
class Export:
    """A file's rows by account. A file that names no account has one, with an empty name.

    Attributes:
        adds_up: Whether the accounts are one portfolio unless the config says otherwise.
        date: What a title or footer gives as the date of the positions.
        cash, totals: The rows of those that stand outside the table of positions.
        cash_lines: By line, each name for cash that has an amount there, counted or not.
        debts: The line, the name and the cells of what is owed there.
    """

    origin: Origin
    columns: Columns
    accounts: dict[str, np.ndarray]
    adds_up: bool
    date: datetime.date | None
    cash: list[Row]
    totals: list[Row]
    cash_lines: dict[int, str]
    debts: list[tuple[int, str, list[str]]]
    notes: tuple[str, ...]
    tables: list[Table]

    @cached_property
    def worth(self) -> float:
        """The values of all the accounts, which a last total may be for."""
        return float(np.nansum(self.columns["value"][~self.columns["is_total"]]))

    def rows(self, places: np.ndarray) -> list[Row]:
        fields = (self.columns[name][places].tolist() for name in Row._fields)
        return list(map(Row._make, zip(*fields, strict=True)))

    def chosen(self, to_add_up: bool = False) -> list[str]:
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
        if "" in self.accounts and "" not in chosen:
            raise self.no_account()
        chosen = list(dict.fromkeys(chosen))
        if "" in chosen and len(chosen) > 1:
            self._refuse_sums_of_accounts()
        for name in self._sums_among(chosen, to_add_up) if len(chosen) > 1 else ():
            if told is None or isinstance(told, str) or name not in told:
                raise self.origin.error(
                    f"the account {name!r} seems to be the sum of the others. Remove its rows.",
                    setting="account = [...], with each account to read by its name,",
                )
        return chosen

    @cached_property
    def _amounts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code for its asset, and its quantity or else its value."""
        columns = self.columns
        amounts = np.where(np.isnan(columns["quantity"]), columns["value"], columns["quantity"])
        amounts = np.where(columns["is_total"], 0, np.nan_to_num(amounts))
        return pd.factorize(columns["asset"])[0], amounts

    @cached_property
    def unowned_cash(self) -> list[Row]:
        """The cash outside the table that is neither one account's nor that of all."""
        labels, values = self.columns["asset"], self.columns["value"]
        is_cash = np.array([name == CASH or may_be_cash(name) for name in labels], bool)
        amounts = np.where(np.isnan(values), self._amounts[1], values) * is_cash
        amounts[self.columns["is_total"]] = 0
        sums = np.array([amounts.sum(), *(amounts[rows].sum() for rows in self.accounts.values())])
        return [row for row in self.cash if not (np.abs(sums - row.value) < 1).any()]

    def _sums_among(self, names: list[str], by_amounts: bool) -> Iterator[str]:
        """The accounts that are named as a sum, or hold just what two or more others do."""
        codes, amounts = self._amounts
        whole = np.bincount(codes, amounts)
        for name in names:
            rows = self.accounts[name]
            may_sum = (
                by_amounts and len(self.accounts) > 2 and len(rows) >= np.count_nonzero(whole) > 1
            )
            if vocabulary.names_the_sum(name) or (
                may_sum
                and np.allclose(
                    whole, 2 * np.bincount(codes[rows], amounts[rows], len(whole)), 1e-9
                )
            ):
                yield name

    def _refuse_sums_of_accounts(self) -> None:
        """Rows in no account are added to the others, unless they repeat what those hold."""
        (codes, amounts), unowned = self._amounts, self.accounts[""]
        whole = np.bincount(codes, amounts)
        part = np.bincount(codes[unowned], amounts[unowned], len(whole))
        repeats = (part != 0) & (np.abs(whole - 2 * part) < 1e-3)
        for row in self.rows(unowned[repeats[codes[unowned]]][:1]):
            raise self.origin.error(
                f"{row.label!r} is in no account here, and equals what the accounts hold of it. "
                "Remove the line if it is their sum, and otherwise name its account.",
                line=row.line,
            )

    def no_account(self) -> InputError:
        return self.origin.error(
            f"this row belongs to no account. {self.tables[0].describe_columns()} Give it one.",
            line=int(self.columns["line"][self.accounts[""][0]]),
            setting='account_column = "NAME", if a column names them,',
        )

    def describe_accounts(self) -> str:
        if list(self.accounts) == [""]:
            return f"It names no accounts. {self.tables[0].describe_columns()}"
        return f"Its accounts are {listing(map(toml_text, self.accounts))}."


def read_export(path: Path, origin: Origin, universe: Universe, with_basis: bool = False) -> Export:
    source, _ = open_file(path, origin)
    parts, notes, tables, adds_up = [], [], [], False
    sections, others = ([], []) if isinstance(source, Table) else position_tables(source, universe)
    titles, read = account_titles(sections), []
    for section in sections or [None]:
        table = source if section is None else section.table(with_totals=True, strict=False)
        assert isinstance(table, Table)
        totals = [] if section is None else [section.grid.first_line + r for r in section.totals]
        columns, roles, said = read_rows(table, universe, np.isin(table.lines, totals), with_basis)
        faults = {} if "value" in roles else unread_amounts(table, columns, roles.values())
        faults |= debts_as_cash(table, columns, universe)
        if section is not None:
            refuse_unsigned_shorts(section, table.lines, columns["quantity"])
            faults |= under_other_headings(section, columns, titles)
        columns["fault"][list(faults)] = list(faults.values())
        place_rows(columns, table, section, roles.get("account"), titles)
        adds_up |= "account" in roles and fold(table.names[roles["account"]]) in vocabulary.ACCOUNT
        parts.append(columns)
        tables.append(table)
        read.append((roles["symbol"], roles["quantity"]))
        notes += [*table.notes, *said]
    columns = parts[0]
    if len(parts) > 1:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in columns}
    listed = set(columns["asset"])
    for table, (symbols, quantities) in zip(tables, read, strict=True):
        refuse_stray_assets(table, symbols, [quantities], listed, universe, has_remarks=True)
    columns |= _survey(columns, universe)
    accounts = pd.Series(columns["line"]).groupby(columns.pop("account"), sort=False).indices
    date, cash, stated, debts, named = None, [], [], [], {}
    if isinstance(source, Grid):
        outside = list(outside_lines(source, sections))
        date, said = stated_date([cells for _, cells in outside], origin)
        apart = [*sections, *of_other_money(others, universe)]
        debts = list(debts_beside(outside_lines(source, apart, with_blanks=True), universe))
        own = list(outside_lines(source, apart))
        cash, stated = cash_beside(own, tables[0], universe), total_above(outside, tables[0])
        named = dict(cash_lines(own, universe)) | {row.line: row.label for row in cash}
        notes += [*said, *left_out_tables(others)]
    accounts = {str(name): np.asarray(rows) for name, rows in accounts.items()}
    said = (*dict.fromkeys(notes),)
    return Export(
        origin, columns, accounts, adds_up, date, cash, stated, named, debts, said, tables
    )


def _survey(columns: Columns, universe: Universe) -> Columns:
    """Each row's place among the assets, or -1, and whether it is plain.

    A plain row needs no look of its own: it is its asset's only one in its account, or all of
    those are lots of different dates, of which none has the shares of the rest. Most are.
    """
    codes, labels = pd.factorize(columns["label"])
    position = {asset: place for place, asset in enumerate(universe.assets)}
    place = np.array([position.get(asset, -1) for asset in universe.resolve(labels)])[codes]
    odd = np.array([may_be_cash(label) or label in universe.aliases for label in labels])[codes]
    odd |= columns["is_total"] | columns["fault"].astype(bool) | (place < 0)
    odd |= ~np.isfinite(columns["quantity"]) | (columns["quantity"] == 0)
    pairs = pd.factorize(pd.factorize(columns["account"])[0] * (len(position) + 1) + place)[0]
    if (shared := np.bincount(pairs)[pairs] > 1).any():
        days, written = pd.factorize(columns["acquired"])
        is_repeat = pd.Series(pairs * len(written) + days).duplicated().to_numpy()
        shares = np.nan_to_num(columns["quantity"], posinf=0, neginf=0)
        odd |= shared & (np.abs(np.bincount(pairs, shares)[pairs] - 2 * shares) <= 1e-3)
        odd |= shared & (is_repeat | (columns["lot"] == "") | (columns["pocket"] != ""))
    plain = np.bincount(pairs, odd)[pairs] == 0
    return {"position": np.arange(len(place)), "place": place, "is_plain": plain}
