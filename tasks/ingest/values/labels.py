"""Symbols and other labels, which stay text, and joining them to the assets of the prices."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from ..arrow import compute
from ..files.grid import Table
from ..origin import listing, quoted, toml_text

_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
# Exports write ="0700" to keep Excel from dropping the zero.
_EXCEL_TEXT = re.compile(r'="(.*)"')
_MOST_NAMED = 8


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


def describe_unknown(
    labels: Sequence[str], assets: Sequence[str], aliases_help: bool = True
) -> str:
    """Name labels that are not among `assets`, each with its near match and how to accept it."""
    near = {label: _near_match(label, assets) for label in labels[:_MOST_NAMED]}
    named = listing(
        (
            f"{quoted(label)} (did you mean {near[label]!r}?)" if near.get(label) else quoted(label)
            for label in labels
        ),
        _MOST_NAMED,
    )
    pair = next(((label, match) for label, match in near.items() if match), None)
    if pair is None or not aliases_help:
        return f"{named}."
    return f"{named}. If so, add {toml_text(pair[0])} = {toml_text(pair[1])} under [data.aliases]."


def _near_match(label: str, assets: Sequence[str]) -> str | None:
    for key in (bare_symbol, _root):
        for asset in assets:
            if key(asset) == key(label) != "":
                return asset
    return next(iter(get_close_matches(label, assets, n=1, cutoff=0.75)), None)


def bare_symbol(symbol: str) -> str:
    """What the spellings of one symbol share: `BRK.B` and `brk-b`, or `0700` and `700`."""
    return (
        "".join(filter(str.isalnum, unicodedata.normalize("NFKC", symbol))).casefold().lstrip("0")
    )


def _root(symbol: str) -> str:
    """A symbol without its exchange: `SAP.DE`, `AAPL US Equity` and `ko_us_d` lose their ends."""
    return bare_symbol(re.split(r"[._ :]", symbol)[0])


def aliased(labels: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
    return [aliases.get(label, label) for label in labels]
