"""Targets and benchmarks: one set of weights, such as a fund's own list, or one for each date."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from . import vocabulary
from .files.content import stem
from .files.date_column import locate, typed_date_column
from .files.grid import Grid
from .files.labelled import find_labelled
from .files.opening import open_file
from .files.table import Table
from .joining import Policy, Universe
from .market.reading import read_panel
from .origin import Origin, listing, quoted, toml_text
from .positions.cash import CASH, names_cash
from .positions.signs import is_short, side_column
from .unread import refuse_unread
from .values.currencies import codes_in, currency_in, read_marks
from .values.dates import are_dates
from .values.labels import by_cell, distinct_cells, read_labels
from .values.number_forms import is_number
from .values.numbers import PERCENT, holds_numbers, read_numbers, unit_of
from .vocabulary import fold

_EXPECTED = vocabulary.ASSET + vocabulary.WEIGHT + vocabulary.MARKET_VALUE
# Weights that add up to about 100 are percentages. No portfolio has three times its value long.
_PERCENT_SUMS, _MOST_LEVERAGE = (90, 110), 3
_ROUNDED = 0.01
_WANTED = re.compile(
    r"target|tgt|model|desired|ideal|goal|propos|new|ziel|soll|cible", re.IGNORECASE
)
_NEWER = re.compile(
    r"(?<![a-z])(?:new|next|proposed|proposal|revised|updated|final)", re.IGNORECASE
)
_VERSION = re.compile(r"new|propos|revis|updat|adjust|\d{4}", re.IGNORECASE)
_OF_WEIGHTS = re.compile(r"^[\W\d_]*$|weight|target|alloc|mix|percent|pct", re.IGNORECASE)
_WANTED_WORD = re.compile(rf"\w*(?:{_WANTED.pattern})\w*", re.IGNORECASE)
_OF_SIZES = ("", *vocabulary.WEIGHT, *vocabulary.MARKET_VALUE)
# Shares of a whole that are known to be no targets.
_BESIDE = re.compile(
    r"current|actual|held|holding|\b(?:now|ist|old|min|max|cap)|today|prev|prior|last|bench|index|"
    r"market|notional|float|risk|contrib|lower|upper|limit|floor|\d{4}",
    re.IGNORECASE,
)
_BARE = re.compile(r"-?\d*[.,]?\d+")
_PRICE = re.compile(r"price|kurs|cours", re.IGNORECASE)


def read_weights(
    path: Path, assets: Iterable[str], config: DataConfig | None = None, *, extra: Policy = "refuse"
) -> pd.Series | pd.DataFrame:
    """Fractions by `assets`, or rising dates by `assets`, with 0 for an asset that has none.

    Cash and what is left out are not shared among the rest. `attrs["notes"]` says what was done.

    Args:
        extra: Whether a weight may be for no asset. It is then left out, with a note.
    """
    origin, universe = Origin.of_table(path, config), Universe(assets, config)
    source, _ = open_file(path, origin)
    table = _undated(source, universe)
    frame, notes = (
        _by_date(source, stem(path), universe) if table is None else _once(table, universe)
    )
    frame, said = _as_fractions(frame.fillna(0.0), origin)
    rest = [str(label) for label in frame if label not in universe.known and frame[label].any()]
    strangers = [label for label in rest if label != CASH and not names_cash(label)]
    given = [asset for asset in universe.assets if asset in frame]
    checked = universe.check([*given, *strangers], origin.name, "allow", extra)
    weights = frame.reindex(columns=pd.Index(universe.assets, name="asset"), fill_value=0.0)
    if rest:
        most = frame.loc[:, rest].sum(axis=1).abs().max()
        said += (f"{origin.name}: {most:.2%} is in no asset of the prices: {listing(rest)}.",)
    result = weights if table is None else weights.iloc[0].rename("weight")
    result.attrs["notes"] = (*notes, *said, *checked)
    return result


def _undated(source: Grid | Table, universe: Universe) -> Table | None:
    """The table with a row for each asset, unless the rows are for several dates."""
    if _has_dates_along_an_edge(source, universe.spellings):
        return None
    table = find_labelled(source, _EXPECTED, universe.spellings)
    symbols = universe.symbol_column(table)
    named = table.choose(table.origin.format.date_column, vocabulary.DATE)
    repeats = len(distinct_cells(table.columns[symbols])[0]) < len(table.lines)
    for column in range(len(table.names)):
        cells = distinct_cells(table.columns[column])[0]
        # A fund's list of bonds has dates too, but each asset once.
        if len(cells) > 1 and (column == named or (repeats and are_dates(cells))):
            _check_dated(table, symbols, column, universe)
            return None
    return table


def _check_dated(table: Table, symbols: int, date: int, universe: Universe) -> None:
    """Weights by date are read as they are written."""
    column = table.choose(table.origin.format.value_column, vocabulary.WEIGHT)
    if column is None:
        return
    weights = read_numbers(table, [column], unit_of(table, column))[:, 0]
    _refuse_doubts(table, column, weights, distinct_cells(table.columns[date])[1])
    _refuse_unread_weights(table, symbols, column, weights, is_named=True)
    labels = universe.resolve(read_labels(table, symbols))
    refuse_unread(table, symbols, [column], labels, universe, has_remarks=True)
    for row in np.flatnonzero(_shorts(table, symbols, column, weights)[0] & (weights > 0))[:1]:
        problem = "this weight is marked as short. Give it a minus."
        raise table.origin.error(problem, line=int(table.lines[row]))


def _shorts(
    table: Table, symbols: int, column: int, weights: np.ndarray
) -> tuple[np.ndarray, int | None]:
    """The rows that a column of sides marks as short, and that column."""
    others = [other for other in range(len(table.names)) if other not in (symbols, column)]
    side, faults = side_column(table, others, column), {}
    short = is_short(table, side, np.isfinite(weights), faults)
    for fault in faults.values():
        raise fault
    return short, side


def _has_dates_along_an_edge(source: Grid | Table, symbols: set[str]) -> bool:
    """Whether the assets run along the top and the dates down the side, or the other way."""
    if isinstance(source, Table):
        return not symbols.isdisjoint(source.names) and typed_date_column(source) is not None
    head = source.head()
    if (start := locate(head, source.origin)) is None:
        return are_dates(head[0][1:])
    above = [row for row in head[: start.row] if not symbols.isdisjoint(row)]
    return bool(above) and not any(map(is_number, set(above[0]) - symbols))


def _by_date(
    source: Grid | Table, name: str, universe: Universe
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    panel = read_panel(source, "values", name, universe.aliases)
    panel.refuse_conflicts(source.origin)
    for row, column in np.argwhere(np.isinf(panel.fields["values"]))[:1]:
        problem = f"the weight of {panel.assets[column]} on {panel.days[row]} is infinite."
        raise source.origin.error(f"{problem} Correct it.")
    if np.isnan(panel.fields["values"]).all():
        raise source.origin.error("it has dates and no weights. Fill them in.")
    if isinstance(source, Grid) and _has_dates_along_an_edge(source, universe.spellings):
        cells = {cell for column in source.columns for cell in distinct_cells(column)[0]}
        if any(cell.endswith("%") and is_number(cell) for cell in cells):
            values = panel.fields["values"]
            bare = [float(c.replace(",", ".")) for c in cells if _BARE.fullmatch(c)]
            days = np.repeat(np.arange(len(values)), values.shape[1])
            _refuse_two_units(values.ravel(), np.isin(values, bare).ravel(), days, source.origin)
    return panel.frame().dropna(how="all"), panel.notes


def _once(table: Table, universe: Universe) -> tuple[pd.DataFrame, tuple[str, ...]]:
    origin = table.origin
    named = table.choose(origin.format.value_column, vocabulary.WEIGHT)
    symbols = universe.symbol_column(table, besides=[named])
    column = _unnamed_weights(table, symbols) if named is None else named
    weights = read_numbers(table, [column], unit_of(table, column))[:, 0]
    _refuse_doubts(table, column, weights, np.zeros(len(weights), int))
    _refuse_unread_weights(table, symbols, column, weights, is_named=named is not None)
    short, side = _shorts(table, symbols, column, weights)
    weights = np.where(short, -np.abs(weights), weights)
    # A fund lists its cash and its futures with a dash for a ticker.
    labels = [CASH if label in ("-", "--") else label for label in read_labels(table, symbols)]
    labels = pd.Index(universe.resolve(labels))
    for row in np.flatnonzero(~np.isfinite(weights) & ~labels.isin(universe.excluded))[:1]:
        problem = f"{quoted(labels[row])} has no finite weight. Correct the line or remove it."
        raise origin.error(problem, line=int(table.lines[row]))
    for label in labels[labels.duplicated() & labels.isin(universe.known)][:1]:
        lines = listing(map(str, table.lines[labels == label]))
        raise origin.error(f"more than one row is given for {label!r} (lines {lines}). Keep one.")
    refuse_unread(table, symbols, [column], labels, universe, has_remarks=True)
    notes = table.notes + table.roles({"assets": symbols, "weights": column, "sides": side})
    is_money = named is None and column in table.find_all(vocabulary.MARKET_VALUE)
    if told := origin.format.value_column:
        is_money = fold(told).endswith(vocabulary.MARKET_VALUE)
    if is_money and np.nansum(weights) > _PERCENT_SUMS[1]:
        _refuse_several_currencies(table, column)
        _check_total(table, column)
        weights = weights / np.nansum(weights)
        notes += (f"{origin.name}: each weight is a share of the sum of the values.",)
    return pd.Series(weights, labels).groupby(level=0, sort=False).sum().to_frame().T, notes


def _refuse_doubts(table: Table, column: int, weights: np.ndarray, days: np.ndarray) -> None:
    origin = table.origin
    rivals = [c for c in table.find_all(vocabulary.WEIGHT) if holds_numbers(table.columns[c])]
    differ = any(
        not table.is_blank(c) and table.columns[c] != table.columns[column] for c in rivals
    )
    if origin.format.value_column is None and differ:
        raise origin.error(
            f"{listing(map(table.title, rivals))} could each be the weights.",
            setting='value_column = "NAME"',
        )
    if unit_of(table, column) != PERCENT and table.has_match(column, "%"):
        is_bare = by_cell(table, column, lambda cell: "%" not in cell).astype(bool)
        _refuse_two_units(weights, is_bare, days, origin, table.lines)
    # A spreadsheet shows 0.6 as 60%, and its header may say so.
    if unit_of(table, column) == PERCENT and abs(100 * np.nansum(weights) - 1) < 0.1:
        raise origin.error(
            f"{table.title(column)} is in percent, and adds up to {np.nansum(weights):.2%}. If "
            "it holds fractions, name it weight, and do not set percent."
        )


def _refuse_two_units(
    weights: np.ndarray,
    is_bare: np.ndarray,
    days: np.ndarray,
    origin: Origin,
    lines: np.ndarray | None = None,
) -> None:
    """Beside `99%`, a bare 1 may lack its sign. It is a fraction only if its day's sum agrees."""
    weights = np.nan_to_num(weights)
    as_written, as_percent = (
        np.abs(np.bincount(days, each) - 1)[days]
        for each in (weights, np.where(is_bare, weights / 100, weights))
    )
    is_mixed = np.bincount(days, ~is_bare & (weights != 0))[days] > 0
    misfits = (as_percent < as_written) | ((weights >= 1) & (as_written > _ROUNDED))
    is_odd = (weights > _MOST_LEVERAGE) | (is_bare & is_mixed & misfits & (weights != 0))
    for place in np.flatnonzero(is_odd)[:1]:
        raise origin.error(
            f"{weights[place]:g} has no %, and other weights have. Give each percentage one.",
            line=None if lines is None else int(lines[place]),
        )


