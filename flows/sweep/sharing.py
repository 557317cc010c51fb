"""Members with the same estimate settings go through the dates together, on one estimate."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from ...data_contracts.config.redaction import errors_redacted
from ...data_contracts.suites import ContractError, Validation
from ...engine.portfolio import EstimateSpan, Market, RollingEstimates, Strategy
from ...engine.portfolio.estimating import estimate_key
from ...tasks._results import Portfolio, failed_at, result
from ...tasks.optimize.step import Leg, after_leg, next_leg
from ...tasks.validate import judge_estimates
from ..runtime.cluster import Pending, Workers

Ended = Iterator[tuple[str, Portfolio | Exception]]

# The results of backtests that need several spans wait in memory until the last.
_MOST_IN_STEP = 32


@dataclass
class _Group:
    members: dict[str, Portfolio]
    strategy: Strategy
    spans: deque[Sequence[date]] = field(default_factory=deque)


@result
class _Estimation:
    strategy: Strategy
    dates: Sequence[date]


def optimize_together(
    portfolios: Mapping[str, Portfolio], market: Market, workers: Workers
) -> Ended:
    """Each member as it ends: optimized on all its dates, or with the error that stopped it."""
    waiting, shared = deque(_groups(portfolios, market)), workers.share(market)
    while waiting:
        active = [waiting.popleft() for _ in range(min(workers.count(), len(waiting)))]
        spans = [group.spans.popleft() for group in active]
        estimated = [
            workers.submit("estimate market", _estimate, shared, _Estimation(group.strategy, dates))
            for group, dates in zip(active, spans, strict=True)
        ]
        legs: dict[Pending, tuple[_Group, str, Leg, Validation | None]] = {}
        for group, dates, span in zip(active, spans, estimated, strict=True):
            try:
                validation = _gate(group, span, workers)
            except Exception as error:
                yield from _refused(group, error, market, waiting)
                continue
            for name, portfolio in group.members.items():
                if not portfolio.dates or portfolio.dates[0] <= dates[-1]:
                    leg = next_leg(portfolio, dates)
                    work = workers.submit(name, _optimize, shared, span, leg)
                    legs[work] = group, name, leg, validation
        for work in workers.as_finished(list(legs)):
            yield from _advance(work, *legs.pop(work))
        waiting.extendleft(group for group in reversed(active) if group.members)


def _groups(portfolios: Mapping[str, Portfolio], market: Market) -> Iterator[_Group]:
    by_key: dict[str, dict[str, Portfolio]] = {}
    for name, portfolio in portfolios.items():
        by_key.setdefault(estimate_key(portfolio.strategy), {})[name] = portfolio
    for members in by_key.values():
        whole, names = _group(members, market), list(members)
        if len(whole.spans) == 1:
            yield whole
            continue
        for start in range(0, len(names), _MOST_IN_STEP):
            yield _group({n: members[n] for n in names[start : start + _MOST_IN_STEP]}, market)


def _group(members: dict[str, Portfolio], market: Market) -> _Group:
    strategy = next(iter(members.values())).strategy
    if len({_excuses(portfolio.strategy) for portfolio in members.values()}) > 1:
        # What one member may not trade, another may: the shared estimate is judged for all assets.
        strategy = strategy.without("constraints", "do_not_trade", "do_not_hold")
    dates = sorted({day for portfolio in members.values() for day in portfolio.dates})
    return _Group(members, strategy, deque(RollingEstimates(market, strategy).spans(dates)))


def _excuses(strategy: Strategy) -> str:
    """The assets that need no forecast, and whose volatility is not judged."""
    return repr((strategy.constraints.do_not_trade, strategy.constraints.do_not_hold))


def _gate(group: _Group, span: Pending, workers: Workers) -> Validation | None:
    contracts = next(iter(group.members.values())).trail.config.contracts
    reports, problem = workers.fetch(_reports, span)
    validation = judge_estimates(reports, problem, contracts)
    if validation is not None:
        validation.enforce()
    return validation


def _refused(group: _Group, error: Exception, market: Market, waiting: deque[_Group]) -> Ended:
    """Members fail only on what they would fail on alone: their own assets, and their own dates."""
    alike: dict[Any, dict[str, Portfolio]] = {}
    for name, portfolio in group.members.items():
        alike.setdefault((_excuses(portfolio.strategy), *portfolio.dates), {})[name] = portfolio
    group.members = {}
    if len(alike) > 1:
        waiting.extend(_group(members, market) for members in alike.values())
        return
    for name, portfolio in alike.popitem()[1].items():
        if isinstance(error, ContractError):
            trail = portfolio.trail.adding(error.validation)
            yield name, failed_at(ContractError(error.validation), trail)
        else:
            yield name, error


def _advance(
    work: Pending, group: _Group, name: str, leg: Leg, validation: Validation | None
) -> Ended:
    portfolio = group.members.pop(name)
    try:
        portfolio = after_leg(portfolio, leg, work.result(), validation)
    except Exception as error:
        yield name, failed_at(error, portfolio.trail)
        return
    if portfolio.is_done:
        yield name, portfolio
    else:
        group.members[name] = portfolio


def _estimate(market: Market, asked: _Estimation) -> EstimateSpan:
    dates = asked.dates if asked.strategy.uses_estimates else ()
    with errors_redacted():
        return RollingEstimates(market, asked.strategy).span(dates)


def _reports(span: EstimateSpan) -> tuple[pd.DataFrame, str]:
    return span.reports, span.problem


def _optimize(market: Market, span: EstimateSpan, leg: Leg) -> Any:
    return leg.run(market, span)
