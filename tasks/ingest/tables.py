"""Tables of costs, limits, groups, loadings and the like. Each frame has `attrs["notes"]`."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from . import vocabulary
from .files.labelled import open_labelled
from .files.table import Table
from .joining import Policy, Universe
from .origin import Origin, listing, quoted
from .unread import refuse_unread
from .values.labels import read_labels, trusted
from .values.numbers import BASIS_POINTS, PERCENT, holds_numbers, read_numbers, unit_of


def read_table(
    path: Path,
    config: DataConfig | None = None,
    *,
    numbers: Sequence[str] | None = (),
    text: Sequence[str] = (),
    optional: Collection[str] = (),
) -> pd.DataFrame:
    """The named columns of a file, found whatever their case, spaces and order.

    Args:
        numbers: Columns of numbers, or None for all of them under their own names. "5%" is 0.05,
            and in a column whose name ends in `bps` it is 500.
        optional: Those that may be absent from the file, and so from the frame, or have blanks.
    """
    table = open_labelled(path, Origin.of_table(path, config), (*(numbers or ()), *text))
    frame = _columns(table, numbers, text, optional)
    _refuse_blanks(table, frame, optional, np.ones(len(frame), bool))
    return with_notes(frame, table.notes)


def read_asset_table(
    path: Path,
    assets: Iterable[str],
    config: DataConfig | None = None,
    *,
    numbers: Sequence[str] | None = (),
    text: Sequence[str] = (),
    optional: Collection[str] = (),
    missing: Policy = "refuse",
    extra: Policy = "refuse",
    repeats: bool = False,
) -> pd.DataFrame:
    """As `read_table`, joined by label: one row for each of `assets`, in their order.

    Args:
        missing: Whether an asset may have no row. It then has NaN.
        extra: Whether a row may be for no asset. It is then left out, with a note.
        repeats: Keep the file's rows, any number for an asset, in the file's order.
    """
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    wanted = (*(numbers or ()), *text)
    table = open_labelled(path, origin, (*vocabulary.ASSET, *wanted), universe.spellings)
    symbols = universe.symbol_column(table, besides=table.find_all(wanted))
    labels = universe.resolve(read_labels(table, symbols))
    frame = _columns(table, numbers, text, optional, symbols)
    frame.index = pd.Index(labels, dtype="str", name="asset")
    notes = table.notes + universe.check(labels, origin.name, missing, extra)
    if numbers is not None:
        notes += table.roles({}, [symbols, *table.find_all(wanted)])
    if numbers == () and not text:
        _refuse_flags(table, symbols)
        _refuse_entries_above(table, symbols, labels, universe)
    if numbers is not None:
        refuse_unread(table, symbols, table.find_all(wanted), labels, universe)
    used = frame.index.isin(universe.assets)
    _refuse_blanks(table, frame, optional, used)
    for name in (name for name in text if name in frame):
        _refuse_two_spellings(table, name, frame[name].where(used))
    if not repeats:
        _refuse_repeats(table, frame.index, used)
    frame = frame.loc[used]
    return with_notes(frame if repeats else frame.reindex(universe.assets), notes)


def with_notes(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    frame.attrs["notes"] = tuple(notes)
    return frame


def _columns(
    table: Table,
    numbers: Sequence[str] | None,
    text: Sequence[str],
    optional: Collection[str],
    symbols: int | None = None,
) -> pd.DataFrame:
    def locate(names: Iterable[str]) -> dict[str, int]:
        found = {
            name: table.find([name]) if name in optional else table.require(name) for name in names
        }
        return {name: column for name, column in found.items() if column is not None}

    words = locate(text)
    figures = locate(
        _numeric_names(table, {symbols, *words.values()}) if numbers is None else numbers
    )
    if (text or numbers != ()) and not words and not figures:
        wanted = listing(map(repr, (*(numbers or ()), *text))) or "numbers"
        raise table.origin.error(f"it has no column of {wanted}. {table.describe_columns()}")
    data: dict[str, object] = {
        name: pd.array([label or None for label in read_labels(table, column)], "str")
        for name, column in words.items()
    }
    units = {
        name: BASIS_POINTS if name.lower().endswith("bps") else unit_of(table, column)
        for name, column in figures.items()
    }
    for unit in set(units.values()):
        names = [name for name in figures if units[name] == unit]
        data |= zip(names, read_numbers(table, [figures[n] for n in names], unit).T, strict=True)
    # This format alone does not let the reader see that a cell of 0.25 shows as 25%.
    for name in figures if table.origin.name.lower().endswith(".xls") else ():
        if units[name] == PERCENT and 0 < np.nanmax(np.asarray(data[name]), initial=0) <= 0.01:
            problem = f"{table.title(figures[name])} could hold fractions or percentages."
            raise table.origin.error(f"{problem} Save the file as xlsx or CSV.")
    return pd.DataFrame({name: data[name] for name in (*words, *figures)}, range(len(table.lines)))


def _numeric_names(table: Table, besides: Collection[int | None]) -> list[str]:
    columns = (index for index, name in enumerate(table.names) if name and index not in besides)
    return trusted(table, [table.names[c] for c in columns if holds_numbers(table.columns[c])])


def _refuse_blanks(
    table: Table, frame: pd.DataFrame, optional: Collection[str], used: np.ndarray
) -> None:
    for name in frame.columns:
        blank = frame[name].isna().to_numpy() & used
        if name not in optional and blank.any():
            line = int(table.lines[blank.argmax()])
            raise table.origin.error(f"there is no value under {name!r}. Fill it in.", line=line)
        if name in optional and blank.any() and frame[name].dtype == float:
            _refuse_errors(table, name, blank)


def _refuse_errors(table: Table, name: str, blank: np.ndarray) -> None:
    """A blank means no limit or cost of its own. A formula that failed was meant to give one."""
    cells = table.columns[table.require(name)].to_pylist()
    for row in np.flatnonzero(blank).tolist():
        cell = str(cells[row]).strip()
        if cell.startswith("#") and cell not in table.origin.format.missing:
            raise table.origin.error(
                f"under {name!r} is an error, or a formula that was never computed. Give a number, "
                "or leave it blank.",
                line=int(table.lines[row]),
            )


def _refuse_two_spellings(table: Table, name: str, labels: pd.Series) -> None:
    """A limit on `Tech` would miss `tech`. Pence and pounds do differ by case alone."""
    seen: dict[str, str] = {}
    for label in labels.dropna().unique() if name not in vocabulary.CURRENCY else ():
        if (first := seen.setdefault("".join(label.casefold().split()), label)) != label:
            raise table.origin.error(
                f"{quoted(label)} and {quoted(first)} under {name!r} differ only in case or "
                "spacing. Spell them alike, or give each group a name of its own.",
                line=int(table.lines[labels.isin([label]).argmax()]),
            )


def _refuse_flags(table: Table, symbols: int) -> None:
    """Every row of a list counts, so no column beside it may say that some do not."""
    for column in range(len(table.names)):
        words = table.few_words(column)
        if column != symbols and words & vocabulary.NO and words <= vocabulary.YES | vocabulary.NO:
            raise table.origin.error(
                f"{table.title(column)} could say which assets are on the list. Keep only the rows "
                "of those that are, and remove that column."
            )


def _refuse_entries_above(
    table: Table, symbols: int, labels: list[str], universe: Universe
) -> None:
    """Sorting a list can put its header among the symbols."""
    unlisted = universe.known.difference(labels)
    for line, cells in table.titles if table.origin.format.table is None else ():
        if universe.resolve(cells)[symbols] in unlisted:
            problem = f"{quoted(cells[symbols])} is above the header. Move it below, or remove it."
            raise table.origin.error(problem, line=line, setting="table = 1, to leave it out,")


def _refuse_repeats(table: Table, labels: pd.Index, used: np.ndarray) -> None:
    repeated = labels[labels.duplicated() & used].unique()
    places = (
        f"{label!r} (lines {listing(map(str, table.lines[labels == label]))})"
        for label in repeated[:8]
    )
    if len(repeated):
        raise table.origin.error(f"more than one row is given for {listing(places)}. Keep one.")
