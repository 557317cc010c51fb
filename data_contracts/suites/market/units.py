"""Whole columns in the wrong unit: returns for prices or the reverse, percent for fractions."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...market_data import Frequency, MarketData
from ..rules import Rule

# The median size of a move that no asset keeps up, and that returns in percent exceed.
_LARGEST_TYPICAL: dict[Frequency, float] = {
    "daily": 0.12,
    "weekly": 0.25,
    "monthly": 0.4,
    "quarterly": 0.7,
    "yearly": 1.5,
}
_NEGATIVE_SHARE = 0.1
_PRICE_FLOOR = 0.5
_SAMPLE = 1000


def _by_asset(values: np.ndarray, measure: Callable[[np.ndarray], float]) -> np.ndarray:
    """A measure of each column's finite numbers, NaN where there are fewer than two."""
    columns = (column[np.isfinite(column)] for column in values.T)
    return np.array([measure(column) if len(column) > 1 else np.nan for column in columns])


def _median(numbers: np.ndarray) -> float:
    return float(np.median(numbers[:: 1 + len(numbers) // _SAMPLE]))


def _share_of_losses(numbers: np.ndarray) -> float:
    """The share of rows that are losses, if the numbers are returns or growth factors, else 0."""
    if numbers.min() < 0:
        middle = _median(numbers)
        # One wrong sign among prices leaves them far from zero.
        scattered = abs(middle) <= 3 * _median(np.abs(numbers - middle))
        return float(np.mean(numbers < 0)) if scattered else 0.0
    if len(numbers) < 60 or abs(_median(numbers) - 1) > 0.05 or numbers.std() < 0.004:
        return 0.0
    # A price stays near its last value. A growth factor forgets it.
    forgets = np.diff(numbers).std() > 1.2 * numbers.std()
    return float(np.mean(numbers < 1)) if forgets else 0.0


def _level_if_never_negative(numbers: np.ndarray) -> float:
    return _median(numbers) if numbers.min() > 0 else 0.0


def _typical_move(numbers: np.ndarray) -> float:
    moves = np.abs(numbers[numbers != 0])
    # A few rows say little, unless one of them is impossible as a fraction.
    telling = len(moves) >= 10 or (len(moves) > 1 and numbers.min() < -1)
    return _median(moves) if telling else 0.0


def looks_like_returns(values: np.ndarray) -> np.ndarray:
    return (_by_asset(values, _share_of_losses) > _NEGATIVE_SHARE) & (values < 0).any(axis=0)


def looks_like_percent(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    return _by_asset(values, _typical_move) > _LARGEST_TYPICAL[frequency]


def unit_rules(market: MarketData) -> list[Rule]:
    frame = market.raw.values
    values = frame.to_numpy()

    def rows(measure: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"asset": frame.columns, "measure": measure})

    if market.raw.kind == "prices":
        return [
            Rule(
                "returns_as_prices",
                rows(_by_asset(values, _share_of_losses)),
                lambda row: f"these prices look like returns: {row.measure:.0%} would be losses",
                "Give the file as `returns` under [data], not as `prices`, with a gain of 1% "
                "written 0.01.",
                high=_NEGATIVE_SHARE,
            )
        ]
    level = _by_asset(values, _level_if_never_negative)
    floor = max(_PRICE_FLOOR, _LARGEST_TYPICAL[market.frequency] / 2)
    # In a file of percent, a riskless rate is never negative either.
    move = np.where(level > floor, np.nan, _by_asset(values, _typical_move))
    return [
        Rule(
            "prices_as_returns",
            rows(level),
            lambda row: f"these returns look like prices: all positive, around {row.measure:.4g}",
            "Give the file as `prices` under [data], not as `returns`. If they are growth "
            "factors such as 1.01, subtract 1.",
            high=floor,
        ),
        Rule(
            "percent_as_fraction",
            rows(move),
            lambda row: (
                f"these returns look like percent: as fractions, the typical {market.frequency} "
                f"move would be {row.measure:.0%}"
            ),
            "Set percent = true under [data].",
            high=_LARGEST_TYPICAL[market.frequency],
        ),
    ]
