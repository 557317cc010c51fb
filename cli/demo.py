"""A seeded synthetic market and a config for it. Nothing here is real data."""

from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from ..tasks.store.files import writing_to

_SEED = 7
_SECTORS = ("TECH", "BANK", "FOOD", "FUEL")
_PER_SECTOR = 5
_DAYS_A_YEAR = 252

_CONFIG = """\
# A demonstration on synthetic prices, drawn from a seeded random model.
# Its results say nothing about any real market.

[data]
prices = "prices.csv"

[estimate]
window = 252

[objective]
kind = "mean_variance"
risk_aversion = 5
horizon = 63

[costs]
buy_bps = 10
sell_bps = 10

[constraints]
max_weight = 0.15

[portfolio]
cash = 1_000_000

[rebalance]
every = "month"

[report]
cost_blind = true  # a baseline that decides as if trading were free, and pays for it
groups = "sectors.csv"

# `trimtab sweep` tries every combination of these.
[sweep.grid]
"objective.risk_aversion" = [2, 5, 20]
"objective.horizon" = [21, 63]
"""


def write_demo(parent: Path) -> Path:
    """Write the data and a config into a new folder under `parent`, and return the config."""
    with writing_to(parent):
        folder = _new_folder(parent)
        (prices := synthetic_prices()).to_csv(folder / "prices.csv", float_format="%.4f")
        sectors = {"asset": prices.columns, "sector": np.repeat(_SECTORS, _PER_SECTOR)}
        pd.DataFrame(sectors).to_csv(folder / "sectors.csv", index=False)
        config = folder / "trimtab.toml"
        config.write_text(_CONFIG, encoding="utf-8")
    return config


def synthetic_prices() -> pd.DataFrame:
    """Six years of weekday closes: a market factor, sector factors and slowly moving means.

    One asset lists late and one is delisted, as happens in real files.
    """
    random = np.random.default_rng(_SEED)
    dates = pd.bdate_range("2019-01-01", "2024-12-31", name="date")
    names = [f"SYN-{sector}{i + 1}" for sector in _SECTORS for i in range(_PER_SECTOR)]
    days, assets = len(dates), len(names)

    def shocks(yearly_volatility: float | np.ndarray, columns: int) -> np.ndarray:
        return random.standard_normal((days, columns)) * yearly_volatility / _DAYS_A_YEAR**0.5

    market = shocks(0.14, 1) * random.uniform(0.6, 1.4, assets)
    market -= market.mean(axis=0)  # The market's six-year growth is then the model's, not luck's.
    sectors = np.repeat(shocks(0.10, len(_SECTORS)), _PER_SECTOR, axis=1)
    specific = shocks(random.uniform(0.10, 0.25, assets), assets)
    cycle = np.arange(days)[:, None] / (4 * _DAYS_A_YEAR) + random.uniform(0, 1, assets)
    means = (0.09 + 0.12 * np.sin(2 * np.pi * cycle)) / _DAYS_A_YEAR
    growth = np.cumprod(1 + means + market + sectors + specific, axis=0)
    prices = pd.DataFrame(random.uniform(20, 200, assets) * growth, dates, names)
    prices.loc[:"2020-09-30", "SYN-TECH5"] = np.nan
    prices.loc["2023-06-15":, "SYN-FUEL5"] = np.nan
    return prices


def _new_folder(parent: Path) -> Path:
    numbers = count(2)
    folder = parent / "trimtab-demo"
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = parent / f"trimtab-demo-{next(numbers)}"
        else:
            return folder
