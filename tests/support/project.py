"""A user's folder, driven through the command."""

import contextlib
import io
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

COMMAND = (sys.executable, "-P", "-m", "trimtab.cli")

SETTINGS = """
estimate.window = 60
constraints.max_weight = 0.4
"""


def synthetic_prices(assets=("A", "B", "C", "D", "E"), dates=None, seed=1):
    dates = pd.bdate_range("2020-01-01", "2020-12-31") if dates is None else dates
    random = np.random.default_rng(seed)
    returns = random.normal(0.0004, 0.01, (len(dates), len(assets)))
    returns += random.normal(0, 0.006, (len(dates), 1))
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, list(assets))
    return prices.round(4).rename_axis("date")


@dataclass(frozen=True)
class Ended:
    code: int
    out: str
    err: str


def trimtab(*arguments):
    """The command, in this process."""
    from trimtab.cli import main

    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            code = exit.code
    return Ended(code, out.getvalue(), err.getvalue())


def trimtab_process(*arguments, **options):
    """The command, in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    return Ended(done.returncode, done.stdout, done.stderr)


@dataclass(frozen=True)
class Project:
    folder: Path

    @classmethod
    def create(cls, folder, prices=None, settings=""):
        folder.mkdir(parents=True, exist_ok=True)
        project = cls(folder)
        project.write_prices(synthetic_prices() if prices is None else prices)
        project.configure(settings)
        return project

    @property
    def config(self):
        return self.folder / "trimtab.toml"

    @property
    def store(self):
        return self.folder / "store"

    def write_prices(self, prices):
        prices.to_csv(self.folder / "prices.csv")

    def configure(self, settings="", base=SETTINGS):
        """`settings` are TOML, in dotted keys."""
        self.config.write_text(f'data.prices = "prices.csv"\n{base}\n{settings}\n', "utf-8")

    def run(self, command, *options, code=0):
        ended = trimtab(command, self.config, "--direct", *options)
        assert ended.code == code, ended.err or ended.out
        return ended

    def query(self, sql):
        from trimtab.tasks.store import Store
        from trimtab.tasks.store.query import query

        return query(Store(self.store), sql).to_pandas()

    def count(self, view):
        return len(self.query(f"from {view}"))

    def stored_files(self):
        """The content of all that the store keeps for good."""
        kept = [*self.store.glob("runs/*/*"), *self.store.glob("prices/*")]
        return {path.relative_to(self.store): path.read_bytes() for path in kept}

    def results(self, where="true"):
        """The views that must not depend on how a run was started, without `run_id`."""
        order = {"weights": "asset", "orders": "asset", "trades": "asset", "ledger": "value"}
        return {
            view: self.query(
                f"select * exclude run_id from {view} where {where} order by date, {column}"
            )
            for view, column in order.items()
        }


def assert_same_results(found, expected):
    """Equal but for the rounding of rolling sums that started on other dates."""
    assert len(expected["weights"]) > 0
    for view, rows in expected.items():
        tolerance = 1e-9 if view == "weights" else 1e-4
        pd.testing.assert_frame_equal(found[view], rows, rtol=1e-9, atol=tolerance, obj=view)
