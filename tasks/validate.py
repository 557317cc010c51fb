"""The four gates of a run. Each judges all of the run's dates in one batch."""

from ..data_contracts.suites.decisions import validate_orders, validate_portfolios
from ..data_contracts.suites.estimates import validate_estimates
from ..data_contracts.suites.market.gate import validate_market

__all__ = ["validate_estimates", "validate_market", "validate_orders", "validate_portfolios"]
