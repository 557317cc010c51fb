"""The market as the date loop reads it. No row of it depends on a later one."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Bools, Floats
from ...estimation.history import History, build_history, carry_forward, last_row_where
from .actions import Actions, StatedActions, actions_by_row
from .market import Market


@dataclass(frozen=True, eq=False)
class Closes:
    """Arrays of dates × assets.

    Attributes:
        observed: Whether the row has prices of its own, that are not suspect.
        marks: The traded price that values a share: the last observed, and 0 before the first.
        actions: None when there is only one kind of price, which then includes them all.
        tradable: Whether an order can fill: the price is observed, and not in quarantine.
        trusted: Observed, and not in quarantine over a doubt about its prices.
    """

    history: History
    observed: Bools
    marks: Floats
    actions: Actions | None
    tradable: Bools
    trusted: Bools
    volumes: Floats | None
    stated: StatedActions | None


# Every span of a backtest, and every account of a sweep, reads the same closes.
_KNOWN: WeakKeyDictionary[Market, dict[tuple[int, bool], Closes]] = WeakKeyDictionary()


def closes_of(market: Market, delist_after: int, as_quoted: bool = False) -> Closes:
    """`as_quoted` marks a share at its last quote, suspect or not, for an export to confirm."""
    known, key = _KNOWN.setdefault(market, {}), (delist_after, as_quoted)
    if key not in known:
        known[key] = (
            replace(closes_of(market, delist_after), marks=_last_quotes(market))
            if as_quoted
            else _closes(market, delist_after)
        )
    return known[key]


def _last_quotes(market: Market) -> Floats:
    traded = market.prices if market.traded is None else market.traded
    return np.nan_to_num(carry_forward(np.where(np.isnan(market.prices), np.nan, traded)))


def _closes(market: Market, delist_after: int) -> Closes:
    prices = market.prices
    history = build_history(
        market.dates, market.assets, prices, market.periods_per_year, delist_after
    )
    marks, observed, actions = history.prices, history.priced, None
    if market.suspect is not None and market.suspect.any():
        standing = np.take_along_axis(market.suspect, last_row_where(observed).clip(min=0), axis=0)
        history, observed = replace(history, suspect=standing), observed & ~market.suspect
        marks = carry_forward(np.where(observed, prices, np.nan))
    if (traded := market.traded) is not None:
        observed = observed & np.isfinite(traded)
        ratio = carry_forward(np.where(observed, traded / prices, np.nan))
        marks = np.where(observed, traded, marks * ratio)
        actions = actions_by_row(ratio, marks, observed, market.dates, market.actions)
    tradable = observed if market.quarantine is None else observed & ~market.quarantine
    marks = np.where(np.isnan(marks), 0.0, marks)
    trusted = observed if market.doubted is None else observed & ~market.doubted
    return Closes(
        history, observed, marks, actions, tradable, trusted, market.volumes, market.actions
    )
