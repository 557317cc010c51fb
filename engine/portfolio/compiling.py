"""Filling the cache of compiled kernels ahead of time."""

import numpy as np
import pandas as pd

from .._compile import compile_seconds
from ..solvers.compiling import compile_kernels
from .notebook import backtest


def compile_all() -> float:
    """The solvers' kernels, and those of a backtest with default settings. Returns the seconds."""
    compile_kernels()
    growth = 1 + 0.01 * np.sin(np.arange(120.0) ** 2).reshape(40, 3)
    prices = pd.DataFrame(growth.cumprod(axis=0), pd.bdate_range("2024-01-01", periods=40))
    backtest(prices, estimate={"window": 20}, rebalance={"every": "week"})
    return compile_seconds()
