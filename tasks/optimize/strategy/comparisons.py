"""The keys of [report], with their files read."""

from pathlib import Path

import pandas as pd

from ....engine.errors import InputError
from ..._results import ValidatedMarket
from ...ingest import match_assets, read_asset_table, read_index_series
from ...ingest.interest import read_interest_rates
from .loader import Keys, Loader

_USUAL_GROUP_COLUMNS = ("group", "sector", "asset class")


def report_keys(loader: Loader, market: ValidatedMarket) -> Keys:
    config = market.trail.config
    section, keys = config.report, dict(config.report)
    if section.index is not None:
        index = read_index_series(section.index, market.data, config.data, section.index_currency)
        loader.notes.extend(index.attrs["notes"])
        loader.hashes.update(index.attrs["hashes"])
        keys["index"] = index
    if isinstance(section.risk_free, Path):
        keys["risk_free"] = read_interest_rates(section.risk_free, config.data)
        loader.record(section.risk_free, keys["risk_free"].attrs["notes"])
    if isinstance(section.groups, Path):
        keys["groups"] = _groups(section.groups, loader, market)
    elif section.groups is not None:
        assets = match_assets(section.groups, market.arrays.assets, config.data, "report.groups")
        keys["groups"] = dict(zip(assets, section.groups.values(), strict=True))
    return keys


def _groups(path: Path, loader: Loader, market: ValidatedMarket) -> pd.Series:
    config = market.trail.config
    named = config.report.group_column
    columns = (named,) if named else _USUAL_GROUP_COLUMNS
    try:
        table = read_asset_table(
            path,
            market.arrays.assets,
            config.data,
            text=columns,
            optional=columns,
            missing="allow",
            extra="allow",
        )
    except InputError as error:
        error.add_note("report.groups needs symbols, and a column named by report.group_column.")
        raise
    loader.record(path, table.attrs["notes"])
    return table.iloc[:, 0]
