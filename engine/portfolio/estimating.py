"""A strategy's estimates on its dates, from the market and the settings alone."""

import datetime as dt
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._blas import threads_for
from .._settings import Settings
from ..errors import TrimtabError
from ..estimation.diagnostics import BLANK_REPORT, Report
from ..estimation.estimator import Estimates, Estimator
from ..estimation.history import Universe
from ..estimation.usercode import Source
from ..model.covariance import DenseCovariance
from .accounting.costs import CostModel
from .compatibility import uses_scenarios
from .mandate.mandate import Mandate
from .mandate.schedule import too_little_history
from .market.closes import closes_of
from .market.market import Market
from .strategy import Strategy

# What the estimates of one span may take. Each span costs a call of the gate.
_SPAN_BYTES = 400e6


class UnusableEstimatesError(TrimtabError):
    """No decision can be made from a date's estimates. `report` is that date's."""

    def __init__(self, message: str, report: Report | None = None) -> None:
        super().__init__(message)
        self.report = report or BLANK_REPORT


class EstimateSpan:
    """The estimates of some dates.

    Attributes:
        by_row: By the market's row. A date on which the market is closed has none.
        reports: One row a date, for the contracts.
        problem: Why the span stops short, at the date of its last report; or else empty.
    """

    def __init__(
        self, by_row: Mapping[int, Estimates], reports: pd.DataFrame, problem: str
    ) -> None:
        self.by_row, self.reports, self.problem = by_row, reports, problem


class RollingEstimates:
    """Called with a row, it gives that row's estimates, which last until the next call."""

    def __init__(self, market: Market, strategy: Strategy) -> None:
        self._closes = closes_of(market, strategy.rebalance.delist_after)
        self._market, self._strategy, self._history = market, strategy, self._closes.history
        self._universe = Universe(np.zeros(0, dtype=np.int64), ())

    @cached_property
    def _mandate(self) -> Mandate:
        return Mandate(self._history, self._strategy)

    @cached_property
    def _costs(self) -> CostModel:
        return CostModel(self._closes, self._strategy)

    @cached_property
    def _estimator(self) -> Estimator:
        strategy, per_year = self._strategy, self._market.periods_per_year
        return Estimator(
            self._history,
            strategy.estimate,
            strategy.scenarios if uses_scenarios(strategy) else None,
            window=strategy.window(per_year),
            horizon=strategy.horizon(per_year),
            frequent=strategy.is_frequent,
            policy=strategy.objective.policy,
        )

    def __call__(self, row: int) -> Estimates:
        mandate = self._mandate
        columns = np.flatnonzero(mandate.eligible(row))
        if not len(columns):
            raise too_little_history(mandate, row)
        if not np.array_equal(columns, self._universe.columns):
            self._universe = Universe(columns, tuple(self._history.assets[i] for i in columns))
        free = (self._costs.tradable(row) & ~mandate.do_not_trade & ~mandate.unwanted(row))[columns]
        estimates, report = self._estimator.estimate(
            row, self._universe, free if free.any() else ~free, mandate.benchmark(row)[columns]
        )
        if estimates is None:
            message = f"The estimates of {self._history.date(row)} cannot be used"
            raise UnusableEstimatesError(f"{message}: {report['problem']}", report)
        return estimates

    def span(self, dates: Iterable[dt.date], closed_too: bool = False) -> EstimateSpan:
        """Estimates that last, up to the first date that has none that can be used."""
        rows = [self._market.row_of(date) for date in dates]
        rows = [row for row in rows if closed_too or self._mandate.is_open(row)]
        by_row, reports, problem = {}, [], ""
        # One large block takes far fewer page faults than a matrix for each date.
        sizes = self._mandate.eligible(np.array(rows, dtype=np.int64)).sum(axis=1) ** 2
        block, used = None, 0
        with threads_for():
            for row in rows:
                try:
                    estimates = self(row)
                except UnusableEstimatesError as error:
                    reports.append(error.report)
                    problem = str(error)
                    break
                if isinstance(dense := estimates.covariance, DenseCovariance):
                    block = np.empty(int(sizes.sum())) if block is None else block
                    kept = block[used : used + dense.matrix.size].reshape(dense.matrix.shape)
                    kept[:], used = dense.matrix, used + kept.size
                    estimates = replace(estimates, covariance=DenseCovariance(kept))
                by_row[row] = estimates
                reports.append(estimates.report)
        days = self._history.dates[rows[: len(reports)]].astype("datetime64[s]")
        frame = pd.DataFrame(reports, columns=list(BLANK_REPORT))
        frame.insert(0, "date", days)
        return EstimateSpan(by_row, frame, problem)

    def spans(self, dates: Sequence[dt.date]) -> list[Sequence[dt.date]]:
        """`dates`, cut into runs whose estimates fit in memory together."""
        strategy, per_year = self._strategy, self._market.periods_per_year
        if not (dates and strategy.uses_estimates):
            return [dates]
        rows = np.searchsorted(self._history.dates, np.array(dates, dtype="datetime64[D]"))
        assets = int(self._mandate.eligible(rows).sum(axis=1).max(initial=1))
        settings, width = strategy.estimate, assets
        if settings.loadings is not None:
            width = len(settings.loadings.columns)
        elif settings.covariance_source == "factor":
            width = settings.factors
        if uses_scenarios(strategy):
            file = strategy.scenarios.file
            drawn = max(strategy.scenarios.count, strategy.window(per_year))
            width += drawn if file is None else len(file)
        length = max(int(_SPAN_BYTES / (8 * assets * (width + 2))), 1)
        return [dates[start : start + length] for start in range(0, len(dates), length)]


def estimate_key(strategy: Strategy) -> str:
    """Equal for strategies whose usable estimates are the same on every date."""
    if not strategy.uses_estimates:
        return ""
    estimate, objective = strategy.estimate, strategy.objective
    rolls = estimate.covariance_source not in ("factor", "factor_model", "custom")
    bearing = [
        estimate,
        objective.policy,
        strategy.constraints.membership,
        strategy.rebalance.delist_after,
        rolls and strategy.is_frequent,
        (strategy.scenarios, objective.horizon) if uses_scenarios(strategy) else None,
        objective.benchmark if estimate.mean_source == "black_litterman" else None,
    ]
    return hashlib.sha256(_spelt(bearing).encode()).hexdigest()


def _spelt(value: Any) -> str:
    if isinstance(value, pd.DataFrame | pd.Series):
        cells = hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes())
        return f"{list(value.axes[-1])}{cells.hexdigest()}"
    if isinstance(value, Settings | dict):
        value = list(dict(value).items())
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_spelt, value))}]"
    is_plain = value is None or isinstance(value, str | int | float | dt.date | Source)
    return repr(value) if is_plain else f"<{id(value)}>"
