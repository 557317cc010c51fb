"""Recognising that a vendor has restated a price history, and what that does to the shares held.

Vendors divide all earlier prices after a split or a dividend, often late. The shares that were
held before its ex-date must be multiplied by as much, and those that were traded since must not.
A correction changes a few prices and leaves older ones alone, and changes no shares.
"""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Floats, Ints
from ..market.actions import guess_split
from ..market.closes import Closes
from .book import ROW_BEFORE, Book

# How many rows late an adjustment may come.
_LATE = 40
# Far enough apart that no one correction reaches two of them.
_OLD = (100, 60, _LATE)
_WITNESSES = 3
# One price alone proves only a split as large as three for two.
_PLAIN_SPLIT = 1.45
# Smaller changes to a stored price are the vendor's rounding.
_LEAST_RESTATEMENT = 1e-6
# The accounts of a sweep hold the same assets on the same dates.
_KNOWN: WeakKeyDictionary[Closes, dict[tuple[object, ...], dict[str, float]]] = WeakKeyDictionary()


def recent_fills(
    fills: Sequence[tuple[int, Ints, Floats]], row: int
) -> dict[int, dict[int, float]]:
    """By column and row, the net value bought."""
    recent: dict[int, dict[int, float]] = {}
    for at, columns, values in (fill for fill in fills if fill[0] > row - _LATE):
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            own = recent.setdefault(column, {})
            own[at] = own.get(at, 0.0) + value
    return recent


def anchors(
    closes: Closes, row: int, held: Ints, recent: Mapping[int, Mapping[int, float]]
) -> dict[str, dict[str, float]]:
    """A few old prices of each asset, and the last ones up to each fill and up to `row`."""
    assets = closes.history.assets
    return {
        assets[column]: dict(_of_asset(closes, row, column, tuple(recent.get(column, ()))))
        for column in sorted({*held.tolist(), *recent})
    }


def _of_asset(closes: Closes, row: int, column: int, fills: tuple[int, ...]) -> dict[str, float]:
    known, first = _KNOWN.setdefault(closes, {}), max(row - 2 * _OLD[0], 0)
    if (key := (row, column, fills)) not in known:
        seen = np.flatnonzero(closes.observed[first : row + 1, column])
        ends = np.searchsorted(seen, [at - first for at in (*fills, row)], "right")
        old = np.searchsorted(seen, [row - first - lag for lag in _OLD], "right") - 1
        chosen = {max(int(place), rank) for rank, place in enumerate(old)}
        chosen.update(end - back for end in ends.tolist() for back in range(1, _WITNESSES + 1))
        rows = first + seen[sorted(place for place in chosen if 0 <= place < len(seen))]
        days = np.datetime_as_string(closes.history.dates[rows]).tolist()
        known[key] = dict(zip(days, _per_share_of(closes, row, column, rows).tolist(), strict=True))
    return known[key]


def restatements(book: Book, closes: Closes, row: int) -> tuple[Floats, Floats]:
    """Per asset, the factor on the shares of `book`, whose row is `row`.

    Returns also the shares that this gives too many, because they were bought after the ex-date.
    """
    factors, excess = np.ones(closes.marks.shape[1]), np.zeros(closes.marks.shape[1])
    rows = {
        day: at
        for at, day in enumerate(np.datetime_as_string(closes.history.dates[: row + 1]).tolist())
    }
    rows[ROW_BEFORE] = max(row - 1, 0)
    for column, asset in enumerate(closes.history.assets):
        if asset not in book.anchors or book.anchors[asset] == _of_asset(closes, row, column, ()):
            continue
        stored = {rows[day]: p for day, p in book.anchors.get(asset, {}).items() if day in rows}
        seen = np.array(sorted(at for at in stored if closes.observed[at, column]), dtype=np.int64)
        if not len(seen):
            continue
        ratios = [stored[at] for at in seen.tolist()] / _per_share_of(closes, row, column, seen)
        fills = {rows[day]: v for day, v in book.recent.get(asset, {}).items() if day in rows}
        # In a short history the oldest anchors may reach past the ex-date.
        changed = np.flatnonzero(abs(ratios[:_WITNESSES] - 1) > _LEAST_RESTATEMENT)
        is_short = seen[min(_WITNESSES, len(seen)) - 1] > row - _LATE and len(changed)
        factors[column] = factor = _agreed(ratios[: changed[-1] + 1 if is_short else _WITNESSES])
        for at, value in fills.items() if factor != 1 else ():
            end = int(np.searchsorted(seen, at, "right"))
            price = stored[max((day for day in stored if day <= at), default=min(stored))]
            own = _agreed(ratios[max(end - _WITNESSES, 0) : end]) if end else factor
            excess[column] += value / price * (factor - own)
    return factors, excess


def _agreed(ratios: Iterable[float]) -> float:
    """The factor that some prices, oldest first, have been divided by; 1 if they disagree."""
    oldest, *later = ratios
    change = abs(oldest - 1)
    if min(change, abs((later or [oldest])[-1] - 1)) <= _LEAST_RESTATEMENT:
        return 1.0
    if not later:
        size = max(oldest, 1 / oldest)
        return oldest if size > _PLAIN_SPLIT and guess_split(size) != 1 else 1.0
    if all(abs(ratio - oldest) >= change / 2 for ratio in later):
        return 1.0
    return median([oldest, *later]) if len(later) > 1 else later[0]


def _per_share_of(closes: Closes, row: int, column: int, rows: Ints) -> Floats:
    """The prices on `rows`, each for what has become one share by `row`."""
    prices = closes.marks[rows, column]
    if closes.actions is None or not len(rows):
        return prices
    since = np.cumprod(np.append(1.0, closes.actions.growth[row : rows[0] : -1, column]))
    return prices / since[row - rows]
