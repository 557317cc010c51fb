"""What happens to an account between two closes: splits, interest, flows, delistings and fills."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ...estimation.history import DAYS_PER_YEAR
from ..market.closes import Closes
from ..strategy import Strategy
from .account import Account, WorkingOrders
from .costs import CostModel
from .funding import fit_to_cash, lots_toward_zero, settled

# A change in the number of shares beyond this ratio is a split; a smaller one is a dividend.
_SPLIT = 1.2
# Smaller dividends wait, since the rounding of adjusted prices produces them with either sign.
_LEAST_DIVIDEND = 1e-3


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
        self._in_lots = cost_model.lots > 0
        self._charges_borrow = bool(cost_model.borrow_rate.any())
        self._years = np.diff(closes.history.dates.astype(np.int64)) / DAYS_PER_YEAR
        self._flows: dict[str, float] = {}
        for flow in portfolio.flows:
            self._flows[str(flow.date)] = self._flows.get(str(flow.date), 0.0) + flow.amount

    def spendable(self, cash: float, value: float) -> float:
        return np.inf if self._may_borrow else cash - self._reserve * value

    def carry_into(self, account: Account, row: int) -> float:
        """Bring the account over from the row before. Returns interest less borrow fees."""
        portfolio, years = self._strategy.portfolio, float(self._years[row - 1])
        cash, _ = account.cash_and_owed(self._may_borrow)
        borrowing = cash < 0 and portfolio.margin_rate is not None
        rate = (portfolio.margin_rate or 0.0) if borrowing else portfolio.cash_rate
        financing = cash * ((1 + rate) ** years - 1)
        if self._charges_borrow:
            short = np.maximum(-account.quantities, 0.0) * self._closes.marks[row - 1]
            financing -= float(short @ self._cost_model.borrow_rate) * years
        account.cash += financing
        if self._closes.growth is not None:
            self.multiply_shares(account, self._closes.growth[row], row)
        account.pending = [replace(b, wait=max(b.wait - 1, 0)) for b in account.pending]
        return financing

    def multiply_shares(self, account: Account, growth: Floats, row: int) -> None:
        """Apply splits and dividends: reinvested, or paid in cash for assets traded in lots."""
        total = (account.quantities + account.accrued) * growth
        split = (growth > _SPLIT) | (growth < 1 / _SPLIT)
        # The hundredth keeps rounded prices from making 200 shares out as 199.999.
        whole = np.where(split, np.trunc(total + 0.01 * np.sign(total)), account.quantities)
        account.quantities = np.where(self._in_lots, whole, total)
        account.accrued = total - account.quantities
        least = np.where(split, 0.0, _LEAST_DIVIDEND * abs(total))
        self._pay_accrued(account, np.flatnonzero(account.accrued * np.sign(total) > least), row)
        for i, batch in enumerate(account.pending):
            lots = self._cost_model.lots[batch.columns]
            scaled = batch.quantities * growth[batch.columns]
            rounded = lots_toward_zero(scaled + 0.5 * lots * np.sign(scaled), lots)
            quantities = np.where(split[batch.columns] | (lots == 0), rounded, batch.quantities)
            account.pending[i] = replace(batch, quantities=quantities).only(quantities != 0)

    def apply_flows(self, account: Account, row: int) -> float:
        """Deposits and withdrawals due by now, including any entered after their date passed."""
        if not self._flows:
            return 0.0
        today = str(self._closes.history.dates[row])
        due = {date: amount for date, amount in self._flows.items() if date <= today}
        total = sum(amount - account.flows.get(date, 0.0) for date, amount in due.items())
        account.flows |= due
        account.cash += total
        return total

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
        self._pay_accrued(account, columns, row)
        quantities = -account.quantities[columns]
        prices = self._closes.marks[row, columns] * (1 - self._strategy.rebalance.delist_haircut)
        account.cash -= float(quantities @ prices)
        account.quantities[columns] = 0.0
        return [Fills("delisting", columns, quantities, prices, np.zeros(len(columns)))]

    def fill_due(self, account: Account, row: int) -> list[Fills]:
        """Fill the orders whose lag has passed. One whose asset cannot trade today waits."""
        fills, waiting = [], []
        for batch in account.pending:
            if not batch.wait:
                tradable = self._cost_model.tradable(row)[batch.columns]
                if tradable.any():
                    fills.append(self._fill(account, batch.only(tradable), row))
                batch = batch.only(~tradable)
            if len(batch.columns):
                waiting.append(batch)
        account.pending = waiting
        return fills

    def projected(self, account: Account, row: int) -> Account:
        """The account as it would be if its orders in flight filled at today's prices."""
        if not account.pending:
            return account
        account = account.copy()
        for batch in account.pending:
            self._fill(account, batch, row)
        return account

    def _fill(self, account: Account, batch: WorkingOrders, row: int) -> Fills:
        columns, closing = batch.columns, batch.sides == 0
        self._pay_accrued(account, columns[closing], row)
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
        return Fills("order", columns[done], orders[done], quote.prices[done], costs[done])

    def _pay_accrued(self, account: Account, columns: Ints, row: int) -> None:
        account.cash += float(account.accrued[columns] @ self._closes.marks[row, columns])
        account.accrued[columns] = 0.0
