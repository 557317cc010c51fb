"""A portfolio against a reference, and its risk through time."""

import math

import numpy as np
import pandas as pd

from .metrics import deviation, ratio, return_metrics, rows_a_year

_FEWEST_ROWS = 6


def compare(own: pd.Series, reference: pd.Series, risk_free: pd.Series) -> dict[str, object]:
    """The reference's own figures, and the portfolio's against it, on the dates that it has."""
    reference = reference.dropna()
    dates = reference.index.to_numpy("datetime64[D]")
    mine, theirs = (_steps(x).to_numpy() for x in (own.reindex(reference.index), reference))
    active, per_year = mine - theirs, rows_a_year(dates)
    mean, spread = float(active.mean()) if len(active) else math.nan, deviation(theirs)
    covariance = float(np.cov(mine, theirs)[0, 1]) if len(active) > 1 else math.nan
    return {
        "first_date": reference.index[0],
        "last_date": reference.index[-1],
        **return_metrics(dates, np.concatenate([[1.0], 1 + theirs]), risk_free),
        "active_return": per_year * mean,
        "tracking_error": math.sqrt(per_year) * deviation(active),
        "information_ratio": math.sqrt(per_year) * ratio(mean, deviation(active)),
        "beta": ratio(ratio(covariance, spread), spread),
    }


def rolling_window(dates: pd.Index) -> int:
    """A year of rows, or a third of a shorter run."""
    year = round(rows_a_year(dates.to_numpy("datetime64[D]")))
    return max(min(year, len(dates) // 3), _FEWEST_ROWS)


def rolling_risk(own: pd.Series, window: int, reference: pd.Series | None = None) -> pd.Series:
    """The annual volatility over each `window` rows, or the tracking error against `reference`."""
    if reference is None:
        steps = _steps(own)
    else:
        reference = reference.dropna()
        steps = _steps(own.reindex(reference.index)) - _steps(reference)
    per_year = rows_a_year(own.index.to_numpy("datetime64[D]"))
    return steps.rolling(window).std().dropna() * math.sqrt(per_year)


def underwater(values: pd.Series, opening: float) -> pd.Series:
    """The fall from the highest value so far, as a negative number."""
    return values / values.cummax().clip(lower=opening) - 1


def drawdowns(values: pd.Series, opening: float) -> pd.DataFrame:
    """Each fall from a peak, deepest first. `recovered` is blank for one that lasts to the end."""
    falls, dates = underwater(values, opening).to_numpy(), pd.DatetimeIndex(values.index)
    edges = np.flatnonzero(np.diff(falls < -1e-12, prepend=False, append=False)).tolist()
    rows = []
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        peak, trough = dates[max(start - 1, 0)], start + int(falls[start:end].argmin())
        recovered = dates[end] if end < len(dates) else pd.NaT
        days = (dates[min(end, len(dates) - 1)] - peak).days
        rows.append((-falls[trough], peak, dates[trough], recovered, days))
    frame = pd.DataFrame(rows, columns=["depth", "peak", "trough", "recovered", "days"])
    return frame.sort_values("depth", ascending=False, kind="stable", ignore_index=True)


def _steps(levels: pd.Series) -> pd.Series:
    return (levels / levels.shift() - 1).iloc[1:]
