"""A strategy joined to a market: what the ledger and all the decisions of a run share."""

import numpy as np

from ..._types import Floats
from ...errors import InputError
from ...estimation.estimator import Estimates
from ...estimation.history import Universe
from ...estimation.outsiders import Outsiders
from ...model.inputs import listing
from ..accounting.account import Account
from ..accounting.costs import CostModel
from ..accounting.ledger import Ledger
from ..mandate.mandate import Mandate
from ..mandate.schedule import Schedule
from ..market.closes import closes_of
from ..market.market import Market
from ..strategy import Strategy
from .snapshot import Snapshot


class Simulator:
    def __init__(self, market: Market, strategy: Strategy, is_real: bool = False) -> None:
        self.strategy, delist_after = strategy, strategy.rebalance.delist_after
        # Whether a fund that a real account aims at has closed is for its owner to say.
        self._keeps_targets = is_real and strategy.names_targets
        if self._keeps_targets and not strategy.uses_estimates:
            delist_after = len(market.dates) + 1
        self.closes = closes_of(market, delist_after, as_quoted=is_real)
        self.cost_model = CostModel(self.closes, strategy)
        self.ledger = Ledger(self.closes, self.cost_model, strategy)
        self.mandate = Mandate(self.closes.history, strategy)
        self.schedule = Schedule(self.closes, self.mandate, strategy)
        self._universe = Universe(np.zeros(0, dtype=np.int64), ())

    def covering(self, snapshot: Snapshot, estimates: Estimates) -> Estimates:
        """The estimates, with whatever the account holds outside their universe."""
        if len(estimates.universe.assets) == len(snapshot.universe.assets):
            return estimates
        strategy, history = self.strategy, self.closes.history
        outsiders = Outsiders(
            history,
            strategy.estimate,
            strategy.scenarios,
            window=strategy.window(history.periods_per_year),
            horizon=strategy.horizon(history.periods_per_year),
        )
        return outsiders.joined(estimates, snapshot.row, snapshot.universe)

    def benchmark(self, snapshot: Snapshot, estimates: Estimates | None) -> Floats:
        """Over the snapshot's universe."""
        if estimates is not None and estimates.benchmark is not None:
            return estimates.benchmark
        weights, history = self.mandate.benchmark(snapshot.row), self.closes.history
        day = history.date(snapshot.row)
        if self._keeps_targets:
            wanted = (self.mandate.targets.on(snapshot.row) != 0) & self.mandate.members[
                snapshot.row
            ]
            if (absent := np.flatnonzero(wanted & (weights == 0))).size:
                raise InputError(
                    f"On {day}, {listing(history.assets[i] for i in absent)} has a target, but too "
                    "few prices to be bought. Add its prices, or take it out of the benchmark."
                )
        if self.mandate.targets.is_named and not weights.any():
            raise InputError(
                f"On {day}, objective.benchmark gives no weight to any asset that may be bought. "
                "Give it a row for that date or an earlier one, and its assets prices."
            )
        return weights[snapshot.universe.columns]

    def snapshot(self, account: Account, row: int, raises_cash: bool = False) -> Snapshot:
        account = self.ledger.projected(account, row)
        marks = self.closes.marks[row]
        value = account.value(marks)
        if not value > 0:
            raise InputError(
                f"On {self.closes.history.date(row)} the portfolio is worth {value:,.2f}, so it "
                "has no weights. Check portfolio.cash, the withdrawals and the leverage."
            )
        weights = (account.quantities + account.accrued) * marks / value
        drifts = self.strategy.rebalance.drift
        target = weights if drifts or account.optimum is None else account.optimum
        eligible, unwanted = self.mandate.eligible(row), self.mandate.unwanted(row)
        columns = np.flatnonzero(eligible | (account.quantities != 0) | (target != 0))
        if not np.array_equal(columns, self._universe.columns):
            assets = self.closes.history.assets
            self._universe = Universe(columns, tuple(assets[i] for i in columns))
        kept = ~eligible & (~unwanted | self.mandate.do_not_sell)
        frozen = ~self.cost_model.tradable(row) | self.mandate.do_not_trade | kept
        unknown = eligible & ~self.closes.observed[row] & ~self.mandate.do_not_trade & (marks > 0)
        caps_volume = self.strategy.constraints.max_volume_share is not None
        return Snapshot(
            row=row,
            universe=self._universe,
            quote=self.cost_model.quote(row, columns, value),
            held=account.quantities[columns],
            cash=account.cash,
            weights=weights[columns],
            target=target[columns],
            eligible=eligible[columns],
            frozen=frozen[columns],
            unknown=unknown[columns],
            leaving=(unwanted & ~frozen)[columns],
            volume=self.cost_model.volume(row)[columns] / value if caps_volume else None,
            raises_cash=raises_cash,
        )
