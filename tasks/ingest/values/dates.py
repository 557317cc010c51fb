"""A column of dates: the order of day and month, time zones, and the time of day."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from ..arrow import compute
from ..files.table import Table
from ..origin import quoted
from .date_forms import YEARS, Written, full_year, parse_date
from .labels import distinct_cells
from .number_forms import is_missing, is_number

# Where the year, the month and the day stand.
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_OPEN = ("open", "dotted")
_EPOCH = datetime.date(1970, 1, 1)
_FRIDAY, _SUNDAY = 4, 6


@dataclass(frozen=True)
class Dates:
    """The distinct local dates and times of a column, and for each row its position among them."""

    days: np.ndarray
    seconds: np.ndarray
    codes: np.ndarray
    notes: tuple[str, ...]

    def by_row(self) -> np.ndarray:
        return self.days[self.codes]


def read_dates(table: Table, column: int, allow_blank: bool = False, past: bool = False) -> Dates:
    """With `past` the dates are history, which settles the century of a two-digit year."""
    plain = iso_days(table.columns[column])
    if plain is None:
        return _Column(table, column, allow_blank).read(past)
    days = compute.unique(plain)
    codes = compute.index_in(plain, value_set=days).to_numpy()
    return Dates(days.to_numpy(zero_copy_only=False), np.zeros(len(days), np.int32), codes, ())


def iso_days(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The column as days if each cell is like 2024-01-31, which Arrow reads far faster."""
    if column.type not in (pa.string(), pa.date32()) or column.null_count or not len(column):
        return None
    try:
        days = column.cast(pa.date32())
        first, last = compute.min_max(days).as_py().values()
    except (pa.ArrowInvalid, OverflowError, ValueError):
        return None
    return days if first.year in YEARS and last.year in YEARS else None


def is_a_day(text: str) -> bool:
    """False for a period, such as a month."""
    written = parse_date(text)
    return bool(written and (written.form in ("excel", "unix") or possible_days(text, None)))


def possible_days(cell: str, order: str | None) -> set[datetime.date]:
    """Each day that a lone cell could be."""
    written = parse_date(cell)
    if written is None or written.form not in ("day", *_OPEN):
        return set()
    usual = ["day_first"] if written.form == "dotted" else ["day_first", "month_first"]
    return {day for order in ([order] if order else usual) if (day := _day(written, order))}


