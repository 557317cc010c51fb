"""A broker with a ledger of its own. It shares no code with trimtab."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from tests.lives.world import ASSETS


class Rejected(AssertionError):
    """An order that the account cannot cover."""


@dataclass(frozen=True)
class Statement:
    date: object
    shares: dict
    cash: float
    prices: dict
    lots: list


class Broker:
    def __init__(self, world, row, cash, shares, is_whole, bps, fee):
        self.world, self.row, self.cash, self.shares = world, row, cash, np.array(shares, float)
        self.is_whole, self.bps, self.fee = is_whole, bps, fee
        # For each asset, [acquired, shares, basis of one], oldest first.
        opened = [date(2021, 5, 3), date(2023, 9, 1)]
        self.lots = [
            [
                [day, held / 2, price * paid]
                for day, paid in zip(opened, (0.7, 1.1), strict=True)
                if held
            ]
            for held, price in zip(self.shares, world.marks(row), strict=True)
        ]
        self.losses = {}

    @property
    def today(self):
        return self.world.dates[self.row].date()

    def advance(self, row, honours=lambda action: True):
        """Whole shares are paid their dividends and fractions; others reinvest them."""
        for action in sorted(self.world.actions, key=lambda action: action.row):
            if self.row < action.row <= row and honours(action):
                i, price = action.asset, self.world.closes[action.row, action.asset]
                shares = self.shares[i] * action.split
                due = shares * action.dividend
                self.shares[i] = (
                    math.floor(shares + 1e-9) if self.is_whole else shares + due / price
                )
                self.cash += due + (shares - self.shares[i]) * price if self.is_whole else 0.0
                for lot in self.lots[i]:
                    lot[1:] = lot[1] * action.split, lot[2] / action.split
                day = self.world.dates[action.row].date()
                self._follow(i, self.shares[i] - shares, price, day)
        self.row = row

    def value(self):
        return self.cash + self.shares @ self.world.marks(self.row)

    def statement(self):
        held = np.flatnonzero(self.shares)
        return Statement(
            self.today,
            {ASSETS[i]: float(self.shares[i]) for i in held},
            float(self.cash),
            {ASSETS[i]: float(self.world.marks(self.row)[i]) for i in held},
            [(ASSETS[i], day, n, n * each) for i in held for day, n, each in self.lots[i]],
        )

    def outlay(self, quantity, price):
        return quantity * price + abs(quantity) * price * self.bps / 1e4 + self.fee

    def accept(self, orders, set_aside=0.0):
        """`orders` are (asset, quantity, limit price). The list must be covered at its prices."""
        for asset, quantity, _ in orders:
            if -quantity > self.shares[ASSETS.index(asset)] * (1 + 1e-9):
                raise Rejected(f"{-quantity} {asset} are sold, and {self.shares} held")
            if self.is_whole and quantity != round(quantity):
                raise Rejected(f"{quantity} {asset} is no whole number")
        needed = sum(self.outlay(quantity, price) for _, quantity, price in orders)
        buys = any(quantity > 0 for _, quantity, _ in orders)
        if needed > self.cash - set_aside * buys + 1e-6:
            raise Rejected(f"{orders} need {needed}, and there is {self.cash}")

    def accept_lots(self, orders, sales):
        """The lots to sell are held, and no order makes a wash sale."""
        for asset, quantity, price in orders:
            i, named = ASSETS.index(asset), sales[sales["asset"] == asset]
            if not math.isclose(named["quantity"].sum(), max(-quantity, 0), abs_tol=1e-6):
                raise Rejected(f"the lots of {asset} are not its order")
            if (
                quantity > 0
                and asset in self.losses
                and (self.today - self.losses[asset]).days <= 30
            ):
                raise Rejected(f"buying {asset} washes the loss of {self.losses[asset]}")
            for acquired, shares in named.groupby("acquired")["quantity"].sum().items():
                own = [lot for lot in self.lots[i] if lot[0] == acquired.date()]
                if shares > sum(lot[1] for lot in own) + 1e-6:
                    raise Rejected(f"{shares} {asset} of {acquired} are not held")
                others = (lot[0] for lot in self.lots[i] if lot not in own)
                if min(lot[2] for lot in own) > price and any(
                    (self.today - day).days <= 30 for day in others
                ):
                    raise Rejected(f"the loss on {asset} of {acquired} is washed")

    def execute(self, orders, random, sales=None):
        """Some fill whole, some in part and some not at all, at the real close."""
        for asset, quantity, _ in orders:
            i = ASSETS.index(asset)
            quantity *= random.choice([1, 1, 1, 1, 0.5, 0])
            quantity = math.trunc(quantity) if self.is_whole else max(quantity, -self.shares[i])
            price = self.world.closes[self.row, i]
            if (
                quantity
                and self.world.is_open[self.row, i]
                and self.outlay(quantity, price) <= self.cash
            ):
                self.book(i, quantity, self.outlay(quantity, price))
                named = (
                    [] if sales is None else sales.loc[sales["asset"] == asset, "acquired"].dt.date
                )
                has_loss = self._follow(i, quantity, price, self.today, list(named))
                # Under a wrong price, nothing tells trimtab that the sale was at a loss.
                if has_loss and self.world.is_clean(self.row):
                    self.losses[asset] = self.today

    def _follow(self, i, change, price, day, named=()):
        """Add a lot, or sell the `named` ones first. Returns whether one was sold at a loss."""
        if change > 1e-9:
            self.lots[i].append([day, change, price])
        has_loss = False
        for lot in sorted(self.lots[i], key=lambda lot: [*named, lot[0]].index(lot[0])):
            if (sold := min(lot[1], -change)) > 1e-9:
                lot[1], change, has_loss = lot[1] - sold, change + sold, has_loss or lot[2] > price
        self.lots[i] = [lot for lot in self.lots[i] if lot[1] > 1e-9]
        return has_loss

    def book(self, i, quantity, outlay):
        self.shares[i] += quantity
        self.cash -= outlay
