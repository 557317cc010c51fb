"""Delimited text to a `Grid`. Arrow parses the regular lines, and `csv` the few that are not."""

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .. import limits
from ..arrow import compute
from ..origin import Origin
from ..values.date_forms import is_plainly_date
from ..values.number_forms import is_number
from ..vocabulary import DATE, fold
from .decoding import decode
from .grid import Grid, text_columns

_DECLARED = re.compile(rb'"?sep=([\t -~])"?[\t,;]*(?:\r\n|\r|\n)', re.IGNORECASE)
_TORN = re.compile(r"-?\d+,\d+|-?\d{1,3},\d{3}\.\d*|-?[\d.]+\.\d{3},\d+")
_LINE = re.compile(rb"[^\r\n]+")
# Under a header of fields, an asset takes several columns.
_FIELD = re.compile("close|volume|price", re.IGNORECASE)
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 18
# Large blocks keep a file of thousands of columns from becoming millions of small arrays.
_BLOCK_BYTES = 1 << 26
# Commas also turn up in numbers and titles, so they must explain clearly more lines to win.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.75}


def read_delimited(raw: bytes, origin: Origin) -> Grid:
    text = decode(raw, origin)
    data, first_line, separator = text.data, 1, origin.format.separator
    if declared := _DECLARED.match(data):
        data, first_line, separator = data[declared.end() :], 2, separator or declared[1].decode()
    sample = _sample(data, origin)
    separator = separator or max(_SEPARATORS, key=lambda s: _shape(sample, s)[1] * _SEPARATORS[s])
    if any(f'{separator} "' in line for line in sample):
        data = re.sub(re.escape(separator.encode()) + rb' +"', separator.encode() + b'"', data)
    width = _shape(sample, separator)[0]
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    origin.check_limit(width, limits.COLUMNS, "columns")
    if width > limits.ASSETS + 1 and not any(_FIELD.search(line[:200]) for line in sample[:3]):
        origin.check_limit(width - 1, limits.ASSETS, "assets")
    origin.check_limit(line_count, limits.ROWS, "rows")
    origin.check_limit(line_count * width, limits.CELLS, "cells")
    if _lacks_first_name(sample, separator, width):
        data = separator.encode() + data
    columns, widths = _parse(data, separator, width, origin)
    grid = Grid(origin, columns, widths, first_line, text.notes, separator, text.doubt)
    if len(grid) < line_count:
        _refuse_open_quote(grid, separator, width, closed=data.count(b'"') % 2 == 0)
    return grid


def _sample(data: bytes, origin: Origin) -> list[str]:
    lines: list[str] = []
    for match in islice(_LINE.finditer(data), _SAMPLE_LINES):
        if match.start() > _SAMPLE_BYTES and len(lines) >= 12:
            break
        origin.check_limit(match.end() - match.start(), _BLOCK_BYTES // 2, "bytes in a line")
        lines.append(match[0].decode())
    start = "".join(lines[:5]).lstrip()[:20].lower()
    if not any(line.strip() for line in lines):
        raise origin.error("it is empty. Export or download it again.")
    if start.startswith(("<!doctype", "<html", "<?xml", "<table", "{", "[{", "[[")):
        raise origin.error("it holds a web page, XML or JSON and not a table. Save it as CSV.")
    return lines


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.rstrip("\r\n").split(separator)
    try:
        reader = csv.reader(io.StringIO(line, newline=""), delimiter=separator)
        return next(reader, [])
    except csv.Error:  # One field is longer than any in a table, so this is not the separator.
        return [line]


def _shape(sample: list[str], separator: str) -> tuple[int, int]:
    """The commonest number of fields above one, and how many lines have it."""
    lines = (line.replace(f'{separator} "', f'{separator}"') for line in sample)
    widths = Counter(len(_split(line, separator)) for line in lines if separator in line)
    del widths[1]
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))


