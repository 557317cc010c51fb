"""A dated table's numbers on a grid of dates by assets, with repeated cells resolved."""

import dataclasses
import datetime
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....data_contracts.market_data import no_actions
from .. import limits, vocabulary
from ..files.blocks import side_by_side
from ..files.dated import find_dated
from ..files.grid import Grid, Table
from ..origin import Origin
from ..values.currencies import read_code
from ..values.date_forms import parse_date
from ..values.dates import Dates, read_dates
from ..values.labels import aliased, distinct_cells, distinct_labels
from ..values.numbers import PERCENT, PLAIN, Unit, read_numbers, unit_of
from ..vocabulary import fold
from .actions import column_actions, combined
from .fields import Content
from .layout import Layout, find_layout
from .repeats import Entries, no_conflicts, scatter

# Kenneth French's library and CRSP mark a missing number so.
_SENTINELS = (-99.99, -999.0)
_SENTINELS_IN_PERCENT = (-99.99e-2, -99.99 / 100, -9.99)
_NO_RETURN = (*"ABCDE", *(f"-{n}{end}" for n in (66, 77, 88, 99) for end in ("", ".0", ".000000")))


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays of rising `days` by sorted `assets`: "values", and maybe "traded" and "volumes".

    Attributes:
        actions, stated: The splits and dividends, and the assets for which they are complete.
        dividends_as_priced: Whether the dividends are adjusted for splits wherever the closes are.
        adjusted: Whether the source calls its prices adjusted.
        currencies: Of the assets for which the source names one.
        tickers: Each ticker beside each permanent identifier that it has had, in the column
            named `identifier`.
    """

    days: np.ndarray
    assets: list[str]
    fields: dict[str, np.ndarray]
    conflicts: pd.DataFrame
    notes: tuple[str, ...]
    actions: pd.DataFrame = dataclasses.field(default_factory=no_actions)
    stated: frozenset[str] = frozenset()
    dividends_as_priced: bool = True
    adjusted: bool = False
    currencies: Mapping[str, str] = dataclasses.field(default_factory=dict)
    tickers: frozenset[tuple[str, str]] = frozenset()
    identifier: str = ""

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def frame(self, field: str = "values") -> pd.DataFrame:
        index = pd.DatetimeIndex(self.days.astype("datetime64[us]"), name="date")
        columns = pd.Index(self.assets, dtype="str", name="asset")
        return pd.DataFrame(self.fields[field], index, columns, copy=False)

    def digest(self) -> str:
        """A SHA-256 for a source with no file of its own, whatever order its rows came in."""
        digest = hashlib.sha256("\0".join(self.assets).encode() + self.days.tobytes())
        for name in sorted(self.fields):
            digest.update(self.fields[name].tobytes())
        if len(self.actions):
            digest.update(self.actions.to_csv(index=False, lineterminator="\n").encode())
        return digest.hexdigest()

    def keep(self, rows: np.ndarray, columns: np.ndarray) -> Self:
        """The part under two boolean masks."""
        if rows.all() and columns.all():
            return self
        days = self.days[rows]
        assets = [asset for asset, kept in zip(self.assets, columns, strict=True) if kept]
        fields = {name: values[np.ix_(rows, columns)] for name, values in self.fields.items()}
        inside = self.conflicts["asset"].isin(assets) & self.conflicts["date"].isin(days)
        conflicts = self.conflicts.loc[inside]
        actions = self.actions.loc[self.actions["asset"].isin(assets)]
        kept = replace(self, days=days, assets=assets, fields=fields, conflicts=conflicts)
        return replace(kept, actions=actions, stated=self.stated.intersection(assets))

    def until(self, day: datetime.date | None) -> Self:
        """What was known by the end of `day`."""
        if day is None:
            return self
        count, end = np.searchsorted(self.days, np.datetime64(day), "right"), pd.Timestamp(day)
        return replace(
            self,
            days=self.days[:count],
            fields={name: values[:count] for name, values in self.fields.items()},
            conflicts=self.conflicts.loc[self.conflicts["date"] <= end],
            actions=self.actions.loc[self.actions["date"] <= end],
        )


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
    currencies = _currencies(entries, layout)
    return replace(panel, currencies=currencies, tickers=layout.tickers, identifier=identifier)


def _currencies(entries: Entries, layout: Layout) -> dict[str, str]:
    table, column = entries.table, layout.currency_column
    if column is None:
        return {}
    cells, codes = distinct_cells(table.columns[column])
    pairs = np.unique(entries.columns[:, 0].astype(np.int64) * len(cells) + codes)
    named = [read_code(cell, table, column) for cell in cells]
    found = ((entries.assets[p // len(cells)], named[p % len(cells)]) for p in pairs.tolist())
    return one_currency_each(found, table.origin)


def one_currency_each(currencies: Iterable[tuple[str, str]], origin: Origin) -> dict[str, str]:
    found: dict[str, str] = {}
    for asset, code in currencies:
        if code and found.setdefault(asset, code) != code:
            raise origin.error(
                f"{asset!r} has prices in both {found[asset]} and {code}. Keep the rows of one, or "
                "give each listing its own symbol."
            )
    return found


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


def merge(panels: Sequence[Panel], origin: Origin) -> Panel:
    """One panel from those of several files. Where two give one cell, they must agree."""
    if len(panels) == 1:
        return panels[0]
    days = np.unique(np.concatenate([panel.days for panel in panels]))
    assets = sorted({asset for panel in panels for asset in panel.assets})
    origin.check_limit(len(assets), limits.ASSETS, "assets")
    origin.check_limit(len(assets) * len(days), limits.CELLS, "dates × assets")
    position = {asset: column for column, asset in enumerate(assets)}
    names = {field for panel in panels for field in panel.fields}
    fields = {name: np.full((len(days), len(assets)), np.nan, order="F") for name in names}
    conflicts = [panel.conflicts for panel in panels if len(panel.conflicts)]
    for panel in panels:
        cells = np.ix_(
            np.searchsorted(days, panel.days), np.array([position[a] for a in panel.assets])
        )
        conflicts += _disagreements(panel, fields["values"][cells])
        # A file with one price has nothing adjusted, so that price is the traded one too.
        given = {"traded": panel.fields["values"], **panel.fields}
        for name in names & given.keys():
            fields[name][cells] = np.where(np.isnan(given[name]), fields[name][cells], given[name])
    table = pd.concat(conflicts, ignore_index=True) if conflicts else no_conflicts()
    acted = [panel.actions for panel in panels if len(panel.actions)]
    actions = combined([pd.concat(acted).drop_duplicates()] if acted else [])
    silent = {asset for panel in panels for asset in panel.assets if asset not in panel.stated}
    stated, adjusted = frozenset(assets) - silent, all(panel.adjusted for panel in panels)
    notes = _summary(panels, origin)
    currencies = one_currency_each(
        (pair for panel in panels for pair in panel.currencies.items()), origin
    )
    merged = Panel(days, assets, fields, table, notes, actions, stated, adjusted=adjusted)
    return replace(merged, currencies=currencies)


def _disagreements(panel: Panel, earlier: np.ndarray) -> list[pd.DataFrame]:
    values = panel.fields["values"]
    rows, columns = np.nonzero((values != earlier) & ~np.isnan(values) & ~np.isnan(earlier))
    if not len(rows):
        return []
    found = {
        "date": panel.days[rows].astype("datetime64[us]"),
        "asset": np.array(panel.assets, object)[columns],
        "value": values[rows, columns],
        "other": earlier[rows, columns],
    }
    return [pd.DataFrame(found)]


def _summary(panels: Sequence[Panel], origin: Origin) -> tuple[str, ...]:
    """Each note once, however many files it is true of."""
    files: dict[str, list[str]] = {}
    for panel in panels:
        for name, _, text in (note.partition(": ") for note in panel.notes):
            files.setdefault(text, []).append(name)
    return tuple(
        f"{names[0]}: {text}" if len(names) == 1 else f"{origin.name} ({len(names)} files): {text}"
        for text, names in files.items()
    )
