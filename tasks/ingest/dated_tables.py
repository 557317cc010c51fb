"""Tables with a row for each date or scenario: forecasts, membership and scenario files."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data_contracts.config.data import DataConfig
from ...engine.estimation.scenarios import PROBABILITY, UTILITY_COLUMNS
from . import vocabulary
from .arrow import compute
from .files.content import stem
from .files.dated import find_dated
from .files.grid import Grid
from .files.labelled import find_labelled, open_labelled
from .files.opening import open_file
from .files.table import Table
from .joining import Policy, Universe
from .market.reading import read_panel
from .origin import Origin, listing
from .tables import with_notes
from .values.dates import are_dates, read_dates
from .values.labels import distinct_cells, read_labels, trusted
from .values.numbers import PERCENT, PLAIN, Unit, holds_numbers, read_numbers

_LEAVES = re.compile(r"out|exit\w*|(?:remov|delet|dropp?)(?:e|ed|al|ion)?|excluded?|inactive")
_SCENARIO_EXTRAS = {
    PROBABILITY: vocabulary.PROBABILITY,
    **{name: (vocabulary.fold(name),) for name in UTILITY_COLUMNS},
}


def read_dated_table(
    path: Path,
    assets: Iterable[str],
    config: DataConfig | None = None,
    *,
    missing: Policy = "refuse",
    extra: Policy = "refuse",
) -> pd.DataFrame:
    """Rising dates by `assets`, from a wide or long file. NaN where it gives no number."""
    source, _ = open_file(path, Origin.of_table(path, config))
    return _dated(source, stem(path), Universe(assets, config), missing, extra)


def _dated(
    source: Grid | Table, name: str, universe: Universe, missing: Policy, extra: Policy
) -> pd.DataFrame:
    panel = read_panel(source, "values", name, universe.aliases)
    panel.refuse_conflicts(source.origin)
    notes = panel.notes + universe.check(panel.assets, source.origin.name, missing, extra)
    return with_notes(panel.frame().reindex(columns=universe.assets), notes)


def read_membership(
    path: Path, assets: Iterable[str], config: DataConfig | None = None
) -> pd.DataFrame:
    """Booleans, rising dates by `assets`. Each row holds until the next.

    The file has a column of 1 and 0 for each asset, or lists the members on each date, or gives
    each asset's start and last date. Members without market data are noted and left out.
    """
    source, _ = open_file(path, Origin.of_table(path, config))
    universe = Universe(assets, config)
    names = vocabulary.ASSET + vocabulary.START + vocabulary.END + vocabulary.DATE
    labelled = find_labelled(source, names, universe.spellings)
    start = labelled.find(vocabulary.START)
    if start is not None and labelled.find_all(vocabulary.ASSET):
        return _spells(labelled, start, universe)
    flags = _dated(_with_flags(*find_dated(source)), stem(path), universe, "allow", "unrelated")
    if (flags.to_numpy() < 0).any():
        raise source.origin.error("membership must be 1 or 0, and it has negative numbers.")
    return with_notes(flags > 0, flags.attrs["notes"])


def _with_flags(table: Table, date: int) -> Table:
    """The table with 1 and 0 for words such as TRUE, and with 1 beside a bare list of members."""
    symbols = table.find_all(vocabulary.ASSET)
    columns = list(table.columns)
    for index, column in enumerate(columns):
        if index not in (date, *symbols) and pa.types.is_string(column.type):
            words = compute.utf8_lower(compute.utf8_trim_whitespace(column))
            for digit, spellings in (("1", vocabulary.YES), ("0", vocabulary.NO)):
                column = compute.if_else(
                    compute.is_in(words, pa.array([*spellings])), digit, column
                )
            columns[index] = column
    others = (c for i, c in enumerate(columns) if table.names[i] and i not in (date, *symbols))
    if not symbols or any(map(holds_numbers, others)):
        return replace(table, columns=columns)
    _refuse_leavers(table, (date, *symbols))
    ones = pa.chunked_array([np.ones(len(table.lines))])
    return replace(table, names=(*table.names, "member"), columns=[*columns, ones])


def _refuse_leavers(table: Table, used: Collection[int | None]) -> None:
    """Each row is taken for a member, so no other column may say that it has left."""
    for column in (column for column in range(len(table.names)) if column not in used):
        if words := sorted(filter(_LEAVES.fullmatch, table.few_words(column))):
            raise table.origin.error(
                f"{words[0]!r} under {table.title(column)} could mark an asset that leaves. List "
                "all the members on each date, or give the columns asset, start and end."
            )


def _spells(table: Table, start: int, universe: Universe) -> pd.DataFrame:
    labels = universe.resolve(read_labels(table, universe.symbol_column(table)))
    notes = table.notes + universe.check(labels, table.origin.name, "allow", "unrelated")
    first = read_dates(table, start).by_row()
    end = table.find(vocabulary.END)
    out = np.full_like(first, np.datetime64("NaT", "D"))
    if end is None:
        _refuse_unnamed_end(table, start, first)
    else:
        out = read_dates(table, end, allow_blank=True).by_row() + np.timedelta64(1, "D")
    if (backwards := out <= first).any():
        line = int(table.lines[backwards.argmax()])
        raise table.origin.error("the end is before the start. Correct it.", line=line)
    days = np.unique(np.concatenate([first, out[~np.isnat(out)]]))
    member = np.zeros((len(days), len(universe.assets)), bool)
    columns = pd.Index(universe.assets).get_indexer(pd.Index(labels))
    for row in np.flatnonzero(columns >= 0):
        member[(days >= first[row]) & ~(days >= out[row]), columns[row]] = True
    index = pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")
    return with_notes(pd.DataFrame(member, index, pd.Index(universe.assets, name="asset")), notes)


def _refuse_unnamed_end(table: Table, start: int, first: np.ndarray) -> None:
    _refuse_leavers(table, table.find_all(vocabulary.ASSET))
    for column in range(len(table.names)):
        cells = distinct_cells(table.columns[column])[0]
        # One date on every row is the list's own.
        if column != start and len(cells) > 1 and are_dates(cells):
            last = read_dates(table, column, allow_blank=True).by_row()
            if (last > first).any() and not (last < first).any():
                problem = f"{table.title(column)} could be when each asset left."
                raise table.origin.error(f"{problem} Name it end, or remove it.")


def read_scenarios(
    path: Path, assets: Iterable[str], config: DataConfig | None = None
) -> pd.DataFrame:
    """Simple returns, scenarios by `assets`, then any columns of probability and utility.

    Whether the probabilities add to one is for the estimates gate to judge.
    """
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    table = open_labelled(path, origin, (*universe.spellings, *vocabulary.PROBABILITY))
    labels = universe.resolve(table.names)
    captions = table.find_all(vocabulary.SCENARIO + vocabulary.DATE + vocabulary.ASSET)
    extras = {
        name: column
        for name, spellings in _SCENARIO_EXTRAS.items()
        for column in reversed(table.find_all(spellings))
        if labels[column] not in universe.known
    }
    reserved = {*captions, *extras.values()}
    columns = [
        column
        for column, label in enumerate(labels)
        if label in universe.known
        or (label and column not in reserved and holds_numbers(table.columns[column]))
    ]
    named = pd.Index(trusted(table, [labels[column] for column in columns]))
    if named.has_duplicates:
        twice = listing(map(repr, named[named.duplicated()]))
        raise origin.error(f"more than one column is given for {twice}. Keep one.")
    notes = table.notes + universe.check(list(named), origin.name, "refuse", "allow")
    used = [columns[place] for place in named.get_indexer(pd.Index(universe.assets))]
    unit = PERCENT if origin.format.percent else PLAIN
    returns = _complete(table, used, unit)
    frame = pd.DataFrame(returns, columns=pd.Index(universe.assets, name="asset"), copy=False)
    for name, column in extras.items():
        # A reference is a return, and so is in the unit of the others.
        own = PERCENT if "%" in table.names[column] else unit if name == "reference" else PLAIN
        frame[name] = _complete(table, [column], own)[:, 0]
    return with_notes(frame, notes)


def _complete(table: Table, columns: list[int], unit: Unit) -> np.ndarray:
    values = read_numbers(table, columns, unit)
    for row, place in np.argwhere(np.isnan(values))[:1]:
        problem = f"there is no value under {table.names[columns[place]]!r}. Fill it in."
        raise table.origin.error(problem, line=int(table.lines[row]))
    return values
