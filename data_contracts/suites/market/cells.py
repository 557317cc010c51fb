"""From positions in an array of dates by assets to the rows of a rule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

BLOCK_CELLS = 1 << 20


def blocks(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """A few columns at a time, with the position of the first, to keep temporaries small."""
    step = max(1, BLOCK_CELLS // len(values))
    for left in range(0, values.shape[1], step):
        yield left, values[:, left : left + step]


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column, first row and row after the last of each vertical run of true cells."""
    marked = np.flatnonzero(mask.any(axis=0))
    padded = np.zeros((len(marked), len(mask) + 2), bool)
    padded[:, 1:-1] = mask.T[marked]
    columns, edges = np.nonzero(padded[:, 1:] != padded[:, :-1])
    return marked[columns[::2]], edges[::2], edges[1::2]


def located(
    frame: pd.DataFrame, rows: np.ndarray, columns: np.ndarray, until: np.ndarray, **more: Any
) -> pd.DataFrame:
    """Rows of a rule, by date. A failure quarantines its asset from `row` to before `until`."""
    place = {
        "date": frame.index[rows],
        "asset": frame.columns[columns],
        "row": rows,
        "until": until,
    }
    return pd.DataFrame(place | more).sort_values("date", kind="stable")
