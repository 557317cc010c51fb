"""How one date is written. What a single cell leaves open is settled in `dates`."""

import calendar
import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ..vocabulary import fold

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro styczeń stycznia jänner",
    "february februar février febrero febbraio februari fevereiro luty lutego",
    "march märz mrz mars marzo maart mrt março marzec marca",
    "april avril abril aprile kwiecień kwietnia",
    "may mai mayo maggio mei maio maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august août agosto augustus augusti sierpień sierpnia",
    "september septembre septiembre settembre setembro wrzesień września",
    "october oktober octobre octubre ottobre outubro październik października",
    "november novembre noviembre novembro listopad listopada",
    "december dezember décembre diciembre dicembre dezembro grudzień grudnia",
)
_MONTHS = {
    fold(name)[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if fold(name)[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?|[^\W\d]+\.?,) +", re.I)
_TIME = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)?"
    r" ?(?:(Z|UTC|GMT)|[A-Z]{2,4})? ?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.I,
)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)[.日일]?")
_THREE_FIELDS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_AND_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([^\W\d]+)[-/., ]*(\d{4}|\d\d)")
_NAME_AND_DAY = re.compile(r"([^\W\d]+)[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/, ]+'?(\d{4}|\d\d)")
_YEAR_AND_NAME = re.compile(r"(\d{4})[-/ ]([^\W\d]+)(?:[-/ ](\d\d?))?")
_NAME_AND_YEAR = re.compile(r"([^\W\d]+)[-/. ]*'?(\d{4}|\d\d)")
_YEAR_MONTH = re.compile(r"(\d{4})[-/M:年](\d\d?)月?|(\d\d?)/(\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ]?(\d{4})")
_NUMERIC = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
YEARS = range(1700, 2200)


class Written(NamedTuple):
    """A date as written, not yet known to exist.

    Attributes:
        fields: Year, month and day, or, when `form` is "open" or "dotted", as the cell has them.
        form: Also "period" (taken at its end), "excel", "unix" or "day".
        seconds: The time on the cell's own clock.
        offset: That clock's lead on UTC in seconds, where the cell gives it.
        has_century: False where the year has two digits, and `fields` only a guess at it.
    """

    fields: tuple[int, int, int]
    form: str = "day"
    seconds: int = 0
    offset: int | None = None
    has_century: bool = True


def is_date(cell: str) -> bool:
    return parse_date(cell) is not None


def is_plainly_date(cell: str) -> bool:
    """Whether a cell is a date that could hardly be a price."""
    written = parse_date(cell)
    if written is None or written.form in ("excel", "unix"):
        return False
    return not _NUMERIC.fullmatch(cell) or len(cell) == 8


def full_year(year: int) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    return year if year > 99 else year + (1900 if year >= 69 else 2000)


# The files of a folder share their dates.
@lru_cache(maxsize=1 << 16)
def parse_date(cell: str) -> Written | None:
    if not 4 <= len(cell) <= 60:
        return None
    text = unicodedata.normalize("NFKC", cell).strip()
    if numeric := _NUMERIC.fullmatch(text):
        return _from_number(numeric[1], float(f"0.{numeric[2] or 0}"))
    time = _TIME.search(text)
    text = _WEEKDAY.sub("", text[: time.start()] if time else text)
    written = _from_digits(text) or _from_name(text) or _from_period(text)
    if written is None or time is None:
        return written
    hour, minute, second, half, utc, sign, ahead, ahead_minutes = time.groups()
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.upper() == "PM")
    offset = 0 if utc else None
    if sign:
        offset = int(f"{sign}1") * (3600 * int(ahead) + 60 * int(ahead_minutes or 0))
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0)
    return written._replace(seconds=seconds, offset=offset)


def _from_digits(text: str) -> Written | None:
    if found := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return Written((int(found[1]), int(found[2]), int(found[3])))
    if found := _THREE_FIELDS.fullmatch(text):
        form = "dotted" if found[2] == "." else "open"
        return Written(
            (int(found[1]), int(found[3]), int(found[4])), form, has_century=len(found[4]) == 4
        )
    return None


def _from_name(text: str) -> Written | None:
    if found := _DAY_AND_NAME.fullmatch(text):
        day, name, year = found.groups()
    elif found := _NAME_AND_DAY.fullmatch(text):
        name, day, year = found.groups()
    elif found := _YEAR_AND_NAME.fullmatch(text):
        year, name, day = found.groups()
    elif found := _NAME_AND_YEAR.fullmatch(text):
        day, (name, year) = None, found.groups()
    else:
        return None
    month = _MONTHS.get(fold(name))
    if month is None:
        return None
    whole = full_year(int(year))
    written = _month_end(whole, month) if day is None else Written((whole, month, int(day)))
    return written and written._replace(has_century=len(year) == 4)


def _from_period(text: str) -> Written | None:
    if found := _YEAR_MONTH.fullmatch(text):
        return _month_end(int(found[1] or found[4]), int(found[2] or found[3]))
    if found := _QUARTER.fullmatch(text):
        return _month_end(int(found[1] or found[4]), 3 * int(found[2] or found[3]))
    return None


def _month_end(year: int, month: int) -> Written | None:
    """A period's number is known only at its end, so an earlier date would look ahead."""
    if year not in YEARS or not 1 <= month <= 12:
        return None
    return Written((year, month, calendar.monthrange(year, month)[1]), "period")


def _from_number(digits: str, fraction: float) -> Written | None:
    size, number = len(digits), int(digits)
    if size == 5 and 10_000 <= number < 80_000:
        return _from_moment(_EXCEL_EPOCH, round(86_400 * (number + fraction)), "excel", None)
    if size in (9, 10, 12, 13):
        return _from_moment(_UNIX_EPOCH, number // 1000 if size > 10 else number, "unix", 0)
    if fraction or int(digits[:4]) not in YEARS:
        return None
    if size == 8:
        return _from_digits(digits)
    return _month_end(int(digits[:4]), int(digits[4:] or 12)) if size in (4, 6) else None


def _from_moment(epoch: datetime.datetime, seconds: int, form: str, offset: int | None) -> Written:
    day = epoch + datetime.timedelta(seconds=seconds)
    return Written((day.year, day.month, day.day), form, seconds % 86_400, offset)
