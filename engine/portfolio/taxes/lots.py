"""An account's open lots, and what purchases, sales and wash sales do to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..._types import Bools, Floats, Ints
from .rules import DAYS_TO_PLACE, WASH_DAYS, TaxRules, is_long_term, year_of

# What is left of a lot, as a share of the trade, that is only rounding.
_DUST = 1e-9
# A related account's purchase may be told of this late.
_KEPT_DAYS = 120


class Lot(NamedTuple):
    """`acquired` starts its holding period, which a wash sale puts before the day it was `bought`.

    Attributes:
        basis: Of the whole lot, with the costs of buying it.
        is_replacement: It has absorbed a loss, and can absorb no other.
    """

    acquired: int
    bought: int
    quantity: float
    basis: float
    is_replacement: bool = False

    def part(self, quantity: float) -> "Lot":
        return self._replace(quantity=quantity, basis=self.basis * quantity / self.quantity)


ACQUIRED, BOUGHT, QUANTITY, BASIS = range(4)
_NONE = np.zeros((0, len(Lot._fields)))


class Sale(NamedTuple):
    """A lot's sale. With no quantity, it adjusts the earlier sale that has its `serial`."""

    serial: int
    day: int
    column: int
    acquired: int
    quantity: float
    proceeds: float
    basis: float
    disallowed: float = 0.0


class Loss(NamedTuple):
    """The shares of a sale at a loss that nothing has replaced yet, and the loss on them."""

    serial: int
    day: int
    column: int
    acquired: int
    bought: int
    shares: float
    amount: float


class Listed(NamedTuple):
    """A real account's order to sell, as far as no export has shown it done.

    Attributes:
        gain: On all of `shares`, at the decision's price.
        price: That price, which the vendor may later adjust for a dividend; 0 if it is not known.
        earlier: The highest price of earlier orders for these shares, which may have filled.
    """

    day: int
    shares: float
    gain: float = 0.0
    price: float = 0.0
    earlier: float = 0.0

    def scaled(self, factor: float) -> "Listed":
        prices = self.price / factor, self.earlier / factor
        return Listed(self.day, self.shares * factor, self.gain, *prices)


class Counted(NamedTuple):
    """A real account's loss that has made room in the budget, and a lot that it was made on."""

    asset: str
    day: int
    acquired: int
    cost: float
    amount: float


