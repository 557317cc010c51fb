"""The account through time. A backtest and a scheduled rebalance both call `advance`."""

from .accounting.book import Book
from .baselines import baselines
from .estimating import EstimateSpan, RollingEstimates, UnusableEstimatesError
from .frontier import FrontierInputs, frontier_inputs
from .mandate.schedule import decision_dates
from .market.market import Market
from .notebook import Backtest, backtest
from .performance.metrics import curve, metrics, yearly_returns
from .record import SimulationResult
from .simulation import advance
from .strategy import Strategy

__all__ = [
    "Backtest",
    "Book",
    "EstimateSpan",
    "FrontierInputs",
    "Market",
    "RollingEstimates",
    "SimulationResult",
    "Strategy",
    "UnusableEstimatesError",
    "advance",
    "backtest",
    "baselines",
    "curve",
    "decision_dates",
    "frontier_inputs",
    "metrics",
    "yearly_returns",
]