def _refuse_unread_weights(
    table: Table, symbols: int, column: int, weights: np.ndarray, is_named: bool
) -> None:
    """A sheet often has what is held beside what is wanted, under a name of the user's own."""
    if table.origin.format.value_column is not None:
        return
    total, own = np.nansum(weights) or 1, table.names[column]
    for other, name in enumerate(table.names):
        # `Revised weight`, `Proposed` or `Target 2025` may stand beside `Target`.
        is_newer = _NEWER.search(name) and _OF_WEIGHTS.search(_NEWER.sub("", name))
        is_wanted = _WANTED.search(name) and not _WANTED.search(own)
        is_wanted = is_wanted or (is_newer and not _NEWER.search(own))
        is_version = _WANTED.search(name) and _VERSION.search(name) and not _VERSION.search(own)
        # `Weight` may be what is held, and any other word what is wanted.
        is_unknown = not _WANTED.search(own) and not _BESIDE.search(name)
        could_win = (
            not is_named or is_wanted or is_unknown or (is_version and fold(own) in fold(name))
        )
        if other in (symbols, column) or not could_win or not holds_numbers(table.columns[other]):
            continue
        shares = read_numbers(table, [other], faults={})[:, 0]
        whole = next((w for w in (1, 100) if abs(np.nansum(shares) / w - 1) <= _ROUNDED), None)
        if is_wanted and not _PRICE.search(name):
            # Targets may leave room for cash, be amounts of money, or be for several dates.
            sizes = np.nansum(shares) / np.array([1, 100, total, total * 100, total / 100])
            fits = ((sizes > 0.5) & (sizes < 1.5)).any()
            fits = fits or fold(_WANTED_WORD.sub("", name.replace("_", " "))) in _OF_SIZES
            whole = np.nansum(shares) if fits else None
        is_counted = other in table.find_all(vocabulary.QUANTITY + vocabulary.CLOSE)
        if whole and not is_counted:
            gaps = np.abs(shares / whole - weights / total)
            if (gaps > _ROUNDED / 2).any():
                raise table.origin.error(
                    f"{table.title(column)} and {table.title(other)} could each give the weights.",
                    setting=f"value_column = {toml_text(name)}, or another,",
                )


