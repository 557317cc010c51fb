"""In a batch, each account gets what `trimtab rebalance` gives it: result, checks or error."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.firm import accounts
from tests.support.project import Project, synthetic_prices, trimtab
from tests.support.seeds import seed_blocks
from trimtab.flows.sweep.accounts import flow
from trimtab.tasks.store import Store

pytestmark = pytest.mark.usefixtures("lean")

ASSETS = tuple("ABCDEF")
DAYS = ("2020-06-01", "2020-07-15")
COUNT = 6
SHARED = """
data.prices = "../prices.csv"
estimate.min_history = 30
contracts.max_order_value = 60000
contracts.severity.plausible_volatility = "{severity}"
[[contracts.expectations]]
gate = "orders"
type = "expect_table_row_count_to_be_between"
kwargs.max_value = 4
severity = "warn"
"""
OBJECTIVES = (
    {"objective.kind": "fixed_weights", "objective.benchmark": "equal"},
    {"objective.kind": "fixed_weights", "objective.benchmark": "equal", "objective.tolerance": 0.1},
    {"objective.kind": "tracking_error", "objective.benchmark": "equal"},
    {"objective.kind": "min_variance", "estimate.window": 40},
    {"constraints.max_weight": 0.4},
)
LIMITS = (
    {},
    {"constraints.do_not_trade": ["F"]},
    {"constraints.do_not_hold": ["F"]},
    {"constraints.do_not_sell": ["A", "B"]},
    {"constraints.do_not_buy": ["C"], "portfolio.lot_size": 1},
    {"constraints.max_turnover": 0.05, "costs.fee": 1},
    {"constraints.min_weight": 0.3},
    {"constraints.min_weight": 0.3, "rebalance.on_infeasible": "hold"},
)
CODES = {"failed": 2, "refused": 3, "infeasible": 4}


def toml(keys, prefix=""):
    return "".join(f"{prefix}{key} = {json.dumps(value)}\n" for key, value in keys.items())


def drawn_export(random, prices):
    held = random.integers(0, 120, len(ASSETS)) * random.choice([1, 1, 1, 20])
    quoted = prices * random.choice([1, 1.5], len(ASSETS), p=[0.98, 0.02])
    rows = pd.DataFrame({"symbol": ASSETS, "quantity": held, "price": quoted})
    cash = pd.DataFrame({"symbol": ["Cash"], "quantity": random.integers(1, 9000), "price": 1})
    return pd.concat([rows, cash])


def content(store, book):
    """Every table and file of the book's runs, refused ones too, without timings."""
    found = []
    for run in (run for run in Store(store).runs() if run.record["book"] == book):
        names = [name.removesuffix(".parquet") for name in run.files if name.endswith(".parquet")]
        tables = {name: run.arrow(name).drop_columns("run_id") for name in names}
        if "solves" in tables:
            tables["solves"] = tables["solves"].drop_columns("seconds")
        files = {name: digest for name, digest in run.files.items() if digest}
        found.append((run.status, run.as_of, files, {n: t.to_pydict() for n, t in tables.items()}))
    return found


@seed_blocks(quick=1, thorough=60, size=10)
def test_each_account_of_a_sweep_ends_as_it_would_alone(tmp_path, monkeypatch, seeds):
    monkeypatch.setattr(flow, "_MOST_IN_A_BATCH", 4)
    states = set()
    for seed in seeds:
        random, folder = np.random.default_rng(seed), tmp_path / str(seed)
        prices = synthetic_prices(ASSETS, seed=seed)
        # So quiet that the estimates' gate doubts it, for the accounts that may trade it.
        prices["F"] = 100 + 1e-4 * random.normal(size=len(prices))
        shared = SHARED.format(severity=("warn", "block")[seed % 2])
        together, alone = Project(folder / "together"), Project(folder / "alone")
        together.folder.mkdir(parents=True), alone.folder.mkdir()
        prices.to_csv(folder / "prices.csv")
        keys = {
            f"n{number}": random.choice(OBJECTIVES) | random.choice(LIMITS)
            for number in range(COUNT)
        }
        keys["n0"] = OBJECTIVES[0]
        listing = "".join(toml(own, f"sweep.accounts.{name}.") for name, own in keys.items())
        together.config.write_text(f'sweep.positions = "held.csv"\n{listing}{shared}')
        exports = {}
        for day in DAYS:
            for name in keys:
                if name not in exports or random.random() < 0.7:
                    exports[name] = drawn_export(random, prices.loc[day].to_numpy())
            exports["n0"] = pd.DataFrame({"symbol": ["Cash"], "quantity": 5000, "price": 1})
            export = pd.concat(exports, names=["account"]).droplevel(1)
            export.to_csv(together.folder / "held.csv")
            together.run("sweep", "--as-of", day)
            ended = accounts(together)
            states.update(ended["state"])
            for name, own in keys.items():
                exports[name].to_csv(alone.folder / "held.csv", index=False)
                book = {"book.name": name, "book.positions": "held.csv"}
                alone.config.write_text(toml(own | book) + shared)
                lone = trimtab("rebalance", alone.config, "--direct", "--as-of", day)
                assert lone.code == CODES.get(ended.loc[name, "state"], 0), (seed, name, lone.err)
                assert not lone.code or ended.loc[name, "message"] in lone.err
        for name in keys:
            assert repr(content(together.store, name)) == repr(content(alone.store, name))
        checked = together.query(
            "from checks where contract = 'enough_cash' and run_id like 'book%'"
        )
        assert len(checked) == together.count("runs where run_id like 'book%'")
    assert len(states) >= 3
