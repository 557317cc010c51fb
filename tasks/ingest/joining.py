"""Joining a table's labels to the assets of the market data."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Literal

from ...data_contracts.config.data import DataConfig
from ...engine.errors import ShapeError
from . import vocabulary
from .files.table import Table
from .origin import listing
from .values.labels import aliased, clean_label, describe_unknown, distinct_cells, misspelt
from .values.numbers import holds_numbers

Policy = Literal["refuse", "allow", "unrelated"]
"""The last allows a label that is no asset, unless it may be one in another spelling."""


class Universe:
    """The assets, with the aliases that other files use, the symbols left out, and the base."""

    def __init__(
        self,
        assets: Iterable[str],
        config: DataConfig | None,
        prices: Mapping[str, float] | None = None,
    ) -> None:
        """`prices` are those of one share, by which a file's amounts can be judged."""
        self.assets, self.prices = list(assets), prices or {}
        self.known = set(self.assets)
        self.aliases = {} if config is None else config.aliases
        self.excluded = set(self.resolve(() if config is None else config.exclude))
        self.narrowed = config is not None and config.assets is not None
        self.base_currency = None if config is None else config.base_currency

    @property
    def spellings(self) -> set[str]:
        return self.known | self.aliases.keys()

    @cached_property
    def listings(self) -> dict[str, str]:
        """Each asset by its ticker without the exchange, as `CASH` is to `CASH.TO`."""
        return {re.split("[. :]", asset)[0]: asset for asset in self.assets}

    def is_told_of(self, label: str) -> bool:
        return label in self.aliases or label in self.excluded

    def resolve(self, labels: Iterable[str]) -> list[str]:
        return aliased(labels, self.aliases)

    def unknown(self, labels: Iterable[str]) -> list[str]:
        accounted = self.known | self.excluded
        return [label for label in dict.fromkeys(labels) if label not in accounted]

    def check(
        self, labels: Sequence[str], source: str, missing: Policy, extra: Policy
    ) -> tuple[str, ...]:
        """Refuse, or else note, the assets that `labels` lack and the labels that are no asset."""
        present = set(labels)
        absent = [asset for asset in self.assets if asset not in present]
        unknown = self.unknown(labels)
        notes, refused = [], False
        if unknown:
            refused = extra == "refuse" and not self.narrowed
            described = describe_unknown(unknown, absent, typos=refused)
            notes.append(f"{source}: no market data for {described}")
        if absent:
            notes.append(f"{source}: nothing is given for {listing(map(repr, absent))}.")
            refused |= missing == "refuse" or len(absent) == len(self.assets)
        if refused:
            remedy = "Correct the table, or list the symbols to leave out in data.exclude."
            raise ShapeError("\n".join((*notes, remedy)))
        if extra != "allow":
            self.refuse_misspelt(labels, source)
        return tuple(notes)

    def refuse_misspelt(self, labels: Sequence[str], source: str) -> None:
        """A row for no asset may be left out, but not if an asset lacks it for its spelling."""
        if unknown := self.unknown(labels):
            absent = sorted(self.known.difference(labels))
            if twins := misspelt(unknown, absent):
                raise ShapeError(
                    f"{source}: no market data for {describe_unknown(twins, absent)} If it is "
                    "another security, list it in data.exclude."
                )

    def symbol_column(self, table: Table, besides: Iterable[int | None] = ()) -> int:
        """The column that names most assets. Among equals, the one with the usual name."""
        if table.origin.format.asset_column is not None:
            return table.require(table.origin.format.asset_column)
        named = table.find_all(vocabulary.ASSET)
        spellings, taken = self.spellings, set(besides)

        @cache
        def matches(column: int) -> int:
            cells = distinct_cells(table.columns[column])[0]
            return len(spellings.intersection(map(clean_label, cells)))

        last = len(table.names) - 1
        others = [c for c in (*range(min(last, 20)), last) if c not in taken]
        best = max((c for c in named if c not in taken), key=matches, default=None)
        if not named:
            best = max(others, key=matches, default=None)
        elif best is not None and not matches(best):
            # A column named Name may stand beside tickers under an unknown header.
            best = max(
                [best, *(c for c in others if not holds_numbers(table.columns[c]))], key=matches
            )
        if best is None or not (named or matches(best) or best == 0):
            problem = f"no column of symbols was found. {table.describe_columns()}"
            raise table.origin.error(problem, setting='asset_column = "NAME"')
        if table.names[best] in spellings and best not in named:
            raise table.origin.error("it has no header. Add a first line that names the columns.")
        return best


def match_assets(
    labels: Iterable[str], assets: Iterable[str], config: DataConfig | None, where: str
) -> list[str]:
    """The assets that `labels`, from the config key `where`, stand for. Refuses the unknown."""
    universe = Universe(assets, config)
    resolved = universe.resolve(labels)
    if unknown := [label for label in dict.fromkeys(resolved) if label not in universe.known]:
        described = describe_unknown(unknown, universe.assets)
        raise ShapeError(f"{where}: no market data for {described}")
    return resolved
