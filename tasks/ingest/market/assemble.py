"""The configured source and its companion files, as one `MarketData`."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ....data_contracts.config.data import DataConfig
from ....data_contracts.market_data import AsRead, Kind, MarketData, no_actions
from ....engine.errors import InputError
from ....engine.portfolio.market.actions import LEAST_SPLIT
from ....engine.portfolio.market.frequency import refuse_changed_frequency
from ..origin import listing, toml_text
from ..sources.files import read_files
from ..sources.frames import read_frame
from ..values.labels import aliased, bare_symbol, describe_unknown
from .actions import read_actions
from .adjusting import fit_to_actions, refuse_unpaid_dividends, with_stated_returns
from .converting import currencies_of, in_base_currency
from .frequency import check_future, compound, day_before, infer_frequency
from .panel import Panel

Read = tuple[Panel, dict[str, str]]


def ingest(config: DataConfig, as_of: datetime.date | None = None) -> MarketData:
    """Read the market data, up to and including `as_of`. The market gate then judges it.

    Raises:
        TransientError: The source failed in a way that may pass.
        InputError: It cannot be read, or is ambiguous.
    """
    if not config.sources:
        raise InputError(f"data: {config.source_problem}.")
    kind, panel, hashes = _read_source(config, as_of)
    return _assemble(kind, (panel, hashes), {}, config, as_of)


def market_from_frames(
    prices: pd.DataFrame,
    traded: pd.DataFrame | None = None,
    volumes: pd.DataFrame | None = None,
    *,
    config: DataConfig | None = None,
    as_of: datetime.date | None = None,
) -> MarketData:
    """As `ingest`, with frames in place of the config's source. Each may be wide or long."""
    config = config or DataConfig()
    companions = {}
    if traded is not None:
        companions["traded"] = "the traded frame", read_frame(traded, "traded", config)
    if volumes is not None:
        companions["volumes"] = "the volumes frame", read_frame(volumes, "volumes", config)
    return _assemble("prices", read_frame(prices, "prices", config), companions, config, as_of)


def _assemble(
    kind: Kind,
    source: Read,
    companions: Mapping[str, tuple[str, Read]],
    config: DataConfig,
    as_of: datetime.date | None,
) -> MarketData:
    panel, hashes = _selected(source[0], config, as_of), source[1]
    known = panel.until(as_of)
    _refuse_split_histories(known, config)
    refuse_changed_frequency(known.days)
    frequency = infer_frequency(known.days)
    panel = panel.noting(*check_future(known.days))
    # What pct_change() saves has its blank first row already.
    if kind == "returns" and not np.isnan(panel.fields["values"][0]).all():
        panel = _with_first_row(panel, day_before(known.days, frequency))
    for field in ("traded", "volumes"):
        given = companions.get(field)
        if given is None and (path := getattr(config, field)) is not None:
            given = path.name, read_files(path, field, config)
        if given is not None:
            name, (companion, more) = given
            panel, hashes = _joined(panel, companion, field, name), hashes | more
    currencies = currencies_of(panel, config)
    if config.actions is not None:
        priced_in = {asset: currencies.named.get(asset, currencies.base) for asset in panel.assets}
        actions, notes, digest = read_actions(config.actions, priced_in, config)
        stated, hashes = frozenset(panel.assets), hashes | {str(config.actions): digest}
        panel = replace(panel, actions=actions, stated=stated, dividends_as_priced=False)
        panel = panel.noting(*notes)
    read = panel.until(as_of)
    whole = _fitted(panel, kind, config, len(read.days) - 1)
    fitted = whole.until(as_of)
    splits = panel.actions.loc[panel.actions["split"] != 1]
    market = MarketData(
        prices=_usable(fitted.frame()),
        traded=_usable(fitted.frame("traded")) if "traded" in fitted.fields else None,
        volumes=_usable(fitted.frame("volumes"), True) if "volumes" in fitted.fields else None,
        frequency=frequency,
        notes=fitted.notes + _remarks(read, kind, frequency),
        hashes=hashes,
        raw=_as_read(read, kind),
        actions=fitted.actions.reset_index(drop=True),
        stated_actions=fitted.stated,
        rates=pd.DataFrame(index=read.frame().index),
        coming_splits=splits.loc[splits["date"] > read.days[-1]],
        later_splits=_splits_after(whole, len(read.days) - 1),
    )
    return in_base_currency(market, currencies, config, as_of)


