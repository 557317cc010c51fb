"""Two ways to run a book's day: through its steps in memory, and through the command."""

import json
import os
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pandas as pd

from tests.support.lean import lean_runs, without_the_library
from tests.support.project import trimtab
from trimtab.data_contracts.config.loading import parse_config
from trimtab.data_contracts.suites import ContractError
from trimtab.data_contracts.suites.pretrade import Export
from trimtab.engine import InfeasibleError
from trimtab.engine.portfolio import Book
from trimtab.tasks import validate
from trimtab.tasks._results import changed
from trimtab.tasks.estimate import estimate_market
from trimtab.tasks.ingest.step import ingest_market
from trimtab.tasks.optimize.book.export import RealAccount
from trimtab.tasks.optimize.book.loading import portfolio_from
from trimtab.tasks.optimize.step import optimize_portfolio
from trimtab.tasks.optimize.strategy.loading import load_strategy
from trimtab.tasks.store import Store
from trimtab.tasks.validate import validate_estimates, validate_market, validate_orders


@dataclass(frozen=True)
class Day:
    """A run's tables and book, or else the contracts that refused it."""

    tables: dict | None = None
    book: dict | None = None
    refused: str = ""


def _pretrade_alone():
    """The gates on estimates and weights take half of a life, and could only hide a fault."""
    return mock.patch.multiple(
        validate, _judge_decisions=lambda *_: {}, judge_estimates=lambda *_: None
    )


@cache
def market_on(world, row):
    with tempfile.TemporaryDirectory() as folder:
        config = parse_config({"data": world.write(Path(folder), row)}, folder)
        return validate_market(ingest_market(config, world.dates[row].date()))


class InMemory:
    def __init__(self, world, settings, folder, random):
        self.world, self.settings, self.folder, self.runs = world, settings, folder, []
        self.gates = nullcontext if random.spawn(1)[0].random() < 0.25 else _pretrade_alone
        (folder / "lots.csv").touch()
        self.config = parse_config(settings, folder)

    def run(self, row, export=None, deposit=0.0, if_due=False, redo=False):
        _write_lots(self.folder, self.settings, export)
        earlier = self.runs[:-1] if redo else self.runs
        head, base = (runs[-1] if runs else None for runs in (self.runs, earlier))
        try:
            with without_the_library(), self.gates():
                market = market_on(self.world, row)
                strategy = load_strategy(
                    changed(market, trail=changed(market.trail, config=self.config))
                )
                portfolio = portfolio_from(strategy, head, base, _real(export), deposit, if_due)
                estimates = validate_estimates(estimate_market(strategy, portfolio.dates))
                approved = validate_orders(optimize_portfolio(portfolio, estimates))
        except (ContractError, InfeasibleError) as error:
            return Day(refused=str(error))
        run = SimpleNamespace(
            run_id=approved.run_id,
            as_of=approved.trail.as_of,
            is_on_paper=export is None,
            details=json.loads(json.dumps(approved.trail.details)),
            record={"inputs": {}, "config": {"portfolio": dict(self.config.portfolio)}},
            read_file=approved.files.__getitem__,
        )
        self.runs = [*earlier, run]
        return Day(approved.tables, json.loads(approved.files["book.json"]))


def _real(export):
    if export is None:
        return None
    stated = Export("held.csv", export.prices, None, export.date)
    return RealAccount(Book(export.cash, export.shares), stated, (), {}, {})


class ByCommand:
    """It is killed now and then, as it is about to rename a file, and is then run again."""

    def __init__(self, world, settings, folder, random):
        self.world, self.settings, self.folder, self.random = world, settings, folder, random

    def run(self, row, export=None, deposit=0.0, if_due=False, redo=False):
        config, store = self.folder / "trimtab.toml", Store(self.folder / "store")
        config.write_text(_toml(self.settings | {"data": self.world.write(self.folder, row)}))
        if export is not None:
            _write_export(self.folder / "held.csv", export)
        _write_lots(self.folder, self.settings, export)
        arguments = ["rebalance", config, "--direct", "--as-of", self.world.dates[row].date()]
        arguments += [f"--deposit={deposit}", *["--if-due"] * if_due, *["--redo"] * redo]
        with lean_runs():
            if self.random.random() < 0.3:
                with _killed_at(self.random.integers(3)):
                    trimtab(*arguments)
            ended = trimtab(*arguments)
        if ended.code:
            assert ended.code in (3, 4), ended.err
            return Day(refused=ended.err)
        head = store.book_head("main")
        views = ("orders", "trades", "ledger", "gains", "tax_lots", "lot_sales")
        tables = {view: head.table(view) for view in views}
        return Day(tables, json.loads(head.read_file("book.json")))


def _killed_at(step):
    rename, steps = os.replace, iter(range(100))

    def fatal(*paths):
        if next(steps) == step:
            raise KeyboardInterrupt
        rename(*paths)

    return mock.patch.object(os, "replace", fatal)


def _write_export(path, export):
    table = pd.DataFrame({"quantity": export.shares | {"Cash": export.cash}}).rename_axis("symbol")
    if export.prices:
        table["price"] = pd.Series(export.prices | {"Cash": 1.0})
    if export.date:
        table["date"] = export.date
    table.to_csv(path)


def _write_lots(folder, settings, export):
    if "lots" in settings.get("tax", {}):
        table = pd.DataFrame(export.lots, columns=["symbol", "acquired", "quantity", "basis"])
        table.to_csv(folder / "lots.csv", index=False)


def _toml(settings):
    def spelt(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {spelt(inner)}" for key, inner in value.items()) + "}"
        return f"[{', '.join(map(spelt, value))}]" if isinstance(value, list) else json.dumps(value)

    return "".join(f"{section} = {spelt(keys)}\n" for section, keys in settings.items())
