"""The cash and the totals that stand outside the table of positions, as rows like its own."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..files.grid import text_columns
from ..files.table import Table
from ..joining import Universe
from ..origin import Origin, quoted
from ..values.currencies import CODES, currency_in, mark_of
from ..values.number_forms import is_number
from ..values.numbers import read_numbers
from ..vocabulary import is_total
from .cash import CASH, CREDIT, foreign_sign, may_be_cash, names_cash
from .debts import AMOUNT_DIGITS, as_two_cells, parts_of
from .overlaps import is_balance, is_view
from .rows import Row

_AT_THE_END = re.compile(r"^(?:ending|closing) ", re.IGNORECASE)
# A statement's summary also tells how the cash came about, and what part of it has settled.
_NO_MORE = re.compile(
    r"\b(?:opening|starting|beginning|previous|prior|change|flows?|dividends?|interest|yield|rate|"
    r"deposits|contributions?|in lieu|number|settled|borrow\w*)\b",
    re.IGNORECASE,
)
_DEBITED = re.compile(r"(?:^| )(?:DR|Dr|DB|(?i:debit|owed|overdrawn|soll))\.?$")
_OF_ALL = re.compile(r"\b(?:base|summary|total|all|consolidated)\b|base_", re.IGNORECASE)
_BESIDE = re.compile("money market|pending|unsettled", re.IGNORECASE)
_HUNDREDS = re.compile(r"\D*(?:\d{3}|\d\d?[,.' ]\d{3}(?!\d))")
_LONGEST_NAME = 6
# The statement's exchange rates are not quite those of the market data.
_RATE_SLACK = 0.02


def cash_beside(
    lines: Iterable[tuple[int, list[str]]], table: Table, universe: Universe
) -> list[Row]:
    """The lines outside the positions that are a name for cash and then an amount.

    Such as `Unsettled cash` count only beside one that names the cash itself.
    """
    closing, plain, more, unclear = [], [], [], []
    for line, whole in lines:
        cells = whole if any(map(is_number, whole)) else [c for w in whole for c in as_two_cells(w)]
        place = next((i for i, c in enumerate(cells) if names_cash(_AT_THE_END.sub("", c))), 0)
        label, amounts = cells[place], [c for c in cells[place:] if is_number(c) and "%" not in c]
        if not amounts or label in universe.excluded:
            continue
        is_named = label not in CODES and _names_all_cash(label)
        if is_named and _AT_THE_END.match(label):
            kind = closing
        elif place or (label in universe.known and not is_named):
            continue
        elif len(amounts) == 1 and (is_named or _is_more_cash(label, amounts[0])):
            kind = plain if is_named and not _BESIDE.match(label) else more
        else:
            # A currency with a small number is its rate.
            is_money = _BESIDE.match(label) or (label in CODES and _HUNDREDS.match(amounts[0]))
            unclear += [(line, label)] if is_named or is_money else []
            continue
        code = currency_in(" ".join(cells)) or foreign_sign(amounts[0], universe, table.origin)
        rest = " ".join(cell for cell in cells[place + 1 :] if not is_number(cell))
        kind.append((line, label, amounts[0], code, rest))
    found = sorted([*(closing or plain), *more])
    if not closing and not any(_names_all_cash(label) for _, label, *_ in found):
        return []
    rows = _as_rows(found, table)
    for line, label in unclear[:1] if not closing else ():
        problem = (
            f"{quoted(label)} could be more cash than that on line {rows[0].line}. Count it there "
            "and remove this line, or list it in data.exclude."
        )
        rows[0] = rows[0]._replace(fault=table.origin.error(problem, line=line))
    return rows


def _names_all_cash(label: str) -> bool:
    return names_cash(_AT_THE_END.sub("", re.sub(r"(?i)^total ", "", label)))


def cash_lines(
    lines: Iterable[tuple[int, list[str]]], universe: Universe
) -> Iterator[tuple[int, str]]:
    """Each line where an amount follows what may be a name for cash, and that name."""
    for line, cells in lines:
        for name, after in pairwise(part for cell in cells for part in parts_of(cell)):
            is_name = len(name.split()) <= _LONGEST_NAME and name not in universe.excluded
            if is_name and may_be_cash(name) and is_number(after) and "%" not in after:
                yield line, name


def _is_more_cash(label: str, amount: str) -> bool:
    """Whether it could add to the cash. What may be spent or borrowed does not."""
    is_other = is_view(label) or CREDIT.search(label) or _NO_MORE.search(label)
    is_an_id = "account" in label.lower() and amount.isdigit() and len(amount) > AMOUNT_DIGITS
    is_name = label not in CODES and len(label.split()) <= _LONGEST_NAME
    return is_name and may_be_cash(label) and not (is_other or is_an_id)


def total_above(lines: Iterable[tuple[int, list[str]]], table: Table) -> list[Row]:
    """The titles that are a word for the total and then an amount."""
    found = [
        (line, *cells, currency_in(cells[1]), "")
        for line, cells in lines
        if line < table.lines[0] and len(cells) == 2 and is_total(cells[0]) and is_number(cells[1])
    ]
    return _as_rows(found, table)


def _as_rows(found: Sequence[tuple[Any, ...]], table: Table) -> list[Row]:
    """Rows from a line, a label, an amount, a currency and the other words each."""
    if not found:
        return []
    lines, labels, amounts, *_ = zip(*found, strict=True)
    # The numbers of the positions settle the decimal mark, where the amounts do not.
    columns = [*text_columns([[amount] for amount in amounts], 1), *table.columns]
    small = replace(table, names=(labels[0], *table.names), columns=columns, lines=np.array(lines))
    values = read_numbers(small, [0])[:, 0].tolist()
    blank = Row._make([-1, 0, "", CASH, *[math.nan] * 5, *[""] * 7, False, None])
    return [
        blank._replace(
            line=line,
            label=label,
            value=value,
            currency=code,
            value_currency=code,
            sign=mark_of(amount),
            description=rest,
        )
        for (line, label, amount, code, rest), value in zip(found, values, strict=True)
    ]


def without_summary(rows: list[Row], rates: Mapping[str, float], origin: Origin) -> list[Row]:
    """A statement gives its cash in each currency, and may give all of it in one."""
    for row in rows:
        if row.fault:
            raise row.fault
        if row.value > 0 and _DEBITED.search(row.description):
            problem = f"{quoted(row.label)} is marked as owed. Give it a minus, or remove the mark."
            raise origin.error(problem, line=row.line)
    each = [row for row in rows if row.currency]
    whole = [row for row in rows if not row.currency and is_balance(row)]
    if not any(map(is_balance, each)) or not whole:
        return rows
    is_priced = all(row.currency in rates for row in each)
    # With no rates, one currency can only be that of the prices.
    lone = 1.0 if not rates and len({row.currency for row in each}) == 1 else math.nan
    parts = [row.value * rates.get(row.currency, lone) for row in each]
    for row in whole:
        adds_up = abs(sum(parts) - row.value) <= _RATE_SLACK * sum(map(abs, parts))
        if not adds_up and not _OF_ALL.search(f"{row.label} {row.description}"):
            raise origin.error(
                f"{quoted(row.label)} may or may not include the cash in {each[0].currency}. "
                "Remove it if it is the sum, and otherwise name its currency, as in `Cash (USD)`.",
                line=row.line,
            )
    left_out = {row.line for row in (whole if is_priced else each)}
    return [row for row in rows if row.line not in left_out]
