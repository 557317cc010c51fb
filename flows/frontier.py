"""Trace risk against return after costs, from today's portfolio."""

from datetime import date

from ..data_contracts.config import Config
from ..tasks.estimate import estimate_market
from ..tasks.ingest.step import patient_ingest
from ..tasks.optimize.frontier import optimize_frontiers
from ..tasks.optimize.strategy.loading import load_strategy
from ..tasks.store.step import store_run
from ..tasks.validate import validate_estimates, validate_market
from .outcome import Outcome, failures_reported, reported


def frontier(config: Config, as_of: date | None = None) -> Outcome:
    with failures_reported(config, "frontier"):
        strategy = load_strategy(validate_market(patient_ingest(config)(config, as_of)))
        day = strategy.last_date
        estimates = validate_estimates(estimate_market(strategy, [day], required=True))
        return reported(store_run(optimize_frontiers(strategy, estimates)))
