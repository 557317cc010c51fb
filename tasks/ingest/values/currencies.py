"""Currency codes, as files write them. A hundredth in which prices are quoted is its own unit."""

import re

import numpy as np
import pyarrow as pa

from ....data_contracts.currencies import currency_code
from .. import vocabulary
from ..arrow import compute
from ..files.table import Table
from ..origin import Origin, quoted
from .labels import distinct_cells
from .number_forms import is_missing

# The codes that are known without being told. Others need a column named as a currency.
CODES = vocabulary.words(
    "USD EUR GBP GBX CHF JPY CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN TRY RUB ILS ILA ZAR "
    "ZAC EGP NGN KES SAR AED QAR KWD INR PKR CNY CNH HKD TWD KRW SGD MYR THB IDR PHP VND BRL MXN "
    "ARS CLP COP PEN"
)
_SIGNS = dict(
    pair.split("=")
    for pair in vocabulary.words(
        "€=EUR £=GBP ₹=INR ₩=KRW ₽=RUB ₺=TRY ₪=ILS ₫=VND ฿=THB 円=JPY zł=PLN Kč=CZK Ft=HUF Fr=CHF "
        "US$=USD U$=USD C$=CAD CA$=CAD A$=AUD AU$=AUD NZ$=NZD HK$=HKD S$=SGD SG$=SGD R$=BRL "
        "MX$=MXN NT$=TWD"
    )
)
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN", "TWD", "ARS", "CLP", "COP"),
    "¥": ("JPY", "CNY", "CNH"),
    "元": ("CNY", "CNH", "TWD", "HKD"),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
    "Rs": ("INR", "PKR"),
}
_WORD_OR_SIGN = re.compile(r"[A-Za-zÀ-ž]+\$?|\S")
# Any mark but a bare dollar sign has one of these.
OTHER_THAN_DOLLAR = r"[^\x00-\x7f]|[A-Z]{3}|GBp|[A-Z]\$|kr|F[tr]|Rs"


def currency_in(text: str) -> str:
    """The one currency that a header or label names, or else nothing."""
    marks = _WORD_OR_SIGN.findall(text)
    found = {_SIGNS.get(m) or (currency_code(m) if m[:2].isupper() else None) for m in marks}
    codes = [code for code in found if code in CODES]
    return codes[0] if len(codes) == 1 else ""


def mark_of(amount: str) -> str:
    """The currency written on an amount, or else a sign that several currencies share."""
    if amount[:1].isdigit() and amount[-1].isdigit():
        return ""
    marks = ("$" if mark.endswith("$") else mark for mark in _WORD_OR_SIGN.findall(amount))
    return currency_in(amount) or next((mark for mark in marks if mark in SHARED_SIGNS), "")


def read_marks(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The marks on a column's amounts, and for each row its position among them."""
    cells = table.columns[column]
    if not pa.types.is_string(cells.type):
        return [""], np.zeros(len(cells), np.int32)
    rest, places = distinct_cells(compute.ascii_trim(cells, "0123456789.,' ()+-"))
    return [mark_of(cell) for cell in rest], places


def could_be(mark: str, code: str | None) -> bool:
    return code in SHARED_SIGNS.get(mark, (mark,))


def settled(mark: str, base: str | None, origin: Origin) -> str:
    """The currency of an export's amount. A shared sign is the base only if it can be."""
    if mark not in SHARED_SIGNS:
        return mark
    known = [code for code in (origin.format.value_currency, base) if could_be(mark, code)]
    if base and not known:
        raise origin.error(
            f"it has amounts marked {mark}, and the base currency is {base}.",
            setting=f'their currency, such as value_currency = "{SHARED_SIGNS[mark][0]}",',
        )
    return next(filter(None, known), mark)


def currency_column(table: Table, columns: list[int]) -> int | None:
    """The column that is named as the currency, or else the most varied that holds only codes."""
    if named := [c for c in table.find_all(vocabulary.CURRENCY) if c in columns]:
        return named[0]
    found = {column: codes_in(table, column) for column in columns}
    return max((c for c in found if found[c]), key=lambda c: len(found[c]), default=None)


def codes_in(table: Table, column: int) -> set[str]:
    """A column's currencies, if it holds nothing else."""
    if not _codes(distinct_cells(table.columns[column].slice(0, 20))[0]) <= CODES:
        return set()
    codes = _codes(distinct_cells(table.columns[column])[0])
    return codes if codes <= CODES else set()


def _codes(cells: list[str]) -> set[str]:
    return {
        _SIGNS.get(cell) or currency_code(cell) or cell for cell in cells if not is_missing(cell)
    }


def read_code(cell: str, table: Table, column: int) -> str:
    """A cell's code, or nothing for a blank."""
    code = "" if is_missing(cell) else _SIGNS.get(cell) or currency_code(cell)
    if code is None:
        raise table.origin.error(
            f"{quoted(cell)} under {table.title(column)} is not a currency. Write a code such as "
            "USD, or GBX for pence."
        )
    return code
