"""One sheet of an Excel or OpenDocument workbook to a `Grid`."""

import datetime
import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .. import limits
from ..origin import Origin, listing
from .grid import Grid, text_columns

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_ERROR = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"[^>]*(?<!/)>.*?|(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>'
    rb"(?:<v ?/>|<v></v>)?)</c>",
    re.DOTALL,
)
# A sheet may be nearly empty up to this many cells, which take a second to lay out.
_SPARSE_CELLS = 1_000_000
_LOOKS_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_workbook(data: bytes, origin: Origin) -> Grid:
    try:
        if data.startswith(b"PK"):
            _check_size(archive := zipfile.ZipFile(io.BytesIO(data)), origin)
            data = _repacked(data) if _has_errors(archive) else data
        book, name, rows = _open(data, origin)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise origin.error(
            f"it cannot be opened as a workbook ({error}). Save it again without a password."
        ) from None
    width = len(rows[0])
    columns = text_columns([[_as_text(cell) for cell in row] for row in rows], width)
    notes = (f"{origin.name}: read the sheet {name!r}.",) if len(book.sheet_names) > 1 else ()
    return Grid(origin, columns, np.full(len(rows), width), notes=notes)


def _open(data: bytes, origin: Origin) -> tuple[CalamineWorkbook, str, list[list[Any]]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return book, *_choose_sheet(book, origin)
    except CalamineError:
        if not data.startswith(b"PK"):
            raise
    # The reader is stricter about an archive's own records than the programs that write them.
    book = CalamineWorkbook.from_filelike(io.BytesIO(_repacked(data)))
    return book, *_choose_sheet(book, origin)


def _has_errors(archive: zipfile.ZipFile) -> bool:
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    return any((b't="e"' in sheet or b"</f>" in sheet) and _ERROR.search(sheet) for sheet in sheets)


def _repacked(data: bytes) -> bytes:
    """The reader takes an error, or a formula that was never computed, for a blank cell."""
    repacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(repacked, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            if "worksheets/" in name:
                part = _ERROR.sub(rb'<c r="\1" t="str"><v>#N/A</v></c>', part)
            new.writestr(name, part)
    return repacked.getvalue()


def _check_size(archive: zipfile.ZipFile, origin: Origin) -> None:
    size = sum(member.file_size for member in archive.infolist())
    origin.check_limit(size, limits.WORKBOOK_BYTES, "bytes once decompressed")
    for member in archive.infolist():
        if "worksheets/" not in member.filename:
            continue
        extent = _EXTENT.search(archive.open(member).read(4096))
        cells = _width(extent[1]) * int(extent[2]) if extent else 0
        # A filled cell takes many bytes. The extent that a small sheet declares is not relied on.
        if cells > member.file_size or member.file_size < _SPARSE_CELLS:
            _refuse_stray_cell(archive.read(member), origin)
        else:
            origin.check_limit(cells, limits.SHEET_CELLS, "cells in a sheet")


def _refuse_stray_cell(sheet: bytes, origin: Origin) -> None:
    """One cell in a far corner makes the reader lay out the whole rectangle."""
    cells = _FILLED_CELL.findall(sheet)
    if not cells:
        return
    lowest, rightmost = cells[-1], max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    middle = cells[len(cells) // 2]
    area = _width(rightmost[0]) * int(lowest[1])
    if area > max(_SPARSE_CELLS, 50 * len(cells)):
        stray = lowest if int(lowest[1]) > 10 * int(middle[1]) else rightmost
        raise origin.error(
            f"a stray cell at {b''.join(stray).decode()} makes {area:,} cells in a sheet, nearly "
            "all empty. Delete it and save again."
        )


def _width(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(reversed(letters)))


def _choose_sheet(book: CalamineWorkbook, origin: Origin) -> tuple[str, list[list[Any]]]:
    wanted = origin.format.sheet
    if wanted is not None and wanted not in book.sheet_names:
        sheets = listing(map(repr, book.sheet_names))
        raise origin.error(f"it has no sheet {wanted!r}, only {sheets}.", setting="sheet")
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    sheets = [
        (name, rows)
        for name in (shown if wanted is None else [wanted])
        if (rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False))
    ]
    if not sheets:
        raise origin.error("it is empty. Export or download it again.")
    tables = [(name, rows) for name, rows in sheets if _holds_a_table(rows)] or sheets
    if len(tables) > 1:
        names = listing(repr(name) for name, _ in tables)
        raise origin.error(f"the sheets {names} each hold a table.", setting='sheet = "NAME"')
    return tables[0]


def _holds_a_table(rows: list[list[Any]]) -> bool:
    """Whether a sheet is more than a cover page or notes."""
    full = [row for row in rows[:200] if sum(cell != "" for cell in row) > 1]
    return len(full) > 1 and any(re.match(r"\W?\d", str(cell)) for row in full for cell in row)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps a true number from passing for one with a thousands point.
        return text + "0" if _LOOKS_GROUPED.fullmatch(text) else text
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
