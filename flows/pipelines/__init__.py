"""The order of each command's steps. Nothing here imports Prefect until it runs in a flow."""

from .attempt import Outcome
from .members import sweep
from .study import backtest, check, frontier
from .trading import rebalance

__all__ = ["Outcome", "backtest", "check", "frontier", "rebalance", "sweep"]
