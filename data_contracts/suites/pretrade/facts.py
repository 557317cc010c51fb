"""All that the pre-trade check sees."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...market_data import DAYS_PER_ROW, MarketData
from .lot_changes import LotChanges
from .lots import LotTicket

Breach = tuple[str | None, float, str]
"""The asset, the number and the words."""

# The rows over which an asset's usual move is measured.
_USUAL_ROWS = 60


@dataclass(frozen=True)
class Export:
    """What a broker's file states besides the positions, in the base currency.

    Attributes:
        total: Of the cash and the positions that the market data covers.
    """

    name: str
    prices: Mapping[str, float] = field(default_factory=dict)
    total: float | None = None
    date: dt.date | None = None


@dataclass(frozen=True)
class LastRun:
    """What the book's last run saw and ordered.

    Attributes:
        quantities, cash: Those of its export.
        orders: Its own; or if it had none, the earlier ones that its export did not show yet.
        prices: By asset and ISO date, two of the traded prices that it saw.
        ordered_on: The date of the latest orders, by that run or an earlier one.
        unseen_since: That date, if no export has changed since.
        exported_on: The latest date that an export has had.
        ordered_from: A checksum of the shares and cash from which the latest orders were made.
        ordered_file: The hash of the file that had them.
        ordered_earlier: Such checksums for earlier orders too.
        is_replaced: It is the first run, and is being redone. Only its prices are evidence.
    """

    date: dt.date
    quantities: Mapping[str, float] | None
    cash: float
    orders: Mapping[str, float]
    prices: Mapping[str, Mapping[str, float]]
    ordered_on: dt.date | None
    unseen_since: dt.date | None
    exported_on: dt.date | None = None
    ordered_from: str | None = None
    ordered_file: str | None = None
    ordered_earlier: tuple[str, ...] = ()
    is_replaced: bool = False

    def lost(self, held: Mapping[str, float], cash: float, prices: "ObservedPrices") -> float:
        """How much less an export is worth than this run's, both at today's prices."""
        fewer = prices.spread_known(self.quantities or {}) - prices.spread_known(held)
        return float(fewer @ prices.latest) + self.cash - cash


@dataclass(frozen=True)
class Listed:
    """What the config forbids and allows.

    Attributes:
        borrowing, min_cash, min_order: As shares of the account's value.
        lot: The most shares in any lot.
    """

    do_not_trade: Collection[str] = ()
    do_not_buy: Collection[str] = ()
    do_not_sell: Collection[str] = ()
    do_not_hold: Collection[str] = ()
    may_short: Collection[str] = ()
    borrowing: float = 0.0
    min_cash: float = 0.0
    lot: float = 0.0
    min_order: float = 0.0


@dataclass(frozen=True, eq=False)
class Ticket:
    """An order list, and the account that it is for.

    Attributes:
        orders: Columns `asset`, `quantity`, `price` and `estimated_cost`.
        cash: Net of what is owed, with any deposit that the user stated.
        in_flight: On paper, the shares of earlier orders that are yet to fill.
        export: None for a paper account.
        deposit: That part of a real account's `cash`, which its export does not show.
        lot_changes: Where wash sales or a budget for gains depend on them.
        is_redo: The run is as of an earlier one's date, and its export may be of any day since.
    """

    orders: pd.DataFrame
    held: Mapping[str, float]
    cash: float
    listed: Listed
    in_flight: Mapping[str, float] = field(default_factory=dict)
    export: Export | None = None
    last: LastRun | None = None
    lots: LotTicket | None = None
    deposit: float = 0.0
    lot_changes: LotChanges | None = None
    is_redo: bool = False


def beyond(errors: np.ndarray, trifle: float) -> np.ndarray:
    """All but the smallest, as many as add up to no more than `trifle`."""
    order, found = np.argsort(errors), np.empty(len(errors), dtype=bool)
    found[order] = np.cumsum(errors[order]) > trifle
    return found


class ObservedPrices:
    """What the data shows on its last date. Arrays run over `assets`.

    Attributes:
        one_day: A trading day, in rows.
    """

    def __init__(self, data: MarketData, suspect: np.ndarray) -> None:
        self.assets, self.dates = data.assets, pd.DatetimeIndex(data.prices.index)
        self.column = {asset: i for i, asset in enumerate(self.assets)}
        self.adjusted, self.actions, self.suspect = data.prices.to_numpy(), data.actions, suspect
        self.traded = self.adjusted if data.traded is None else data.traded.to_numpy()
        self.stated, self.coming_splits = data.stated_actions, data.coming_splits
        self.later_splits = data.later_splits
        self.day, self.is_index = self.dates[-1], data.raw.kind == "returns" and data.traded is None
        self.local = data.raw.local
        self.one_day = DAYS_PER_ROW["daily"] / DAYS_PER_ROW[data.frequency]
        self._witnesses: dict[str, dict[str, float]] = {}

    def spread(self, values: Mapping[str, float], blank: float = 0.0) -> np.ndarray:
        array = np.full(len(self.assets), blank)
        array[[self.column[asset] for asset in values]] = list(values.values())
        return array

    def spread_known(self, values: Mapping[str, float]) -> np.ndarray:
        """An earlier run may name assets that the data no longer has."""
        return self.spread({asset: n for asset, n in values.items() if asset in self.column})

    @cached_property
    def is_seen(self) -> np.ndarray:
        return np.isfinite(self.traded) & np.isfinite(self.adjusted)

    @cached_property
    def last_row(self) -> np.ndarray:
        """Of each asset's latest price."""
        return len(self.dates) - 1 - self.is_seen[::-1].argmax(axis=0)

    @cached_property
    def latest(self) -> np.ndarray:
        """Traded prices; 0 for an asset that has none."""
        return np.nan_to_num(self.traded[self.last_row, np.arange(len(self.assets))])

    @cached_property
    def trusted(self) -> np.ndarray:
        """The latest that are not suspect."""
        rows = len(self.dates) - 1 - (self.is_seen & ~self.suspect)[::-1].argmax(axis=0)
        return np.nan_to_num(self.traded[rows, np.arange(len(self.assets))])

    @cached_property
    def usual_move(self) -> np.ndarray:
        """A robust deviation of the log returns before the last row; 0 where there are none."""
        recent = pd.DataFrame(np.log(self.adjusted[-_USUAL_ROWS - 2 : -1]))
        moves = (recent - recent.ffill().shift()).abs()
        return np.nan_to_num(moves.quantile(0.68).to_numpy())

    def witnesses(self, asset: str) -> dict[str, float]:
        """Its latest price and an earlier one, by which to recognise a restatement."""
        if asset not in self._witnesses:
            self._witnesses[asset] = self._find_witnesses(self.column[asset])
        return self._witnesses[asset]

    def _find_witnesses(self, column: int) -> dict[str, float]:
        start = max(self.last_row[column] - _USUAL_ROWS, 0)
        rows = start + np.flatnonzero(self.is_seen[start:, column])
        ends = rows[[0, -1]] if len(rows) else rows
        return {self._iso_dates[row]: float(self.traded[row, column]) for row in ends}

    @cached_property
    def _iso_dates(self) -> list[str]:
        return self.dates.strftime("%Y-%m-%d").tolist()

    def row_by(self, day: dt.date) -> int:
        """The last on or before `day`, or else the first."""
        return max(int(self.dates.searchsorted(pd.Timestamp(day), "right")) - 1, 0)

    def row_of(self, iso_date: str) -> int | None:
        return self._rows.get(iso_date)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {date: row for row, date in enumerate(self._iso_dates)}
