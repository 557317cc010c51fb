"""The simulator. A backtest and a scheduled rebalance are both one call of `advance`."""

from .accounting.book import Book
from .advance import advance
from .baselines import baselines
from .frontier import FrontierInputs, frontier_inputs
from .market.market import Market
from .notebook import Backtest, backtest
from .performance.metrics import curve, metrics, yearly_returns
from .record import SimulationResult, UnusableEstimatesError
from .mandate.schedule import decision_dates
from .strategy import Strategy

__all__ = [
    "Backtest",
    "Book",
    "FrontierInputs",
    "Market",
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
