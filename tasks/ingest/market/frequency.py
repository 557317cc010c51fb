"""How often the rows come, and prices from returns."""

import numpy as np
import pandas as pd

from ....data_contracts.market_data import DAYS_PER_ROW, Frequency
from ....engine.errors import InputError

_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_FIRST_LEVEL = 100.0


def infer_frequency(days: np.ndarray) -> Frequency:
    """The frequency nearest to the median step."""
    step = float(np.median(np.diff(days).astype(float))) if len(days) > 1 else 1.0
    if step <= 4:  # A long weekend is still one trading day.
        return "daily"
    return min(DAYS_PER_ROW, key=lambda name: abs(np.log(step / DAYS_PER_ROW[name])))


def check_future(days: np.ndarray) -> tuple[str, ...]:
    """Refuse rows that a wrong date has put in the future, and note a series that runs into it."""
    steps = np.diff(days).astype(int)
    usual = max(int(np.quantile(steps, 0.5, method="lower")), 4) if len(steps) else 4
    # A period is dated at its end, and it is tomorrow somewhere.
    ahead = np.flatnonzero(days > np.datetime64("today") + (usual if usual > 4 else 1))
    for row in ahead[ahead > 0]:
        if steps[row - 1] > 3 * usual:
            raise InputError(
                f"The market data has a row dated {days[row]}, which is in the future. Correct "
                "the date, or set date_order under [data] if the day and month are swapped."
            )
    return (f"The rows from {days[ahead[0]]} on are in the future.",) if len(ahead) else ()


def day_before(days: np.ndarray, frequency: Frequency) -> np.datetime64:
    """The date one row before the first, on which the first return starts."""
    first = days[0]
    if frequency == "weekly":
        return first - np.timedelta64(7, "D")
    if frequency == "daily":
        weekdays_only = np.is_busday(days).all()
        return np.busday_offset(first, -1) if weekdays_only else first - np.timedelta64(1, "D")
    stamp, months = pd.Timestamp(first), _MONTHS[frequency]
    step = pd.offsets.MonthEnd(months) if stamp.is_month_end else pd.DateOffset(months=months)
    return np.datetime64((stamp - step).date(), "D")


def compound(returns: np.ndarray) -> np.ndarray:
    """Levels from 100, on the row before each asset's first return. Row 0 must be blank.

    A row without a usable return has no level, and the next return goes on from the last level.
    """
    usable = np.isfinite(returns) & (returns > -1)
    # Prices given as returns overflow. The contract that follows says so.
    with np.errstate(over="ignore"):
        levels = _FIRST_LEVEL * np.cumprod(np.where(usable, 1 + returns, 1.0), axis=0)
    started = np.flatnonzero(usable.any(axis=0))
    usable[usable.argmax(axis=0)[started] - 1, started] = True
    levels[~usable] = np.nan
    return levels
