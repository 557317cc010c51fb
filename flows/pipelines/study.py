"""The pipelines that leave the book alone: check, backtest and frontier."""

from datetime import date

from ...data_contracts.config import Config
from ...tasks.optimize.frontier import estimate_frontier, plan_frontier, trace_frontiers
from ...tasks.optimize.simulation import estimate_and_optimize, plan_backtest
from ...tasks.validate import validate_estimates, validate_market
from ...tasks._step import progress, step
from .attempt import Outcome, attempting


def check(config: Config) -> Outcome:
    with attempting(config, "check") as attempt:
        data = attempt.ingest()
        attempt.gate(validate_market, data, config.contracts)
        return attempt.announce(attempt.save())


def backtest(config: Config) -> Outcome:
    with attempting(config, "backtest") as attempt:
        market = attempt.gate_market(attempt.ingest(config.rebalance.end))
        plan = step(plan_backtest)(config, market)
        attempt.follow(plan)
        with attempt.gating_estimates():
            simulation = step(estimate_and_optimize)(market, plan.job, progress)
        return attempt.announce(attempt.gate_and_store(plan, simulation))


def frontier(config: Config, as_of: date | None = None) -> Outcome:
    with attempting(config, "frontier") as attempt:
        market = attempt.gate_market(attempt.ingest_current(as_of))
        head = attempt.store.book_head(config.book.name)
        if head and as_of and as_of < head.as_of:
            head = None
            attempt.notes.append(f"The book is later than {as_of}, so it was not used.")
        plan = step(plan_frontier)(config, market, head)
        attempt.follow(plan)
        with attempt.gating_estimates():
            today = step(estimate_frontier)(market, plan.job)
        attempt.gate(validate_estimates, today.estimates, config.contracts)
        frontiers = step(trace_frontiers)(config, today)
        attempt.notes += frontiers.notes
        attempt.details |= frontiers.details
        return attempt.announce(attempt.save(tables=frontiers.tables))
