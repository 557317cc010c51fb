"""Symbols and other labels, which stay text, and joining them to the assets of the prices."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from ..arrow import compute
from ..files.table import Table
from ..origin import listing, quoted, toml_text

_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
# Exports write ="0700" to keep Excel from dropping the zero.
_EXCEL_TEXT = re.compile(r'="(.*)"')
_MOST_NAMED = 8
# A stock's symbol, then an expiry, and a call or put with its strike.
_OPTION = re.compile(r"\d{6} ?[CP] ?\d|\d[\w/.-]{4,} \$?[\d.]+ (?:[CP]|call|put)$", re.IGNORECASE)


def clean_label(cell: str) -> str:
    """A label as its owner sees it: no outer or invisible spaces, and one form of each accent."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", cell)).split())
    return wrapped[1] if (wrapped := _EXCEL_TEXT.fullmatch(text)) else text


def distinct_cells(column: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    """A column's distinct cells as text, and for each row its position among them."""
    if pa.types.is_nested(column.type):
        return [str(column.type)], np.zeros(len(column), np.int32)
    values = compute.unique(column)
    codes = compute.index_in(column, value_set=values).to_numpy()
    if pa.types.is_timestamp(values.type):
        return ["" if v is None else v.isoformat() for v in values.to_pylist()], codes
    if pa.types.is_floating(values.type):
        return ["" if v is None else repr(v).removesuffix(".0") for v in values.to_pylist()], codes
    return ["" if v is None else str(v).strip() for v in values.to_pylist()], codes


def by_cell(table: Table, column: int, meaning: Callable[[str], object]) -> np.ndarray:
    """For each row, what its cell means. Each distinct cell is looked at once."""
    cells, codes = distinct_cells(table.columns[column])
    return np.array([meaning(cell) for cell in cells], object)[codes]


def distinct_labels(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    cells, codes = distinct_cells(table.columns[column])
    return trusted(table, [clean_label(cell) for cell in cells]), codes


def read_labels(table: Table, column: int) -> list[str]:
    labels, codes = distinct_labels(table, column)
    return [labels[code] for code in codes]


def trusted(table: Table, labels: list[str]) -> list[str]:
    """The labels, unless an unknown code page may have changed their letters."""
    if table.doubt is not None and not all(label.isascii() for label in labels):
        raise table.origin.error(
            "it is not UTF-8, and its names cannot be read without knowing its code page.",
            setting=f'the code page, perhaps encoding = "{table.doubt}",',
        )
    return labels


def is_option(label: str) -> bool:
    return _OPTION.search(label) is not None


def describe_unknown(labels: Sequence[str], assets: Sequence[str], typos: bool = True) -> str:
    """Name labels that are not among `assets`, each with its near match.

    Only another spelling of one symbol is offered as an alias: AMCR and GMCR are two companies.
    With `typos`, a symbol that is merely similar is mentioned too.
    """
    shown = labels[:_MOST_NAMED]
    same = {label: _other_spelling(label, assets) for label in shown}
    near = {label: same[label] or (typos and _similar(label, assets)) for label in shown}
    named = listing(
        (
            f"{quoted(label)} (did you mean {near[label]!r}?)" if near.get(label) else quoted(label)
            for label in labels
        ),
        _MOST_NAMED,
    )
    for label, match in same.items():
        if match:
            return (
                f"{named}. If so, add {toml_text(label)} = {toml_text(match)} under [data.aliases]."
            )
    return f"{named}."


def _other_spelling(label: str, assets: Sequence[str]) -> str | None:
    bare, root = bare_symbol(label), root_symbol(label)
    if not bare or is_option(label):
        return None
    same = (asset for asset in assets if bare_symbol(asset) == bare)
    listed = (asset for asset in assets if root_symbol(asset) == root != "")
    return next(same, None) or next(listed, None)


def misspelt(labels: Iterable[str], assets: Collection[str]) -> list[str]:
    """The labels that are another spelling of one of `assets`, or the same with an exchange."""
    bare, roots = (set(map(form, assets)) - {""} for form in (bare_symbol, root_symbol))
    found = (n for n in labels if bare_symbol(n) in bare or root_symbol(n) in roots)
    return [label for label in found if not is_option(label)]


def _similar(label: str, assets: Sequence[str]) -> str | None:
    return next(iter(get_close_matches(label, assets, n=1, cutoff=0.75)), None)


def bare_symbol(symbol: str) -> str:
    """What the spellings of one symbol share: `BRK.B` and `brk-b`, or `0700` and `700`."""
    return (
        "".join(filter(str.isalnum, unicodedata.normalize("NFKC", symbol))).casefold().lstrip("0")
    )


def root_symbol(symbol: str) -> str:
    """A symbol without its exchange: `SAP.DE`, `AAPL US Equity` and `ko_us_d` lose their ends."""
    # A, B and C are classes of shares, and no exchanges.
    return bare_symbol(re.split(r"[._ :](?![ABCabc]\b)", symbol)[0])


def aliased(labels: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
    return [aliases.get(label, label) for label in labels]
