"""Whether a column that is named like a quantity counts shares, and all of them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...engine.errors import InputError
from . import vocabulary
from .files.table import Table
from .joining import Universe
from .origin import quoted
from .values.currencies import CODES, OTHER_THAN_DOLLAR, mark_of
from .values.labels import by_cell
from .values.numbers import read_numbers
from .vocabulary import fold, qualifier

# A price may be a moment older than the value beside it.
PRICE_SLACK = 0.02
_SHARES = "(?:shares|units|quantity|qty)"
_LEFT = re.compile(
    rf"{_SHARES}(?:remaining|left|held|owned|now|vested)|remaining|"
    rf"(?:remaining|current|unsold|vested)(?:{_SHARES}|holdings?|position)"
)
_COUNT = "(?:total|net|no|nr|num|number|count|of)"
_COUNTED = re.compile(
    rf"{_COUNT}+{_SHARES}(?:held|owned)?|(?:{_SHARES}|share|unit){_COUNT}|(?:stuck|stk)nom(?:inale?)?"
)
# A remark in a header changes nothing if it is wholly of these words, of numbers and of signs.
_NEUTRAL = re.compile(
    rf"{'|'.join(vocabulary.QUANTITY)}|{_COUNT}|share|unit|shs?|pcs|pieces|st|szt|nom|par|face|all|"
    r"held|owned|remaining|current|today|now|actual|end|ending|closing|adj|adjusted|split|whole|"
    r"fractional|rounded|signed|as|at|on|in|or|and|s|k|thousands?|millions?|ira|roth|taxable|"
    r"brokerage|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    r"sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?|q"
)
_SIGNED = re.compile(
    r"^(?=.*(?:negative|minus)).*(?:sale|sell|sold)|\+ ?/ ?-|^\((?:bought|purchased|traded)\)$"
)
# Five letters that end in XX are kept for American money-market funds, which are priced at 1.
_AT_PAR = re.compile(r"[A-Z]{3}XX")


def doubts_of_held(
    table: Table,
    column: int,
    columns: Mapping[str, np.ndarray],
    is_total: np.ndarray,
    universe: Universe,
) -> dict[int, InputError]:
    """By row, why `column` may not be the shares held. A price and a value can show that it is."""
    shares, price, assets = np.abs(columns["quantity"]), columns["price"], columns["asset"]
    _refuse_row_numbers(table, column, columns["quantity"][~is_total])
    with np.errstate(all="ignore"):
        is_open = ~is_total & ~np.isclose(shares * price, np.abs(columns["value"]), PRICE_SLACK)
    faults = _other_units(table, column, assets, is_open & (shares > 0), price, universe)
    if table.origin.format.value_column is not None:
        return faults
    if _is_qualified(table.names[column]):
        rows = np.flatnonzero(is_open & (shares > 0)).tolist()
        faults = {row: _qualified(table, column) for row in rows} | faults
    names = list(map(fold, table.names))
    left = [c for c, name in enumerate(names) if _LEFT.fullmatch(name)]
    counts = [
        c
        for c, name in enumerate(names)
        if _COUNTED.fullmatch(name) and name not in vocabulary.USUAL_QUANTITY
    ]
    if qualifier(table.names[column]):
        # The order of the usual names says nothing of `Shares (IRA)` and `Units (Roth)`.
        remarks = {c: qualifier(table.names[c]) for c in table.find_all(vocabulary.QUANTITY)}
        counts += [c for c, remark in remarks.items() if remark and not _unit(table.names[c])]
    # A value may be what was paid, so proves nothing against the shares that are left.
    for rivals, rows in ((counts, is_open), (left, True)) if column not in left else ():
        gaps = np.abs(np.abs(read_numbers(table, rivals, faults={})) - shares[:, None])
        for other, row in np.argwhere((gaps.T > 1e-3) & rows).tolist():
            faults[row] = table.origin.error(
                f"{table.title(column)} and {table.title(rivals[other])} could each be the "
                "shares held.",
                line=int(table.lines[row]),
                setting='value_column = "NAME"',
            )
    return faults


def check_traded(table: Table, column: int, assets: Sequence[str], universe: Universe) -> None:
    """Refuse a column that may not be the signed shares of each trade."""
    rows, prices = np.ones(len(assets), bool), np.full(len(assets), np.nan)
    for fault in _other_units(
        table, column, np.array(assets, object), rows, prices, universe
    ).values():
        raise fault
    name = table.names[column]
    is_told = table.origin.format.value_column is not None or _SIGNED.search(qualifier(name))
    if _is_qualified(name) and not is_told:
        raise table.origin.error(
            f"{table.title(column)} may not be the shares bought. Name it quantity, and give each "
            "sale a minus."
        )


def _unit(text: str) -> str:
    return "%" if re.search(r"%|\b(?:pct|percent)\b", text, re.IGNORECASE) else mark_of(text)


def _is_qualified(name: str) -> bool:
    words = re.findall(r"[^\W\d_]+", qualifier(name))
    return not all(
        _NEUTRAL.fullmatch(fold(word)) or (word.upper() in CODES and _unit(name)) for word in words
    )


def _qualified(table: Table, column: int) -> InputError:
    return table.origin.error(
        f"{table.title(column)} may not be the shares held. {table.describe_columns()}",
        setting='value_column = "NAME", for the column that is,',
    )


def _other_units(
    table: Table,
    column: int,
    assets: np.ndarray,
    rows: np.ndarray,
    prices: np.ndarray,
    universe: Universe,
) -> dict[int, InputError]:
    """Among `rows`, the percentages, and the money that stands for an asset not priced at 1."""
    name = table.names[column]
    headed = _unit(name)
    if not headed and not table.has_match(column, rf"[$%]|{OTHER_THAN_DOLLAR}"):
        return {}
    units, faults = by_cell(table, column, lambda cell: _unit(cell) or headed), {}
    for row in np.flatnonzero(rows & (units != "")).tolist():
        asset, is_money = assets[row], units[row] != "%"
        # A bond's quantity is its face value.
        at_par = prices[row] == 1 or _AT_PAR.fullmatch(asset) or fold(name) == "nominal"
        if asset in universe.excluded or (is_money and (at_par or asset not in universe.known)):
            continue
        faults[row] = table.origin.error(
            f"{table.title(column)} gives {quoted(asset)} as "
            f"{'an amount of money' if is_money else 'a percentage'}. Give its number of shares, "
            "with no unit, in a column named quantity.",
            line=int(table.lines[row]),
        )
    return faults


def _refuse_row_numbers(table: Table, column: int, quantities: np.ndarray) -> None:
    numbers = quantities[~np.isnan(quantities)]
    counts_up = len(numbers) > 2 and (numbers == np.arange(1, len(numbers) + 1)).all()
    is_guessed = table.origin.format.value_column is None
    if counts_up and is_guessed and vocabulary.fold(table.names[column]) == "position":
        raise table.origin.error(
            f"{table.title(column)} seems to number the rows. {table.describe_columns()}",
            setting='value_column = "NAME", for the column of shares,',
        )
