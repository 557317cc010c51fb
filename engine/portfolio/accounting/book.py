"""The book: all the state that one date hands to the next."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd
from pydantic_core import from_json, to_json

from ...errors import InputError
from ...model.inputs import floats

_FORMAT = 2
# Format 1 did not date the earlier of its two prices.
ROW_BEFORE = "row before"
_DEFAULT_CAPITAL = 1_000_000.0


@dataclass(frozen=True)
class PendingOrders:
    """The unfilled orders of one decision.

    Attributes:
        wait: Rows until they fill; 0 when they are only waiting for a price.
        quantities: Signed shares, by asset.
        sides: The sign of the position that each order is meant to leave: 0 closes it.
    """

    wait: int
    quantities: dict[str, float]
    sides: dict[str, int]


@dataclass(frozen=True)
class Book:
    """An account at a close, by asset name. `Book(cash, quantities)` opens a new one.

    Attributes:
        cash: In currency. Negative only when the strategy may borrow.
        quantities: Shares held.
        date: The last row that was applied; None for a new book.
        owed: Withdrawals and fees that are waiting for cash to be raised.
        accrued: Dividends and fractions, in shares, not yet paid out on assets traded in lots.
        optimum: The previous optimum; None before the first.
        warm_start: The solver's, as JSON.
        flows: The scheduled deposits and withdrawals already applied, by ISO date.
        anchors: By asset and ISO date, some observed prices, each for one of today's shares. A
            later restatement of the price history is recognised from them.
        recent: By asset and ISO date, the value that was lately bought, negative if sold.
        ended: Why the account can go no further: "emptied" or "ruined". Otherwise empty.
        tax: The lots and what is remembered of their sales; None without `[tax]`.
    """

    cash: float = 0.0
    quantities: dict[str, float] = field(default_factory=dict)
    date: dt.date | None = None
    owed: float = 0.0
    accrued: dict[str, float] = field(default_factory=dict)
    pending: tuple[PendingOrders, ...] = ()
    optimum: dict[str, float] | None = None
    warm_start: str | None = None
    flows: dict[str, float] = field(default_factory=dict)
    anchors: dict[str, dict[str, float]] = field(default_factory=dict)
    recent: dict[str, dict[str, float]] = field(default_factory=dict)
    ended: str = ""
    tax: dict[str, Any] | None = None

    def to_json(self) -> str:
        pending = [vars(orders) for orders in self.pending]
        return to_json({"format": _FORMAT, **vars(self), "pending": pending}).decode()

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            stored = dict(from_json(text))
            if (version := stored.pop("format")) not in (1, _FORMAT):
                raise ValueError("its format needs a newer trimtab")
            if version == 1:
                stored["anchors"] = _as_anchors(stored.pop("marks"), stored["date"])
            stored["date"] = stored["date"] and dt.date.fromisoformat(stored["date"])
            stored["pending"] = tuple(PendingOrders(**orders) for orders in stored["pending"])
            return cls(**stored)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The stored book cannot be read: {error}.") from None


def _as_anchors(marks: Mapping[str, list[float]], date: str) -> dict[str, dict[str, float]]:
    """Format 1 repeated the last price where there was none, so an equal pair proves nothing."""
    return {asset: {ROW_BEFORE: a, date: b} for asset, (a, b) in marks.items() if 0 < a != b}


def opening_book(cash: float | None, holdings: Mapping[str, float] | pd.Series | None) -> Book:
    """A new book. With neither cash nor holdings given, it has the default capital."""
    if holdings is None:
        return Book(_DEFAULT_CAPITAL if cash is None else cash)
    shares = floats("portfolio.holdings", pd.Series(holdings))
    quantities: dict[str, float] = {}
    for asset, quantity in zip(holdings.keys(), shares.tolist(), strict=True):
        quantities[str(asset)] = quantities.get(str(asset), 0.0) + quantity
    return Book(cash or 0.0, quantities)
