"""History that a vendor has changed since the book's last run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....data_contracts.suites import Check, Finding, Validation
from ...store import Run, Store
from ...store.prices import read_readable, yearly_parts

# Vendors recompute adjusted prices in single precision, which moves the seventh digit.
_SAME = 1e-6
# The ratios of a rescaled history differ by the rounding of its prices.
_ONE_FACTOR = 1e-3
_REMEDY = (
    "Stored runs are unchanged, and this run uses the new prices. A rescaled history is normal "
    "after a dividend or a split; check any other change with the vendor. A paper book's shares "
    "follow only an action of its last 40 rows: after an earlier one, start a new book."
)


def compare_history(store: Store, head: Run, prices: pd.DataFrame) -> Validation:
    """A warning for each asset whose prices differ from those that `head` saw."""
    unchanged = yearly_parts(prices)
    old, faults = read_readable(
        [file for file in store.price_files(head) if file.name not in unchanged]
    )
    # A file that keeps a rolling window drops its oldest rows, which revises nothing.
    years = pd.DatetimeIndex(old.index).year
    seen = pd.DatetimeIndex(prices.index)
    seen = seen[seen.year.isin(years) & (seen <= pd.Timestamp(head.as_of))]
    dates = pd.DatetimeIndex(old.index[old.index >= prices.index[0]]).union(seen)
    findings = _differences(old.reindex(dates), prices.reindex(dates, columns=old.columns))
    unread = (Finding(None, None, None, f"{f.fault}, so it was not compared") for f in faults)
    return Validation("market", (Check("revised_history", "warn", _REMEDY, (*findings, *unread)),))


def _differences(old: pd.DataFrame, new: pd.DataFrame) -> Iterator[Finding]:
    before, after = old.to_numpy(dtype=float), new.to_numpy(dtype=float)
    differs = ~np.isclose(after, before, rtol=_SAME, atol=0, equal_nan=True)
    days = old.index.to_numpy().astype("datetime64[D]")
    for column in np.flatnonzero(differs.any(axis=0)).tolist():
        rows = np.flatnonzero(differs[:, column])
        first = rows[0]
        was, now = before[first, column], after[first, column]
        ratios = after[rows, column] / before[rows, column]
        if len(rows) > 1 and np.ptp(ratios) < _ONE_FACTOR * ratios[0]:
            message = f"{len(rows)} prices up to {days[rows[-1]]} were rescaled by {ratios[0]:.6g}"
        else:
            message = f"the price was {_shown(was)} and is now {_shown(now)}"
            if len(rows) > 1:
                message += f"; {len(rows) - 1} more changed, up to {days[rows[-1]]}"
        value = None if np.isnan(now) else float(now)
        yield Finding(str(old.columns[column]), days[first].item(), value, message)


def _shown(price: float) -> str:
    return "missing" if np.isnan(price) else f"{price:.8g}"
