"""Whether a file's decimal mark is a point or a comma."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from ..arrow import compute
from ..files.table import Table
from .number_forms import PARTS, RESPELLINGS, VALID_DIGITS

_SAMPLE_CELLS = 200
_PLAIN_LINES = re.compile(r"(?:-?[0-9]*+\.?[0-9]*+\n)*+")
_NO_GROUP = re.compile(r"\.(?:[0-9]{1,2}|[0-9]{4,})\n")


def tidy(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Plain digits, spaces and signs for their typographic forms."""
    if not compute.all(compute.string_is_ascii(cells), min_count=0).as_py():
        cells = compute.utf8_normalize(cells, "NFKC")
        for old, new in RESPELLINGS.items():
            cells = compute.replace_substring(cells, old, new)
    return compute.utf8_trim_whitespace(cells)


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that `columns` prove, or else the rest of the table. Asks when nothing does."""
    if table.origin.format.decimal is not None:
        return table.origin.format.decimal
    if columns and _has_plain_points(table.columns[columns[0]]):
        return "."
    doubtful: tuple[int, str] | None = None
    for column, digits in _marked_digits(table, columns):
        if mark := _proven(digits):
            return mark
        both = digits.filter(_valid(digits, "."))
        if doubtful is None and len(both):
            doubtful = column, both[0].as_py()
    if doubtful is None:
        return "."
    others = sorted(set(range(len(table.columns))) - set(columns))
    proofs = (_proven(digits) for _, digits in _marked_digits(table, others))
    return next(filter(None, proofs), None) or _by_convention(table, *doubtful)


def _has_plain_points(cells: pa.ChunkedArray) -> bool:
    """The usual case, without Arrow: it compiles a pattern anew for each file of a folder."""
    if not pa.types.is_string(cells.type):
        return False
    sample = "".join(f"{cell}\n" for cell in cells.slice(0, _SAMPLE_CELLS).to_pylist())
    return bool(_PLAIN_LINES.fullmatch(sample) and _NO_GROUP.search(sample))


def _marked_digits(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, pa.ChunkedArray]]:
    """Batches of the digits of cells with a point or comma. The first usually settles it."""
    for column in columns:
        cells, start, size = table.columns[column], 0, _SAMPLE_CELLS
        while pa.types.is_string(cells.type) and start < len(cells):
            batch = cells.slice(start, size)
            # Whole numbers, such as volumes, are passed over without a pattern.
            batch = batch.filter(compute.invert(compute.ascii_is_decimal(batch)))
            batch = batch.filter(compute.match_substring_regex(batch, "[.,]"))
            if len(batch):
                parts = compute.extract_regex(tidy(batch), PARTS).drop_null()
                digits = compute.struct_field(parts, "digits")
                yield column, digits.filter(compute.match_substring_regex(digits, "[.,]"))
            start, size = start + size, min(8 * size, 1 << 20)


def _valid(digits: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    return compute.match_substring_regex(digits, VALID_DIGITS[mark])


def _proven(digits: pa.ChunkedArray) -> str | None:
    """The mark that more cells need. The others are then refused, one by one, as they are read."""
    point, comma = (compute.sum(_valid(digits, mark), min_count=0).as_py() for mark in ".,")
    if point == comma:
        differ = compute.any(compute.xor(_valid(digits, "."), _valid(digits, ","))).as_py()
        return "." if differ else None
    return "." if point > comma else ","


def _by_convention(table: Table, column: int, example: str) -> str:
    """Every marked number is like 1.234 or 1,234."""
    if "." in example and table.separator in (",", None):
        return "."
    # A program that writes 30 without decimals would not write 1.2 as 1,200.
    cells = tidy(table.columns[column])
    small, padded, ungrouped = (
        compute.any(compute.match_substring_regex(cells, pattern)).as_py()
        for pattern in (r"^-?[1-9]\d{0,2}$", r"[.,]\d\d0$", r"^-?\d{4,}$")
    )
    # Nor would one that groups its thousands write 1500. In quotes, a comma is no decimal mark.
    if small and padded and (not ungrouped or table.separator == ","):
        return "," if "." in example else "."
    row = compute.index(compute.match_substring(cells, example), True).as_py()
    whole, fraction = example.replace(",", ".").split(".")
    raise table.origin.error(
        f"{example!r} under {table.names[column]!r} could be {whole}{fraction} or "
        f"{float(f'{whole}.{fraction}'):g}, and no other number settles it.",
        line=int(table.lines[row]),
        setting='decimal = "." or decimal = ","',
    )
