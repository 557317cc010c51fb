"""The members of a sweep: accounts from the config, a table or an export, and a grid's points."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ...data_contracts.config import Config, ConfigError, with_settings
from ...data_contracts.config.operations import dotted_account, is_book_name
from ...engine.model.inputs import listing
from ...tasks.optimize.book.account_table import MODEL, read_account_table
from ...tasks.store.runs import package_versions

MAX_MEMBERS = 10_000
_RESTRICTIONS = (
    *(f"constraints.do_not_{deed}" for deed in ("trade", "buy", "sell", "hold")),
    *(f"constraints.{name}" for name in ("groups", "group_table", "exposures", "table")),
    "constraints.membership",
    "tax.identical",
    "tax.related",
)
_NO_BEARING_ON_RESULTS = {"store", "book", "orders", "schedule", "sweep", "frontier", "notify"}


@dataclass(frozen=True)
class Member:
    """One account, or one point of the grid, with the dotted keys that it sets.

    Attributes:
        problem: Why it cannot run, if that is plain from the list of accounts.
        account: Empty for a point of a grid without accounts.
        notes: What its keys do that the user may not expect.
        names_its_book: Its `book.name` is stated, and not made from its name.
        is_exported: Its positions are to come from `sweep.positions`.
    """

    name: str
    settings: Mapping[str, Any]
    problem: str = ""
    account: str = ""
    notes: tuple[str, ...] = ()
    names_its_book: bool = False
    is_exported: bool = False

    def config(self, base: Config) -> Config:
        """The config that it would have alone. The other members are no part of that."""
        if self.problem:
            raise ConfigError(self.problem)
        return with_settings(base, {"sweep": {"run": base.sweep.run}, **self.settings})


def list_members(config: Config) -> list[Member]:
    """Those that the config and its table name. An export may add others."""
    grid, accounts = config.sweep.grid, _accounts(config)
    if not (grid or accounts or config.sweep.positions):
        raise ConfigError(
            f"{config.file.name} has nothing to sweep. Name accounts with sweep.table, "
            "sweep.positions or [sweep.accounts.NAME] tables, or add a grid:"
            '\n  [sweep.grid]\n  "objective.risk_aversion" = [2, 5, 10]'
        )
    _require_few(prod(map(len, grid.values())) * max(len(accounts), 1))
    if not grid:
        return accounts
    members = {}
    for account, values in product(accounts or [Member("", {})], product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        words = (account.name, *(f"{_short(key, grid)}={point[key]}" for key in point))
        name = " ".join(words).strip()
        members[name] = replace(account, name=name, settings={**account.settings, **point})
    return list(members.values())


def joined_to_export(
    config: Config, listed: Sequence[Member], exported: Collection[str]
) -> list[Member]:
    """The accounts of `sweep.positions`. One that only a list or only the export has fails."""
    path, table = config.sweep.positions, config.sweep.table
    assert path is not None
    members = {}
    for member in listed:
        has_own, problem = "book.positions" in member.settings, member.problem
        if has_own and member.name in exported:
            problem = f"It is in {path.name}, and sets book.positions too. Leave that out."
        elif not has_own and member.name not in exported:
            problem = (
                f"It is not in {path.name}. Export it too, give it its own book.positions, or "
                "take it off the list of accounts."
            )
        settings = {"book.positions": str(path), **member.settings}
        members[member.name] = replace(
            member, settings=settings, problem=problem, is_exported=not has_own
        )
    for name in (name for name in exported if name not in members):
        member = replace(_account(config, name, {"book.positions": str(path)}), is_exported=True)
        if table:
            problem = (
                f"It is in {path.name}, and {table.name} has no row for it. Add one, or list the "
                f'accounts to read as account = [...] under [data.files."{path.name}"].'
            )
            member = replace(member, problem=problem)
        members[name] = member
    _require_few(len(members))
    return list(members.values())


def book_of(account: str) -> str:
    """A name that no folder can have gets a checksum, so it never depends on other accounts."""
    if is_book_name(account):
        return account
    readable = "-".join(re.findall("[A-Za-z0-9]+", account))[:40]
    return f"{readable}-{hashlib.sha256(account.encode()).hexdigest()[:12]}".lstrip("-")


def require_own_books(config: Config, members: Sequence[Member]) -> None:
    if config.orders.account:
        raise ConfigError(
            "orders.account would send every account's orders to one. Leave it out: an account's "
            "name is its number, unless it sets its own orders.account."
        )
    books = [str(member.settings["book.name"]).casefold() for member in members]
    if shared := _repeated(books):
        names = (m.name for m, book in zip(members, books, strict=True) if book == shared)
        raise ConfigError(
            f"Several accounts use the book {shared!r}: {listing(names)}. "
            "Give each its own book.name."
        )
    numbers = [str(member.settings.get("orders.account", member.name)) for member in members]
    if shared := _repeated(numbers):
        names = (m.name for m, number in zip(members, numbers, strict=True) if number == shared)
        raise ConfigError(
            f"The orders of {listing(names)} would all go to the broker's account {shared!r}. "
            "Give each its own orders.account."
        )
    export, apart = config.sweep.positions, (m for m in members if not m.is_exported)
    own = (member.settings.get("book.positions", config.book.positions) for member in apart)
    files = [(config.file.parent / str(path)).resolve() for path in (*own, export) if path]
    if shared := _repeated(files):
        raise ConfigError(
            f"Several accounts follow {shared}, so its orders would be issued more than once. Give "
            "each its own book.positions. If the file has an account column, name it only as "
            "sweep.positions."
        )


def member_run_id(config: Config, account: str, inputs: Mapping[str, str], last_date: date) -> str:
    """A name made of all that decides a backtest, by which an interrupted sweep finds it again."""
    settings = config.model_dump_json(exclude=_NO_BEARING_ON_RESULTS)
    owner = account if config.tax.lots else ""
    identity = json.dumps(
        [settings, owner, dict(inputs), str(last_date), package_versions()], sort_keys=True
    )
    return f"member-{hashlib.sha256(identity.encode()).hexdigest()[:20]}"


def _accounts(config: Config) -> list[Member]:
    sweep = config.sweep
    rows = read_account_table(sweep.table, config.data) if sweep.table else {}
    accounts = {name: dotted_account(row) for name, row in rows.items()}
    for name, keys in sweep.accounts.items():
        row = accounts.get(name, {})
        pairs = (sorted(pair, key=len) for pair in product(row, keys))
        twice = [short for short, long in pairs if f"{long}.".startswith(f"{short}.")]
        if sweep.table and twice:
            raise ConfigError(
                f"The account {name!r} has {twice[0]} both in {sweep.table.name} and under "
                "[sweep.accounts]. Keep one."
            )
        accounts[name] = row | keys
    return [_account(config, name, keys) for name, keys in accounts.items()]


def _account(config: Config, name: str, keys: Mapping[str, Any]) -> Member:
    """Its own keys come before its model's, and those before the config's."""
    models, own = config.sweep.models, dict(keys)
    model, problem = own.pop(MODEL, None), ""
    if model is not None and str(model) not in models:
        known = f"The models are {listing(models)}." if models else "Add it as [sweep.models.NAME]."
        problem = f"There is no model {model!r}. {known}"
    elif model is None and models and not _has_objective(config, own):
        problem = (
            "It has no model and no objective. Give it objective.kind, or a model: "
            f"{listing(models)}."
        )
    of_model = models.get(str(model), {})
    kept = {key: value for key, value in of_model.items() if key not in own}
    notes = tuple(_lifted_restrictions(config, of_model, own))
    settings = {"book.name": book_of(name), **kept, **own}
    return Member(name, settings, problem, name, notes, names_its_book="book.name" in own)


def _has_objective(config: Config, own: Collection[str]) -> bool:
    """Where the models choose the kind, keys that tune theirs must not leave it to the default."""
    stated = config.objective.model_fields_set | _objective_keys(own)
    of_models = _objective_keys(key for keys in config.sweep.models.values() for key in keys)
    return "kind" in stated if "kind" in of_models else bool(stated)


def _objective_keys(dotted: Iterable[str]) -> set[str]:
    return {key.split(".")[1] for key in dotted if key.startswith("objective.")}


def _lifted_restrictions(config: Config, *layers: Mapping[str, Any]) -> Iterator[str]:
    """A later list replaces an earlier one, which can free what the whole firm has barred."""
    for key in _RESTRICTIONS:
        if not (given := [keys[key] for keys in layers if key in keys]):
            continue
        section, name = key.split(".")
        *earlier, last = map(_entries, [getattr(getattr(config, section), name), *given])
        if lifted := sorted(set[str]().union(*earlier) - last):
            yield (
                f"The account's {key} replaces a list with {listing(lifted)}, which it is not "
                "held to. To keep that, repeat it in its list."
            )


def _entries(restriction: Any) -> set[str]:
    """In words that are the same for the config's values and for an account's, as written."""
    if not isinstance(restriction, list | tuple):
        return {Path(str(restriction)).name} if restriction else set()
    return set(map(_in_words, restriction))


def _in_words(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} {_in_words(value[key])}' for key in sorted(value))})"
    if isinstance(value, list | tuple):
        return " ".join(sorted(map(_in_words, value)))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _require_few(count: int) -> None:
    if count > MAX_MEMBERS:
        raise ConfigError(f"The sweep has {count:,} members; the limit is {MAX_MEMBERS:,}.")


def _repeated(values: Sequence[Any]) -> Any:
    return next((value for value, count in Counter(values).items() if count > 1), None)


def _short(key: str, grid: Mapping[str, Any]) -> str:
    """A key without its section, unless another key of the grid ends alike."""
    last = key.rpartition(".")[2]
    return last if sum(other.rpartition(".")[2] == last for other in grid) == 1 else key
