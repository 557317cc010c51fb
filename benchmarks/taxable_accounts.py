"""A sweep of taxable accounts as one command, against Clarabel's solves alone.

The data is synthetic: 500 assets of a 20-factor model with three years of daily prices, and one
file with the lots of 200 accounts, each of which has bought each asset in about 11 of 36 months.
Our time is the whole `trimtab sweep --direct`, from start to exit, with the kernels compiled: it
reads the lots, passes every gate and stores each account. Clarabel's is the median, over the first
three accounts, of the two solves of relax-and-round.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from .accounts import timed_sweep
from .harness import Figure, duration
from .lots import AVERSION, SPREAD, Account, on_clarabel
from .pipeline import environment_in

ACCOUNTS, ASSETS, _CAPITAL, _MONTH = 200, 500, 5e6, 21
CONFIG = f"""
data.prices = "prices.csv"
sweep.positions = "lots.csv"
estimate.loadings = "model.csv"
costs = {{ buy_bps = {1e4 * SPREAD}, sell_bps = {1e4 * SPREAD} }}
objective = {{ kind = "tracking_error", benchmark = "index.csv", risk_aversion = {12 * AVERSION} }}
tax = {{ regime = "us", short_rate = 0.408, long_rate = 0.238, min_loss = 0, lots = "lots.csv" }}
"""


class Desk:
    def __init__(self, folder: Path) -> None:
        self.folder, self.model = folder, Account.synthetic(ASSETS, 20, 0)
        random, loadings = np.random.default_rng(0), self.model.loadings
        dates = pd.bdate_range(end="2024-12-31", periods=36 * _MONTH + 1, name="date")
        shocks = random.normal(size=(len(dates), loadings.shape[1])) @ loadings.T
        shocks += random.normal(0, self.model.specific**0.5, (len(dates), ASSETS))
        levels = 50 * np.exp((0.0003 + shocks / 252**0.5).cumsum(axis=0))
        assets = pd.Index([f"S{i:03d}" for i in range(ASSETS)], name="asset")
        self.prices = pd.DataFrame(levels, dates, assets).round(4)
        self.prices.to_csv(folder / "prices.csv")
        factors = pd.DataFrame(loadings, assets).add_prefix("factor_")
        factors.assign(specific_variance=self.model.specific).to_csv(folder / "model.csv")
        pd.Series(self.model.index, assets, name="weight").to_csv(folder / "index.csv")
        (folder / "trimtab.toml").write_text(CONFIG)

    def account(self, number: int) -> tuple[Account, pd.DataFrame]:
        """As the peer takes it, and as rows of the file."""
        random, prices = np.random.default_rng([1, number]), self.prices.to_numpy()
        is_bought = random.random((ASSETS, 36)) < 0.29
        # A purchase within 30 days would bar its asset's losses, which the peer knows nothing of.
        is_bought[:, :2], is_bought[:, -1] = False, True
        asset, age = is_bought.nonzero()
        size = (self.model.index / is_bought.sum(axis=1))[asset]
        size = size * random.lognormal(0, 0.5, len(asset))
        size /= size.sum()
        rows, now = len(prices) - 1 - _MONTH * age, prices[-1, asset]
        rate = np.where(age <= 12, 0.408, 0.238) * (1 - prices[rows, asset] / now)
        shares = (size * _CAPITAL / now).round(4)
        lots = {
            "symbol": [*self.prices.columns[asset], "Cash"],
            "quantity": [*shares, 0],
            "acquired": [*self.prices.index[rows].strftime("%Y-%m-%d"), None],
            "basis": [*(shares * prices[rows, asset]).round(2), None],
        }
        held = np.bincount(asset, size)
        stated = self.model._replace(held=held, asset=asset, size=size, rate=rate)
        return stated, pd.DataFrame({"account": f"U{number:04d}", **lots})

    def write_lots(self, count: int) -> None:
        lots = pd.concat(self.account(number)[1] for number in range(count))
        lots.to_csv(self.folder / "lots.csv", index=False)


def _rounded_on_clarabel(account: Account) -> float:
    relaxing, trade = on_clarabel(account)
    return relaxing + on_clarabel(account, trade > -1e-6)[0]


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        desk, environment = Desk(Path(name)), environment_in(Path(name))
        desk.write_lots(2)
        timed_sweep(desk.folder, environment, "--direct", "--dry-run")  # Compiles the kernels.
        desk.write_lots(ACCOUNTS)
        seconds, peak = timed_sweep(desk.folder, environment, "--direct", "--strict")
        theirs = median(_rounded_on_clarabel(desk.account(number)[0]) for number in range(3))
    ours = seconds / ACCOUNTS
    detail = f"{duration(ours)} against {duration(theirs)}, in {peak / 1e9:.2g} GB"
    work = f"{ACCOUNTS} taxable accounts as one command, for each"
    yield Figure(work, theirs / ours, "×", at_least=10, detail=detail)
