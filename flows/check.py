"""Judge the market data, and store it with what was found."""

from ..data_contracts.config import Config
from ..tasks.ingest.step import patient_ingest
from ..tasks.store.step import store_run
from ..tasks.validate import validate_market
from .outcome import Outcome, failures_reported, reported


def check(config: Config) -> Outcome:
    with failures_reported(config, "check"):
        market = validate_market(patient_ingest(config)(config, to_trade=False))
        return reported(store_run(market))
