"""Whether a position is long or short. A column that could say so is never passed over."""

import re

import numpy as np

from ....engine.errors import InputError
from .. import vocabulary
from ..files.sections import Section, title_of
from ..files.table import Table
from ..origin import quoted, toml_text
from ..values.labels import by_cell
from ..values.number_forms import is_missing
from ..values.numbers import read_numbers
from ..vocabulary import fold

_SHORT = vocabulary.words(
    "short s sht sh -1 debit dr sell sale sold sld shortsale sellshort leerverkauf verkauf "
    "vente courte corto corta venta venda vendita kort krótka 空 売 売建 卖"
)
_LONG = vocabulary.words(
    "long l lng 1 +1 credit cr buy purchase bought bot b cash margin kauf achat longue largo "
    "larga compra acquisto lang długa 多 買 買建 买"
)
_ABOUT_SHORTS = re.compile(r"\bshort\b(?![ -]*(?:term|name|desc|interest|ratio))|^isshort$", re.I)
_SALE = re.compile(r"(?:you )?(?:sell|sold|sale|verkauf)\b", re.IGNORECASE)
_SHORTS_BELOW = vocabulary.heading(r"shorts?|shorted|leerverk\w+")


def refuse_unsigned_shorts(section: Section, lines: np.ndarray, quantities: np.ndarray) -> None:
    """Under a heading such as "Short positions", the first one must have a minus."""
    grid, first = section.grid, section.headers[0]
    above = {row: title_of(cells) for row, cells in grid.each(np.arange(max(0, first - 2), first))}
    for row, text in (above | section.remarks).items():
        if _SHORTS_BELOW.fullmatch(text) and grid.origin.format.side_column is None:
            below = quantities[(lines > grid.first_line + row) & ~np.isnan(quantities)]
            if (below[:1] > 0).any():
                raise grid.origin.error(
                    f"{quoted(text)} could mark the rows below it as short. Give those a minus.",
                    line=grid.first_line + row,
                    setting='side_column = "", if they are not,',
                )


def side_column(table: Table, columns: list[int], quantity: int) -> int | None:
    """The column of sides. Another one that could reverse a sign is asked about."""
    told = table.origin.format.side_column
    if told is not None:
        return table.require(told) if told else None
    named = table.find_all(vocabulary.SIDE)
    # This one is as often a class of assets.
    named += [
        c for c in table.find_all(["positiontype"]) if table.few_words(c) & (_SHORT | {"long"})
    ]
    if named := [column for column in named if column in columns]:
        return named[0]
    # A list of trades has any number of kinds beside its sales, such as dividends and transfers.
    is_dated = bool(table.find_all(vocabulary.ACQUIRED + vocabulary.DATE[:2]))
    kinds = table.find_all(vocabulary.ACTION + vocabulary.TRANSACTION) if is_dated else []
    for column in columns:
        name, words = table.names[column], table.few_words(column)
        if fold(name) in vocabulary.HOLDING_PERIOD:
            continue
        if _ABOUT_SHORTS.search(name.replace("_", " ")):
            marks = by_cell(table, column, lambda cell: not says_no(cell)).astype(bool)
        elif (
            "short" in words
            or words == {"1", "-1"}
            or (words & _SHORT - {"-1"} and len(words) <= 3)
        ):
            marks = by_cell(table, column, lambda cell: cell.lower() in _SHORT).astype(bool)
        elif column in kinds and any(map(_SALE.match, words)):
            marks = by_cell(table, column, lambda cell: bool(_SALE.match(cell))).astype(bool)
        else:
            continue
        shares = read_numbers(table, [quantity], faults={})[:, 0]
        for row in np.flatnonzero(marks & ~(shares < 0))[:1]:
            cell = str(table.columns[column][row].as_py())
            raise table.origin.error(
                f"{quoted(cell)} under {table.title(column)} could mark a short or a sale.",
                line=int(table.lines[row]),
                setting=f'side_column = {toml_text(name)} if it does, or else side_column = ""',
            )
    return None


def says_no(cell: str) -> bool:
    return is_missing(cell) or cell.lower().strip("0.,") in ("", "n", "no", "false", "long")


def is_short(
    table: Table, side: int | None, counted: np.ndarray, faults: dict[int, InputError]
) -> np.ndarray:
    """For each row, whether its side is short. On a `counted` row, an unknown side is a fault."""
    if side is None:
        return np.zeros(len(counted), bool)
    # Under a header such as "Short?", yes is short.
    name = table.names[side].replace("_", " ")
    is_flag = bool(_ABOUT_SHORTS.search(name)) and "long" not in name.lower()
    yes = {"y", "yes", "true", "x", "1"} if is_flag else set()
    words = by_cell(table, side, lambda c: "" if is_missing(c) or (is_flag and says_no(c)) else c)
    sides = {word: word.lower() in _SHORT | yes for word in set(words)}
    unclear = {word for word in sides if word and not sides[word] and word.lower() not in _LONG}
    for row in np.flatnonzero(counted).tolist() if unclear else ():
        if words[row] in unclear:
            faults[row] = table.origin.error(
                f"{quoted(words[row])} under {table.title(side)} is neither long nor short. Write "
                "one of those, or give short positions a minus.",
                line=int(table.lines[row]),
                setting='side_column = "", to pass over that column,',
            )
    return np.array([sides[word] for word in words])
