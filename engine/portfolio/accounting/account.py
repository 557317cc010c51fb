"""A book in arrays over the market's assets, as the date loop changes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._types import Floats, Ints
from ...errors import NonFiniteError
from ...estimation.history import History
from ...model.inputs import listing
from ...model.solution import WarmStart
from ..market.closes import Closes
from ..tables import by_asset
from ..taxes.lots import TaxLots
from ..taxes.storing import to_plain
from .anchors import anchors, recent_fills
from .book import Book, PendingOrders


@dataclass(frozen=True)
class WorkingOrders:
    """`PendingOrders` on the market's `columns`."""

    wait: int
    columns: Ints
    quantities: Floats
    sides: Floats

    def only(self, kept: np.ndarray) -> "WorkingOrders":
        return WorkingOrders(self.wait, self.columns[kept], self.quantities[kept], self.sides[kept])


@dataclass
class Account:
    """`cash` is net of what is owed, so it can be negative in an account that may not borrow.

    `recent` has the row, the columns and the signed values of each fill, oldest first.
    """

    cash: float
    quantities: Floats
    accrued: Floats
    pending: list[WorkingOrders]
    optimum: Floats | None
    warm_start: WarmStart | None
    flows: dict[str, float]
    recent: list[tuple[int, Ints, Floats]] = field(default_factory=list)
    lots: TaxLots | None = None

    def value(self, marks: Floats) -> float:
        return float((self.quantities + self.accrued) @ marks) + self.cash

    def cash_and_owed(self, may_borrow: bool) -> tuple[float, float]:
        return (self.cash, 0.0) if may_borrow or self.cash >= 0 else (0.0, -self.cash)

    def copy(self) -> Self:
        return replace(
            self,
            quantities=self.quantities.copy(),
            accrued=self.accrued.copy(),
            recent=[],
            lots=self.lots and self.lots.copy(),
        )

    @classmethod
    def from_book(cls, book: Book, assets: Sequence[str]) -> Self:
        amounts = {"cash": book.cash, **book.quantities}
        if unusable := [name for name, amount in amounts.items() if not math.isfinite(amount)]:
            raise NonFiniteError(f"The portfolio has no number for {listing(unusable)}.")

        def array(values: Mapping[str, float]) -> Floats:
            return by_asset(values, assets, "The portfolio", 0.0)

        def batch(orders: PendingOrders) -> WorkingOrders:
            quantities = array(orders.quantities)
            every = WorkingOrders(
                orders.wait, np.arange(len(assets)), quantities, array(orders.sides)
            )
            return every.only(quantities != 0)

        return cls(
            cash=float(book.cash - book.owed),
            quantities=array(book.quantities),
            accrued=array(book.accrued),
            pending=[batch(orders) for orders in book.pending],
            optimum=None if book.optimum is None else array(book.optimum),
            warm_start=None if book.warm_start is None else WarmStart.from_json(book.warm_start),
            flows=dict(book.flows),
        )

    def remember(self, book: Book, history: History) -> None:
        """Take over the book's recent fills."""
        columns = {asset: i for i, asset in enumerate(history.assets)}
        by_date: dict[str, dict[int, float]] = {}
        for asset in book.recent.keys() & columns:
            for date, value in book.recent[asset].items():
                by_date.setdefault(date, {})[columns[asset]] = value
        for date, fills in sorted(by_date.items()):
            row = int(np.searchsorted(history.dates, np.datetime64(date), "right")) - 1
            if row >= 0:
                self.recent.append((row, np.array(list(fills)), np.array(list(fills.values()))))

    def to_book(self, closes: Closes, row: int, may_borrow: bool, anchored: bool = True) -> Book:
        assets = closes.history.assets

        def named(values: Floats) -> dict[str, float]:
            return {assets[i]: float(values[i]) for i in np.flatnonzero(values)}

        def orders(batch: WorkingOrders) -> PendingOrders:
            batch = batch.only(batch.quantities != 0)
            names = [assets[i] for i in batch.columns]
            return PendingOrders(
                batch.wait,
                dict(zip(names, batch.quantities.tolist(), strict=True)),
                dict(zip(names, batch.sides.astype(int).tolist(), strict=True)),
            )

        cash, owed = self.cash_and_owed(may_borrow)
        involved = np.concatenate(
            [np.flatnonzero(self.quantities), *(b.columns for b in self.pending)]
        )
        recent = recent_fills(self.recent, row)
        dates = closes.history.dates
        return Book(
            cash=cash,
            quantities=named(self.quantities),
            date=closes.history.date(row),
            owed=owed,
            accrued=named(self.accrued),
            pending=tuple(orders(batch) for batch in self.pending),
            optimum=None if self.optimum is None else named(self.optimum),
            warm_start=None if self.warm_start is None else self.warm_start.to_json(),
            flows=dict(self.flows),
            tax=to_plain(self.lots) if self.lots and anchored else None,
            anchors=anchors(closes, row, involved, recent) if anchored else {},
            recent={
                assets[column]: {str(dates[at]): value for at, value in fills.items()}
                for column, fills in sorted(recent.items())
            },
        )
