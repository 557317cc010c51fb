"""A dated table's numbers on a grid of dates by assets, with repeated cells resolved."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import limits, vocabulary
from ..files.blocks import side_by_side
from ..files.dated import find_dated
from ..files.grid import Grid
from ..files.table import Table
from ..values.date_forms import parse_date
from ..values.dates import Dates, read_dates
from ..values.labels import aliased, distinct_cells, distinct_labels
from ..values.numbers import PERCENT, PLAIN, Unit, read_numbers, unit_of
from ..vocabulary import fold
from .action_columns import column_actions
from .actions import combined
from .denomination import stated_currencies
from .fields import Content
from .layout import IN_A_CURRENCY, Layout, find_layout
from .pairs import with_pairs
from .panel import Panel, merge
from .repeats import Entries, scatter

# Kenneth French's library and CRSP mark a missing number so.
_SENTINELS = (-99.99, -999.0)
_SENTINELS_IN_PERCENT = (-99.99e-2, -99.99 / 100, -9.99)
_LOGARITHMS = re.compile(r"(?<![a-z])log[ _.-]?ret|returns?\W+log\b", re.IGNORECASE)
_NO_RETURN = (*"ABCDE", *(f"-{n}{end}" for n in (66, 77, 88, 99) for end in ("", ".0", ".000000")))


def read_panel(
    source: Grid | Table, content: Content, own_name: str, aliases: Mapping[str, str]
) -> Panel:
    if isinstance(source, Grid) and (blocks := side_by_side(source)):
        panels = [read_panel(block, content, title, aliases) for block, title in blocks]
        note = (
            f"{source.origin.name}: {len(blocks):,} tables side by side, each with its own dates."
        )
        notes = dict.fromkeys(note for panel in panels for note in panel.notes)
        return replace(merge(panels, source.origin), notes=(note, *notes))
    table, date = find_dated(source)
    table = with_pairs(table) if content == "rates" else table
    dates = read_dates(table, date, past=content != "values")
    clock = _clock_column(table, date)
    layout = find_layout(table, date, dates, content, own_name, aliases)
    days, day_codes = np.unique(dates.days, return_inverse=True)
    assets, asset_codes = _assets(table, layout, aliases)
    table.origin.check_limit(len(assets), limits.ASSETS, "assets")
    table.origin.check_limit(len(assets) * len(days), limits.CELLS, "dates × assets")
    fields, notes = _read_fields(table, layout, content)
    rows = day_codes.astype(np.int32)[dates.codes]
    entries = Entries(table, days, assets, rows, asset_codes, _seconds(table, clock, dates))
    placed, conflicts = scatter(entries, fields, content)
    notes = table.notes + layout.notes + dates.notes + notes
    actions, stated = _actions(entries, layout)
    panel = Panel(days, assets, placed, conflicts, notes, actions, stated, adjusted=layout.adjusted)
    identifier = next((table.names[c] for c in table.find_all(vocabulary.PERMANENT)), "")
    currencies = stated_currencies(entries, layout) if content in IN_A_CURRENCY else {}
    return replace(panel, currencies=currencies, tickers=layout.tickers, identifier=identifier)


def _actions(entries: Entries, layout: Layout) -> tuple[pd.DataFrame, frozenset[str]]:
    parts, stated = [], set()
    for place, columns in enumerate(layout.actions):
        if columns:
            codes = np.broadcast_to(entries.columns[:, place], len(entries.rows))
            assets = np.array(entries.assets, object)[codes]
            found, whole = column_actions(
                entries.table, columns, entries.days[entries.rows], assets
            )
            parts.append(found)
            stated |= whole
    return combined(parts), frozenset(stated)


def _assets(
    table: Table, layout: Layout, aliases: Mapping[str, str]
) -> tuple[list[str], np.ndarray]:
    """The sorted assets, and their positions: a column of them if long, and else a row."""
    labels, codes = layout.assets, None
    if layout.asset_column is not None:
        labels, codes = distinct_labels(table, layout.asset_column)
        if "" in labels:
            line = int(table.lines[np.argmax(codes == labels.index(""))])
            raise table.origin.error(
                "the symbol is blank. Fill it in or remove the line.", line=line
            )
    labels = aliased(labels, aliases)
    assets = sorted(set(labels))
    positions = pd.Index(assets).get_indexer(pd.Index(labels)).astype(np.int32)
    return assets, positions[None, :] if codes is None else positions[codes][:, None]


def _clock_column(table: Table, date: int) -> int | None:
    """A column of times beside the dates."""
    for column in table.find_all(vocabulary.CLOCK):
        cells = distinct_cells(table.columns[column])[0]
        if column != date and all(parse_date(f"2000-01-01 {cell}") for cell in cells):
            return column
    return None


def _seconds(table: Table, clock: int | None, dates: Dates) -> np.ndarray:
    if clock is None:
        return dates.seconds[dates.codes]
    cells, codes = distinct_cells(table.columns[clock])
    times = (parse_date(f"2000-01-01 {cell}") for cell in cells)
    return np.array([time.seconds if time else 0 for time in times], np.int32)[codes]


def _read_fields(
    table: Table, layout: Layout, content: Content
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    fields, marked = {}, 0
    for field, columns in layout.fields.items():
        meaning = content if field == "values" else field
        unit = _unit(table, columns, meaning)
        if meaning == "returns" and _LOGARITHMS.search(table.names[columns[0]]):
            raise table.origin.error(
                f"{table.title(columns[0])} seems to hold logarithms. Give simple returns, "
                "exp(r) - 1, under another name."
            )
        # In a wide table these names could be tickers.
        name = fold(table.names[columns[0]]) if len(columns) == 1 else ""
        is_coded = meaning == "returns" and name in vocabulary.CODED_RETURN
        values = read_numbers(_with_codes(table) if is_coded else table, columns, unit)
        if name in vocabulary.SIGNED_PRICE:
            values = np.where(values == 0, np.nan, np.abs(values))
        fields[field] = values
        sentinels = _SENTINELS if unit == PLAIN else _SENTINELS_IN_PERCENT
        if content != "values" and (blank := np.isin(values, sentinels)).any():
            values[blank] = np.nan
            marked += int(blank.sum())
    note = f"{table.origin.name}: {marked:,} cells of -99.99 or -999 were read as blank."
    return fields, (note,) if marked else ()


def _with_codes(table: Table) -> Table:
    keys = table.origin.format
    keys = keys.model_copy(update={"missing": (*keys.missing, *_NO_RETURN)})
    return replace(table, origin=replace(table.origin, format=keys))


def _unit(table: Table, columns: Sequence[int], content: str) -> Unit:
    if content not in ("returns", "values"):
        return PLAIN
    return PERCENT if all(unit_of(table, column) == PERCENT for column in columns) else PLAIN
