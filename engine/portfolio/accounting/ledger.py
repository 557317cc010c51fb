"""What happens to an account between two closes: interest, flows, delistings and fills."""

import datetime as dt
from bisect import bisect
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...estimation.history import DAYS_PER_YEAR
from ..mandate.periods import flows_by_date, last_year_due
from ..market.closes import Closes
from ..strategy import Strategy
from ..taxes.queue import trade
from ..taxes.rules import tax_years
from .account import Account, WorkingOrders
from .costs import CostModel
from .funding import fit_to_cash, is_affordable, settled
from .shares import Shares


@dataclass(frozen=True)
class Fills:
    kind: str
    columns: Ints
    quantities: Floats
    prices: Floats
    costs: Floats


class Ledger:
    def __init__(self, closes: Closes, cost_model: CostModel, strategy: Strategy) -> None:
        self._closes, self._cost_model, self._strategy = closes, cost_model, strategy
        limits, portfolio = strategy.constraints, strategy.portfolio
        keeps_cash = limits.min_cash is not None and limits.soft.cash is None
        self._reserve = (limits.min_cash or 0.0) if keeps_cash else 0.0
        self._may_borrow = strategy.may_borrow_cash
        self.shares = Shares(closes, cost_model.lots)
        self._charges_borrow = bool(cost_model.borrow_rate.any())
        self._years = np.diff(closes.history.dates.astype(np.int64)) / DAYS_PER_YEAR
        self._flows = flows_by_date(portfolio.flows, closes.history.date(-1))
        self._flow_dates = list(self._flows)

    def spendable(self, cash: float, value: float) -> float:
        """At a fill. Orders that were within the credit when they were sized are not cut."""
        return np.inf if self._may_borrow else cash - self._reserve * value

    def buying_power(self, cash: float, value: float) -> float:
        """When orders are sized."""
        limits = self._strategy.constraints
        if not self._may_borrow or limits.soft.cash:
            return self.spendable(cash, value)
        return cash + (limits.invested[1] - 1) * value

    def carry_into(self, account: Account, row: int, since: dt.date | None = None) -> float:
        """Bring the account over from the row before. Returns interest less borrow fees.

        `since` is a stored book's date, whose row may be gone: vendors move an open month's.
        """
        portfolio, years = self._strategy.portfolio, float(self._years[row - 1])
        if since is not None:
            years = (self._closes.history.date(row) - since).days / DAYS_PER_YEAR
        cash, _ = account.cash_and_owed(self._may_borrow)
        borrowing = cash < 0 and portfolio.margin_rate is not None
        rate = (portfolio.margin_rate or 0.0) if borrowing else portfolio.cash_rate
        financing = cash * ((1 + rate) ** years - 1)
        if self._charges_borrow:
            short = np.maximum(-account.quantities, 0.0) * self._closes.marks[row - 1]
            financing -= float(short @ self._cost_model.borrow_rate) * years
        account.cash += financing
        account.pending = [replace(b, wait=max(b.wait - 1, 0)) for b in account.pending]
        return financing

    def apply_flows(self, account: Account, row: int, is_first: bool) -> float:
        """Deposits and withdrawals due by now. A run's first row takes those entered late."""
        if not self._flows:
            return 0.0
        dates, days = self._flow_dates, self._closes.history.dates
        start = 0 if is_first else bisect(dates, str(days[row - 1]))
        due = {date: self._flows[date] for date in dates[start : bisect(dates, str(days[row]))]}
        total = sum(amount - account.flows.get(date, 0.0) for date, amount in due.items())
        account.flows |= due
        account.cash += total
        return total

    def needs_cash(self, account: Account, row: int) -> bool:
        """Whether it owes more than it may borrow, even once its orders in flight have filled."""
        account, most = self.projected(account, row), self._strategy.constraints.invested[1]
        value = account.value(self._closes.marks[row])
        return settled(account.cash + max(most - 1, 0.0) * value, value) < 0

    def liquidation(self, account: Account, row: int) -> Fills:
        """The fills that would close every position at this row's marks."""
        columns, marks = np.flatnonzero(account.quantities), self._closes.marks[row]
        orders = -account.quantities[columns]
        quote = self._cost_model.quote(row, columns, float(abs(orders) @ marks[columns]) or 1.0)
        return Fills("order", columns, orders, marks[columns], quote.cost(orders))

    def close_delisted(self, account: Account, row: int) -> list[Fills]:
        gone = self._closes.history.length[row] < 0
        if not gone.any():
            return []
        account.pending = [batch.only(~gone[batch.columns]) for batch in account.pending]
        if account.optimum is not None:
            account.optimum[gone] = 0.0
        columns = np.flatnonzero(gone & (account.quantities != 0))
        if not len(columns):
            return []
        self.shares.pay_accrued(account, columns, row)
        quantities = -account.quantities[columns]
        prices = self._closes.marks[row, columns] * (1 - self._strategy.rebalance.delist_haircut)
        account.cash -= float(quantities @ prices)
        account.quantities[columns] = 0.0
        fills = Fills("delisting", columns, quantities, prices, np.zeros(len(columns)))
        return [self.book_lots(account, fills, row)]

    def fill_due(self, account: Account, row: int) -> list[Fills]:
        """Fill the orders whose lag has passed. One whose asset cannot trade today waits."""
        fills, waiting = [], []
        for batch in account.pending:
            if not batch.wait:
                ready = self._ready(account, batch, row)
                if ready.any():
                    fills.append(self._fill(account, batch.only(ready), row))
                batch = batch.only(~ready)
            if len(batch.columns):
                waiting.append(batch)
        account.pending = waiting
        return fills

    def book_lots(self, account: Account, fills: Fills, row: int) -> Fills:
        if account.lots is not None:
            amounts = fills.quantities * fills.prices + fills.costs
            day, marks = self._closes.history.day(row), self._closes.marks[row]
            trade(account.lots, day, fills.columns, fills.quantities, amounts, marks)
        return fills

    def pay_tax(self, account: Account, row: int) -> float:
        """Take in related purchases, and pay the years that are due. Returns it as a flow."""
        if (lots := account.lots) is None:
            return 0.0
        history, settings = self._closes.history, self._strategy.tax
        if lots.rules.related:
            columns = [related.column for related in lots.rules.related]
            lots.wash(history.day(row), self._closes.marks[row], columns)
        if settings.paid_from != "account":
            return 0.0
        due = range(lots.first_year, last_year_due(history.date(row)) + 1)
        taxes = {found.year: found.tax for found in tax_years(lots.realized, due, settings)}
        flow, lots.paid = sum(lots.paid.values()) - sum(taxes.values()), taxes
        account.cash += flow
        return flow

    def projected(self, account: Account, row: int) -> Account:
        """The account as it would be if its orders in flight filled at today's prices."""
        if not account.pending:
            return account
        account = account.copy()
        for batch in account.pending:
            self._fill(account, batch, row)
        return account

    def _ready(self, account: Account, orders: WorkingOrders, row: int) -> Bools:
        """Buys that need the cash of a sale that cannot trade today wait with it."""
        tradable = self._cost_model.tradable(row)[orders.columns]
        if not tradable.any() or not (orders.quantities[~tradable] < 0).any():
            return tradable
        value = abs(account.value(self._closes.marks[row])) or 1.0
        quote = self._cost_model.quote(row, orders.columns, value)
        if is_affordable(orders.quantities * tradable, quote, self.spendable(account.cash, value)):
            return tradable
        return tradable & (orders.quantities < 0)

    def _fill(self, account: Account, batch: WorkingOrders, row: int) -> Fills:
        columns, closing = batch.columns, batch.sides == 0
        self.shares.pay_accrued(account, columns[closing], row)
        held = account.quantities[columns]
        # An earlier buy may have shrunk, and its sale must not turn into a short.
        orders = np.where(batch.sides > 0, np.maximum(batch.quantities, -held), batch.quantities)
        orders = np.where(closing, -held, orders)
        # Costs are stated in weights, but come to the same money on any positive value.
        value = abs(account.value(self._closes.marks[row])) or 1.0
        quote = self._cost_model.quote(row, columns, value)
        orders = fit_to_cash(orders, closing, quote, self.spendable(account.cash, value))
        costs = quote.cost(orders)
        account.quantities[columns] += orders
        account.cash = settled(account.cash - float(orders @ quote.prices + costs.sum()), value)
        done = orders != 0
        account.recent.append((row, columns[done], (orders * quote.prices)[done]))
        fills = Fills("order", columns[done], orders[done], quote.prices[done], costs[done])
        return self.book_lots(account, fills, row)
