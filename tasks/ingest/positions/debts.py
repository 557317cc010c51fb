"""What an export says is owed. It is never read as an amount, since brokers differ in its sign."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ....engine.errors import InputError
from ..joining import Universe
from ..origin import Origin, quoted
from ..values.currencies import CODES
from ..values.date_forms import is_plainly_date
from ..values.number_forms import is_number
from ..vocabulary import fold
from .cash import CASH, may_be_cash, names_cash
from .dating import WRITTEN_DATE
from .rows import Columns

_OWED = re.compile(
    r"\b(?:margin)?(?:loans?|debit|debts?|owed?|owing|overdra\w+|borrow(?:ed|ings?)|liabilit\w+|"
    r"sollsaldo|\w*kredit|darlehen)(?:balance)?\b|"
    r"^(?=.*\b(?:margin|credit)).*(?:\b|margin)(?:used?|utili[sz]ed|drawn|balance|outstanding)\b",
    re.IGNORECASE,
)
# What could be borrowed, what that costs, a payment, a security, or an account's name.
_NOT_OWED = re.compile(
    r"\b(?:available|unused|power|limit|max\w*|require\w*|maintenance|initial|excess|equity|rate|"
    r"ratio|fees?|paid|\w*payments?|card|ach|direct|etfs?|shares|on loan|loan value|number|"
    r"(?:loans?|debt) (?:funds?|trust)|markets? debt|(?:credit|margin account) balance)\b|"
    r"(?<!with )(?<!incl\. )\binterest\b|\baccount\W*$",
    re.IGNORECASE,
)
_JOINT = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_LONGEST_NAME = 6
_NO_CASH = re.compile(r"(?:buying|purchasing) power|pending.*withdrawal", re.IGNORECASE)
_OF_ALL = re.compile(r"^(?:net|total) ", re.IGNORECASE)
_PAID_OUT = ("debit", "debitamount", "totaldebit")
_ASIDE = re.compile(rf"(?:as of )?(?:{WRITTEN_DATE.pattern})|\(?\d[\d.,]* ?%\)?", re.IGNORECASE)
_AMOUNT = re.compile(r"(?<![^\s:=])([^\s:=]*\d[^\s:=]*?)[.,;]?(?!\S)")
_DEBITED = re.compile(r"(\S*\d) ?DR\b", re.IGNORECASE)
# A longer run of bare digits is an account's number.
_AMOUNT_DIGITS = 6


def names_a_debt(name: str) -> bool:
    name = _JOINT.sub(" ", name)
    is_brief = len(name.split()) <= _LONGEST_NAME
    return is_brief and bool(_OWED.search(name)) and not _NOT_OWED.search(name)


def debts_as_cash(columns: Columns, universe: Universe, origin: Origin) -> dict[int, InputError]:
    """A row of cash may be described as a debt, or as credit, and have no minus."""
    faults = {}
    amounts = np.where(columns["price"] < 0, columns["price"], columns["quantity"])
    amounts = np.where(np.isnan(columns["value"]), amounts, columns["value"])
    labels = set(columns["label"]) - universe.known - universe.excluded
    cash = [n for n in labels if universe.aliases.get(n, CASH if may_be_cash(n) else n) == CASH]
    for row in np.flatnonzero(np.isin(columns["label"], cash) & (amounts > 0)).tolist():
        label = columns["label"][row]
        name = columns["description"][row] if names_cash(label) else label
        is_credit = label not in universe.aliases and _NO_CASH.search(name)
        # As a row, a margin balance has the sign of cash.
        if is_credit or names_a_debt(re.sub("(?i)balance", "", name)):
            faults[row] = origin.error(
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
            is_cash = is_balance and names_cash(_OF_ALL.sub("", name)) and name not in CODES
            # Margin is also a kind of account, which its number may follow.
            is_number_of = amount.isdigit() and (
                len(amount) > _AMOUNT_DIGITS or f"{name} {amount}" in " | ".join(cells)
            )
            is_margin = fold(_OF_ALL.sub("", name)) == "margin" and not is_number_of
            is_owed = names_a_debt(name) or is_margin or (is_cash and re.search("[-−(]", amount))
            if is_owed and name not in universe.excluded:
                yield line, name, cells
        if not any(map(is_number, cells)):
            header = cells


def _named_across(cells: list[str], header: list[str]) -> list[tuple[str, str, bool]]:
    """Each name with the amount after it, in any cell, and whether that could be today's cash."""
    filled = list(filter(None, cells))
    # In a table, after a date comes a payment.
    if is_plainly_date(filled[0]) and sum(map(bool, header)) > 1:
        return []
    parts = [part for cell in filled for part in _parts(cell)]
    dated = {name for name, after in pairwise(filled) if _is_day(after)}
    # Among several amounts of cash are earlier ones.
    return [
        (name, amount, name not in dated and not is_number(after))
        for (name, amount), after in zip(pairwise(parts), [*parts[2:], ""], strict=False)
        if not (name in dated and fold(name) in _PAID_OUT)
    ]


def _parts(cell: str) -> list[str]:
    """A cell's names and amounts, without dates, rates, and currencies that stand alone."""
    if is_number(cell):
        return [cell]
    parts = (p.strip(" :=,;|") for p in _AMOUNT.split(_DEBITED.sub(r"-\1", _ASIDE.sub("", cell))))
    return [part for part in parts if any(map(str.isalnum, part)) and part not in CODES]


def _named_above(cells: list[str], header: list[str]) -> list[tuple[str, str, bool]]:
    """The same for each cell under its header. A column of debits lists payments."""
    is_dated = any(map(_is_day, cells))
    is_header = sum(map(bool, header)) > 1 or sum(map(bool, cells)) == 1
    pairs = zip(header, cells, strict=False) if is_header else ()
    return [(name, cell, not is_dated) for name, cell in pairs if fold(name) not in _PAID_OUT]


def _is_day(cell: str) -> bool:
    return is_plainly_date(cell) and not is_number(cell)