def _fitted(panel: Panel, kind: Kind, config: DataConfig, last_row: int) -> Panel:
    """Levels that give total returns. Later rows too may show how the prices were adjusted."""
    if kind == "returns":
        panel = replace(panel, fields=panel.fields | {"values": compound(panel.fields["values"])})
    elif "returns" in panel.fields:
        panel = with_stated_returns(panel)
    adjusted = (
        "all" if kind == "returns" else config.adjusted or ("all" if panel.adjusted else None)
    )
    panel = fit_to_actions(panel, adjusted, last_row, must_know=config.actions is not None)
    if config.actions is not None and "traded" in panel.fields:
        refuse_unpaid_dividends(panel, last_row, config.actions.name)
    return panel


def _splits_after(panel: Panel, row: int) -> pd.DataFrame:
    """Traded prices jump at every stated split too, and adjusted ones never do."""
    if "traded" not in panel.fields or row + 1 == len(panel.days):
        return no_actions()
    gaps = (_usable(panel.frame("traded")) / _usable(panel.frame())).ffill().to_numpy()[row:]
    ratios = gaps[:-1] / gaps[1:]
    rows, columns = np.nonzero(np.fmax(ratios, 1 / ratios) > LEAST_SPLIT)
    dates, assets = panel.days[row + 1 + rows], np.array(panel.assets, object)[columns]
    return pd.DataFrame({"date": dates, "asset": assets, "split": ratios[rows, columns]})


def _as_read(panel: Panel, kind: Kind) -> AsRead:
    traded, volumes = (panel.frame(f) if f in panel.fields else None for f in ("traded", "volumes"))
    return AsRead(kind, panel.frame(), traded, volumes, panel.conflicts)


def _read_source(
    config: DataConfig, as_of: datetime.date | None
) -> tuple[Kind, Panel, dict[str, str]]:
    if config.duckdb is not None:
        from ..sources.database import read_database

        return config.duckdb.values, *read_database(config.duckdb, config)
    if config.yahoo is not None:
        from ..sources.yahoo import read_yahoo

        return "prices", *read_yahoo(config.yahoo, config, as_of)
    kind: Kind = "returns" if config.prices is None else "prices"
    return kind, *read_files(getattr(config, kind), kind, config)


def _selected(panel: Panel, config: DataConfig, as_of: datetime.date | None) -> Panel:
    wanted = aliased(config.assets, config.aliases) if config.assets else panel.assets
    if unknown := sorted(set(wanted) - set(panel.assets)):
        raise InputError(
            "data.assets names what the market data does not have: "
            + describe_unknown(unknown, panel.assets)
        )
    kept = set(wanted) - set(aliased(config.exclude, config.aliases))
    columns = np.array([asset in kept for asset in panel.assets])
    if not columns.any():
        raise InputError("data.exclude leaves no asset. Remove some of its entries.")
    given = ~np.isnan(panel.fields["values"])
    # The trading days of assets that were left out are not gaps in the others.
    rows = np.asarray(given[:, columns].any(axis=1) | ~given.any(axis=1))
    if not given[:, columns].any():
        raise InputError(f"The market data has no number in it. {' '.join(panel.notes)}")
    if as_of is not None:
        first = panel.days[given[:, columns].any(axis=1).argmax()]
        if first > np.datetime64(as_of, "D"):
            raise InputError(f"The market data starts on {first}, after the as-of date {as_of}.")
    if idle := sorted(set(aliased(config.exclude, config.aliases)) - set(panel.assets)):
        _refuse_excluded_twins(idle, kept, config)
        note = f"data.exclude: the market data does not have {describe_unknown(idle, panel.assets)}"
        panel = replace(panel, notes=(*panel.notes, note))
    return panel.keep(rows, columns)


