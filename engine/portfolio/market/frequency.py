"""Returns and risks are per row, so rows of two lengths would give false estimates."""

import numpy as np

from ...errors import InputError
from ...estimation.history import Dates

# The least and most days in a step, and how many steps on end holidays and gaps cannot explain.
_STEPS = {
    "daily": (1, 4, 3),
    "weekly": (5, 10, 5),
    "monthly": (24, 38, 3),
    "quarterly": (80, 100, 3),
    "yearly": (350, 380, 3),
}


def refuse_changed_frequency(days: Dates) -> None:
    steps, starts = np.diff(days).astype(int), {}
    for name, (least, most, lasting) in _STEPS.items():
        so_far = np.cumsum(np.append(0, (steps >= least) & (steps <= most)))
        for start in np.flatnonzero(so_far[lasting:] - so_far[:-lasting] == lasting)[:1]:
            starts[name] = start
    if len(starts) > 1:
        before, after, *_ = sorted(starts, key=starts.__getitem__)
        raise InputError(
            f"The market data has {before} rows up to {days[starts[after]]}, and {after} rows from "
            f"then on. Remove the rows on one side of that date, or make them all "
            f"{max(before, after, key=list(_STEPS).index)}."
        )
