"""The prices that a quarantine puts in doubt, as opposed to assets that it only holds."""

import numpy as np
import pandas as pd

from ..config.contracts import ContractsConfig
from ..market_data import MarketData
from .findings import Validation

_JUMPS = ("split_jump", "unit_change")


def suspect_prices(data: MarketData, gate: Validation, config: ContractsConfig) -> pd.DataFrame:
    """True from a quarantined jump until its quarantine ends, or the price comes back."""
    prices = data.prices
    values, suspect = prices.to_numpy(), np.zeros(prices.shape, dtype=bool)
    hold = config.quarantine_rows or (5 if data.frequency == "daily" else 1)
    jumps = [c for c in gate.failures if c.contract in _JUMPS and c.severity == "quarantine"]
    cells = [
        (prices.index.searchsorted(pd.Timestamp(found.date)), prices.columns.get_loc(found.asset))
        for check in jumps
        for found in check.findings
        if found.date and found.asset
    ]
    for row, column in sorted(cells):
        earlier, span = values[:row, column], slice(row, row + hold)
        trusted = earlier[~np.isnan(earlier) & ~suspect[:row, column]][-1]
        away = abs(np.log(values[span, column] / trusted))
        suspect[span, column] |= away > np.log(config.jump_factor) / 2
    return pd.DataFrame(suspect, prices.index, prices.columns, copy=False)
