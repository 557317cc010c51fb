"""The market as the date loop reads it. No row of it depends on a later one."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Bools, Floats
from ...estimation.history import History, build_history, carry_forward
from .market import Market


@dataclass(frozen=True)
class Closes:
    """Arrays of dates × assets.

    Attributes:
        marks: The traded price that values a share: the last known, and 0 before the first.
        growth: How many shares one share has become since the row before, by splits and
            reinvested dividends. None when there is only one kind of price.
        tradable: Whether an order can fill: there is a price, and no quarantine.
    """

    history: History
    marks: Floats
    growth: Floats | None
    tradable: Bools
    volumes: Floats | None


# Every span of a backtest, and every account of a sweep, reads the same closes.
_KNOWN: WeakKeyDictionary[Market, dict[int, Closes]] = WeakKeyDictionary()


def closes_of(market: Market, delist_after: int) -> Closes:
    known = _KNOWN.setdefault(market, {})
    if delist_after not in known:
        known[delist_after] = _closes(market, delist_after)
    return known[delist_after]


def _closes(market: Market, delist_after: int) -> Closes:
    prices = market.prices
    history = build_history(
        market.dates, market.assets, prices, market.periods_per_year, delist_after
    )
    marks, growth, tradable = history.prices, None, history.priced
    if (traded := market.traded) is not None:
        tradable = tradable & np.isfinite(traded)
        ratio = np.nan_to_num(carry_forward(traded / prices), nan=1.0)
        marks = np.where(tradable, traded, marks * ratio)
        growth = np.ones_like(ratio)
        growth[1:] = ratio[:-1] / ratio[1:]
    if market.quarantine is not None:
        tradable = tradable & ~market.quarantine
    return Closes(history, np.where(np.isnan(marks), 0.0, marks), growth, tradable, market.volumes)
