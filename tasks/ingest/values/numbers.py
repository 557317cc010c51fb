"""Columns to floats. Plain digits take Arrow's own parser; the rest are first made plain."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....engine.errors import InputError
from ..arrow import compute
from ..files.table import Table
from ..origin import quoted
from .decimal_mark import decimal_mark, tidy
from .labels import distinct_cells
from .number_forms import INFINITE, MISSING, PARTS, SCALES, VALID_DIGITS, is_missing, is_number

_BATCH_CELLS = 1 << 20
_PERCENT_NAME = re.compile(r"%|\b(?:pct|percent)\b", re.IGNORECASE)
_SCALE_IN_NAME = re.compile(
    r"[(\[](?:in )?[$€£]?(?:(?P<thousands>['’]?000'?s?|thousands?)|millions?)[)\]]$", re.IGNORECASE
)


@dataclass(frozen=True)
class Unit:
    """Powers of ten: the unit of a number written bare, and the unit wanted.

    Cells in percent give fractions with `Unit(-2, 0)`; `Unit(-4, -4)` is a column of basis points.
    """

    bare: int = 0
    wanted: int = 0


PLAIN = Unit()
PERCENT = Unit(bare=-2)
BASIS_POINTS = Unit(-4, -4)


def unit_of(table: Table, column: int) -> Unit:
    """The unit of a column of fractions: percent if the config or its header says so."""
    header = " ".join((table.names[column], *table.units[column : column + 1]))
    in_percent = table.origin.format.percent or _PERCENT_NAME.search(header)
    return PERCENT if in_percent else PLAIN


def read_numbers(
    table: Table,
    columns: Sequence[int],
    unit: Unit = PLAIN,
    faults: dict[int, InputError] | None = None,
) -> np.ndarray:
    """Rows by `columns`, NaN where a cell is blank.

    A cell that is no number is refused, or else its refusal is put in `faults` under its row.
    """
    values = np.empty((len(table.lines), len(columns)), order="F")
    text = []
    for place, column in enumerate(columns):
        if pa.types.is_string(table.columns[column].type):
            text.append(place)
        else:
            values[:, place] = _typed(table, column) / 10.0 ** (unit.wanted - unit.bare)
    parser = _Parser(table, [columns[place] for place in text], unit, faults)
    height = max(1, min(len(values), _BATCH_CELLS))
    step = _BATCH_CELLS // height
    for top in range(0, len(values), height):
        for left in range(0, len(text), step):
            places = text[left : left + step]
            block = parser.block([columns[place] for place in places], top, height)
            values[top : top + height, places] = block
    for place, column in enumerate(columns):
        if found := _SCALE_IN_NAME.search(table.names[column]):
            values[:, place] *= 1e3 if found["thousands"] else 1e6
    return values


def holds_numbers(column: pa.ChunkedArray) -> bool:
    """False for a column of words, such as remarks. A blank column could hold numbers."""
    if not pa.types.is_string(column.type):
        return _is_numeric(column.type)
    if len(column) and any(is_number(column[row].as_py() or "") for row in (0, -1)):
        return True
    cells = [cell for cell in distinct_cells(column)[0] if not is_missing(cell)]
    # A cell that is mostly digits is a number that could not be read, and must be refused.
    return not cells or any(
        is_number(c) or 3 * sum(map(str.isdigit, c)) > len(c) or c in ("inf", "-inf") for c in cells
    )


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def _typed(table: Table, column: int) -> np.ndarray:
    cells = table.columns[column]
    if not _is_numeric(cells.type):
        raise table.origin.error(f"{table.names[column]!r} holds {cells.type}, not numbers.")
    if pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())  # Through text, 100.10 gives the nearest float.
    values = cells.cast(pa.float64(), safe=False).to_numpy()
    marks = [float(mark) for mark in table.origin.format.missing if _is_float(mark)]
    return np.where(np.isin(values, marks), np.nan, values) if marks else values


def _is_float(text: str) -> bool:
    return re.fullmatch(r"-?\d+\.?\d*", text) is not None


class _Parser:
    def __init__(
        self, table: Table, columns: list[int], unit: Unit, faults: dict[int, InputError] | None
    ) -> None:
        self.faults = faults
        self.table, self.unit, self.mark = table, unit, decimal_mark(table, columns)
        self.missing = pa.array([*MISSING, *table.origin.format.missing])

    def block(self, columns: list[int], top: int, height: int) -> np.ndarray:
        slices = [self.table.columns[column].slice(top, height) for column in columns]
        cells = pa.chunked_array([c for part in slices for c in part.chunks], pa.string())
        values = self._plain(cells)
        if values is None:
            cells = tidy(cells)
            values = self._plain(cells)
        if values is None:
            values, unread = self._decorated(self._blanked(cells))
            for cell in np.flatnonzero(unread).tolist():
                place, row = divmod(cell, len(slices[0]))
                refusal = self._refusal(columns[place], top + row)
                if self.faults is None:
                    raise refusal
                self.faults.setdefault(top + row, refusal)
        return values.reshape(len(columns), -1).T

    def _blanked(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return compute.if_else(compute.is_in(cells, self.missing), None, cells)

    def _plain(self, cells: pa.ChunkedArray) -> np.ndarray | None:
        cells = self._blanked(cells)
        if self.mark == ",":
            if compute.any(compute.match_substring(cells, ".")).as_py():
                return None
            cells = compute.replace_substring(cells, ",", ".")
        try:
            values = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        shift = self.unit.wanted - self.unit.bare
        return values / 10.0**shift if shift else values

    def _decorated(self, cells: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
        """The values of cells with signs, marks and suffixes, and which cells have none."""
        found = compute.extract_regex(cells, PARTS)

        def part(name: str) -> pa.ChunkedArray:
            return compute.struct_field(found, name).fill_null("")

        signs = compute.binary_join_element_wise(*map(part, ("open", "sign", "inner", "close")), "")
        negative = compute.is_in(signs, pa.array(["-", "()"])).to_numpy()
        valid = compute.is_in(signs, pa.array(["", "+", "-", "()"])).to_numpy()
        digits = part("digits")
        valid = valid & compute.is_valid(found).to_numpy()
        valid &= compute.match_substring_regex(digits, VALID_DIGITS[self.mark]).to_numpy()
        for group in {".", ",", "'", " "} - {self.mark}:
            digits = compute.replace_substring(digits, group, "")
        # The scale joins the text as an exponent, so that 39.48M is exactly 39480000.
        powers = pa.array(self._powers(part("scale"), part("power"))).cast(pa.string())
        text = compute.binary_join_element_wise(
            compute.replace_substring(digits, ",", "."), powers, "e"
        )
        values = compute.if_else(pa.array(valid), text, None).cast(pa.float64()).to_numpy()
        values = np.where(negative, -values, values)
        infinite = compute.match_substring_regex(cells, INFINITE).fill_null(False).to_numpy()
        values[infinite] = cells.filter(pa.array(infinite)).cast(pa.float64()).to_numpy()
        return values, compute.is_valid(cells).to_numpy() & ~valid & ~infinite

    def _powers(self, scale: pa.ChunkedArray, power: pa.ChunkedArray) -> np.ndarray:
        shifts = [self.unit.bare, *(p if p < 0 else p + self.unit.bare for p in SCALES.values())]
        position = compute.index_in(scale, value_set=pa.array(["", *SCALES])).to_numpy()
        written = compute.if_else(compute.equal(power, ""), "0", power).cast(pa.float64())
        return np.array(shifts)[position] - self.unit.wanted + written.to_numpy().astype(int)

    def _refusal(self, column: int, row: int) -> InputError:
        table = self.table
        cell = table.columns[column][row].as_py().strip()
        name = (
            f"{table.owners[column]} {table.names[column]}" if table.owners else table.names[column]
        )
        place, line = f"{quoted(cell)} under {name!r}", int(table.lines[row])
        if is_number(cell) and re.search("[.,]", cell):
            problem = f"{place} does not fit the decimal mark {self.mark!r}. Correct it."
            return table.origin.error(problem, line=line, setting="decimal, if the mark is wrong,")
        if table.doubt is not None and not cell.isascii():
            problem = f"{place} is not a number, and the file is not UTF-8."
            return table.origin.error(problem, line=line, setting=f'encoding = "{table.doubt}"')
        problem = f"{place} is not a number. Correct it, or else declare it blank."
        return table.origin.error(problem, line=line, setting=f"missing = [{quoted(cell)}]")