def are_dates(cells: Iterable[str]) -> bool:
    """Whether a column's first cells are days, perhaps with a footer. Volumes can look like one."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled or not possible_days(filled[0], None):
        return False
    return not any(is_number(cell) and not possible_days(cell, None) for cell in filled)


def _past_years(guessed: set[int]) -> dict[int, int]:
    """Two-digit years as one history, which ends before their widest gap and not after today."""
    years = sorted(guessed)
    gaps = [later - year for year, later in zip(years, [*years[1:], years[0] + 100], strict=True)]
    last = years[int(np.argmax(gaps))]
    # A history that seems to end next year has a wrong date in it, and is not a century old.
    last -= 100 * (last > datetime.date.today().year + 1)
    # 29 February 2000 has no twin in 1900.
    return {year: year if year == 2000 else last - (last - year) % 100 for year in years}


def _day(written: Written, order: str) -> datetime.date | None:
    year, month, day = written.fields
    if written.form in _OPEN:
        year, month, day = (written.fields[place] for place in _ORDERS[order])
        year = full_year(year)
    try:
        return datetime.date(year, month, day) if year in YEARS else None
    except ValueError:
        return None


class _Column:
    def __init__(self, table: Table, column: int, allow_blank: bool) -> None:
        self.table, self.format = table, table.origin.format
        self.cells, self.codes = distinct_cells(table.columns[column])
        self.written: dict[int, Written] = {}
        for code, cell in enumerate(self.cells):
            if written := parse_date(cell):
                self.written[code] = written
            elif not (allow_blank and is_missing(cell)):
                raise self._error(code, "is not a date. Write dates as 2024-01-31.")

    def read(self, past: bool) -> Dates:
        self._refuse_stray_numbers()
        order = self.format.date_order or self._order()
        days = np.full(len(self.cells), np.datetime64("NaT", "D"))
        seconds = np.zeros(len(self.cells), np.int32)
        local = [self._local(code, written, order) for code, written in self.written.items()]
        short = [i for i, written in enumerate(self.written.values()) if not written.has_century]
        if past and short:
            years = _past_years({local[place][0].year for place in short})
            for place in short:
                day, time = local[place]
                local[place] = day.replace(year=years[day.year]), time
        days[list(self.written)] = [(day - _EPOCH).days for day, _ in local]
        seconds[list(self.written)] = [time for _, time in local]
        self._refuse_shifted([day for day, _ in local])
        notes: tuple[str, ...] = ()
        if any(written.form in _OPEN for written in self.written.values()):
            notes = (f"{self.table.origin.name}: dates are {order.replace('_', ' ')}.",)
        if short:
            first, last = min(local)[0].year, max(local)[0].year
            notes += (f"{self.table.origin.name}: years of two digits are {first} to {last}.",)
        return Dates(days, seconds, self.codes, notes)

    def _error(self, code: int, problem: str, setting: str = "") -> Exception:
        line = int(self.table.lines[np.argmax(self.codes == code)])
        text = f"{quoted(self.cells[code])} {problem}"
        return self.table.origin.error(text, line=line, setting=setting)

    def _refuse_stray_numbers(self) -> None:
        """A line cut short at "2024" or "2024-01" must not pass for the end of a period."""
        periods = [code for code, written in self.written.items() if written.form == "period"]
        years = [code for code in periods if len(self.cells[code]) == 4]
        for some in (periods, years):
            if 0 < len(some) < len(self.written):
                raise self._error(some[0], "is less exact than the other dates. Correct it.")

    def _local(self, code: int, written: Written, order: str) -> tuple[datetime.date, int]:
        day = _day(written, order)
        if day is None:
            reading = f" when read {order.replace('_', ' ')}" if written.form in _OPEN else ""
            raise self._error(code, f"is not a day of the calendar{reading}. Correct it.")
        if written.offset is None or self.format.timezone is None:
            return day, written.seconds
        midnight = datetime.datetime.combine(day, datetime.time(), datetime.UTC)
        instant = midnight + datetime.timedelta(seconds=written.seconds - written.offset)
        moment = instant.astimezone(ZoneInfo(self.format.timezone))
        return moment.date(), 3600 * moment.hour + 60 * moment.minute + moment.second

    def _refuse_shifted(self, days: Sequence[datetime.date]) -> None:
        """Midnight east of Greenwich is the day before in UTC: Sundays appear, Fridays vanish."""
        in_utc = all(w.offset == 0 and w.seconds >= 11 * 3600 for w in self.written.values())
        weekdays = {day.weekday() for day in days}
        shifted = _SUNDAY in weekdays and _FRIDAY not in weekdays and len(weekdays) > 2
        if in_utc and shifted and self.format.timezone is None:
            raise self._error(
                next(iter(self.written)),
                "and the other times are in UTC, where they fall on Sundays and never on Fridays.",
                setting='the exchange\'s zone, such as timezone = "Asia/Tokyo",',
            )

    def _order(self) -> str:
        undecided = {code: w for code, w in self.written.items() if w.form in _OPEN}
        readings = {order: [_day(w, order) for w in undecided.values()] for order in _ORDERS}
        valid = {
            order: [day for day in days if day] for order, days in readings.items() if all(days)
        }
        if not undecided or not valid:
            # The cell that breaks the best reading is then refused by name.
            return min(readings, key=lambda order: readings[order].count(None))
        orders = _likely_orders(valid, list(undecided.values()))
        for place, code in enumerate(undecided):
            days = [valid[order][place] for order in orders]
            if len(set(days)) > 1:
                raise self._error(
                    code,
                    f"could be {' or '.join(f'{day.day} {day:%B %Y}' for day in days)}, "
                    "and no other date settles it.",
                    setting=" or ".join(f'date_order = "{order}"' for order in orders),
                )
        return orders[0]


def _likely_orders(valid: dict[str, list[datetime.date]], cells: list[Written]) -> list[str]:
    """Of the orders under which every date exists, those that a real series could have."""
    spans = {order: max(days) - min(days) for order, days in valid.items()}
    orders = [order for order in valid if order != "year_first"]
    if len(orders) == 2:
        monthly = [order for order in orders if _is_monthly(valid[order])]
        # No country writes the month first with dots.
        dotted = all(cell.form == "dotted" for cell in cells)
        orders = ["day_first"] if dotted else monthly or orders
    # With two-digit years, a wrong reading scatters a few weeks over decades.
    if "year_first" in valid and all(spans["year_first"] < spans[order] for order in orders):
        orders.append("year_first")
    return orders


def _is_monthly(days: list[datetime.date]) -> bool:
    """More than a year of consecutive months, which read the other way is 12 days of each year."""
    months = {12 * day.year + day.month for day in days}
    return len(set(days)) == len(months) == max(months) - min(months) + 1 > 12