def _refuse_several_currencies(table: Table, column: int) -> None:
    codes = set(read_marks(table, column)[0]) - {""}
    if not codes and not currency_in(table.names[column]):
        codes = set().union(*(codes_in(table, other) for other in range(len(table.names))))
    if len(codes) > 1:
        raise table.origin.error(
            f"{table.title(column)} may be in {' and '.join(sorted(codes))}, which have no sum. "
            "Give a column of weights, or name the one currency in the header, as `Value (USD)`."
        )


def _check_total(table: Table, column: int) -> None:
    """Shares of a sum add up to one even where rows are missing. A last total shows that."""
    whole = table.with_totals
    if whole is None or whole.lines[-1] == table.lines[-1] or not table.origin.format.check_totals:
        return
    values = read_numbers(whole, [column], faults={})[:, 0]
    total, entries = values[-1], np.nan_to_num(values[np.isin(whole.lines, table.lines)])
    # It may be the subtotal of the last rows.
    if (np.abs(np.cumsum(entries[::-1]) - total) > 1e-3 * abs(total) + len(entries) / 2).all():
        raise table.origin.error(
            f"it states a total of {total:,.2f}, and the rows add up to {entries.sum():,.2f}. A "
            "row may be missing or repeated: export it again.",
            line=int(whole.lines[-1]),
            setting="check_totals = false, if the file is right as it is,",
        )


