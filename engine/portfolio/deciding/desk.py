"""A strategy joined to a market: what the ledger and every decision of a run share."""

import numpy as np

from ...errors import InputError
from ...estimation.history import Universe
from ..accounting.account import Account
from ..accounting.ledger import Ledger
from ..accounting.tariff import Tariff
from ..market import Market, Tape
from ..strategy import Strategy
from .mandate import Mandate
from .stance import Stance


class Desk:
    def __init__(self, market: Market, strategy: Strategy, last_row: int) -> None:
        self.strategy = strategy
        self.tape = Tape.of(market, last_row, strategy.rebalance.delist_after)
        self.tariff = Tariff(self.tape, strategy)
        self.ledger = Ledger(self.tape, self.tariff, strategy)
        self.mandate = Mandate(self.tape.history, strategy)
        self._universe = Universe(np.zeros(0, dtype=np.int64), ())

    def stance(self, account: Account, row: int) -> Stance:
        account = self.ledger.projected(account, row)
        marks = self.tape.marks[row]
        value = account.value(marks)
        if not value > 0:
            raise InputError(
                f"On {self.tape.history.date(row)} the portfolio is worth {value:,.2f}, so it has "
                "no weights. Check portfolio.cash, the withdrawals and the leverage."
            )
        weights = (account.quantities + account.accrued) * marks / value
        drifts = self.strategy.rebalance.drift
        target = weights if drifts or account.optimum is None else account.optimum
        eligible, unwanted = self.mandate.eligible(row), self.mandate.unwanted(row)
        columns = np.flatnonzero(eligible | (account.quantities != 0) | (target != 0))
        if not np.array_equal(columns, self._universe.columns):
            assets = self.tape.history.assets
            self._universe = Universe(columns, tuple(assets[i] for i in columns))
        too_young = ~eligible & ~unwanted
        frozen = ~self.tariff.tradable(row) | self.mandate.do_not_trade | too_young
        caps_volume = self.strategy.constraints.max_volume_share is not None
        return Stance(
            row=row,
            universe=self._universe,
            quote=self.tariff.quote(row, columns, value),
            held=account.quantities[columns],
            cash=account.cash,
            weights=weights[columns],
            target=target[columns],
            eligible=eligible[columns],
            frozen=frozen[columns],
            leaving=(unwanted & ~frozen)[columns],
            volume=self.tariff.volume(row)[columns] / value if caps_volume else None,
        )
