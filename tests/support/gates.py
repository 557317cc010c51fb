"""Synthetic markets for the contracts' tests."""

import numpy as np
import pandas as pd

from tests.support.reading import read
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.market.gate import validate_market


def calm_prices(rows=80, assets=6):
    returns = np.random.default_rng(0).normal(0, 0.01, (rows, assets))
    days = pd.bdate_range("2024-01-01", periods=rows)
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), days, list("ABCDEF")[:assets])


def series(*values):
    return pd.DataFrame({"A": values}, pd.bdate_range("2024-01-01", periods=len(values)))


def gate(folder, frame, kind="prices", as_of=None, **keys):
    text = frame if isinstance(frame, str) else frame.to_csv()
    return validate_market(read(folder, text, kind=kind), ContractsConfig(**keys), as_of)


def failures(validation):
    """For each contract that failed, the asset and date of its findings."""
    return {
        check.contract: [(f.asset, f.date and str(f.date)) for f in check.findings]
        for check in validation.failures
    }


def held(validation, asset="A"):
    return np.flatnonzero(validation.quarantine[asset]).tolist()
