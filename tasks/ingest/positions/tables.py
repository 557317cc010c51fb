"""Which of a file's tables hold positions, and to which account each of their rows belongs."""

import re
from collections.abc import Iterator

import numpy as np

from ....engine.errors import InputError
from .. import vocabulary
from ..files.grid import Grid
from ..files.labelled import numbered, sections_of
from ..files.sections import Section, title_of
from ..files.table import Table
from ..joining import Universe
from ..origin import listing, quoted
from ..values.number_forms import is_number
from ..vocabulary import fold
from .cash import names_cash
from .rows import Columns

_EXPECTED = vocabulary.ASSET + vocabulary.QUANTITY + vocabulary.MARKET_VALUE
_ACCOUNT_NUMBER = re.compile(r"\S*\d{3}\S*|\D{0,40}\S*\d{3}\S*\D{0,20}")
_EVENTS = re.compile(
    r"\b(?:orders?|trades|transactions?|activity|history|closed|reali[sz]ed|watch ?list|on loan)\b",
    re.IGNORECASE,
)
_NOT_HELD_BELOW = vocabulary.heading(
    r"orders|planned(?: buys| purchases| trades)?|watch ?list|closed|sold(?!.*short)|"
    r"(?:un|no[nt]\W?)vested|to (?:buy|purchase|order)|(?:buy|wish|shopping) ?list"
)
_TRADED = vocabulary.words("Buy BUY buy Bought Sell SELL sell Sold Kauf Verkauf")


def position_tables(grid: Grid, universe: Universe) -> tuple[list[Section], list[Section]]:
    """The tables of positions, and the others."""
    keys = grid.origin.format
    told = [fold(name) for name in (keys.asset_column, keys.value_column) if name]
    found = sections_of(grid, (*_EXPECTED, *told), universe.spellings)
    alone = len(found) == 1 and not _lists_events(found[0]) and not _has_event_names(found[0])
    chosen = numbered(found) or (found if alone else _with_positions(found, told, universe))
    if not any(len(section.rows) for section in chosen):
        raise grid.origin.error("it has a header and no rows of data.")
    return [s for s in chosen if len(s.rows)], [s for s in found if s not in chosen]


def _lists_events(section: Section) -> bool:
    return section.count(vocabulary.TRANSACTION) > 1 or section.count(("datesold",)) > 0


def _has_event_names(section: Section) -> bool:
    """A close date is that of a price, unless there is a date of purchase too."""
    is_closed = section.count(("closedate",)) and section.count(vocabulary.ACQUIRED)
    return bool(is_closed or section.count(vocabulary.LIKE_TRANSACTION))


def _has_event_words(section: Section) -> bool:
    """Whether its title, or a row's Buy or Sell, speaks of something else than holdings."""
    grid, header = section.grid, section.headers[0]
    above = (cells for _, cells in grid.each(np.arange(max(0, header - 2), header)))
    if any(sum(map(bool, cells)) == 1 and _EVENTS.search(title_of(cells)) for cells in above):
        return True
    return any(cell in _TRADED for _, cells in grid.each(section.rows[:20]) for cell in cells)


def _with_positions(found: list[Section], told: list[str], universe: Universe) -> list[Section]:
    """Of several tables, each that has quantities and is no list of trades or payments."""
    events = [section for section in found if _lists_events(section)]
    chosen = [s for s in found if s not in events and s.count((*vocabulary.QUANTITY, *told))]
    if found[0].tag:
        # A statement has many other tables with quantities, such as transfers and loans.
        valued = [
            s for s in chosen if s.count(vocabulary.MARKET_VALUE) and not s.count(vocabulary.DATE)
        ]
        if best := max(valued, key=lambda section: section.count(_EXPECTED), default=None):
            return [section for section in chosen if section.tag == best.tag]
        chosen = []
    unclear = [section for section in found if section not in (*chosen, *events)]
    spellings = universe.spellings
    if any(_has_event_names(s) or (len(chosen) > 1 and _has_event_words(s)) for s in chosen):
        chosen = []
    if chosen and not any(spellings & set(c) for s in unclear for _, c in s.grid.each(s.rows)):
        return chosen
    tables = (
        f"{number} on line {section.line} ({listing(filter(None, section.names), 6)})"
        for number, section in enumerate(found, 1)
    )
    raise found[0].grid.origin.error(
        f"it is unclear which table, if any, has open positions, and not trades or "
        f"payments: {listing(tables)}.",
        setting="table = NUMBER",
    )


