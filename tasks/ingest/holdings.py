"""A positions file, typed by the user or exported by a broker. No holding is dropped unsaid."""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from ...data_contracts.currencies import HUNDREDTHS
from ...engine.errors import InputError
from .joining import Universe
from .origin import Origin, listing, quoted, toml_text
from .positions.account import Account, read_account
from .positions.cash import shows_a_debt, total_cash
from .positions.checks import UNCHECKED, unchecked
from .positions.dating import one_date
from .positions.export import Export, read_export
from .positions.overlaps import unlisted_cash
from .positions.rows import Row
from .values.currencies import SHARED_SIGNS

# Accounts may be priced on different days.
_PRICE_GAP = 1.25
_COMPARED = ("price", "unit_price", "price_currency", "value", "label", "description", "acquired")

Rates = Mapping[str, float] | pd.Series
"""The base currency for one unit of each currency: a row of `MarketData.rates`."""


def _no_numbers() -> pd.Series:
    return pd.Series(dtype=float)


@dataclass(frozen=True, eq=False)
class Holdings:
    """What an account holds, and what its export says of that.

    Attributes:
        quantities: Signed shares by asset, zeros left out.
        cash: In the base currency. None when the file has no cash row.
        prices, values: By asset, where stated. A price is for one unit of the quantity.
        total: What the whole account is said to be worth, with its cash and `left_out`.
        date: The date that the export gives for its positions.
        left_out: The stated value, or NaN, of each holding that `data.exclude` lists.
        cash_by_currency: The amounts whose currency the export names, each in its own.
        price_currencies, value_currencies, total_currency: Where the export names them.
    """

    quantities: pd.Series
    cash: float | None
    notes: tuple[str, ...] = ()
    prices: pd.Series = field(default_factory=_no_numbers)
    values: pd.Series = field(default_factory=_no_numbers)
    total: float | None = None
    date: datetime.date | None = None
    left_out: Mapping[str, float] = field(default_factory=dict)
    cash_by_currency: Mapping[str, float] = field(default_factory=dict)
    price_currencies: Mapping[str, str] = field(default_factory=dict)
    value_currencies: Mapping[str, str] = field(default_factory=dict)
    total_currency: str | None = None


def read_holdings(
    path: Path,
    assets: Iterable[str],
    config: DataConfig | None = None,
    *,
    rates: Rates | None = None,
) -> Holdings:
    """The positions in a file, joined by label to `assets`."""
    reader = _Reader(path, assets, config, rates)
    export, names = reader.export, reader.export.chosen(to_add_up=True)
    # A choice under [data], or under a misspelt name, was meant for this file.
    is_astray = config and any(keys.account for keys in (config, *config.files.values()))
    adds_up = export.adds_up and not is_astray
    if len(names) > 1 and export.origin.format.account is None and not adds_up:
        raise export.origin.error(
            f"it has {len(names):,} accounts. {export.describe_accounts()}",
            setting=f'account = {toml_text(names[0])} for one, or account = "*" to add them up,',
        )
    return reader.holdings(names)


def read_accounts(
    path: Path,
    assets: Iterable[str],
    config: DataConfig | None = None,
    *,
    rates: Rates | None = None,
) -> dict[str, Holdings | InputError]:
    """Each account of one export, in the file's order, or the reason why it cannot be read."""
    reader = _Reader(path, assets, config, rates)
    export = reader.export
    if "" in export.accounts:
        raise export.no_account()
    accounts: dict[str, Holdings | InputError] = {}
    for name in export.chosen():
        try:
            accounts[name] = reader.holdings([name])
        except InputError as error:
            accounts[name] = error.with_traceback(None)
    return accounts


