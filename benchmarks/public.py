"""Readers for the public data beside the repository. Tests use them too."""

from pathlib import Path

import numpy as np
import pandas as pd

from .generators import Floats


def or_library(path: Path) -> tuple[Floats, Floats]:
    """The mean and covariance of one of Beasley's OR-Library portfolio problems."""
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 2 * n + 1].reshape(n, 2).T
    first, second, values = numbers[2 * n + 1 :].reshape(-1, 3).T
    i, j, correlation = first.astype(int) - 1, second.astype(int) - 1, np.zeros((n, n))
    correlation[i, j] = correlation[j, i] = values
    return mean, correlation * np.outer(deviation, deviation)


def stock_returns(path: Path) -> Floats:
    return pd.read_csv(path, index_col=0).pct_change().to_numpy()[1:]
