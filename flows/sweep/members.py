"""The members of a sweep, and the table that ranks them."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from math import prod
from typing import Any

import pandas as pd

from ...data_contracts.config import Config, ConfigError, with_settings
from ...data_contracts.schemas import METRICS
from ...tasks.optimize.tables import STRATEGY
from ...tasks.store import Run
from ...tasks.store.runs import package_versions

MAX_MEMBERS = 10_000
_MORE_IS_BETTER = ("sharpe", "growth")
_NO_BEARING_ON_RESULTS = {"store", "book", "schedule", "sweep", "frontier", "notify"}


@dataclass(frozen=True)
class Member:
    """One account, or one point of the grid, with the dotted keys that it sets."""

    name: str
    settings: Mapping[str, Any]

    def config(self, base: Config) -> Config:
        return with_settings(base, self.settings)


def list_members(config: Config) -> list[Member]:
    grid, accounts = config.sweep.grid, config.sweep.accounts
    if not grid and not accounts:
        raise ConfigError(
            f"{config.file.name} has nothing to sweep. Add [sweep.accounts.NAME] tables, or a grid:"
            '\n  [sweep.grid]\n  "objective.risk_aversion" = [2, 5, 10]'
        )
    count = prod(map(len, grid.values())) * max(len(accounts), 1)
    if count > MAX_MEMBERS:
        raise ConfigError(f"The sweep has {count:,} members; the limit is {MAX_MEMBERS:,}.")
    members = {}
    for account, values in product(accounts or [""], product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        name = " ".join([account, *(f"{_short(key, grid)}={point[key]}" for key in point)]).strip()
        own = {"book.name": account, **accounts[account]} if account else {}
        members[name] = Member(name, own | point)
    if config.sweep.run == "rebalance":
        _require_own_books(config, list(members.values()))
    return list(members.values())


def member_run_id(config: Config, inputs: Mapping[str, str], last_date: date) -> str:
    """A name made of all that decides a backtest, by which an interrupted sweep finds it again."""
    settings = config.model_dump_json(exclude=_NO_BEARING_ON_RESULTS)
    identity = json.dumps(
        [settings, dict(inputs), str(last_date), package_versions()], sort_keys=True
    )
    return f"member-{hashlib.sha256(identity.encode()).hexdigest()[:20]}"


def rank_members(
    config: Config, members: Sequence[Member], ends: Mapping[str, Run | Exception]
) -> pd.DataFrame:
    """The view `members`: best first, and those that failed last, with no rank."""
    rows = [_row(member, ends[member.name]) for member in members]
    columns = ["member", "member_run_id", "status", *METRICS, "settings", "message"]
    table = pd.DataFrame(rows).reindex(columns=columns)
    by = ranked_by(config)
    table = table.sort_values(
        ["status", by], ascending=[True, by not in _MORE_IS_BETTER], kind="stable"
    )
    ranks = pd.Series(range(1, len(table) + 1), table.index, dtype="Int64")
    return table.assign(rank=ranks.where(table["status"] == "completed"))


def ranked_by(config: Config) -> str:
    """One rebalance has no growth or risk to compare, only its trading."""
    by = config.sweep.rank_by
    return by if config.sweep.run == "backtest" or by == "costs" else "turnover"


def _row(member: Member, end: Run | Exception) -> dict[str, Any]:
    row = {"member": member.name, "settings": json.dumps(dict(member.settings), default=str)}
    if isinstance(end, Exception):
        return row | {"status": "failed", "message": str(end) or type(end).__name__}
    measures = _trading(end) if end.kind == "rebalance" else _performance(end)
    return row | measures | {"status": "completed", "message": "", "member_run_id": end.run_id}


def _performance(run: Run) -> dict[str, Any]:
    row = run.table("metrics").set_index("portfolio").loc[STRATEGY]
    return {name: row[name] for name in METRICS}


def _trading(run: Run) -> dict[str, float]:
    orders, value = run.table("orders"), run.table("ledger")["value"].iloc[-1]
    return {
        "turnover": orders["value"].abs().sum() / 2 / value,
        "costs": orders["estimated_cost"].sum(),
        "final_value": value,
    }


def _short(key: str, grid: Mapping[str, Any]) -> str:
    """A key without its section, unless another key of the grid ends alike."""
    last = key.rpartition(".")[2]
    return last if sum(other.rpartition(".")[2] == last for other in grid) == 1 else key


def _require_own_books(config: Config, members: Sequence[Member]) -> None:
    books = [str(member.settings["book.name"]).casefold() for member in members]
    if shared := sorted({book for book in books if books.count(book) > 1}):
        raise ConfigError(f"Several accounts use the book {shared[0]!r}. Give each its own.")
    given = (member.settings.get("book.positions", config.book.positions) for member in members)
    files = [(config.file.parent / str(path)).resolve() for path in given if path]
    if shared := sorted({file for file in files if files.count(file) > 1}):
        raise ConfigError(
            f"Several accounts follow {shared[0]}, so its orders would be issued more than once. "
            "Give each its own book.positions."
        )