def _refuse_excluded_twins(idle: list[str], kept: set[str], config: DataConfig) -> None:
    """Left out under the broker's spelling, a holding would be bought again under the vendor's."""
    assets = {bare_symbol(asset): asset for asset in sorted(kept)}
    for label in (label for label in idle if label not in config.aliases):
        if bare_symbol(label) and (twin := assets.get(bare_symbol(label))):
            old, new = toml_text(label), toml_text(twin)
            raise InputError(
                f"data.exclude has {label!r}, and the market data {twin!r}, which would be traded. "
                f"Under [data.aliases], add {old} = {new} if they are one, or else {old} = {old}."
            )


def _refuse_split_histories(panel: Panel, config: DataConfig) -> None:
    """Two spellings that never share a date are one asset, which would seem to be delisted."""
    first: dict[str, int] = {}
    for column, asset in enumerate(panel.assets):
        twin = first.setdefault(bare_symbol(asset) or asset, column)
        other = panel.assets[twin]
        if twin == column or not config.aliases.keys().isdisjoint((asset, other)):
            continue
        given = ~np.isnan(panel.fields["values"][:, [twin, column]])
        if given.any(axis=0).all() and not given.all(axis=1).any():
            old, new = toml_text(asset), toml_text(other)
            raise InputError(
                f"{other!r} and {asset!r} seem to be one asset: they never share a date. Under "
                f"[data.aliases], add {old} = {new} to join them, or {old} = {old} to keep both."
            )


def _with_first_row(panel: Panel, day: np.datetime64) -> Panel:
    blank = np.full((1, len(panel.assets)), np.nan)
    fields = {name: np.vstack([blank, values]) for name, values in panel.fields.items()}
    return replace(panel, days=np.insert(panel.days, 0, day), fields=fields)


def _joined(panel: Panel, companion: Panel, field: str, name: str) -> Panel:
    """The panel with a field from another file, joined by date and asset."""
    if missing := sorted(set(panel.assets) - set(companion.assets)):
        spare = sorted(set(companion.assets) - set(panel.assets))
        hint = f" It does have {describe_unknown(spare, missing)}" if spare else ""
        raise InputError(
            f"{name} has nothing for {listing(map(repr, missing))}. "
            f"Add them, or list them in data.exclude.{hint}"
        )
    rows = np.isin(companion.days, panel.days)
    if not rows.any():
        raise InputError(f"{name} has none of the dates of the prices.")
    companion = companion.keep(rows, pd.Index(companion.assets).isin(panel.assets))
    values = np.full((len(panel.days), len(panel.assets)), np.nan)
    values[np.searchsorted(panel.days, companion.days)] = companion.fields["values"]
    return replace(
        panel,
        fields=panel.fields | {field: values},
        conflicts=pd.concat([panel.conflicts, companion.conflicts], ignore_index=True),
        notes=panel.notes + companion.notes,
    )


def _usable(frame: pd.DataFrame, zero: bool = False) -> pd.DataFrame:
    """The frame without impossible numbers. A contract reports each of them."""
    values = frame.to_numpy()
    impossible = np.isinf(values) | (values < 0 if zero else values <= 0)
    if not impossible.any():
        return frame
    return pd.DataFrame(
        np.where(impossible, np.nan, values), frame.index, frame.columns, copy=False
    )


def _remarks(panel: Panel, kind: Kind, frequency: str) -> tuple[str, ...]:
    count = len(panel.assets)
    notes = [
        f"{count:,} asset{'s' * (count != 1)}, {len(panel.days):,} {frequency} rows "
        f"from {panel.days[0]} to {panel.days[-1]}."
    ]
    if kind == "returns":
        notes.append(f"Returns are compounded from 100, on a first row dated {panel.days[0]}.")
    blank = np.flatnonzero(np.isnan(panel.fields["values"]).all(axis=0))
    if names := [panel.assets[column] for column in blank]:
        notes.append(f"There are no {kind} at all for {listing(names)}.")
    return tuple(notes)
