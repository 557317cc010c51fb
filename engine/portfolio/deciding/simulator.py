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
from ..mandate.periods import sessions_left_in_year
from ..mandate.schedule import Schedule, closes_for
from ..market.market import Market
from ..strategy import Strategy
from ..taxes.queue import LotQueue
from ..taxes.rules import TaxRules, next_weekday
from .snapshot import Snapshot

# An index always has a few members that are too new to estimate.
_MOST_ABSENT = 0.05


class Simulator:
    def __init__(self, market: Market, strategy: Strategy, is_real: bool = False) -> None:
        self.strategy, self.is_real = strategy, is_real
        self.closes = closes_for(market, strategy, is_real)
        self.cost_model = CostModel(self.closes, strategy)
        self.ledger = Ledger(self.closes, self.cost_model, strategy)
        self.mandate = Mandate(self.closes.history, strategy)
        self.tax_rules = TaxRules(strategy.tax, market.assets) if strategy.tax.regime else None
        if self.tax_rules and self.mandate.allows_shorts:
            raise InputError("[tax] cannot be combined with the shorts of constraints.table.")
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
        if self.is_real and self.mandate.targets.is_named:
            self._require_benchmark(snapshot.row)
        if estimates is not None and estimates.benchmark is not None:
            return estimates.benchmark
        weights, day = self.mandate.benchmark(snapshot.row), self.closes.history.date(snapshot.row)
        if self.mandate.targets.is_named and not weights.any():
            raise InputError(
                f"On {day}, objective.benchmark gives no weight to any asset that may be bought. "
                "Give it a row for that date or an earlier one, and its assets prices."
            )
        return weights[snapshot.universe.columns]

    def _require_benchmark(self, row: int) -> None:
        """A real account's benchmark is not rescaled over what is left of it."""
        mandate, history = self.mandate, self.closes.history
        wanted = abs(mandate.targets.on(row)) * mandate.members[row]
        absent = wanted * ~mandate.eligible(row)
        if absent.sum() > (0.0 if self.strategy.names_targets else _MOST_ABSENT) * wanted.sum():
            names = listing(history.assets[i] for i in np.flatnonzero(absent))
            raise InputError(
                f"On {history.date(row)}, {names} has a target, but too few prices to be bought. "
                "Add its prices, or take it out of the benchmark."
            )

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
        drifts = self.strategy.rebalance.drift or self.is_real or raises_cash
        target = weights if drifts or account.optimum is None else account.optimum
        eligible, unwanted = self.mandate.eligible(row), self.mandate.unwanted(row)
        columns = np.flatnonzero(eligible | (account.quantities != 0) | (target != 0))
        if not np.array_equal(columns, self._universe.columns):
            assets = self.closes.history.assets
            self._universe = Universe(columns, tuple(assets[i] for i in columns))
        kept = ~eligible & (~unwanted | self.mandate.do_not_sell)
        frozen = ~self.cost_model.tradable(row) | self.mandate.do_not_trade | kept
        # Only the user's own list hands a named target's share to the others.
        lacking = frozen if self.strategy.names_targets else ~self.closes.trusted[row] & (marks > 0)
        to_be_sold = unwanted & ~kept & (self.closes.history.length[row] >= 0)
        unknown = (eligible | to_be_sold) & lacking & ~self.mandate.do_not_trade
        # To undo the others' drift would be to trade for an asset that must wait.
        target = weights if unknown[weights != 0].any() else np.where(frozen, weights, target)
        day = self.closes.history.day(row)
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
            day=day,
            fill_day=self.fill_day(day) if account.lots else day,
            lots=account.lots,
            queue=account.lots and LotQueue.of(account.lots, columns, marks[columns], day),
            raises_cash=raises_cash,
        )

    def fill_day(self, day: int) -> int:
        """When the orders of `day` are expected to fill, as nearly as the tax year needs."""
        settings, per_year = self.strategy.rebalance, self.closes.history.periods_per_year
        if not (self.is_real or 200 < per_year < 300):
            return day + round(365 * settings.lag / per_year)
        lag = 1 if self.is_real else settings.lag
        filled, date = next_weekday(day, lag), np.datetime64(day, "D")
        if self.strategy.tax.gain_budget is None or not settings.calendar:
            return filled
        new_year = int((date.astype("datetime64[Y]") + 1).astype("datetime64[D]").astype(int))
        may_slip = 0 < new_year - filled <= 7
        slips = may_slip and sessions_left_in_year(date, settings.calendar) < lag
        return new_year if slips else filled
