"""Market data on its way from the files: a grid of dates by assets, and several such as one."""

import dataclasses
import datetime
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....data_contracts.market_data import no_actions
from .. import limits
from ..origin import Origin
from .actions import combined
from .denomination import one_currency_each
from .repeats import no_conflicts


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

    def refuse_conflicts(self, origin: Origin) -> None:
        """For a table that no gate judges."""
        for date, asset, value, other in self.conflicts.itertuples(index=False):
            problem = f"{asset} has both {other:g} and {value:g} on {date.date()}. Keep one."
            raise origin.error(problem)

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
