"""A positions file, typed by the user or exported by a broker. No holding is dropped unsaid."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from ...engine.errors import ShapeError
from . import vocabulary
from .files.grid import Table
from .files.labelled import open_labelled
from .joining import Universe
from .origin import Origin, listing, quoted
from .values.labels import describe_unknown, distinct_cells, read_labels
from .values.numbers import read_numbers

# The alias that marks a row, such as a sweep fund, as cash.
CASH = "$CASH"
_CURRENCY = re.compile(r"\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|HKD|SGD)\b")
_CASH_WORDS = (
    r"\$?(?:cash|money market|pending activity|barbestand|bargeld|guthaben|kasse|liquidität|"
    r"liquidités|espèces|efectivo|liquidità|contanten|gotówka)"
)
_QUALIFIERS = rf"(?:{_CURRENCY.pattern}|{_CASH_WORDS}|balance|and|investments|equivalents|[\W_])*"
_CASH_ONLY = re.compile(rf"{_QUALIFIERS}{_CASH_WORDS}{_QUALIFIERS}", re.IGNORECASE)
# Fidelity marks the fund that holds an account's cash with two stars.
_MENTIONS_CASH = re.compile(rf"(?:^|\s){_CASH_WORDS}(?:$|\s)|XX\*\*$", re.IGNORECASE)
_EXPECTED = vocabulary.ASSET + vocabulary.QUANTITY + vocabulary.MARKET_VALUE


@dataclass(frozen=True, eq=False)
class Holdings:
    """Signed shares by asset, zeros left out, and cash: None when the file has no cash row."""

    quantities: pd.Series
    cash: float | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Row:
    line: int
    label: str
    quantity: float
    value: float
    account: str

    @property
    def is_empty(self) -> bool:
        return self.quantity == 0 or (math.isnan(self.quantity) and self.value == 0)


def read_holdings(path: Path, assets: Iterable[str], config: DataConfig | None = None) -> Holdings:
    """The positions in a file, joined by label to `assets`."""
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    expected = (*_EXPECTED, *filter(None, (origin.format.asset_column, origin.format.value_column)))
    table = open_labelled(path, origin, expected, universe.spellings)
    rows = _rows(table, universe)
    is_cash = [_is_cash(row, universe, origin) for row in rows]
    cash = [row for row, flag in zip(rows, is_cash, strict=True) if flag]
    held = [row for row, flag in zip(rows, is_cash, strict=True) if not flag and not row.is_empty]
    quantities, notes = _quantities(held, universe, origin)
    if cash:
        notes.append(f"{origin.name}: cash from {listing(quoted(row.label) for row in cash)}.")
    return Holdings(quantities, _total_cash(cash, origin), table.notes + tuple(notes))


def _rows(table: Table, universe: Universe) -> list[_Row]:
    quantity = table.choose(table.origin.format.value_column, vocabulary.QUANTITY)
    if quantity is None:
        raise table.origin.error(
            f"no column with the number of shares was recognised. {table.describe_columns()} "
            "Weights and amounts of money cannot stand for it.",
            setting='value_column = "NAME"',
        )
    value = next((c for c in table.find_all(vocabulary.MARKET_VALUE) if c != quantity), None)
    labels = read_labels(table, universe.symbol_column(table, besides=[quantity]))
    numbers = read_numbers(table, [quantity] if value is None else [quantity, value])
    values = np.full(len(labels), np.nan) if value is None else numbers[:, 1]
    short = [side.lower() in ("short", "s") for side in _text(table, vocabulary.SIDE)]
    shares = np.where(short, -np.abs(numbers[:, 0]), numbers[:, 0])
    # Some brokers leave the symbol of the cash row blank, and describe it in another column.
    described = _text(table, ("description", "name", "product", "bezeichnung"))
    labels = [label or other for label, other in zip(labels, described, strict=True)]
    accounts = _text(table, vocabulary.ACCOUNT)
    columns = (table.lines.tolist(), labels, shares.tolist(), values.tolist(), accounts)
    return [_Row(*cells) for cells in zip(*columns, strict=True)]


def _text(table: Table, names: Iterable[str]) -> list[str]:
    """For each row, its cells in the columns that have one of `names`."""
    columns = [distinct_cells(table.columns[column]) for column in table.find_all(names)]
    rows = range(len(table.lines))
    return [" ".join(cells[codes[row]] for cells, codes in columns).strip() for row in rows]


def _is_cash(row: _Row, universe: Universe, origin: Origin) -> bool:
    if row.label in universe.aliases:
        return universe.aliases[row.label] == CASH
    if row.label in universe.excluded:
        return False
    if not (_CASH_ONLY.fullmatch(row.label) or _CURRENCY.fullmatch(row.label)):
        at_par = math.isnan(row.quantity) or row.quantity in (0, row.value)
        return at_par and row.label not in universe.known and bool(_MENTIONS_CASH.search(row.label))
    # Shares of a fund with "cash" in its name have a value that differs from their number.
    priced = row.quantity not in (0, 1) and abs(row.quantity - row.value) > 0.01
    if row.label in universe.known and not priced:
        raise origin.error(
            f"{row.label!r} could be cash or the asset of that name. Under [data.aliases], add "
            f'"{row.label}" = "{CASH}" for cash, or "{row.label}" = "{row.label}" for the asset.',
            line=row.line,
        )
    return not priced


def _total_cash(rows: list[_Row], origin: Origin) -> float | None:
    amounts = [row.quantity if math.isnan(row.value) else row.value for row in rows]
    for row, amount in zip(rows, amounts, strict=True):
        if not math.isfinite(amount):
            raise origin.error(f"{quoted(row.label)} has no amount. Fill it in.", line=row.line)
    funded = (row.label for row, amount in zip(rows, amounts, strict=True) if amount)
    currencies = sorted({code for label in funded for code in _CURRENCY.findall(label)})
    if len(currencies) > 1:
        raise origin.error(
            f"it has cash in {' and '.join(currencies)}, and trimtab works in one currency. "
            "Convert it to that of the prices, or list the row to leave out in data.exclude."
        )
    return math.fsum(amounts) if rows else None


def _quantities(
    rows: list[_Row], universe: Universe, origin: Origin
) -> tuple[pd.Series, list[str]]:
    lots: dict[str, list[_Row]] = {}
    for row, asset in zip(rows, universe.resolve(row.label for row in rows), strict=True):
        lots.setdefault(asset, []).append(row)
        if not row.label:
            raise origin.error("the symbol is blank. Fill it in or remove the line.", line=row.line)
        if not math.isfinite(row.quantity) and asset not in universe.excluded:
            problem = f"{quoted(row.label)} has no finite quantity. Fill it in or remove the line."
            raise origin.error(problem, line=row.line)
    if unknown := universe.unknown(lots):
        raise ShapeError(
            f"{origin.name} holds what has no market data: "
            f"{describe_unknown(unknown, universe.assets)} "
            "To leave a holding out of the portfolio, list it in data.exclude; to count it as "
            f'cash, give it the alias "{CASH}".'
        )
    notes = []
    if left_out := [asset for asset in lots if asset not in universe.known]:
        notes.append(f"{origin.name}: left out {listing(left_out, 50)}, as data.exclude asks.")
    held = {asset: lots[asset] for asset in universe.assets if asset in lots}
    if summed := [asset for asset, parts in held.items() if len(parts) > 1]:
        for asset in summed:
            _refuse_repeats(asset, held[asset], origin)
        notes.append(f"{origin.name}: added up the accounts or lots of {listing(summed)}.")
    totals = [math.fsum(row.quantity for row in parts) for parts in held.values()]
    index = pd.Index(list(held), dtype="str", name="asset")
    return pd.Series(totals, index, dtype=float, name="quantity"), notes


def _refuse_repeats(asset: str, rows: list[_Row], origin: Origin) -> None:
    if len({row.account for row in rows}) < len(rows):
        raise origin.error(
            f"{asset!r} is on lines {listing(str(row.line) for row in rows)}. Keep one, or tell "
            "them apart in a column named Account or Lot to have them added up."
        )
