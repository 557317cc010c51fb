"""How numbers, and the lack of one, are written. The patterns suit both `re` and Arrow's RE2."""

import re
import unicodedata

_NO_VALUE = (
    "|null|nan|na|n/a|n.a.|n.a|none|nd|nil|-|--|---|—|–|.|..|<na>|#n/a|#n/a n/a|#na|#value!|"
    "#div/0!|#ref!|#num!|#name?|#null!|#nv|#wert!|#n/b|#n/d|#valeur!|k.a."
)
MISSING = frozenset(
    spelling
    for word in _NO_VALUE.split("|")
    for spelling in (word, word.upper(), word.title(), "NaN")
)

_CURRENCY = (
    r"(?:(?:[A-Z]{1,2})?\$|[€£¥₹₩₽₺₪₫฿]|USD|EUR|GBP|GBp|GBX|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|"
    r"CZK|HUF|HKD|SGD|CNY|INR|BRL|MXN|ZAR|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
)
# The power of ten of each suffix. Those below zero are units, and the rest are multipliers.
SCALES = {
    **dict.fromkeys(("K", "k", "Tsd."), 3),
    **dict.fromkeys(("M", "Mio.", "Mio"), 6),
    **dict.fromkeys(("B", "bn", "Mrd.", "Mrd"), 9),
    "T": 12,
    "%": -2,
    **dict.fromkeys(("bps", "bp"), -4),
}
_SCALE = "|".join(map(re.escape, sorted(SCALES, key=len, reverse=True)))
PARTS = (
    rf"^(?P<open>\(?)(?P<sign>[-+]?) ?{_CURRENCY}? ?(?P<inner>[-+(]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf" ?(?P<scale>{_SCALE}|) ?{_CURRENCY}?(?P<close>[-)]?)$"
)
INFINITE = r"^(?i:[-+]?(?:inf|infinity))$"
RESPELLINGS = {"−": "-", "’": "'"}


def _digits(point: str, group: str) -> str:
    # India groups by hundreds above the first thousand.
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}}"
    return rf"^(?:[0-9]*|{grouped})(?:[{point}][0-9]*)?$"


VALID_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}
_NUMBER = re.compile(PARTS)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    text = unicodedata.normalize("NFKC", cell).strip().translate(str.maketrans(RESPELLINGS))
    parts = _NUMBER.match(text)
    return parts is not None and any(re.match(p, parts["digits"]) for p in VALID_DIGITS.values())
