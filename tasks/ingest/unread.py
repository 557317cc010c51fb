"""What a reader passes over in a table must not be an entry, or a part of one."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

import numpy as np

from ...engine.errors import InputError
from . import vocabulary
from .arrow import compute
from .files.table import Table
from .joining import Universe
from .origin import quoted
from .values.currencies import CODES
from .values.labels import by_cell, clean_label, distinct_cells, read_labels
from .values.number_forms import is_missing, is_number
from .values.numbers import holds_numbers
from .vocabulary import fold

_WORD = re.compile(r"[^\s()\[\]#,;:|=]+")
_OF_SYMBOLS = re.compile(r"(?:symbol|ticker|asset|stock|fund|etf|bond)s?\d*")
_OF_REMARKS = re.compile(r"(?:(?:note|comment|remark|memo|reason)s?)?")
_TORN = re.compile(r"-?\d+,\d{1,3}(?:\.\d*)?%?|-?0,\d+%?")
_THOUSANDS = re.compile(r"[-$€£]*[1-9]\d{0,2},\d{3}(?:\.\d*)?|-?0,\d+%?")
_OF_TEXT = vocabulary.DESCRIPTION + vocabulary.SECURITY_TYPE + vocabulary.CURRENCY
_OF_CODES = re.compile(r"acc|konto|depot|compte|lot|plan|portfolio|code|(?:id|no|nr|number)$")
_LONGEST_ENTRY = 6
_YEAR = re.compile(r"(?:19|20)\d\d\.?")
_COMPARED = re.compile(r"benchmark|compar|versus|vs\b|index:", re.IGNORECASE)
_FILLERS = vocabulary.words("shares share units of x at - target weight")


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
    table: Table,
    symbols: int,
    numbers: Collection[int],
    listed: Iterable[str],
    universe: Universe,
    has_remarks: bool = False,
) -> None:
    refuse_stray_assets(table, symbols, numbers, listed, universe, has_remarks)
    for fault in torn_numbers(table, numbers, symbols).values():
        raise fault


def refuse_stray_assets(
    table: Table,
    symbols: int,
    numbers: Collection[int],
    listed: Iterable[str],
    universe: Universe,
    has_remarks: bool = False,
) -> None:
    """Refuse an asset that is named outside the column of `symbols`, and is not `listed`.

    `numbers` are the columns that were read as such. A table with none is a list. With
    `has_remarks`, a line is passed over unless it has the shape of an entry.
    """
    if numbers and table.origin.format.asset_column is None:
        _refuse_crosswise(table, symbols, min(numbers), universe)
    unlisted = universe.known.difference(listed)
    for line, text in table.skipped:
        words = _WORD.findall(text)
        if has_remarks and not _is_entry(text, universe):
            continue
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


def _is_entry(text: str, universe: Universe) -> bool:
    """Whether a symbol has its number beside it, or after its name. A last year is no number."""
    words = [w for w in _WORD.findall(text) if w.lower() not in _FILLERS or w in universe.known]
    if len(words) > 2 and _YEAR.fullmatch(words[-1]):
        words.pop()
    kinds = ["symbol" if assets_in(w, universe) else "number" * is_number(w) for w in words]
    is_beside = any({*pair} == {"symbol", "number"} for pair in pairwise(kinds))
    is_named = kinds[:1] + kinds[-1:] == ["symbol", "number"] and sum(map(str.islower, words)) < 2
    return (is_beside or is_named) and not _COMPARED.match(text)


def _refuse_crosswise(table: Table, symbols: int, numbers: int, universe: Universe) -> None:
    """Of two tables side by side, the symbols may be those of one and the numbers the other's."""
    blocks = np.cumsum([not name and table.is_blank(c) for c, name in enumerate(table.names)])
    is_near = blocks == blocks[numbers]
    for other, name in enumerate(map(fold, table.names)):
        if other in (symbols, numbers) or is_near[symbols] > is_near[other]:
            continue
        is_parted = is_near[other] > is_near[symbols]
        # With no blank column to tell, numbers follow their symbols.
        first, last = sorted((symbols, other))
        follow = symbols < numbers and not symbols < other < numbers and last - first > 1
        follow = follow and not (first and holds_numbers(table.columns[first - 1]))
        may_list = not name or _OF_SYMBOLS.fullmatch(name) or symbols > other + 1
        if not (is_parted or (may_list and not follow)) or holds_numbers(table.columns[other]):
            continue
        own, rival = (
            np.array(universe.resolve(by_cell(table, c, clean_label)), object)
            for c in (symbols, other)
        )
        is_own, is_rival = (np.isin(c, list(universe.known - CODES)) for c in (own, rival))
        clash = (own != rival) & is_own & (is_rival | (is_parted and is_rival.any()))
        for row in np.flatnonzero(clash)[:1]:
            raise table.origin.error(
                f"{table.title(numbers)} could be for {quoted(str(own[row]))} or for "
                f"{quoted(str(rival[row]))}. Keep one table, or give each column its own name.",
                line=int(table.lines[row]),
                setting='asset_column = "NAME"',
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
                is_entry = codes == code
                if numbers and not name:
                    is_entry &= _has_spare_number(table, column, (symbols, *numbers))
                rows = np.flatnonzero(is_entry).tolist()
                yield from ((r, column, asset) for r in rows if own[r] not in universe.excluded)


def _has_spare_number(table: Table, column: int, read: Collection[int]) -> np.ndarray:
    """By row, whether a symbol in `column` has a number that could be its own."""
    found = by_cell(table, column, lambda c: any(map(is_number, _WORD.findall(c)))).astype(bool)
    for other, name in enumerate(table.names):
        if other not in (column, *read) and (not name or abs(other - column) == 1):
            found |= by_cell(table, other, is_number).astype(bool)
    return found


def torn_numbers(table: Table, numbers: Collection[int], symbols: int) -> dict[int, InputError]:
    """A blank column takes up the end of `1,200`, so that its line seems to fit."""
    faults = {}
    after = {c + 1 for c in numbers} - {symbols, len(table.names)}
    for column in after if table.separator == "," else ():
        is_remark = column not in numbers and _OF_REMARKS.fullmatch(fold(table.names[column]))
        heads, tails = table.columns[column - 1], table.columns[column]
        if is_remark:
            is_read = table.names[column] or not all(map(is_number, distinct_cells(tails)[0]))
            suspect = _matches(table, column, r"^\d") & bool(is_read)
        else:
            suspect = _out_of_place(table, column, symbols, column in numbers)
        for row in np.flatnonzero(suspect).tolist():
            whole = f"{str(heads[row].as_py()).strip()},{tails[row].as_py()}"
            if _THOUSANDS.fullmatch(whole) or (is_remark and _TORN.fullmatch(whole)):
                faults[row] = table.origin.error(
                    f"{whole!r} could be one number. If a comma splits one, put it in quotes. "
                    f"Otherwise name {table.title(column)} for what it holds, or clear that cell.",
                    line=int(table.lines[row]),
                )
    return faults


def _out_of_place(table: Table, column: int, symbols: int, is_read: bool) -> np.ndarray:
    """The cells that are digits among words, padded as `000` is, or a price or a cost of cash."""
    name, digits = fold(table.names[column]), _matches(table, column, r"^\d[\d.]*%?$")
    if not is_read:
        if _OF_CODES.search(name):
            is_lone = name in vocabulary.ACCOUNT and _matches(table, column, r"\S").sum() == 1
            return digits & (is_lone and len(digits) > 1)
        words = by_cell(table, column, lambda c: c[:1].isalpha() and not is_missing(c))
        if name in _OF_TEXT or (name not in vocabulary.MARKET_VALUE and words.sum() > digits.sum()):
            return digits
    head = fold(table.names[column - 1])
    is_cash = _matches(table, symbols, r"(?i)^cash$") & ~_matches(table, column - 1, r"^\$?[01]$")
    is_cash &= head in vocabulary.QUANTITY + vocabulary.QUOTE
    for row in np.flatnonzero(is_cash).tolist():
        # A foreign currency has a value and a rate of its own.
        cells = [str(c[row].as_py() or "") for c in table.columns]
        is_value = head in vocabulary.QUANTITY and name in vocabulary.MARKET_VALUE
        whole = [cell.lstrip("-$€£").partition(".")[0] for cell in cells]
        is_same = whole[column] in whole[:column]
        is_cash[row] = not (is_value or is_same or any(cells[column + 1 :]) or CODES & {*cells})
    return is_cash | _matches(table, column, r"^0\d\d(?:\.\d*)?$")


def _matches(table: Table, column: int, pattern: str) -> np.ndarray:
    found = compute.match_substring_regex(table.columns[column], pattern)
    return np.array(found.fill_null(False), bool)