def of_other_money(sections: list[Section], universe: Universe) -> list[Section]:
    """The tables whose rows of cash are payments, or belong to other positions."""
    spellings = universe.spellings
    return [
        section
        for section in sections
        if _lists_events(section)
        or (
            section.count(vocabulary.QUANTITY)
            and any(spellings & set(cells) for _, cells in section.grid.each(section.rows))
        )
    ]


def under_other_headings(
    section: Section, columns: Columns, titles: dict[int, str]
) -> dict[int, InputError]:
    """The first row under a heading such as "Closed positions", unless that is an account."""
    faults = {}
    for row, text in section.remarks.items():
        if _NOT_HELD_BELOW.fullmatch(text) and text not in titles.values():
            line = section.grid.first_line + row
            below = (columns["line"] > line) & (np.abs(columns["quantity"]) > 0)
            for place in np.flatnonzero(below & ~columns["is_total"])[:1].tolist():
                faults[place] = section.grid.origin.error(
                    f"{quoted(text)} could mark the rows below it as not held. Remove those, or "
                    "this line if they are held.",
                    line=line,
                )
    return faults


def place_rows(
    columns: Columns,
    table: Table,
    section: Section | None,
    account: int | None,
    titles: dict[int, str],
) -> None:
    """Give each row the line of its heading, and its account, from a column or a heading."""
    marks = [] if section is None else sorted([*section.headers, *section.remarks])
    first_line = 0 if section is None else section.grid.first_line
    above = np.searchsorted(marks, table.lines - first_line)
    columns["heading"] = first_line + np.array([0, *marks])[above]
    if account is not None:
        names = columns["account"]
        follows = columns["is_total"] | ((names == "") & (columns["lot"] != ""))
        follows &= ~np.isin(names, list(set(names[~follows]))) if follows.any() else False
        names = names[np.maximum.accumulate(np.where(follows, 0, np.arange(len(names))))]
        columns["account"] = names
        # The fields of a line of the wrong length may have moved, and its account with them.
        for row in table.misfits:
            if names_cash(names[row]) and is_number(columns["label"][row]):
                problem = "this cash is in no account. Give it a full row, with its account."
                raise table.origin.error(problem, line=int(table.lines[row]))
            if account and not columns["is_total"][row]:
                raise table.misfits[row]
    elif titles:
        places = np.searchsorted(list(titles), table.lines - first_line)
        columns["account"] = np.array(["", *titles.values()], object)[places]


def account_titles(sections: list[Section]) -> dict[int, str]:
    """By rising row, the titles over several headers, or else the headings with a number."""
    remarks = {row: text for section in sections for row, text in section.remarks.items()}
    headers = sorted(header for section in sections for header in section.headers)
    titles = {}
    if len(headers) > 1:
        above = np.arange(max(0, headers[0] - 2), headers[0])
        lone = {row: title_of(cells) for row, cells in sections[0].grid.each(above)} | remarks
        for header in headers:
            title = lone.get(header - 1) or lone.get(header - 2) or ""
            if (
                title
                and not vocabulary.is_page(title)
                and fold(title) not in vocabulary.ASSET_CLASS
            ):
                titles[header] = title
    if len(titles) > 1:
        return titles
    return {row: remarks[row] for row in sorted(remarks) if _ACCOUNT_NUMBER.fullmatch(remarks[row])}


def outside_lines(
    grid: Grid, sections: list[Section], with_blanks: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The line and the filled cells of each title, footer and row of another table."""
    outside = np.ones(len(grid), bool)
    for section in sections:
        outside[section.rows] = outside[section.headers] = outside[list(section.totals)] = False
    for row, cells in grid.each(np.flatnonzero(outside)):
        if filled := [cell for cell in cells if cell]:
            yield grid.first_line + row, cells if with_blanks else filled
