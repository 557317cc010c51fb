"""The estimate step. It reads the market and the settings, and never a holding."""

from collections.abc import Sequence
from datetime import date

from ..engine.portfolio import RollingEstimates
from ..engine.portfolio.estimating import estimate_key
from ._results import LoadedStrategy, MarketEstimates, require
from ._step import Step


@Step
def estimate_market(
    strategy: LoadedStrategy, dates: Sequence[date] | None = None, required: bool = False
) -> MarketEstimates:
    """Means, covariances and scenarios on `dates`, by default on the market's last.

    A strategy that needs none gets none, and so does a date on which the market is closed, unless
    they are `required`.
    """
    require(strategy, LoadedStrategy, "estimate_market", "load_strategy")
    market, settings, estimator = strategy.market, strategy.settings, strategy.estimator
    dates = (market.last_date,) if dates is None else tuple(dates)
    if required and not settings.uses_estimates:
        settings = settings.changed("objective", kind="mean_variance")
        estimator = RollingEstimates(market.arrays, settings)
    span = estimator.span(dates if settings.uses_estimates else (), required)
    return MarketEstimates(strategy.trail, market.arrays, estimate_key(settings), dates, span)
