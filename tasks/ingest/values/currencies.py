"""Currency codes, as files write them. A hundredth in which prices are quoted is its own unit."""

import re

from ....data_contracts.currencies import currency_code
from .. import vocabulary
from ..files.table import Table
from ..origin import quoted
from .labels import distinct_cells
from .number_forms import is_missing

# The codes that are known without being told. Others need a column named as a currency.
CODES = vocabulary.words(
    "USD EUR GBP GBX CHF JPY CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN TRY RUB ILS ILA ZAR "
    "ZAC EGP NGN KES SAR AED QAR KWD INR PKR CNY CNH HKD TWD KRW SGD MYR THB IDR PHP VND BRL MXN "
    "ARS CLP COP PEN"
)
_SIGNS = {"€": "EUR", "£": "GBP"}
SHARED_SIGNS = {"$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN"), "¥": ("JPY", "CNY")}
_MARK = re.compile(r"(?<![^\W\d])[A-Z]{2}[A-Za-z](?![^\W\d])|[€£]")


def currency_in(text: str) -> str:
    """The one currency that a header or label names, or else nothing."""
    found = {_SIGNS.get(mark) or currency_code(mark) for mark in _MARK.findall(text)}
    codes = [code for code in found if code in CODES]
    return codes[0] if len(codes) == 1 else ""


def mark_of(amount: str) -> str:
    """The currency written on an amount, or else a sign that several currencies share."""
    if amount[:1].isdigit() and amount[-1].isdigit():
        return ""
    return currency_in(amount) or next((sign for sign in SHARED_SIGNS if sign in amount), "")


def currency_column(table: Table, columns: list[int]) -> int | None:
    """The column that is named as the currency, or else the most varied that holds only codes."""
    if named := [c for c in table.find_all(vocabulary.CURRENCY) if c in columns]:
        return named[0]
    found = {}
    for column in columns:
        if _codes(distinct_cells(table.columns[column].slice(0, 20))[0]) <= CODES:
            codes = _codes(distinct_cells(table.columns[column])[0])
            found |= {column: len(codes)} if codes and codes <= CODES else {}
    return max(found, key=found.__getitem__, default=None)


def _codes(cells: list[str]) -> set[str | None]:
    return {_SIGNS.get(cell) or currency_code(cell) for cell in cells if not is_missing(cell)}


def read_code(cell: str, table: Table, column: int) -> str:
    """A cell's code, or nothing for a blank."""
    code = "" if is_missing(cell) else _SIGNS.get(cell) or currency_code(cell)
    if code is None:
        raise table.origin.error(
            f"{quoted(cell)} under {table.title(column)} is not a currency. Write a code such as "
            "USD, or GBX for pence."
        )
    return code
