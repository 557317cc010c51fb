"""The keys of [tax], with their files read."""

from pathlib import Path

import pandas as pd

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from ....engine.model.inputs import listing
from ...ingest import read_lots
from ...ingest.trades import read_trades
from .loader import Keys, Loader


def tax_keys(loader: Loader, config: Config, data: MarketData) -> Keys:
    section = config.tax
    keys = {key: getattr(section, key) for key in section.model_fields_set}
    if section.lots is not None:
        lots = loader.read(read_lots, section.lots)
        keys["lots"] = _in_the_base_currency(lots, section.lots, data)
    if section.related is not None:
        keys["related"] = loader.read(read_trades, section.related)
    if section.identical:
        keys["identical"] = tuple(
            loader.symbols(names, "tax.identical") for names in section.identical
        )
    return keys


def _in_the_base_currency(lots: pd.DataFrame, path: Path, data: MarketData) -> pd.DataFrame:
    """A basis that names no currency is taken to be in its asset's."""
    if data.base_currency is None:
        return lots
    named = lots["currency"] if "currency" in lots else pd.Series("", lots.index)
    codes = named.where(named != "", lots["asset"].map(data.currencies))
    if len(foreign := lots.loc[codes != data.base_currency, "asset"].unique()):
        raise InputError(
            f"{path.name}: the basis of {listing(foreign)} must be in {data.base_currency}, at the "
            f"rate of each lot's day. Convert it, and say so in a column named currency."
        )
    return lots
