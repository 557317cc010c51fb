"""The keys of [tax], with their files read. Lots belong to an account, and are added last."""

from collections.abc import Collection, Iterator
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from ....engine.model.inputs import listing
from ....engine.portfolio.accounting.book import opening_book
from ..._results import LoadedStrategy, changed
from ...ingest import LotFile, hash_file
from ...ingest.positions.costs import ODD_COST
from ...ingest.trades import read_trades
from .loader import Keys, Loader, opening_rates

_MOST_FILES = 16


def tax_keys(loader: Loader, config: Config) -> Keys:
    section = config.tax
    keys = {key: getattr(section, key) for key in section.model_fields_set - {"lots"}}
    if section.related is not None:
        keys["related"] = loader.read(read_trades, section.related)
    if section.identical:
        keys["identical"] = tuple(
            loader.symbols(names, "tax.identical") for names in section.identical
        )
    return keys


class LotFiles:
    """The files of `tax.lots`. One that names any of a sweep's `accounts` gives each its own."""

    def __init__(self, accounts: Collection[str] = (), shared: Path | None = None) -> None:
        self._shared = shared
        self._accounts = set(accounts) - {""}
        self._files: dict[Path, tuple[LotFile, str] | InputError] = {}

    def added_to(self, strategy: LoadedStrategy, account: str = "") -> LoadedStrategy:
        config, data = strategy.trail.config, strategy.market.data
        if (path := config.tax.lots) is None:
            return strategy
        file, digest = self._opened(path, data, config)
        names = file.accounts
        opens_book = not (config.book.positions or config.portfolio.holdings)
        is_in_doubt = len(names) > 1 or (path == self._shared and any(names))
        if not self._accounts.isdisjoint(names):
            names = [account] * (account in names)
        elif self._accounts and opens_book and is_in_doubt and not file.is_chosen:
            raise InputError(
                f"{path.name} has the accounts {listing(names)}, and the sweep has none of them. "
                f'Give them the same names, or set account = "*" under [data.files."{path.name}"] '
                "to give all their lots to each."
            )
        lots = _in_the_base_currency(file.lots(names), path, data)
        notes = (*lots.attrs.pop("notes"), *_odd_bases(lots, path, data))
        trail = strategy.trail.adding(notes=notes, inputs={str(path): digest})
        settings = strategy.settings.changed("tax", lots=lots).holding_its_lots()
        if opens_book and config.portfolio.cash is None:
            settings = settings.changed(
                "portfolio", cash=file.cash(names, opening_rates(data, config))
            )
        opening = opening_book(settings.portfolio.cash, settings.portfolio.holdings)
        return changed(strategy, trail=trail, settings=settings, opening=opening)

    def _opened(self, path: Path, data: MarketData, config: Config) -> tuple[LotFile, str]:
        found = self._files.pop(path, None)
        try:
            if found is None:
                prices = dict(zip(data.assets, _share_prices(data).tolist(), strict=True))
                found = LotFile(path, data.assets, config.data, prices), hash_file(path)
        except InputError as error:
            found = error
        # Those last used are kept: a file that accounts share, and not each account's own.
        self._files = dict([*self._files.items(), (path, found)][-_MOST_FILES:])
        if isinstance(found, InputError):
            raise copy(found)
        return found


def _in_the_base_currency(lots: pd.DataFrame, path: Path, data: MarketData) -> pd.DataFrame:
    """A basis that names no currency is taken to be in its asset's."""
    if data.base_currency is None:
        return lots
    named = lots["currency"] if "currency" in lots else pd.Series("", lots.index)
    codes = named.where(named != "", lots["asset"].map(data.currencies))
    if len(foreign := lots.loc[codes != data.base_currency, "asset"].unique()):
        raise InputError(
            f"{path.name}: the basis of {listing(foreign)} must be in {data.base_currency}, at the "
            f"rate of each lot's day. Convert it, and name its column basis ({data.base_currency})."
        )
    return lots


def _share_prices(data: MarketData) -> np.ndarray:
    """On the last row; NaN where there is none, as in an index of returns."""
    if data.traded is None and data.raw.kind == "returns":
        return np.full(len(data.assets), np.nan)
    return (data.prices if data.traded is None else data.traded).to_numpy()[-1]


def _odd_bases(lots: pd.DataFrame, path: Path, data: MarketData) -> Iterator[str]:
    """A cost a share in place of the total, or one in pence, shows only against the price."""
    latest = _share_prices(data)[data.prices.columns.get_indexer(pd.Index(lots["asset"]))]
    basis, value = lots["basis"].to_numpy(), lots["quantity"].to_numpy() * latest
    is_odd = (basis > 0) & ((basis > ODD_COST * value) | (value > ODD_COST * basis))
    if is_odd.any():
        yield (
            f"{path.name}: the basis of {listing(np.unique(lots['asset'][is_odd]))} is over "
            f"{ODD_COST} times above or below its value. Check that it is each lot's total, in "
            "the currency of the cash."
        )
