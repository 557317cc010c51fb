"""The date that an export gives for its positions. One that could be two dates is no date."""

import datetime
import re
from collections.abc import Iterable

from ..origin import Origin
from ..values.dates import possible_days

_WORD = r"[^\W\d]{3,10}\.?"
WRITTEN_DATE = re.compile(
    rf"(?<![\w/.-])(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|{_WORD}[ -]\d\d?,?[ -]\d{{4}}|"
    rf"\d\d?\.?[ -]{_WORD}[ -]\d{{4}})(?![\d/])"
)
# What a line must say for its date to count, the surest first.
_CUES = (
    re.compile(r"\b(?:as[ -]?(?:of|at)|stand|stichtag|period|positions|holdings|depot)\b", re.I),
    re.compile(r"download|generated|exported|printed|erstellt|^(?:\w+ )?(?:date|datum)\b", re.I),
    re.compile(r"^(?:statement|portfolio|account summary)?[\W\d]*$", re.I),
)
_ABOUT_ANOTHER_DAY = re.compile(r"open|since|start|incept|matur|expir|birth|settle|trade|pay", re.I)


def stated_date(
    lines: Iterable[list[str]], origin: Origin
) -> tuple[datetime.date | None, tuple[str, ...]]:
    """The date in the titles and footers, each given as its filled cells, and any note."""
    found: dict[int, set[str]] = {}
    for text in (" ".join(cells) for cells in lines if len(cells) <= 4):
        written = [date for date in WRITTEN_DATE.findall(text) if possible_days(date, None)]
        rest = WRITTEN_DATE.sub("", text)
        if not written or len(text) > 200 or _ABOUT_ANOTHER_DAY.search(rest):
            continue
        for rank in [rank for rank, cue in enumerate(_CUES) if cue.search(rest)][:1]:
            # Positions are those at a period's end.
            found.setdefault(rank, set()).add(written[-1])
    return one_date(found[min(found)] if found else (), origin)


def one_date(cells: Iterable[str], origin: Origin) -> tuple[datetime.date | None, tuple[str, ...]]:
    """The date that all of `cells` give, and a note if they could give several."""
    written = set(cells) - {""}
    days = sorted(
        {day for cell in written for day in possible_days(cell, origin.format.date_order)}
    )
    if len(days) < 2:
        return next(iter(days), None), ()
    remedy = f" `date_order` under {origin.section} settles that." if len(written) == 1 else ""
    return None, (f"{origin.name}: it could be as of {days[0]} or {days[-1]}.{remedy}",)
