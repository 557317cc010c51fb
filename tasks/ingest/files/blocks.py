"""Tables that stand side by side, each with dates of its own, as terminals export them."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..values.dates import are_dates, possible_days
from ..values.labels import clean_label
from ..values.number_forms import is_missing, is_number
from ..vocabulary import FIELDS, fold
from .date_column import Rows, locate
from .grid import Grid

_COPY = re.compile(r"[._ ]?\d+$")


def side_by_side(grid: Grid) -> list[tuple[Grid, str]]:
    """Each block and, if its header names no asset, its title. A lone table has no blocks."""
    head = grid.head()
    start = locate(head, grid.origin)
    if start is None or not start.row:
        return []
    header = start.row - 1 if start.named is None else start.named
    body = head[start.row : start.row + 30]
    dated = [c for c, cell in enumerate(body[0]) if possible_days(cell, None) or not cell]
    dated = [c for c in dated if are_dates([row[c] for row in body])]
    if len(dated) < 2:
        return []
    cells = [[row[c] for row in body if not is_missing(row[c])] for c in range(len(head[0]))]
    names = {fold(head[header][column]) for column in dated}
    alike = len({_COPY.sub("", name) for name in names}) == 1
    is_told = grid.origin.format.date_column is not None and len(names) > 1
    if is_told or not _are_blocks(cells, dated, alike):
        return []
    edges = list(pairwise([*dated, len(cells)]))
    labels = [head[header][c] for c in range(len(cells)) if cells[c] and c not in dated]
    titles = [""] * len(edges)
    if len(set(labels)) < len(labels) or any(fold(label) in FIELDS for label in labels):
        titles = [_title(head[:header], left, right) for left, right in edges]
        if not any(titles) and not alike:
            return []  # One asset's fields, with another date among them.
        if not all(titles):
            raise grid.origin.error(
                f"column {dated[titles.index('')] + 1} starts a table with dates of its own, and "
                "no title above it names its asset. Add one, or keep one column of dates.",
                line=grid.first_line + header,
            )
    below = grid.from_row(header)
    return [(_block(below, *edge, bool(t)), t) for edge, t in zip(edges, titles, strict=True)]


def _are_blocks(cells: list[list[str]], dated: list[int], named_alike: bool) -> bool:
    """Whether each column of dates leads columns of its own. `cells` has each one's first few."""
    led = [[c for c in cells[a + 1 : b] if c] for a, b in pairwise([*dated, len(cells)])]
    if any(cells[: dated[0]]) or not all(led):
        return False
    days = cells[dated[0]]
    numeric = all(is_number(column[0]) for block in led for column in block)
    return named_alike or (numeric and len(set(days)) == len(days))


def _title(above: Rows, left: int, right: int) -> str:
    for cells in reversed(above):
        if filled := [cell for cell in cells[left:right] if cell]:
            return clean_label(filled[-1]) if len(set(filled)) == 1 else ""
    return ""


def _block(grid: Grid, left: int, right: int, single: bool) -> Grid:
    keys = grid.origin.format
    origin = replace(grid.origin, format=keys.model_copy(update={"layout": "single"}))
    return replace(
        grid,
        origin=origin if single else grid.origin,
        columns=grid.columns[left:right],
        widths=np.clip(grid.widths - left, 0, right - left),
    )
