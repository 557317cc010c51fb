"""What columns are, told by how their numbers move and not by their names."""

from dataclasses import dataclass

import numpy as np

from ..files.table import Table
from ..values.dates import Dates
from ..values.labels import distinct_cells
from ..values.numbers import read_numbers

_SAMPLE_ROWS = 20_000
# With few rows, assets can pass for one asset's fields by chance. With enough they do not.
FEW_ROWS, ENOUGH_ROWS = 10, 30
# Vendors' highs and lows are wrong on a few days.
_NEARLY_ALL = 0.95
# An open, a close, and an adjusted close or an average.
_MOST_INSIDE = 3
# A return of four decimals differs from the exact one by less than this.
ROUNDING = 6e-5


@dataclass(frozen=True, eq=False)
class Sample:
    """Some rows of a table, by asset and date. `follows` marks those after their asset's first."""

    table: Table
    follows: np.ndarray

    @classmethod
    def of(cls, table: Table, dates: Dates, asset: int | None) -> "Sample":
        owners = np.zeros(len(table.lines), int)
        if asset is not None:
            owners = distinct_cells(table.columns[asset])[1]
        rows = np.lexsort((dates.by_row(), owners))[:_SAMPLE_ROWS]
        return cls(table.take(rows), owners[rows][1:] == owners[rows][:-1])

    def numbers(self, columns: list[int]) -> np.ndarray:
        return read_numbers(self.table, columns, faults={})

    def steps(self, levels: np.ndarray) -> np.ndarray:
        """The change in the logarithm into each row but the first, NaN where there is none."""
        with np.errstate(all="ignore"):
            steps = np.diff(np.log(np.abs(levels)))
        return np.where(self.follows & np.isfinite(steps), steps, np.nan)


def _typical(numbers: np.ndarray) -> float:
    sizes = np.abs(numbers[np.isfinite(numbers)])
    return float(np.median(sizes)) if len(sizes) else np.nan


def find_bars(values: np.ndarray) -> tuple[int, int, list[int]] | None:
    """The columns of a high and a low, and those that lie between them as an open and a close do.

    Assets at different levels also lie between each other, but further apart than they move in a
    day. Funds on one index stay close, but do not jump about within the range.
    """
    values = values[np.isfinite(values).sum(axis=1) >= 3][-250:]
    best = None
    for high, low in np.ndindex(values.shape[1], values.shape[1]) if len(values) > 1 else ():
        top, bottom = values[:, [high]], values[:, [low]]
        if np.mean((bottom > 0) & (bottom <= top) & (top < 2 * bottom)) < _NEARLY_ALL:
            continue
        if not 0 < _typical(top - bottom) <= 8 * _typical(np.diff(top, axis=0)):
            continue
        inside = ((values >= bottom) & (values <= top)).mean(axis=0) >= _NEARLY_ALL
        inside[[high, low]] = False
        if inside.sum() > _MOST_INSIDE:
            continue
        # In a short trend a close stays near the high. That the next day opens near it still tells.
        is_short_bar = len(values) < ENOUGH_ROWS and values.shape[1] == 4
        is_short_bar = is_short_bar and closing(values, np.flatnonzero(inside).tolist()) is not None
        if len(values) >= FEW_ROWS and not is_short_bar:
            jumps = _moves_in_range(values, top, bottom)
            inside &= np.array([_typical(column) > 0.15 for column in jumps.T])
        if inside.sum() > (0 if best is None else len(best[2])):
            best = high, low, np.flatnonzero(inside).tolist()
    return best


def jump_about(values: np.ndarray, high: int, low: int, inner: list[int]) -> bool:
    """Whether two columns land anywhere in each row's range, as an open and a close do."""
    moves = _moves_in_range(values[:, inner], values[:, [high]], values[:, [low]])
    moves = np.abs(moves[np.isfinite(moves)])
    # Those move by a third of the range or more, and an asset between two others by far less.
    return len(inner) > 1 and len(moves) > 0 and moves.mean() > 0.25


def _moves_in_range(values: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.diff((values - bottom) / (top - bottom), axis=0)


def are_rebased(values: np.ndarray) -> bool:
    """Whether all start at 1, 100 or the like, which leaves assets as close as one's fields."""
    return bool((values[0] == values[0, 0]).all()) and values[0, 0] in (1, 10, 100, 1000, 10_000)


def closing(values: np.ndarray, inner: list[int]) -> int | None:
    """Which of an open and a close is the close: the next day opens near it."""
    if len(inner) != 2:
        return None
    one, other = values[:, inner].T
    overnight = _typical(other[1:] - one[:-1]), _typical(one[1:] - other[:-1])
    return inner[int(np.argmin(overnight))] if min(overnight) < 0.5 * max(overnight) else None


def is_volume(column: np.ndarray, level: float) -> bool:
    """Whole numbers far above the price that, given enough rows, swing as no price does."""
    numbers = column[np.isfinite(column) & (column > 0)]
    if len(numbers) < 2 or (numbers % 1).any() or not _typical(numbers) > 20 * level:
        return False
    logs = np.log(numbers)
    # A price wanders further in five rows than in one. A volume comes back.
    wanders = len(logs) >= ENOUGH_ROWS and np.var(logs[5:] - logs[:-5]) > 2.5 * np.var(
        np.diff(logs)
    )
    return len(logs) < FEW_ROWS or (_typical(np.diff(logs)) > 0.1 and not wanders)


def could_be_price(column: np.ndarray, level: float) -> bool:
    numbers = column[np.isfinite(column)]
    return bool(len(numbers) and (numbers > 0).all() and 0.02 < _typical(numbers) / level < 50)


def is_other_adjustment(sample: Sample, price: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` is the same price adjusted otherwise: their ratio seldom moves."""
    with np.errstate(all="ignore"):
        ratio = other / np.abs(price)
    meets = ((ratio > 0.5) & (ratio < 2)).any() and (np.abs(ratio - 1) > ROUNDING).any()
    return bool(meets) and _typical(sample.steps(ratio)) < 0.05 * _typical(sample.steps(price))


def as_returns(sample: Sample, price: np.ndarray, other: np.ndarray) -> tuple[bool, bool]:
    """Whether `other` is the simple return of the price on most rows, and whether more on some."""
    steps = sample.steps(price)
    errors = np.abs(np.expm1(steps) - other[1:])
    errors, as_logs = errors[np.isfinite(errors)], _typical(steps - other[1:])
    if not len(errors):
        return False, False
    # Monthly payers have a dividend on every row, so a rough fit will do.
    usual = np.quantile(errors, 0.5, method="lower")
    fits = usual <= min(ROUNDING + 0.2 * _typical(steps), as_logs + 1e-6)
    return bool(fits), bool(fits and errors.max() > 20 * max(usual, ROUNDING))
