"""Run a strategy over history, beside its baselines."""

from ..data_contracts.config import Config
from ..tasks.estimate import estimate_market
from ..tasks.ingest.step import patient_ingest
from ..tasks.optimize.step import open_backtest, optimize_portfolio
from ..tasks.optimize.strategy.loading import load_strategy
from ..tasks.store.step import store_run
from ..tasks.validate import validate_estimates, validate_market, validate_orders
from .outcome import Outcome, failures_reported, reported


def backtest(config: Config) -> Outcome:
    with failures_reported(config, "backtest"):
        data = patient_ingest(config)(config, config.rebalance.end, to_trade=False)
        strategy = load_strategy(validate_market(data))
        portfolio = open_backtest(strategy)
        for dates in strategy.estimator.spans(portfolio.dates):
            estimates = validate_estimates(estimate_market(strategy, dates))
            portfolio = optimize_portfolio(portfolio, estimates)
            estimates.release()
            if portfolio.is_done:  # The money may run out early.
                break
        return reported(store_run(validate_orders(portfolio)))
