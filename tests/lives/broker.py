"""A broker with a ledger of its own. It shares no code with trimtab."""

import math
from dataclasses import dataclass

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


class Broker:
    def __init__(self, world, row, cash, shares, is_whole, bps, fee):
        self.world, self.row, self.cash, self.shares = world, row, cash, np.array(shares, float)
        self.is_whole, self.bps, self.fee = is_whole, bps, fee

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
        self.row = row

    def value(self):
        return self.cash + self.shares @ self.world.marks(self.row)

    def statement(self):
        held = np.flatnonzero(self.shares)
        return Statement(
            self.world.dates[self.row].date(),
            {ASSETS[i]: float(self.shares[i]) for i in held},
            float(self.cash),
            {ASSETS[i]: float(self.world.marks(self.row)[i]) for i in held},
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

    def execute(self, orders, random):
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

    def book(self, i, quantity, outlay):
        self.shares[i] += quantity
        self.cash -= outlay
