"""Many real accounts in one command, against one account.

Every figure is the wall time of a whole `trimtab sweep`, from start to exit, with the kernels
already compiled. The data is synthetic: 100 assets with three years of daily prices, and one
broker's export in which each account holds all 100, with their prices and values. A table gives
each account one of four models (two target mixes, a tracking-error and a mean-variance one) and
restrictions of its own. Orders are in whole shares, and pass every gate and the pre-trade check.

On the first date the books are new. On the second, a month later, each has a history and a new
export. One account is the faster of two runs. "Dask" is the default way: a flow on the embedded
Prefect server, with a local cluster of one worker for each core. Memory is the peak of the
command's process.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, duration
from benchmarks.pipeline import TRIMTAB, environment_in, synthetic_prices

ASSETS = 100
DAYS = {"first date": "2024-11-29", "second date": "2024-12-31"}

CONFIG = """
data.prices = "../prices.csv"
data.base_currency = "USD"
portfolio.lot_size = 1
orders.format = "interactive_brokers"

[sweep]
table = "accounts.csv"
positions = "positions.csv"

[sweep.models]
even.objective = { kind = "fixed_weights", benchmark = "equal" }
tilted.objective = { kind = "fixed_weights", benchmark = "../model.csv", tolerance = 0.002 }
index.objective = { kind = "tracking_error", benchmark = "../model.csv" }
active = { objective.kind = "mean_variance", constraints.max_weight = 0.05 }
"""
MODELS = ("index", "even", "tilted", "active")


class Firm:
    """A folder with the market and the model, and one within it for each sweep."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.environment = folder, environment_in(folder)
        self.prices = synthetic_prices(years=3).iloc[:, :ASSETS].round(4)
        self.prices.to_csv(folder / "prices.csv")
        tilt = np.linspace(0.5, 1.5, ASSETS) / ASSETS
        model = pd.DataFrame({"asset": self.prices.columns, "weight": tilt})
        model.to_csv(folder / "model.csv", index=False)

    def sweeps(self, count: int, *options: str) -> list[tuple[float, float]]:
        """The seconds and the peak bytes of each date's sweep, in a new store."""
        with tempfile.TemporaryDirectory(dir=self.folder) as name:
            folder = Path(name)
            self.write_accounts(folder, count)
            measured = []
            for day in DAYS.values():
                self.write_export(folder, count, day)
                measured.append(
                    timed_sweep(folder, self.environment, "--as-of", day, "--strict", *options)
                )
            return measured

    def write_accounts(self, folder: Path, count: int) -> None:
        random, assets = np.random.default_rng(0), self.prices.columns.to_numpy()
        lists = [random.choice(assets, 4, replace=False) for _ in range(count)]
        table = {
            "account": _numbers(count),
            "model": np.resize(MODELS, count),
            "constraints.do_not_sell": [" ".join(own[:2]) for own in lists],
            "constraints.do_not_buy": [" ".join(own[2:]) for own in lists],
        }
        pd.DataFrame(table).to_csv(folder / "accounts.csv", index=False)
        (folder / "trimtab.toml").write_text(CONFIG)

    def write_export(self, folder: Path, count: int, day: str) -> None:
        random, prices = np.random.default_rng(int(day[-2:])), self.prices.loc[day].to_numpy()
        shares = np.ceil(random.uniform(5_000, 15_000, (count, ASSETS)) / prices)
        cash, blank = random.integers(1_000, 30_000, (count, 1)), np.full((count, 1), np.nan)
        export = {
            "Account": np.repeat(_numbers(count), ASSETS + 1),
            "Symbol": np.tile([*self.prices.columns, "Cash"], count),
            "Quantity": np.hstack([shares, blank]).ravel(),
            "Price": np.tile([*prices, np.nan], count),
            "Market Value": np.hstack([(shares * prices).round(2), cash]).ravel(),
        }
        pd.DataFrame(export).to_csv(folder / "positions.csv", index=False)


def timed_sweep(folder: Path, environment: dict[str, str], *options: str) -> tuple[float, float]:
    command, start = (*TRIMTAB, "sweep", "trimtab.toml", *options), time.perf_counter()
    with (folder / "output.txt").open("w+") as output:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            output.seek(0)
            raise RuntimeError(f"The sweep failed:\n{output.read()[-3000:]}")
    return seconds, 1024.0 * usage.ru_maxrss


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        firm = Firm(Path(folder))
        firm.sweeps(len(MODELS))  # Compiles the kernels, and makes Prefect's database.
        for way, options in (("--direct", ("--direct",)), ("on Dask", ())):
            one = np.min([firm.sweeps(1, *options) for _ in range(2)], axis=0).tolist()
            thousand = firm.sweeps(1000, *options)
            yield from _ratios(f"1,000 accounts against one, {way}", thousand, one, 10)
            most = firm.sweeps(10_000, *options)
            yield from _ratios(f"10,000 accounts against 1,000, {way}", most, thousand, 12)
            peak = max(size for _, size in most) / 1e9
            yield Figure(f"Memory for 10,000 accounts, {way}", peak, "GB", at_most=4)


def _ratios(
    work: str, many: list[tuple[float, float]], few: list[tuple[float, float]], limit: float
) -> Iterator[Figure]:
    for when, (seconds, _), (base, _) in zip(DAYS, many, few, strict=True):
        detail = f"{duration(seconds)} against {duration(base)}"
        yield Figure(f"{work}, {when}", seconds / base, "× the time", at_most=limit, detail=detail)


def _numbers(count: int) -> list[str]:
    return [f"U{7_000_000 + number}" for number in range(count)]
