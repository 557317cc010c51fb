"""The book: all the state that one date hands to the next."""

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import pandas as pd

from ...errors import InputError
from ...model.inputs import floats

_FORMAT = 1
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
        marks: Each position's price on the row before `date` and on `date`, from which a later
            restatement of the price history is recognised.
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
    marks: dict[str, list[float]] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, **asdict(self)}, default=str)

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            stored = dict(json.loads(text))
            if stored.pop("format") != _FORMAT:
                raise ValueError("its format needs a newer trimtab")
            stored["date"] = stored["date"] and dt.date.fromisoformat(stored["date"])
            stored["pending"] = tuple(PendingOrders(**orders) for orders in stored["pending"])
            return cls(**stored)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The stored book cannot be read: {error}.") from None


def opening_book(cash: float | None, holdings: Mapping[str, float] | pd.Series | None) -> Book:
    """A new book. With neither cash nor holdings given, it has the default capital."""
    if holdings is None:
        return Book(_DEFAULT_CAPITAL if cash is None else cash)
    shares = floats("portfolio.holdings", pd.Series(holdings))
    quantities: dict[str, float] = {}
    for asset, quantity in zip(holdings.keys(), shares.tolist(), strict=True):
        quantities[str(asset)] = quantities.get(str(asset), 0.0) + quantity
    return Book(cash or 0.0, quantities)
