"""Writes release.json and example/ from the release that is installed, commit 5de3777.

    RELEASE/bin/python -m tests.promises.record /srv/example

The store keeps the path of the folder that it was written in, so name a new, neutral one.
"""

import json
import shutil
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import pandas as pd
from pydantic import BaseModel

from tests.promises.surface import describe, flags, public_objects
from tests.support.project import synthetic_prices, trimtab

HERE = Path(__file__).parent
COMMANDS = "demo init check backtest rebalance serve sweep frontier report query"
STRATEGY = """\
# Synthetic prices.
data.prices = "prices.csv"
estimate = {window = 30, covariance = "ledoit_wolf"}
constraints.max_weight = 0.5
frontier = {points = 3, cost_multiples = [1]}
sweep.grid."objective.risk_aversion" = [2, 20]
"""
REAL = 'book = {name = "real", positions = "positions.csv"}\nportfolio.lot_size = 1\n'
STORED = (
    (0, "backtest", "paper.toml"),
    (0, "sweep", "paper.toml"),
    (0, "rebalance", "paper.toml", "--as-of", "2020-03-02"),
    (0, "rebalance", "paper.toml", "--as-of", "2020-04-01"),
    (0, "frontier", "paper.toml", "--as-of", "2020-04-01"),
    (0, "rebalance", "real.toml", "--as-of", "2020-04-01"),
    (3, "rebalance", "paper.toml", "--as-of", "2020-09-01"),
)


def config_keys(model, prefix=""):
    """Each key with the words that it takes. "[]" marks a list of tables."""
    for name, field in model.model_fields.items():
        key, parts = prefix + (field.alias or name), list(parts_of(field.annotation))
        yield key, [word for p in parts if get_origin(p) is Literal for word in get_args(p)]
        listed = any(get_origin(part) in (tuple, list) for part in parts)
        named = any(get_origin(part) is dict for part in parts)
        for part in parts:
            if isinstance(part, type) and issubclass(part, BaseModel):
                yield from config_keys(part, key + ("[]." if listed else ".x." if named else "."))


def parts_of(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def run(folder, code, command, config, *options):
    ended = trimtab(command, folder / config, *options, "--direct")
    assert ended.code == code, ended.err
    return ended.out


def write_example(folder):
    """Returns each view's columns and its number of rows."""
    days = pd.bdate_range("2020-01-01", "2020-05-05")
    synthetic_prices(tuple("ABCD"), days).to_csv(folder / "prices.csv")
    (folder / "paper.toml").write_text(STRATEGY)
    (folder / "real.toml").write_text(STRATEGY + REAL)
    (folder / "positions.csv").write_text("asset,quantity\nA,100\nB,300\nCash,20000\n")
    for step in STORED:
        run(folder, *step)
    (folder / "positions.csv").write_text("asset,quantity\nA,150\nB,200\nC,180\nCash,7000\n")
    example = HERE / "example"
    shutil.rmtree(example, ignore_errors=True)
    shutil.copytree(folder, example, ignore=shutil.ignore_patterns(".*", "reports"))

    def query(sql):
        return run(folder, 0, "query", "paper.toml", sql, "--format", "csv")

    tables = {view: query(f"from {view}").splitlines() for view in query("show tables").split()[1:]}
    counts = {view: int(query(f"select count(*) from {view}").split()[1]) for view in tables}
    for config in ("paper.toml", "real.toml"):
        run(folder, 0, "rebalance", config, "--as-of", "2020-05-01")
    for view in ("ledger", "trades", "orders"):
        rows = query(f"from {view} where run_id like 'book-%' order by all")
        (example / f"next_{view}.csv").write_text(rows)
    return {view: {"columns": tables[view][0].split(","), "rows": counts[view]} for view in tables}


if __name__ == "__main__":
    from trimtab.data_contracts.config import Config

    (folder := Path(sys.argv[1])).mkdir()
    objects = public_objects()
    release = {
        "names": {name: describe(thing, objects.values()) for name, thing in objects.items()},
        "flags": {command: flags(*command.split()) for command in ("", *COMMANDS.split())},
        "keys": dict(config_keys(Config)),
        "views": write_example(folder),
    }
    sections = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        + "\n }"
        for section, rows in release.items()
    )
    (HERE / "release.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    shutil.rmtree(folder)
