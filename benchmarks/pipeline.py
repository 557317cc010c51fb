"""The command's own overhead, the store's growth, and sweeps on Dask.

Every figure is the wall time of a whole process, from start to exit, with the kernels already
compiled and Prefect's database already made. The data is synthetic.

- The yardstick is a bare script that imports Prefect and Great Expectations and runs one empty
  task on Prefect's embedded server, with usage reporting off.
- A rebalance advances an open book of 500 assets, with three years of daily prices, by one day,
  through all gates, and writes its orders and report. It and the yardstick take turns, and the
  faster of two runs of each counts.
- The store's earlier runs are one real rebalance, copied under successive names.
- The sweep is twelve daily backtests of 500 assets over twelve years. It runs as a flow on a
  running server, and starting the local cluster is included.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, duration

ASSETS = 500
MEMBERS = 12

TRIMTAB = (sys.executable, "-P", "-m", "trimtab.cli")
BARE_SCRIPT = """
import great_expectations
from prefect import flow, task

@task
def nothing(): ...

@flow
def bare():
    nothing()

bare()
"""
CONFIG = """
data.prices = "prices.csv"
constraints.max_weight = 0.02
"""
SWEEP = f"""
data.prices = "long.csv"
constraints.max_weight = 0.02
rebalance.every = "day"
store.path = "sweep-{{workers}}"
sweep.workers = {{workers}}
sweep.grid."objective.risk_aversion" = {list(range(4, 4 + MEMBERS))}
"""


def environment_in(folder: Path) -> dict[str, str]:
    """With a Prefect home of its own, and no usage reporting."""
    return {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    } | {
        "PREFECT_HOME": str(folder / "prefect"),
        "DO_NOT_TRACK": "1",
        "GX_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    }


class Bench:
    """A folder to run commands in."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.environment = environment_in(folder)
        prices = synthetic_prices(years=3)
        prices.to_csv(folder / "prices.csv", float_format="%.4f")
        self.days = iter(prices.index[-30:].date)
        (folder / "bare.py").write_text(BARE_SCRIPT)
        (folder / "trimtab.toml").write_text(CONFIG)

    def seconds(self, *command: str) -> float:
        start = time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, env=self.environment, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
        return time.perf_counter() - start

    def rebalance(self, *options: str) -> float:
        day = str(next(self.days))
        return self.seconds(*TRIMTAB, "rebalance", "trimtab.toml", "--as-of", day, *options)

    @contextmanager
    def running_server(self) -> Iterator[None]:
        command = [sys.executable, "-P", "-m", "trimtab.flows.runtime.server_process", "full", "0"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, env=self.environment, stdin=pipe, stdout=pipe) as server:
            assert server.stdout
            port = int(server.stdout.readline())
            self.environment["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
            yield
            del self.environment["PREFECT_API_URL"]

    def grow_book(self, runs: int) -> None:
        head = max((self.folder / "store" / "runs").glob("book-main-*"))
        for number in range(int(head.name[-6:]) + 1, runs + 1):
            shutil.copytree(head, head.with_name(f"book-main-{number:06d}"))


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        bench.rebalance()  # Opens the book, compiles the kernels and makes Prefect's database.
        yield from _start_up(bench)
        pairs = [(bench.seconds(sys.executable, "bare.py"), bench.rebalance()) for _ in range(2)]
        bare, embedded = np.min(pairs, axis=0)
        yield _overhead("embedded server", embedded, bare, 1.2)
        with bench.running_server():
            yield _overhead("running server", min(bench.rebalance(), bench.rebalance()), bare, 0.6)
            yield _two_workers(bench)
        bench.grow_book(10)
        few = min(bench.rebalance("--direct") for _ in range(2))
        yield _overhead("--direct", few, bare, 0.6)
        bench.grow_book(1000)
        many = min(bench.rebalance("--direct") for _ in range(2))
        detail = f"{duration(many)} against {duration(few)}, with --direct"
        work = "Rebalance with 1,000 earlier runs, against 10"
        yield Figure(work, many / few, "× the time", at_most=1.5, detail=detail)


def _start_up(bench: Bench) -> Iterator[Figure]:
    for work, command, limit in (
        ("`trimtab --help`", (*TRIMTAB, "--help"), 0.5),
        ("`import trimtab.engine`", (sys.executable, "-c", "import trimtab.engine"), 2.0),
    ):
        seconds = float(np.median([bench.seconds(*command) for _ in range(3)]))
        yield Figure(work, seconds, "s", at_most=limit, detail="a new process; median of 3")


def _overhead(mode: str, seconds: float, bare: float, limit: float) -> Figure:
    work = f"Rebalance of {ASSETS} assets, {mode}, against a bare Prefect and GX script"
    detail = f"{duration(seconds)} against {duration(bare)}"
    return Figure(work, seconds / bare, "× the time", at_most=limit, detail=detail)


def _two_workers(bench: Bench) -> Figure:
    synthetic_prices(years=12).to_csv(bench.folder / "long.csv", float_format="%.4f")
    seconds = []
    for workers in (1, 2):
        (bench.folder / "sweep.toml").write_text(SWEEP.format(workers=workers))
        seconds.append(bench.seconds(*TRIMTAB, "sweep", "sweep.toml"))
    one, two = seconds
    detail = f"{MEMBERS} members: {duration(two)} against {duration(one)}"
    return Figure("Sweep on two workers, against one", one / two, "×", at_least=1.6, detail=detail)


def synthetic_prices(years: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    dates = pd.bdate_range(end="2024-12-31", periods=261 * years, name="date")
    factors = random.normal(0, 0.004, (len(dates), 5)) @ random.normal(0.5, 0.7, (5, ASSETS))
    returns = 0.0004 + factors + random.normal(0, 0.012, (len(dates), ASSETS))
    names = [f"SYN{number:03d}" for number in range(ASSETS)]
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, names)
