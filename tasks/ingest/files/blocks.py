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
    names = [fold(head[header][column]) for column in dated]
    repeated = len({_COPY.sub("", name) for name in names}) == 1
    if grid.origin.format.date_column is not None and len(set(names)) > 1:
        return []
    others = [some for column, some in enumerate(cells) if some and column not in dated]
    numeric = all(is_number(some[0]) for some in others) and not any(cells[: dated[0]])
    edges = list(pairwise([*dated, len(cells)]))
    if not (repeated or numeric) or not all(any(cells[left + 1 : right]) for left, right in edges):
        return []
    if len(set(cells[dated[0]])) < len(cells[dated[0]]) and not repeated:
        return []
    labels = [head[header][c] for left, right in edges for c in range(left + 1, right) if cells[c]]
    titled = len(set(labels)) < len(labels) or any(fold(label) in FIELDS for label in labels)
    blocks = []
    for left, right in edges:
        title = _title(head[:header], left, right) if titled else ""
        if titled and not title:
            raise grid.origin.error(
                f"column {left + 1} starts a table with dates of its own, and no title above it "
                "names its asset. Add one, or remove the second column of dates.",
                line=grid.first_line + header,
            )
        blocks.append((_block(grid.from_row(header), left, right, bool(title)), title))
    return blocks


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
