"""One sheet of an Excel or OpenDocument workbook to a `Grid`."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from decimal import Decimal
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
_FORMAT = re.compile(rb'<numFmt (?=[^>]*numFmtId="(\d+)")[^>]*formatCode="([^"]*)"')
_STYLE = re.compile(rb'<xf\b(?:[^>]* numFmtId="(\d+)")?')
# A sign in quotes or after a backslash is a mere letter, and multiplies nothing.
_LITERAL = re.compile(rb"&quot;.*?&quot;|[\\_].")
_STYLED_NUMBER = (
    rb'<c r="(\w+)"(?![^>]* t="(?!n"))[^>]* s="(?:%s)"[^>]*(?<!/)>(?:<f[^>]*>(?:[^<]*</f>)?)?'
    rb"<v>(-?\d+\.?\d*(?:[eE][-+]?\d{1,3})?)</v></c>"
)
_ODS_PERCENT = re.compile(
    rb'office:value-type="percentage" office:value="(-?\d+\.?\d*(?:[eE][-+]?\d{1,3})?)"'
)
_TEXT = b'<c r="%s" t="str"><v>%s</v></c>'
_ODS_TEXT = b'office:value-type="string" office:string-value="%s"'
# A sheet may be nearly empty up to this many cells, which take a second to lay out.
_SPARSE_CELLS = 1_000_000
_LOOKS_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_workbook(data: bytes, origin: Origin) -> Grid:
    try:
        if data.startswith(b"PK"):
            changed = _as_shown(zipfile.ZipFile(io.BytesIO(data)), origin)
            data = _repacked(data, changed) if changed else data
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
    book = CalamineWorkbook.from_filelike(io.BytesIO(_repacked(data, {})))
    return book, *_choose_sheet(book, origin)


def _as_shown(archive: zipfile.ZipFile, origin: Origin) -> dict[str, bytes]:
    """The sheets that the reader would not give as their user sees them, rewritten.

    It takes an error, or a formula that was never computed, for a blank cell. It gives 25% as 0.25,
    which under a header such as `max (%)` would be a quarter of one percent.
    """
    size = sum(member.file_size for member in archive.infolist())
    origin.check_limit(size, limits.WORKBOOK_BYTES, "bytes once decompressed")
    styles, changed = b"|".join(_percent_styles(archive)), {}
    for name in (n for n in archive.namelist() if "worksheets/" in n or n == "content.xml"):
        sheet = shown = archive.read(name)
        _check_size(sheet, origin)
        if b't="e"' in sheet or b"</f>" in sheet:
            shown = _ERROR.sub(rb'<c r="\1" t="str"><v>#N/A</v></c>', shown)
        if styles:
            shown = re.sub(_STYLED_NUMBER % styles, lambda m: _TEXT % (m[1], _percent(m[2])), shown)
        if name == "content.xml":
            shown = _ODS_PERCENT.sub(lambda m: _ODS_TEXT % _percent(m[1]), shown)
        if shown != sheet:
            changed[name] = shown
    return changed


def _percent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    """The numbers of the styles that show a percentage. Formats 9 and 10 are built in."""
    styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    own = (key for key, code in _FORMAT.findall(styles) if b"%" in _LITERAL.sub(b"", code))
    formats = {b"9", b"10", *own}
    of_cells = _STYLE.findall(styles.partition(b"<cellXfs")[2])
    return [b"%d" % place for place, key in enumerate(of_cells) if key in formats]


def _percent(number: bytes) -> bytes:
    return _ungrouped(f"{Decimal(number.decode()).scaleb(2):f}").encode() + b"%"


def _repacked(data: bytes, changed: Mapping[str, bytes]) -> bytes:
    repacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(repacked, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, changed.get(name) or old.read(name))
    return repacked.getvalue()


def _check_size(sheet: bytes, origin: Origin) -> None:
    extent = _EXTENT.search(sheet[:4096])
    cells = _width(extent[1]) * int(extent[2]) if extent else 0
    # A filled cell takes many bytes. The extent that a small sheet declares is not relied on.
    if cells > len(sheet) or len(sheet) < _SPARSE_CELLS:
        _refuse_stray_cell(sheet, origin)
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
        return _ungrouped(repr(cell).removesuffix(".0"))
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _ungrouped(text: str) -> str:
    """A fourth decimal keeps a true number from passing for one with a thousands point."""
    return text + "0" if _LOOKS_GROUPED.fullmatch(text) else text
