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
from .positions.cash import RATES_REMEDY, total_cash
from .positions.dating import one_date
from .positions.export import Export, read_export
from .positions.rows import Row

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
    export, names = reader.export, reader.export.chosen()
    if len(names) > 1 and export.origin.format.account is None and not export.adds_up:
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
        raise export.origin.error(
            f"this row belongs to no account. {export.tables[0].describe_columns()} Give it one.",
            line=export.rows("")[0].line,
            setting='account_column = "NAME", if a column names them,',
        )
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
        self.export: Export = read_export(path, self.origin, self.universe)
        self.index = pd.Index(self.universe.assets, dtype="str", name="asset")
        self.places = {asset: place for place, asset in enumerate(self.universe.assets)}
        self.rates = {} if rates is None else {str(code): float(r) for code, r in rates.items()}
        if config is not None and config.base_currency is not None:
            self.rates[config.base_currency] = 1.0

    def holdings(self, names: Sequence[str]) -> Holdings:
        accounts = [read_account(self.export, name, self.universe, self.rates) for name in names]
        rows: dict[str, list[Row]] = {}
        for account in accounts:
            for asset, parts in account.held.items():
                rows[asset] = rows[asset] + parts if asset in rows else parts
        held = sorted(rows.keys() & self.places.keys(), key=self.places.__getitem__)
        cash_rows = [row for account in accounts for row in account.cash]
        cash, by_currency = total_cash(cash_rows, self.rates, self.origin)
        positions = [
            rows[asset][0] if len(rows[asset]) == 1 else _sum(rows[asset]) for asset in held
        ]
        self._refuse_a_mix(positions, cash_rows)
        others = {asset: _sum(parts) for asset, parts in rows.items() if asset not in self.places}
        date, doubt = one_date({row.as_of for row in (*positions, *cash_rows)}, self.origin)
        index = self.index.take([self.places[asset] for asset in held])
        priced = [_price(row) for row in positions]
        totals = [account.total for account in accounts if account.total]
        units = {total.value_currency for total in totals}
        has_total = len(totals) == len(accounts) and len(units) == 1
        valued = (*positions, *others.values())
        return Holdings(
            pd.Series(np.array([row.quantity for row in positions]), index, name="quantity"),
            cash,
            (*self.export.notes, *doubt, *self._notes(names, accounts, rows, cash_rows)),
            prices=_stated([price for price, _ in priced], index, "price"),
            values=_stated([row.value for row in positions], index, "value"),
            total=math.fsum(total.value for total in totals) if has_total else None,
            date=date or self.export.date,
            left_out={asset: row.value for asset, row in others.items()},
            cash_by_currency=by_currency,
            price_currencies={a: code for a, (_, code) in zip(held, priced, strict=True) if code},
            value_currencies={r.asset: r.value_currency for r in valued if r.value_currency},
            total_currency=(units.pop() or None) if has_total else None,
        )

    def _refuse_a_mix(self, positions: list[Row], cash: list[Row]) -> None:
        codes = {row.currency for row in positions} - {""}
        if self.rates:
            whole = {HUNDREDTHS.get(code, code) for code in self.rates}
            if lacking := sorted(c for c in codes if HUNDREDTHS.get(c, c) not in whole):
                raise self.origin.error(
                    f"it has positions in {' and '.join(lacking)}, for which there is no exchange "
                    "rate. Set rates and currencies under [data]."
                )
        elif len(codes | {row.value_currency for row in cash if row.value} - {""}) > 1:
            mix = sorted((codes | {row.value_currency for row in cash if row.value}) - {""})
            raise self.origin.error(f"it has {' and '.join(mix)}. {RATES_REMEDY}, and currencies.")

    def _notes(
        self,
        names: Sequence[str],
        accounts: list[Account],
        rows: dict[str, list[Row]],
        cash: list[Row],
    ) -> list[str]:
        said = []
        if len(self.export.accounts) > 1:
            count = len(self.export.accounts)
            said.append(f"read {listing(map(repr, names))}, of its {count:,} accounts")
        if left_out := [asset for asset in rows if asset not in self.places]:
            said.append(f"left out {listing(left_out, 50)}, as data.exclude asks")
        if summed := [asset for asset, parts in rows.items() if len(parts) > 1]:
            said.append(f"added up the accounts or lots of {listing(summed)}")
        if cash:
            said.append(f"cash from {listing(quoted(row.label) for row in cash)}")
        checks = dict.fromkeys(note for account in accounts for note in account.notes)
        return [*checks, *(f"{self.origin.name}: {note}." for note in said)]


def _sum(rows: list[Row]) -> Row:
    """One row for an asset. Amounts in two currencies, or with one left blank, give none."""
    alike = len({(row.currency, row.value_currency) for row in rows}) == 1
    return rows[0]._replace(
        quantity=math.fsum(row.quantity for row in rows),
        value=sum(row.value for row in rows) if alike else math.nan,
    )


def _price(row: Row) -> tuple[float, str]:
    """The price of one unit and its currency. Beside a value, a bond's price is not for one."""
    if row.quantity and (math.isnan(row.price) or row.currency in ("", row.value_currency)):
        implied = abs(row.value / row.quantity)
        if implied > 0 and not 0.5 < row.price / implied < 2:
            return implied, row.value_currency
    return row.price, row.currency or row.value_currency


def _stated(numbers: list[float], index: pd.Index, name: str) -> pd.Series:
    values = np.array(numbers, float)
    given = np.isfinite(values)
    return pd.Series(values[given], index if given.all() else index[given], name=name, copy=False)
