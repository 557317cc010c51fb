"""What an export says is owed. It is never read as an amount, since brokers differ in its sign."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ....engine.errors import InputError
from ..files.table import Table
from ..joining import Universe
from ..origin import quoted
from ..values.currencies import CODES, mark_of
from ..values.date_forms import is_plainly_date
from ..values.number_forms import is_number
from ..vocabulary import fold
from .cash import CASH, may_be_cash, names_cash
from .dating import WRITTEN_DATE
from .rows import Columns

# The whole name must be of these words: `Corporate debt` and `Loan value` are something else.
_DEBT = (
    r"loans?|debit|debts?|owed?|owing|overdra(?:fts?|wn)|borrow(?:ed|ings?)|liabilit(?:y|ies)|"
    r"sollsaldo|(?:wertpapier|effekten|lombard|dispo)?kredit|darlehen"
)
_USED = "used?|utili[sz]ed|drawn|outstanding"
_MONEY = "margin|credit|cash|lombard"
_QUALIFIER = (
    r"net|total|current(?:ly)?|ending|closing|settled|balances?|amount|principal|due|"
    r"account|portfolio|"
    r"broker(?:age)?|pledged asset|securities ba(?:ck|s)ed|funds(?= borrowed)|(?<=borrowed )funds|"
    r"(?:short|long) term(?= loan| borrow)|in anspruch genommen|"
    rf"line|money|you|your|my|of|on|in|to|{'|'.join(sorted(CODES)).lower()}"
)
_ABOUT_MONEY = re.compile(rf"(?:(?:{_DEBT}|{_USED}|{_MONEY}|{_QUALIFIER}) ?)+")
_OWED = re.compile(
    rf"^(?!.*(?:credit debit|debit credit)).*(?:\b|margin)(?:{_DEBT})(?:\b|balance)|"
    rf"^(?=.*(?:margin|credit|line)).*(?:{_USED})|(?:margin|line|line of credit) ?balance"
)
_SIGNED = re.compile(rf"{_MONEY}|{_DEBT}|asset line")
# This one needs no qualifier to be known, so the lender's name may stand before it.
_AT_A_LENDER = re.compile(r"^(?!avail|max|unused|no |interest)(?:\w+ ){1,2}(?=margin (?:loan|deb))")
_INCLUDING = re.compile(
    r"\b(?:incl|including|with|plus|subject to)\b\W+(?:accrued )?interest", re.IGNORECASE
)
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST_NAME = 60
_NO_CASH = re.compile(
    r"(?:buying|purchasing) power|pending.*withdrawal|(?<!no )borrow|credit li[nm]|line of credit|"
    r"available (?:credit|(?:on |with )?margin)|credit available",
    re.IGNORECASE,
)
_KIND = re.compile(r"type|kind|registration|^account(?: name)?$", re.IGNORECASE)
_VALUE = re.compile(r"value|number|balance|amount|total|equity|cash", re.IGNORECASE)
_OF_ALL = re.compile(r"^(?:net|total) ", re.IGNORECASE)
_PAID_OUT = ("debit", "debitamount", "totaldebit")
_ASIDE = re.compile(
    rf"(?:as of )?(?:{WRITTEN_DATE.pattern})|\((?:[^()]*\d ?%|limit\W+\d)[^()]*\)|"
    r"(?:\b(?:at|rate) )?\d[\d.,]* ?%(?: interest| APR)?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"(?<![^\s:=])([^\s:=]*\d[^\s:=]*?)[.,;]?(?!\S)")
_DEBITED = re.compile(r"(\S*\d) ?DR\b", re.IGNORECASE)
# A longer run of bare digits is an account's number.
AMOUNT_DIGITS = 6


def _words(name: str) -> str:
    """A name in small letters, if all of its words could be those of a debt."""
    name = _JOINT.sub(" ", _INCLUDING.sub("", _ASIDE.sub("", name))).lower()
    words = _AT_A_LENDER.sub("", " ".join(re.findall(r"[^\W_]+|[+&%]", name)))
    return words if len(words) <= _LONGEST_NAME and _ABOUT_MONEY.fullmatch(words) else ""


def debts_as_cash(table: Table, columns: Columns, universe: Universe) -> dict[int, InputError]:
    """A row of cash may be described as a debt, or as credit, and have no minus."""
    faults = {}
    amounts = np.where(columns["price"] < 0, columns["price"], columns["quantity"])
    amounts = np.where(np.isnan(columns["value"]), amounts, columns["value"])
    labels = set(columns["label"]) - universe.known - universe.excluded
    cash = [n for n in labels if universe.aliases.get(n, CASH if may_be_cash(n) else n) == CASH]
    for row in np.flatnonzero(np.isin(columns["label"], cash) & (amounts > 0)).tolist():
        label = columns["label"][row]
        name = columns["description"][row] if names_cash(label) else label
        # `Cash/Buying power` gives the cash a second name.
        whole = name if name == label else f"{label} {name}"
        is_other = _NO_CASH.search(whole) and not names_cash(name.partition("/")[0])
        found = [name] if is_other and label not in universe.aliases else []
        # In another column these are a class of assets, a side, and an account's name.
        cells = (str(column[row].as_py()) for column in table.columns)
        others = [
            c for c in cells if fold(c) not in ("debt", "debit", fold(columns["account"][row]))
        ]
        # As a row, a margin balance has the sign of cash.
        found += [n for n in (name, *others) if _OWED.search(_words(n).replace("balance", ""))]
        for name in found[:1]:
            faults[row] = table.origin.error(
                f"{quoted(name)} would add to the cash. Give a debt a minus, and remove the line "
                "if it is no money of the account's.",
                line=int(columns["line"][row]),
            )
    return faults


def debts_beside(
    lines: Iterable[tuple[int, list[str]]], universe: Universe
) -> Iterator[tuple[int, str, list[str]]]:
    """The line, the name and the cells of each debt outside the positions. Cells may be blank."""
    header, last = [], 0
    for line, cells in lines:
        header, last = header if line == last + 1 else [], line
        for name, amount, is_balance in (
            *_named_across(cells, header),
            *_named_above(cells, header),
        ):
            if not is_number(amount) or not re.search("[1-9]", amount) or "%" in amount + name:
                continue
            if name in CODES or name in universe.excluded or name in universe.known:
                continue
            words, digits = _words(name), amount.strip("-()")
            # An account's number may follow its kind.
            if words == "margin" or words.endswith("account"):
                is_joined = f"{name} {amount}" in " | ".join(cells)
                if digits.isdigit() and (len(digits) > AMOUNT_DIGITS or is_joined):
                    continue
            is_margin = _OF_ALL.sub("", words) == "margin" and not _is_kind(name, cells, header)
            is_signed = _SIGNED.search(words) or names_cash(_OF_ALL.sub("", name))
            is_overdrawn = is_balance and is_signed and re.search("[-−(]", amount)
            if _OWED.search(words) or is_margin or is_overdrawn:
                yield line, name, cells
        if not any(map(is_number, cells)):
            header = cells


def _is_kind(name: str, cells: list[str], header: list[str]) -> bool:
    """Whether `Margin` says what an account is, and not what the amount after it is."""
    if name not in cells:
        return any(after == name and "type" in fold(cell) for cell, after in pairwise(header))
    place = cells.index(name)
    before = [cell for cell in cells[:place] if cell and not _is_day(cell)]
    follows_an_amount = len(before) > 1 and is_number(before[-1])
    # The line above may be a title with its value, and no header.
    is_under = any(map(_KIND.search, header[place : place + 1])) and any(map(_VALUE.search, header))
    return is_under or bool(before and not follows_an_amount)


def _named_across(cells: list[str], header: list[str]) -> list[tuple[str, str, bool]]:
    """Each name with the amount after it, in any cell, and whether that could be today's cash."""
    filled = list(filter(None, cells))
    # In a table, after a date comes a payment.
    if is_plainly_date(filled[0]) and sum(map(bool, header)) > 1:
        return []
    parts = [part for cell in filled for part in parts_of(cell)]
    dated = {name for name, after in pairwise(filled) if _is_day(after)}
    # Among several amounts of cash are earlier ones.
    return [
        (name, amount, name not in dated and not is_number(after))
        for (name, amount), after in zip(pairwise(parts), [*parts[2:], ""], strict=False)
        if not (name in dated and fold(name) in _PAID_OUT)
    ]