def _unnamed_weights(table: Table, symbols: int) -> int:
    """The only column of numbers, or else the market values."""
    numeric = [
        column
        for column in range(len(table.names))
        if column != symbols and holds_numbers(table.columns[column]) and not table.is_blank(column)
    ]
    counted = table.find_all(vocabulary.QUANTITY + vocabulary.CLOSE)
    found = numeric if len(numeric) == 1 else table.find_all(vocabulary.MARKET_VALUE)
    if not found or found[0] in counted:
        problem = f"no column of weights was recognised. {table.describe_columns()}"
        raise table.origin.error(problem, setting='value_column = "NAME"')
    return found[0]


def _as_fractions(frame: pd.DataFrame, origin: Origin) -> tuple[pd.DataFrame, tuple[str, ...]]:
    sums = frame.sum(axis=1)
    in_percent = sums.between(*_PERCENT_SUMS)
    if in_percent.all():
        return frame / 100, (
            f"{origin.name}: the weights add up to about 100, so are percentages.",
        )
    if in_percent.any():
        usual, odd = sums.loc[in_percent], sums.loc[~in_percent]
        raise origin.error(
            f"the weights add up to {usual.iloc[0]:.6g} on {usual.index[0]:%Y-%m-%d}, and to "
            f"{odd.iloc[0]:.6g} on {odd.index[0]:%Y-%m-%d}. Give all of them in one unit."
        )
    if sums.max() > _MOST_LEVERAGE or np.abs(frame.to_numpy()).max() > _MOST_LEVERAGE:
        raise origin.error(
            f"the weights add up to {sums.max():.6g}, which is neither about 1 nor about 100. "
            "Write 60% as 0.6 or 60%.",
            setting="percent = true, if they are percentages,",
        )
    return frame, ()
