"""Any text encoding to UTF-8."""

import codecs
import re
from dataclasses import dataclass

import pyarrow as pa

from ..origin import Origin
from ..vocabulary import is_known

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
_SAMPLE = 1 << 16
# Western text has its accented letters alone or in pairs, inside words of plain letters.
_WESTERN = re.compile(
    r"(?<=[A-Za-z])[ÀÁÄ-ÿŒœŠšŽž]{1,2}|[ÀÁÄ-ÿŒœŠšŽž]{1,2}(?=[A-Za-z])|[€£¥\xa0‘’“”–—®™°]"
)


@dataclass(frozen=True)
class Text:
    """UTF-8 bytes. `doubt` is the likeliest code page when letters outside ASCII are uncertain."""

    data: bytes
    notes: tuple[str, ...] = ()
    doubt: str | None = None


def decode(data: bytes, origin: Origin) -> Text:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
        if _is_utf8(data):
            return Text(data)
    if encoding := marked or origin.format.encoding or _unmarked_utf16(data):
        try:
            return Text(data.decode(encoding).encode())
        except UnicodeError as error:
            raise origin.error(
                f"it is not valid {encoding} ({error}).", setting="encoding"
            ) from None
    if data.count(b"\0", 0, _SAMPLE) > 2 + min(len(data), _SAMPLE) // 500:
        raise origin.error("it is not a table in text, Excel or Parquet form. Save it as CSV.")
    return Text(data) if _is_utf8(data) else _from_code_page(data, origin)


def _is_utf8(data: bytes) -> bool:
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    text = pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)])
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None


def _from_code_page(data: bytes, origin: Origin) -> Text:
    """Digits and separators are the same in every code page, so only names can be in doubt."""
    page = next((page for page in _CODE_PAGES if _spells_a_header(data, page)), None)
    text = data.decode(page or "cp1252", "replace")
    if page is None and not _WESTERN.sub("", text).isascii():
        from charset_normalizer import from_bytes

        best = from_bytes(data[:_SAMPLE], cp_isolation=list(_CODE_PAGES)).best()
        return Text(text.encode(), doubt=best.encoding if best else "cp1252")
    note = (
        f"{origin.name}: it is not UTF-8 and was read as {page or 'cp1252'}; "
        f"`encoding` under {origin.section} changes that."
    )
    return Text(text.encode(), (note,))


def _spells_a_header(data: bytes, page: str) -> bool:
    cells = re.split(r'[,;|\t\r\n"]', data[:4096].decode(page, "replace"))
    return any(
        is_known(cell) and any(ord(letter) > 127 and letter.isalpha() for letter in cell)
        for cell in cells
        if "\ufffd" not in cell
    )
