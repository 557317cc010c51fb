"""Which rows are cash, and what they come to."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ....engine.errors import InputError
from ..files.table import Table
from ..joining import Universe
from ..origin import Origin, quoted
from ..values.currencies import CODES, SHARED_SIGNS, could_be, currency_in, mark_of, settled
from ..values.dates import are_dates
from ..values.labels import distinct_cells
from ..values.numbers import holds_numbers, read_numbers
from .rows import Columns, Row

# The alias that marks a row, such as a sweep fund, as cash.
CASH = "$CASH"
RATES_REMEDY = "Set base_currency and rates under [data]"
# Above any row's number or percentage.
_LARGE = 101
_CURRENCY = re.compile(r"\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|HKD|SGD)\b")
CASH_WORDS = (
    r"\$?(?:cash|money market|pending activity|barbestand|bargeld|guthaben|kasse|liquidität|"
    r"liquidités|espèces|efectivo|liquidità|contanten|gotówka)"
)
_CODE = "|".join(sorted(CODES))
_QUALIFIERS = rf"(?:{_CODE}|{CASH_WORDS}|balance|and|investments|equivalents|[\W_])*"
_CASH_ONLY = re.compile(rf"{_QUALIFIERS}{CASH_WORDS}{_QUALIFIERS}", re.IGNORECASE)
# Fidelity marks the fund that holds an account's cash with two stars.
_MENTIONS_CASH = re.compile(rf"(?:^|\s){CASH_WORDS}(?:$|\s)|\w\*\*$", re.IGNORECASE)
CREDIT = re.compile(r"\b(?:buying|purchasing) power|\b(?:limit|loan|debit|owed)\b", re.IGNORECASE)


@lru_cache(maxsize=1 << 17)
def names_cash(label: str) -> bool:
    return len(label) < 60 and bool(_CASH_ONLY.fullmatch(label) or _CURRENCY.fullmatch(label))


@lru_cache(maxsize=1 << 17)
def may_be_cash(label: str) -> bool:
    return names_cash(label) or label in CODES or bool(_MENTIONS_CASH.search(label))


def is_cash(row: Row, universe: Universe, origin: Origin) -> bool:
    if row.label in universe.aliases:
        return universe.aliases[row.label] == CASH
    if not may_be_cash(row.label) or row.label in universe.excluded:
        return False
    at_par = math.isnan(row.quantity) or row.quantity in (0, row.value)
    if not (names_cash(row.label) or row.label == row.currency):
        is_credit = row.value > 0 and CREDIT.search(row.label)
        return at_par and not is_credit and row.label not in universe.known
    # Shares of a fund with "cash" in its name have a value that differs from their number.
    priced = row.quantity not in (0, 1) and abs(row.quantity - row.value) > 0.01
    asset = row.label if row.label in universe.known else None
    asset = asset or (None if at_par else universe.listings.get(row.label))
    if asset and not priced:
        raise origin.error(
            f"{row.label!r} could be cash or the asset of that name. Under [data.aliases], add "
            f'"{row.label}" = "{CASH}" for cash, or "{row.label}" = "{asset}" for the asset.',
            line=row.line,
        )
    converted = row.value_currency not in ("", currency_of(row))
    return not priced or (converted and row.label not in universe.known)


def unread_amounts(table: Table, columns: Columns, used: Collection[int]) -> dict[int, InputError]:
    """With no column of values, 0 or 1 unit of cash beside a large number is not its amount."""
    rows = np.flatnonzero(np.isin(columns["quantity"], (0, 1)) & ~(columns["price"] > 1))
    rows = [row for row in rows.tolist() if may_be_cash(columns["label"][row])]
    faults = {}
    for column in set(range(len(table.names))).difference(used) if rows else ():
        cells = distinct_cells(table.columns[column])[0]
        if len(cells) > 1 and holds_numbers(table.columns[column]) and not are_dates(cells):
            amounts = read_numbers(table, [column], faults={})[:, 0]
            for row in (row for row in rows if abs(amounts[row]) >= _LARGE):
                faults[row] = table.origin.error(
                    f"the cash could be {columns['quantity'][row]:g}, or the {amounts[row]:,.2f} "
                    f"under {table.title(column)}. Name that column Value, or remove it.",
                    line=int(table.lines[row]),
                )
    return faults


def currency_of(row: Row) -> str:
    return _named_in(row.label) or row.currency or row.value_currency


@lru_cache(maxsize=1 << 12)
def _named_in(label: str) -> str:
    rest = re.sub(CASH_WORDS, " ", label, flags=re.IGNORECASE)
    return currency_in(rest) or (currency_in(rest.upper()) if names_cash(label) else "")


def foreign_sign(text: str, universe: Universe, origin: Origin) -> str:
    """The currency of a sign such as "$", where that cannot be the base."""
    sign, base = mark_of(text), universe.base_currency
    return settled(sign, base, origin) if base and not could_be(sign, base) else ""


def value_of(row: Row) -> tuple[float, str]:
    """What the export says that a row of cash is worth, and in which currency."""
    if math.isnan(row.value):
        # Some write the amount as the price of one unit.
        as_price = row.quantity == 1 and not math.isnan(row.price)
        return row.price if as_price else row.quantity, currency_of(row)
    return row.value, row.value_currency or currency_of(row)


def _marks(row: Row) -> set[str]:
    """What shows the currency that a row of cash is counted in."""
    code, sign = value_of(row)[1], row.sign or mark_of(row.label.removeprefix("$"))
    if sign not in SHARED_SIGNS or could_be(sign, code) or (code and math.isnan(row.value)):
        return {row.value_currency, code} - {""}
    return {row.value_currency, sign} - {""}


def _refuse_a_mix(rows: Sequence[Row], held_in: Collection[str], origin: Origin) -> None:
    """With no rates, one currency must fit the positions and all the cash."""
    spent = {mark for row in rows if value_of(row)[0] for mark in _marks(row)}
    shown = spent.union(held_in)
    if shown and not set.intersection(*(set(SHARED_SIGNS.get(m, [m])) for m in shown)):
        what = "cash in " if shown == spent else ""
        raise origin.error(
            f"it has {what}{' and '.join(sorted(shown))}. {RATES_REMEDY}, and currencies for "
            "assets that are not in the base."
        )


def total_cash(
    rows: Sequence[Row],
    rates: Mapping[str, float],
    universe: Universe,
    origin: Origin,
    held_in: Collection[str] = (),
) -> tuple[float | None, dict[str, float]]:
    """The cash in the base currency, and the amount of each currency that the export names.

    `rates` has the base currency for one unit of each, and is empty when no base is known.
    `held_in` has the currencies and signs that the positions show.
    """
    amounts: dict[str, float] = {}
    worth: list[tuple[float, str]] = []
    for row in rows:
        value, valued_in = value_of(row)
        if not math.isfinite(value):
            raise origin.error(f"{quoted(row.label)} has no amount. Fill it in.", line=row.line)
        if _is_priced_fund(row):
            problem = f"{quoted(row.label)} has a price of {row.price:g} and no value. Give it one."
            raise origin.error(problem, line=row.line)
        if not (own := currency_of(row)):
            own = valued_in = foreign_sign(row.label.removeprefix("$"), universe, origin)
        amount = value if own == valued_in else row.quantity if math.isnan(row.local) else row.local
        if math.isnan(amount):
            amount, own = value, valued_in
        if own:
            amounts[own] = amounts.get(own, 0.0) + amount
        if value:
            worth.append((amount, own) if own in rates else (value, valued_in))
    codes = sorted({code for _, code in worth if code})
    if not rates:
        _refuse_a_mix(rows, held_in, origin)
    for code in codes if rates else ():
        if not math.isfinite(rates.get(code, math.nan)):
            raise origin.error(
                f"it has cash in {code}, for which there is no current exchange rate. "
                "Add one to the file that data.rates names."
            )
    total = math.fsum(amount * rates.get(code, 1.0) for amount, code in worth)
    return total if rows else None, amounts


def _is_priced_fund(row: Row) -> bool:
    """Whether its quantity is no amount of money. The price of a currency is its rate."""
    is_priced = math.isnan(row.value) and row.quantity != 1 and row.price > 0
    is_currency = _named_in(row.label) or (row.currency and names_cash(row.label))
    # A price of 100 is par in percent, or else that of a fund's share.
    at_par = row.price == 1 or (row.price in (100, row.quantity) and names_cash(row.label))
    return is_priced and not (at_par or is_currency)


def shows_a_debt(row: Row) -> bool:
    return value_of(row)[0] < 0 and not re.search("pending|unsettled", row.label, re.IGNORECASE)