class _Reader:
    def __init__(
        self, path: Path, assets: Iterable[str], config: DataConfig | None, rates: Rates | None
    ) -> None:
        self.universe, self.origin = Universe(assets, config), Origin.of_table(path, config)
        self.rates = {} if rates is None else {str(code): float(r) for code, r in rates.items()}
        if self.universe.base_currency is None:  # The prices may name it.
            self.universe.base_currency = next((c for c, r in self.rates.items() if r == 1), None)
        self.export: Export = read_export(path, self.origin, self.universe)
        self.index = pd.Index(self.universe.assets, dtype="str", name="asset")
        self.names = np.array(self.universe.assets, object)
        if config is not None and config.base_currency is not None:
            self.rates[config.base_currency] = 1.0

    def holdings(self, names: Sequence[str]) -> Holdings:
        export, columns = self.export, self.export.columns
        accounts = [read_account(export, name, self.universe, self.rates) for name in names]
        rows = np.concatenate([account.held for account in accounts])
        kept = columns["place"][rows] >= 0
        rows, others = rows[kept], export.rows(rows[~kept]) if not kept.all() else []
        places, first, codes = np.unique(
            columns["place"][rows], return_index=True, return_inverse=True
        )
        first, index, assets = rows[first], self.index.take(places), self.names[places]
        cash_rows = [row for account in accounts for row in account.cash]
        held_in = set(columns["held_in"][rows]) - {""}
        cash, by_currency = total_cash(cash_rows, self.rates, self.universe, self.origin, held_in)
        if cash_rows and export.cash and len(export.accounts) > 1:
            self._refuse_unowned_cash(accounts)
        self._refuse_unread_debts(names, cash_rows)
        self._require_rates(set(columns["currency"][rows]) - {""})
        if len(rows) > len(first) and self.origin.format.check_totals:
            self._refuse_two_prices(rows, first[codes])
        # Values of one asset in two currencies have no sum.
        alike = columns["value_currency"][rows] == columns["value_currency"][first][codes]
        values = np.bincount(codes, np.where(alike, columns["value"][rows], np.nan))
        quantities = np.bincount(codes, columns["quantity"][rows])
        values = np.where(quantities < 0, -np.abs(values), values)
        left_out: dict[str, float] = {}
        for row in others:
            left_out[row.asset] = left_out.get(row.asset, 0.0) + row.value
        dated = (columns["as_of"][export.accounts[name]] for name in names)
        date, doubt = one_date(set().union(*dated), self.origin)
        total, total_currency = _total(accounts)
        notes = self._notes(names, accounts, list(left_out), assets[np.bincount(codes) > 1])
        spent = [code for code, amount in by_currency.items() if amount]
        if spent and len(by_currency) > 1 and not (self.rates or held_in - SHARED_SIGNS.keys()):
            notes.append(
                f"{self.origin.name}: it has balances in {' and '.join(sorted(by_currency))}, and "
                f"the prices are taken to be in {spent[0]}. Set data.base_currency to theirs."
            )
        unproved = [a.checked.total for a in accounts if a.checked.total and not a.checked.proved]
        above = export.totals if len(export.accounts) > 1 else []
        if passed := [*above, *(unproved if total is None else ())]:
            notes.append(unchecked(export, passed))
        return Holdings(
            _stated(np.where(quantities == 0, np.nan, quantities), index, "quantity"),
            cash,
            (*export.notes, *doubt, *notes),
            prices=_stated(columns["unit_price"][first], index, "price"),
            values=_stated(values, index, "value"),
            total=total,
            date=date or export.date,
            left_out=left_out,
            cash_by_currency=by_currency,
            price_currencies=_named(assets, columns["price_currency"][first]),
            value_currencies=_named(assets, columns["value_currency"][first])
            | {row.asset: row.value_currency for row in others if row.value_currency},
            total_currency=total_currency,
        )

    def _refuse_unread_debts(self, names: Sequence[str], cash: list[Row]) -> None:
        """A total may leave a debt out too, so only cash with a minus shows that it is counted."""
        if cash and not any(map(shows_a_debt, cash)):
            for line, name, cells in self.export.debts:
                owners = {cell for cell in cells if cell and cell in self.export.accounts}
                if owners and owners.isdisjoint(names):
                    continue
                raise self.origin.error(
                    f"{quoted(name)} could be a debt that the cash leaves out. Take it off the "
                    "cash and remove this line, or list it in data.exclude if it is counted.",
                    line=line,
                )

    def _refuse_unowned_cash(self, accounts: list[Account]) -> None:
        """Among several accounts, cash outside the table may be that of any which lists none."""
        for account in (a for a in accounts if not (a.cash and a.checked.proved)):
            for doubt in unlisted_cash(self.export.unowned_cash, account.cash, self.origin):
                raise doubt

    def _require_rates(self, codes: set[str]) -> None:
        if self.rates:
            whole = {HUNDREDTHS.get(code, code) for code in self.rates}
            if lacking := sorted(c for c in codes if HUNDREDTHS.get(c, c) not in whole):
                raise self.origin.error(
                    f"it has positions in {' and '.join(lacking)}, for which there is no exchange "
                    "rate. Set rates and currencies under [data]."
                )

    def _refuse_two_prices(self, rows: np.ndarray, firsts: np.ndarray) -> None:
        """Rows that are added up must be of one security, and not also its option or its ADR."""
        pairs = np.stack([rows, firsts])[:, rows != firsts]
        columns = {name: self.export.columns[name][pairs] for name in _COMPARED}
        label, said, dated = columns["label"], columns["description"], columns["acquired"] != ""
        # A lot's price and amount may be what was paid for it.
        are_lots = dated.all(axis=0) & (label[0] == label[1])
        are_lots &= (said[0] == said[1]) | (said[0] == "")
        codes, names = pd.factorize(columns["price_currency"].ravel())
        rates = np.array([self.rates.get(name, 1.0) for name in names])[codes].reshape(pairs.shape)
        prices = np.stack([columns["price"], columns["unit_price"]]) * rates
        low, high = prices.min(axis=1), prices.max(axis=1)
        apart = ((low > 0) & (high > _PRICE_GAP * low)).any(axis=0)
        # A few cents are too rounded to give a price.
        apart &= (np.abs(columns["value"]) > 1).all(axis=0) & ~are_lots
        for pair in pairs.T[apart][:1]:
            first, row = self.export.rows(np.sort(pair))
            raise self.origin.error(
                f"{row.asset!r} has quite another price than on line {first.line}, so one of them "
                "may be an option or another listing. Give that a symbol of its own.",
                line=row.line,
                setting=UNCHECKED,
            )

    def _notes(
        self, names: Sequence[str], accounts: list[Account], left_out: list[str], summed: np.ndarray
    ) -> list[str]:
        said = []
        if (count := len(self.export.accounts)) > 1:
            said.append(f"read {listing(map(repr, names))}, of its {count:,} accounts")
        if left_out:
            said.append(f"left out {listing(left_out, 50)}, as data.exclude asks")
        if len(summed):
            said.append(f"the shares held of {listing(summed)} are each the sum of several rows")
        if cash := [quoted(row.label) for account in accounts for row in account.cash]:
            said.append(f"cash from {listing(cash)}")
        checks = dict.fromkeys(note for account in accounts for note in account.checked.notes)
        return [*checks, *(f"{self.origin.name}: {note}." for note in said)]


def _total(accounts: list[Account]) -> tuple[float | None, str | None]:
    totals = [account.checked.total for account in accounts if account.checked.total]
    codes = {total.value_currency for total in totals}
    if len(totals) < len(accounts) or len(codes) > 1:
        return None, None
    return math.fsum(total.value for total in totals), codes.pop() or None


def _named(assets: np.ndarray, codes: np.ndarray) -> dict[str, str]:
    named = codes != ""
    return dict(zip(assets[named], codes[named], strict=True))


def _stated(values: np.ndarray, index: pd.Index, name: str) -> pd.Series:
    given = np.isfinite(values)
    index = index if given.all() else index[given]
    return pd.Series(values[given].astype(float), index, name=name, copy=False)
