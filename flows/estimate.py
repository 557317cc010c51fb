"""Estimate one date, and optimize nothing."""

from datetime import date

from ..data_contracts.config import Config
from ..tasks.estimate import estimate_market
from ..tasks.ingest.step import patient_ingest
from ..tasks.optimize.strategy.loading import load_strategy
from ..tasks.store.step import store_run
from ..tasks.validate import validate_estimates, validate_market
from .outcome import Outcome, failures_reported, reported


def estimate(config: Config, as_of: date | None = None) -> Outcome:
    with failures_reported(config, "estimate"):
        market = validate_market(patient_ingest(config)(config, as_of))
        strategy = load_strategy(market)
        estimates = validate_estimates(estimate_market(strategy, required=True))
        return reported(store_run(estimates))
