"""What a reader passes over in a table must not be an entry, or a part of one."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from ...engine.errors import InputError
from . import vocabulary
from .files.table import Table
from .joining import Universe
from .origin import quoted
from .values.currencies import CODES
from .values.labels import clean_label, distinct_cells, read_labels
from .values.number_forms import is_number
from .vocabulary import fold

_WORD = re.compile(r"[^\s()\[\]#,;:|=]+")
_OF_SYMBOLS = re.compile(r"(?:symbol|ticker|asset|stock|fund|etf|bond)s?\d*")
_OF_REMARKS = re.compile(r"(?:(?:note|comment|remark|memo|reason)s?)?")
_TORN = re.compile(r"-?\d+,\d{1,3}(?:\.\d*)?%?|-?0,\d+%?")
_LONGEST_ENTRY = 6


def assets_in(text: str, universe: Universe) -> list[str]:
    """The assets that a remark names. Small letters count only where no sentence follows."""
    words = [] if text.startswith("#") else _WORD.findall(text)
    typed = [word for word in _WORD.findall(text.partition("(")[0]) if not is_number(word)]
    # In a sentence, one letter is seldom a symbol.
    found = [word for word in words if len(word) > 1 or text.startswith(word) or len(words) < 4]
    if words and len(typed) == 1 and typed[0].islower():
        found.append(typed[0].upper())
    return [asset for asset in universe.resolve(found) if asset in universe.known]


def refuse_unread(
    table: Table, symbols: int, numbers: Collection[int], listed: Iterable[str], universe: Universe
) -> None:
    refuse_stray_assets(table, symbols, numbers, listed, universe)
    for fault in torn_numbers(table, numbers, symbols).values():
        raise fault


def refuse_stray_assets(
    table: Table, symbols: int, numbers: Collection[int], listed: Iterable[str], universe: Universe
) -> None:
    """Refuse an asset that is named outside the column of `symbols`, and is not `listed`.

    `numbers` are the columns that were read as such. A table with none is a list.
    """
    unlisted = universe.known.difference(listed)
    for line, text in table.skipped:
        words = _WORD.findall(text)
        # In a list no number tells an entry such as `AAA (a gift)` from a remark.
        if not numbers or (len(words) <= _LONGEST_ENTRY and any(map(is_number, words))):
            for asset in filter(unlisted.__contains__, assets_in(text, universe)):
                raise table.origin.error(
                    f"{quoted(text)} could put {asset!r} on the list. Give it a row like the "
                    "others, or remove this line.",
                    line=line,
                )
    for row, column, asset in _assets_beside(table, symbols, numbers, unlisted, universe):
        raise table.origin.error(
            f"{asset!r} is in {table.title(column)}, which is not read. Give it a row of its own, "
            "or name that column note if it is no entry.",
            line=int(table.lines[row]),
        )


def _assets_beside(
    table: Table, symbols: int, numbers: Collection[int], unlisted: set[str], universe: Universe
) -> Iterator[tuple[int, int, str]]:
    """A column with a name of its own, such as `replace with`, is no second column of symbols."""
    is_told = table.origin.format.asset_column is not None
    is_guessed = not numbers and symbols not in table.find_all(vocabulary.ASSET)
    for column, name in enumerate(map(fold, table.names)):
        may_list = _OF_SYMBOLS.fullmatch(name) or (is_guessed and not _OF_REMARKS.fullmatch(name))
        if column in (symbols, *numbers) or (name and (is_told or not may_list)):
            continue
        cells, codes = distinct_cells(table.columns[column])
        # Some tickers are digits, as are the numbers of the rows.
        if cells[:2] in (["0", "1"], ["1", "2"]):
            continue
        for code, cell in enumerate(map(clean_label, cells)):
            found = universe.resolve([cell]) if cell not in CODES else []
            if not name and found and (not numbers or len(cell.split()) == 1):
                found += assets_in(cell, universe)
            for asset in filter(unlisted.__contains__, found):
                # An option's row may name its stock.
                own = universe.resolve(read_labels(table, symbols))
                rows = np.flatnonzero(codes == code).tolist()
                yield from ((r, column, asset) for r in rows if own[r] not in universe.excluded)


def torn_numbers(table: Table, numbers: Collection[int], symbols: int) -> dict[int, InputError]:
    """A blank column of remarks takes up the end of `1,200`, so that its line seems to fit."""
    faults = {}
    spare = set(range(len(table.names))).difference(numbers, [symbols])
    for column in spare.intersection(c + 1 for c in numbers) if table.separator == "," else ():
        name = fold(table.names[column])
        if not _OF_REMARKS.fullmatch(name) or table.is_blank(column):
            continue
        heads, tails = (table.columns[c].to_pylist() for c in (column - 1, column))
        for row in range(len(heads)) if name or not all(map(is_number, tails)) else ():
            if _TORN.fullmatch(whole := f"{heads[row].strip()},{tails[row]}"):
                faults[row] = table.origin.error(
                    f"{whole!r} could be one number. If a comma splits one, put it in quotes. "
                    f"Otherwise name {table.title(column)} for what it holds.",
                    line=int(table.lines[row]),
                )
    return faults
