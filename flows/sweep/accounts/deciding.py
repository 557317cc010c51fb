"""A batch of accounts through the estimates that they share, their gate, and the optimizer."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

from ....data_contracts.suites import Validation
from ....engine.portfolio import EstimateSpan, Market, RollingEstimates, Strategy
from ....engine.portfolio.estimating import estimate_key
from ....tasks._results import Portfolio, ValidatedMarket, attempted, failed_at, result
from ....tasks.optimize.step import Leg, after_leg, next_leg
from ....tasks.validate import judge_estimates
from ...runtime.cluster import Workers

_EXCUSES = ("do_not_trade", "do_not_hold")
_MOST_KEPT = 32


@result
class Prepared:
    """An account with estimates that have passed their gate."""

    portfolio: Portfolio
    leg: Leg
    span: EstimateSpan
    validation: Validation | None


@result
class _Work:
    """Legs with their estimates, as one argument: Dask and Prefect would search a list."""

    legs: Sequence[tuple[Leg, EstimateSpan]]


@result
class _Done:
    ends: Sequence[Any]


class Decider:
    def __init__(self, market: ValidatedMarket, workers: Workers) -> None:
        self._market, self._contracts = market.arrays, market.trail.config.contracts
        self._workers, self._shared = workers, workers.share(market.arrays)
        self._estimates: dict[str, tuple[EstimateSpan, Validation | None]] = {}
        self._verdicts: dict[str, Validation | None] = {}
        self._used: dict[Validation, None] = {}

    @property
    def validations(self) -> list[Validation]:
        """Those of the estimates that any account was decided on."""
        return list(self._used)

    def decide(self, ready: Mapping[str, Prepared]) -> dict[str, Portfolio | Exception]:
        """Each account optimized, or with the error that stopped it."""
        done = self._run([(each.leg, each.span) for each in ready.values()])
        return {
            name: failed_at(ended, each.portfolio.trail)
            if isinstance(ended, Exception)
            else attempted(after_leg, each.portfolio, each.leg, ended, each.validation)
            for (name, each), ended in zip(ready.items(), done, strict=True)
        }

    def prepared(self, portfolio: Portfolio) -> Prepared:
        """Estimates that pass for all assets pass for an account that may trade fewer."""
        strategy = portfolio.strategy
        span, validation = self._judged(portfolio, strategy.without("constraints", *_EXCUSES))
        if validation is not None and validation.failures:
            span, validation = self._judged(portfolio, strategy)
        if validation is not None:
            portfolio.trail.passing(validation)
            self._used[validation] = None
        return Prepared(portfolio, next_leg(portfolio, portfolio.dates), span, validation)

    def _judged(
        self, portfolio: Portfolio, strategy: Strategy
    ) -> tuple[EstimateSpan, Validation | None]:
        dates = portfolio.dates if strategy.uses_estimates else ()
        key = _key(portfolio, strategy) if dates else ""
        if key not in self._estimates:
            if len(self._estimates) == _MOST_KEPT:
                self._estimates.clear()
            span = RollingEstimates(self._market, strategy).span(dates)
            seen = repr((span.reports.to_numpy().tolist(), span.problem))
            if seen not in self._verdicts:
                self._verdicts[seen] = judge_estimates(span.reports, span.problem, self._contracts)
            self._estimates[key] = span, self._verdicts[seen]
        return self._estimates[key]

    def _run(self, legs: Sequence[tuple[Leg, EstimateSpan]]) -> list[Any]:
        """A task costs more than a hundred solves, so each worker gets one."""
        size = max(ceil(len(legs) / self._workers.count()), 1)
        shares = [_Work(legs[start : start + size]) for start in range(0, len(legs), size)]
        pending = [
            self._workers.submit(f"{len(work.legs)} accounts", _optimize, self._shared, work)
            for work in shares
        ]
        ends = []
        for work, call in zip(shares, pending, strict=True):
            done = attempted(call.result)
            ends += self._after_fault(work, done) if isinstance(done, Exception) else done.ends
        return ends

    def _after_fault(self, work: _Work, fault: Exception) -> list[Any]:
        """A task that fails whole, as when it kills its workers, is halved to find the account."""
        if (half := len(work.legs) // 2) == 0:
            return [fault]
        return self._run(work.legs[:half]) + self._run(work.legs[half:])


def _key(portfolio: Portfolio, strategy: Strategy) -> str:
    """The estimate's settings, and those that decide which assets its gate judges."""
    limits, costs = strategy.constraints, portfolio.trail.config.costs
    judged = (limits.do_not_trade, limits.do_not_hold, limits.max_volume_share)
    return repr((estimate_key(strategy), judged, costs.impact, costs.quadratic_impact, costs.table))


def _optimize(market: Market, work: _Work) -> _Done:
    return _Done([attempted(leg.run, market, span) for leg, span in work.legs])