def parts_of(cell: str) -> list[str]:
    """A cell's names and amounts, without dates, rates, and currencies that stand alone."""
    if is_number(cell):
        return [cell]
    parts = (p.strip(" :=,;|") for p in _AMOUNT.split(_DEBITED.sub(r"-\1", _ASIDE.sub("", cell))))
    return [part for part in parts if any(map(str.isalnum, part)) and part not in CODES]


def as_two_cells(cell: str) -> list[str]:
    """`Cash: $9,000` as a name and an amount. A number with no colon or sign may be an account."""
    name = "".join(parts_of(cell)[:1])
    amount = _ASIDE.sub("", cell).strip().removeprefix(name).strip(" :=")
    is_money = mark_of(amount) or (":" in cell and "account" not in name.lower())
    return [name, amount] if is_money and is_number(amount) and name[-1:] not in "-−(" else [cell]


def _named_above(cells: list[str], header: list[str]) -> list[tuple[str, str, bool]]:
    """The same for each cell under its header. A column of debits lists payments."""
    is_dated = any(map(_is_day, cells))
    is_header = sum(map(bool, header)) > 1 or sum(map(bool, cells)) == 1
    pairs = zip(header, cells, strict=False) if is_header else ()
    return [
        (_ASIDE.sub("", name).strip(), cell, not is_dated)
        for name, cell in pairs
        if fold(name) not in _PAID_OUT
    ]


def _is_day(cell: str) -> bool:
    return is_plainly_date(cell) and not is_number(cell)