@dataclass
class TaxLots:
    """Its members are replaced and not changed, so that a copy is cheap.

    Attributes:
        open: By the market's column, a row of `Lot`'s fields for each lot, oldest purchase first.
            Arrays, since an account may have thousands of lots and touch few.
        realized: By year, the net short and long gains.
        related_used: By ISO date and asset, the shares of a related purchase that washed a loss.
        paid: By year, the tax that the account itself has paid.
        listed: By column, a real account's last sales.
        unlisted: By year, the gains and the losses of lots that left its export with no order.
            Only the gains are in `realized`.
        counted: The year's listed losses that are in `realized`.
        buying: By asset, the day of a real account's last order to buy, while it is recent.
        sales: Those that are still to be recorded.
        absent_losses, absent_lots, absent_listed: Those of assets that the market data lacks, by
            name. They may come back, also under another.
        replaced: A real account's lots in the runs that are being redone, oldest first.
    """

    rules: TaxRules
    first_year: int
    open: dict[int, Floats]
    losses: tuple[Loss, ...] = ()
    realized: dict[int, tuple[float, float]] = field(default_factory=dict)
    related_used: dict[str, float] = field(default_factory=dict)
    paid: dict[int, float] = field(default_factory=dict)
    serial: int = 0
    listed: dict[int, Listed] = field(default_factory=dict)
    unlisted: dict[int, tuple[float, float]] = field(default_factory=dict)
    counted: tuple[Counted, ...] = ()
    buying: dict[str, int] = field(default_factory=dict)
    sales: list[Sale] = field(default_factory=list)
    absent_losses: tuple[Loss, ...] = ()
    absent_lots: dict[str, Floats] = field(default_factory=dict)
    absent_listed: dict[str, Listed] = field(default_factory=dict)
    replaced: tuple["TaxLots", ...] = ()

    def copy(self) -> Self:
        names = ("open", "realized", "related_used", "listed", "unlisted")
        tables = {name: dict(getattr(self, name)) for name in names}
        return replace(self, **tables, sales=[])

    def of(self, column: int) -> list[Lot]:
        rows = self.open.get(column, _NONE).tolist()
        return [Lot(int(a), int(b), n, basis, bool(r)) for a, b, n, basis, r in rows]

    def stacked(self, columns: Iterable[int]) -> tuple[Floats, Ints]:
        """The rows of those assets, and how many each has."""
        own = [self.open.get(column, _NONE) for column in columns]
        return np.concatenate([_NONE, *own]), np.array(list(map(len, own)), dtype=np.int64)

    def buy(self, day: int, column: int, quantity: float, basis: float) -> None:
        """Call `wash` once all of a day's purchases are made."""
        lots = np.vstack([self.open.get(column, _NONE), Lot(day, day, quantity, basis)])
        self.open[column] = pooled(lots) if self.rules.is_pooled else lots

    def sell(self, day: int, column: int, taken: Iterable[tuple[int, float]], price: float) -> None:
        """Call `wash` once all of a day's sales are made.

        Args:
            taken: The place of each lot among the asset's, and the shares to take from it.
            price: Net of the costs of selling.
        """
        before = self.of(column)
        lots: list[Lot | None] = list(before)
        for place, shares in sorted(taken):
            lot = before[place]
            is_whole = shares >= lot.quantity * (1 - _DUST)
            sold = lot if is_whole else lot.part(shares)
            lots[place] = None if is_whole else lot.part(lot.quantity - shares)
            self.serial += 1
            proceeds, facts = sold.quantity * price, (self.serial, day, column, sold.acquired)
            self._record(Sale(*facts, sold.quantity, proceeds, sold.basis))
            if self.rules.has_wash_sales and proceeds < sold.basis:
                loss = Loss(*facts, sold.bought, sold.quantity, sold.basis - proceeds)
                self.losses = (*self.losses, loss)
        self.open[column] = np.array(list(filter(None, lots)), float)
        if not len(self.open[column]):
            del self.open[column]

    def scale(self, column: int, factor: float) -> None:
        """One share has become `factor` shares. No basis changes."""
        if column in self.open:
            self.open[column] = self.open[column] * Lot(1, 1, factor, 1, True)
        if order := self.listed.get(column):
            self.listed[column] = order.scaled(factor)
        if any(loss.column == column for loss in self.losses):
            self.losses = tuple(
                loss._replace(shares=loss.shares * factor) if loss.column == column else loss
                for loss in self.losses
            )

    def lately_bought(self, day: int, wait: int = 0) -> Bools:
        """By asset, whether a loss of `day`, or up to `wait` days later, could be washed."""
        if not self.rules.has_wash_sales:
            return self.rules.spread([])
        own = [i for i, lots in self.open.items() if lots[-1, BOUGHT] >= day - WASH_DAYS]
        first, last = day - WASH_DAYS, day + wait + WASH_DAYS
        near = (r for r in self.rules.related if r.shares > 0 and first <= r.day <= last)
        return self.rules.spread([*own, *(related.column for related in near)])

    def lately_sold(self, day: int) -> Bools:
        """By asset, whether a purchase on `day` would wash a loss, here or in a related account."""
        own = [loss.column for loss in self.losses if day - loss.day <= WASH_DAYS]
        # The purchase comes after its decision, and so nearer to a loss that is planned.
        first, last = day - WASH_DAYS, day + DAYS_TO_PLACE + WASH_DAYS
        near = (r for r in self.rules.related if r.shares < 0 and first <= r.day <= last)
        return self.rules.spread([*own, *(related.column for related in near)])

    def wash(self, day: int, marks: Floats, columns: Sequence[int]) -> None:
        """Match the losses, oldest first, with the purchases up to `day`, oldest first.

        Args:
            columns: The assets whose purchases or losses have changed.
        """
        is_changed = self.rules.spread(columns).tolist()
        left = (
            self._matched(loss, day, marks) if is_changed[loss.column] else loss
            for loss in sorted(self.losses, key=lambda loss: (loss.day, loss.acquired))
            if day - loss.day <= _KEPT_DAYS
        )
        self.losses = tuple(filter(None, left))

    def _matched(self, loss: Loss, today: int, marks: Floats) -> Loss | None:
        """What is left of a loss. Another asset replaces it value for value."""
        whole = loss.shares
        while loss.shares > _DUST * whole:
            if (found := self._first_replacement(loss, today)) is None:
                return loss
            column, spare, place = found
            for_each = marks[loss.column] / marks[column] if marks[column] else 1.0
            shares = min(loss.shares, spare / for_each)
            amount = loss.amount * shares / loss.shares
            if isinstance(place, str):
                self.related_used[place] = self.related_used.get(place, 0.0) + shares * for_each
            else:
                self._absorb(column, place, shares * for_each, amount, loss.day - loss.acquired)
            self._record(Sale(*loss[:4], 0.0, 0.0, 0.0, amount))
            loss = loss._replace(shares=loss.shares - shares, amount=loss.amount - amount)
        return None

    def _first_replacement(self, loss: Loss, today: int) -> tuple[int, float, int | str] | None:
        """Its column, its spare shares, and its place among the lots or its related key."""
        members, found = self.rules.members(loss.column), []
        for column in members:
            for place, lot in enumerate(self.of(column)):
                # What is left of the purchase that was sold does not replace it.
                is_same = (column, lot.bought) == (loss.column, loss.bought)
                if abs(lot.bought - loss.day) <= WASH_DAYS and not (lot.is_replacement or is_same):
                    found.append((lot.bought, column, lot.quantity, place))
        for day, column, shares in self.rules.related:
            if column in members and abs(day - loss.day) <= WASH_DAYS and day <= today:
                key = f"{np.datetime64(day, 'D')} {self.rules.assets[column]}"
                if (spare := shares - self.related_used.get(key, 0.0)) > _DUST * abs(shares):
                    found.append((day, column, spare, key))
        return min(found, key=lambda candidate: candidate[0])[1:] if found else None

    def _absorb(self, column: int, place: int, shares: float, amount: float, days: int) -> None:
        """Add a loss and its holding period to some of a lot's shares."""
        lots = self.of(column)
        lot = lots[place]
        is_whole = shares >= lot.quantity * (1 - _DUST)
        part = lot if is_whole else lot.part(shares)
        rest = () if is_whole else (lot.part(lot.quantity - shares),)
        washed = Lot(part.acquired - days, part.bought, part.quantity, part.basis + amount, True)
        self.open[column] = np.array([*lots[:place], washed, *rest, *lots[place + 1 :]], float)

    def _record(self, sale: Sale) -> None:
        self.sales.append(sale)
        self.realize(sale.day, sale.acquired, sale.proceeds - sale.basis + sale.disallowed)

    def realize(self, day: int, acquired: int, gain: float) -> None:
        short, long = self.realized.get(year_of(day), (0.0, 0.0))
        is_long = is_long_term(acquired, day)
        self.realized[year_of(day)] = (short, long + gain) if is_long else (short + gain, long)


def pooled(lots: Floats) -> Floats:
    """Each at the average cost of them all."""
    lots = lots.copy()
    lots[:, BASIS] = lots[:, QUANTITY] * (lots[:, BASIS].sum() / lots[:, QUANTITY].sum())
    return lots
