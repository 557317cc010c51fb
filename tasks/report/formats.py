"""Tables of formatted text, which the terminal and the HTML page both show."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

Format = Callable[[Any], str]


@dataclass(frozen=True)
class Table:
    """Rows of text. `omitted` counts the rows that were left out.

    Attributes:
        wide: Two blocks that are not share a row of the page.
        shades: For each cell, how green (up to 1) or red (down to -1) the page makes it.
        prints_whole: Otherwise it is for looking things up, and paper gets its first rows only.
    """

    title: str
    headers: tuple[str, ...]
    numeric: tuple[bool, ...]
    rows: list[tuple[str, ...]]
    omitted: int = 0
    caption: str = ""
    wide: bool = True
    shades: Sequence[Sequence[float]] = ()
    prints_whole: bool = True


@dataclass(frozen=True)
class Figures:
    """The few numbers that a page leads with, by their labels."""

    values: Mapping[str, str]


def tabulate(
    title: str,
    frame: pd.DataFrame,
    columns: Mapping[str, tuple[str, Format]],
    most: int | None = None,
    caption: str = "",
) -> Table:
    """`columns` gives each header's source column and format. A missing value is left blank."""
    shown = frame.iloc[:most]
    cells = [
        ["" if pd.isna(value) else form(value) for value in shown[source]]
        for source, form in columns.values()
    ]
    numeric = tuple(form not in (str, day) for _, form in columns.values())
    rows = list(zip(*cells, strict=True))
    return Table(title, tuple(columns), numeric, rows, len(frame) - len(shown), caption)


def percent(value: float) -> str:
    return f"{value:z,.1%}"


def weight(value: float) -> str:
    return f"{value:z,.2%}"


def signed(value: float) -> str:
    return f"{value:+z,.2%}"


def money(value: float) -> str:
    return f"{value:z,.2f}"


def whole(value: float) -> str:
    return f"{value:z,.0f}"


def amount(value: float) -> str:
    """A quantity or a price: four decimals at most, unless that would show none of it."""
    if 0 < abs(value) < 0.01:
        return significant(value)
    return f"{value:z,.4f}".rstrip("0").rstrip(".")


def significant(value: float) -> str:
    return f"{value:z.4g}"


def basis_points(value: float) -> str:
    return "at limit" if math.isinf(value) else f"{1e4 * value:z,.1f}"


def day(value: Any) -> str:
    return f"{value:%Y-%m-%d}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
