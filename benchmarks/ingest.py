"""Ingest and the market gate on a synthetic wide CSV of 5,000 assets and 20 years of days.

Each measurement is a fresh process. Ours imports trimtab and Great Expectations, reads the file
and runs the default contracts. The peer imports pyarrow and Great Expectations and calls
`pyarrow.csv.read_csv`, with the better of its default block size and a large one. Memory is the
process's peak resident size. Scaling compares the work alone, without imports, with that on a
tenth of the assets. A tenth of the assets list late, and a tenth end early.

An export of many accounts is compared with pandas reading it and making each account's three
Series, which checks nothing.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .harness import Figure, duration

ASSETS, DAYS = 5000, 20 * 252
ACCOUNTS, POSITIONS = 10_000, 100

_TIMED = """
import json, resource, sys, time
start = time.perf_counter()
import great_expectations
{imports}
ready = time.perf_counter()
{work}
end = time.perf_counter()
# Linux carries the parent's ru_maxrss into a child, so its own counter is read there.
if sys.platform == "linux":
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(dict(total=end - start, work=end - ready, peak=peak)))
"""
_OURS = _TIMED.format(
    imports="""
from trimtab.data_contracts.config import parse_config
from trimtab.tasks.ingest import ingest
from trimtab.data_contracts.suites.market.gate import validate_market""",
    work="""
config = parse_config({"data": {"prices": sys.argv[1]}})
market = ingest(config.data)
validate_market(market, config.contracts).enforce()
assert market.prices.shape == (int(sys.argv[2]), int(sys.argv[3]))""",
)
_PEER = _TIMED.format(
    imports="from pyarrow import csv",
    work="csv.read_csv(sys.argv[1], csv.ReadOptions(block_size=int(sys.argv[2])))",
)
_OUR_ACCOUNTS = _TIMED.format(
    imports="""
from pathlib import Path
from trimtab.tasks.ingest import Holdings, read_accounts""",
    work="""
accounts = read_accounts(Path(sys.argv[1]), [f"S{n:04}" for n in range(600)])
assert all(isinstance(account, Holdings) for account in accounts.values())""",
)
_PEER_ACCOUNTS = _TIMED.format(
    imports="import pandas",
    work="""
groups = pandas.read_csv(sys.argv[1], index_col="Symbol").groupby("Account")
accounts = {name: (rows["Quantity"], rows["Price"], rows["Value"]) for name, rows in groups}""",
)


def write_accounts(path: Path) -> Path:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Account,Symbol,Quantity,Price,Value\n")
        for account in range(ACCOUNTS):
            assets = random.permutation(600)[: POSITIONS - 1]
            for asset, shares in zip(assets, random.integers(1, 500, len(assets)), strict=True):
                file.write(f"U{account},S{asset:04},{shares},12.5,{shares * 12.5}\n")
            file.write(f"U{account},Cash,,,100.25\n")
    return path


def write_prices(path: Path, assets: int) -> Path:
    random = np.random.default_rng(0)
    columns = {"date": pa.array(np.busday_offset("2004-01-05", np.arange(DAYS)))}
    for asset in range(assets):
        prices = np.round(200 * np.exp(np.cumsum(random.normal(3e-4, 0.015, DAYS))), 4)
        cut = np.arange(DAYS) < random.integers(1, DAYS)
        blank = {0: cut, 1: ~cut}.get(asset % 10)
        columns[f"S{asset:04}"] = pa.array(prices, mask=blank)
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def measure(script: str, *arguments: object) -> dict[str, float]:
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        small = write_prices(Path(folder, "small.csv"), ASSETS // 10)
        large = write_prices(Path(folder, "large.csv"), ASSETS)
        size = f"{large.stat().st_size / 1e6:.0f} MB"
        tenth = measure(_OURS, small, DAYS, ASSETS // 10)
        peer = min(measure(_PEER, large, block)["total"] for block in (1 << 20, 1 << 25))
        ours = measure(_OURS, large, DAYS, ASSETS)
        export = write_accounts(Path(folder, "accounts.csv"))
        accounts, grouped = (measure(s, export)["work"] for s in (_OUR_ACCOUNTS, _PEER_ACCOUNTS))
    work = "Ingest and validate 5,000 assets × 20 years"
    yield Figure(
        f"{work}, against a pyarrow read and the GX import",
        ours["total"] / peer,
        "× the time",
        at_most=5,
        detail=f"{duration(ours['total'])} against {duration(peer)}; a CSV of {size}",
    )
    yield Figure(f"{work}, peak memory", ours["peak"] / 1e9, "GB", at_most=4)
    yield Figure(
        "Ingest and validate ten times the data",
        ours["work"] / tenth["work"],
        "× the time",
        at_most=12,
        detail=f"{duration(ours['work'])} against {duration(tenth['work'])}, imports left out",
    )
    yield Figure(
        "Read 10,000 accounts of 100 rows, against pandas grouping them unchecked",
        accounts / grouped,
        "× the time",
        at_most=3,
        detail=f"{duration(accounts)} against {duration(grouped)}",
    )