def _lacks_first_name(sample: list[str], separator: str, width: int) -> bool:
    """R writes no field over the names of the rows, which are dates or row numbers."""
    names = _split(sample[0], separator)
    if len(names) != width - 1 or len(sample) < 2:
        return False
    rows = [_split(line, separator) for line in sample[1:]]
    if any(len(row) != width for row in rows) or not all(names) or not any(row[-1] for row in rows):
        return False
    numbered = [row[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
    dated = is_plainly_date(rows[0][0]) and fold(names[0]) not in DATE
    # A comma inside a number also makes one field more.
    torn = separator == "," and any(
        all(_TORN.fullmatch(f"{row[c]},{row[c + 1]}") for row in rows) for c in range(1, width - 1)
    )
    return (numbered or dated) and not torn and not any(map(is_plainly_date, names))


def _parse(
    data: bytes, separator: str, width: int, origin: Origin
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    ragged: dict[int, list[str]] = {}

    def keep(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = _split(row.text, separator)
        return "skip" if len(ragged) <= limits.RAGGED_ROWS else "error"

    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            # Arrow numbers the ragged lines only when it reads on one thread.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=keep,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid as error:
        origin.check_limit(len(ragged), limits.RAGGED_ROWS, "lines of uneven length")
        raise origin.error(f"it cannot be split into fields ({error}). Check its quotes.") from None
    if not ragged:
        return table.columns, np.broadcast_to(np.int32(width), table.num_rows)
    return _with_ragged(table, ragged, origin)


def _with_ragged(
    table: pa.Table, ragged: dict[int, list[str]], origin: Origin
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Put the ragged lines back in their places, and pad every line to the longest."""
    widths = np.full(table.num_rows + len(ragged), table.num_columns, np.int32)
    widths[list(ragged)] = [len(cells) for cells in ragged.values()]
    width = max(int(widths.max()), table.num_columns)
    origin.check_limit(width * len(widths), limits.CELLS, "cells")
    odd = widths != table.num_columns
    odd[list(ragged)] = True
    blank = pa.chunked_array([pa.repeat("", table.num_rows)])
    regular = table.columns + [blank] * (width - table.num_columns)
    extra = text_columns(list(ragged.values()), width)
    edges = [0, *(np.flatnonzero(odd[1:] != odd[:-1]) + 1).tolist(), len(odd)]
    return [_weave(pair, odd, edges) for pair in zip(regular, extra, strict=True)], widths


def _weave(
    pair: tuple[pa.ChunkedArray, pa.ChunkedArray], odd: np.ndarray, edges: list[int]
) -> pa.ChunkedArray:
    """Runs of rows from each of two columns in turn, as slices that copy nothing."""
    used, chunks = [0, 0], []
    for start, stop in pairwise(edges):
        side = int(odd[start])
        chunks += pair[side].slice(used[side], stop - start).chunks
        used[side] += stop - start
    woven = pa.chunked_array(chunks, pa.string())
    return woven if len(edges) < 16 else pa.chunked_array([woven.combine_chunks()])


def _refuse_open_quote(grid: Grid, separator: str, width: int, closed: bool) -> None:
    """A quote that never closes would swallow the lines after it without a trace.

    A notice in quotes may have as many commas, but is alone on its line, and has no row of numbers.
    """
    mark = rf"\x{ord(separator):02x}"
    whole_line = rf"[\r\n](?:[^\r\n]*{mark}){{{min(width - 1, 100)}}}"
    for column in grid.columns:
        for row in np.flatnonzero(compute.match_substring_regex(column, whole_line).to_numpy()):
            lines = _LINE.findall(column[row].as_py().encode())[1:]
            fields = [line.decode().split(separator) for line in lines]
            rows = [cells for cells in fields if min(width, 100) <= len(cells) <= width]
            alone = grid.filled(np.array([row]))[0] == 1
            if not (alone and closed) or any(is_number(c) for cells in rows for c in cells):
                raise grid.origin.error(
                    "a quote opens here and runs over the next lines. Close it or remove it.",
                    line=grid.first_line + int(row),
                )
