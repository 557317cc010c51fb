"""Each asset's currency, and the market data in the base currency."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ....data_contracts.config.data import DataConfig
from ....data_contracts.currencies import HUNDREDTHS
from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from .. import vocabulary
from ..files.labelled import find_labelled
from ..files.opening import open_file
from ..joining import Universe
from ..origin import Origin, listing
from ..values.currencies import SHARED_SIGNS, currency_column, read_code
from ..values.labels import by_cell, read_labels
from .denomination import one_currency_each
from .panel import Panel
from .rates import fixed_rates, read_rates


@dataclass(frozen=True)
class Currencies:
    """The `base`, if one is known, and each currency that is `named` for an asset."""

    base: str | None
    named: dict[str, str]
    notes: tuple[str, ...]
    hashes: dict[str, str]


def currencies_of(panel: Panel, config: DataConfig) -> Currencies:
    """Those in the config beat those that the source names."""
    told, notes, hashes = _told(config, panel.assets)
    named = {a: code for a in panel.assets if (code := told.get(a) or panel.currencies.get(a))}
    named = _without_signs(named, config.base_currency)
    return Currencies(config.base_currency or _only_currency(named), named, notes, hashes)


def in_base_currency(
    market: MarketData, currencies: Currencies, config: DataConfig, as_of: datetime.date | None
) -> MarketData:
    base, named = currencies.base, currencies.named
    notes, hashes = currencies.notes, currencies.hashes
    if base is None:
        return market
    foreign = {asset: code for asset, code in named.items() if code != base}
    unnamed = [asset for asset in market.assets if asset not in named]
    if unnamed and foreign and not isinstance(config.currencies, dict):
        raise InputError(
            f"No currency is given for {listing(map(repr, unnamed))}, while some assets "
            f"are not in {base}. Name theirs in data.currencies."
        )
    days = market.prices.index.to_numpy().astype("datetime64[D]")
    rates, read = fixed_rates(base, len(days)).values, None
    if config.rates is not None:
        rates, read, said, more = read_rates(config.rates, days, {*foreign.values()}, config, as_of)
        notes, hashes = notes + said, hashes | more
    elif lacking := {asset: code for asset, code in foreign.items() if code not in rates}:
        raise InputError(
            f"The base currency is {base}, and there are prices in {_by_currency(lacking)}. "
            'Set rates = "FILE" under [data], or list those assets in data.exclude.'
        )
    if unnamed:
        notes += (f"The prices of {listing(unnamed)} are taken to be in {base}.",)
    market = replace(
        market,
        notes=market.notes + notes,
        hashes={**market.hashes, **hashes},
        raw=replace(market.raw, rates=read),
        base_currency=base,
        currencies={asset: named.get(asset, base) for asset in market.assets},
        rates=pd.DataFrame(rates, market.prices.index).sort_index(axis=1),
    )
    return _converted(market, foreign) if foreign else market


def _told(
    config: DataConfig, assets: Sequence[str]
) -> tuple[dict[str, str], tuple[str, ...], dict[str, str]]:
    universe = Universe(assets, config)
    if not isinstance(config.currencies, Path):
        given = config.currencies or {}
        labels = universe.resolve(given)
        universe.check([*labels, *assets], "data.currencies", "allow", "refuse")
        universe.refuse_misspelt(labels, "data.currencies")
        return dict(zip(labels, given.values(), strict=True)), (), {}
    origin = Origin.of_table(config.currencies, config)
    source, digest = open_file(config.currencies, origin)
    table = find_labelled(source, vocabulary.ASSET + vocabulary.CURRENCY, universe.spellings)
    column = currency_column(table, list(range(len(table.names))))
    if column is None:
        raise origin.error(f"it has no column named currency. {table.describe_columns()}")
    symbols = universe.symbol_column(table, besides=[column])
    labels = universe.resolve(read_labels(table, symbols))
    codes = by_cell(table, column, lambda cell: read_code(cell, table, column))
    notes = table.notes + table.roles({"assets": symbols, "currencies": column})
    notes += universe.check(labels, origin.name, "allow", "unrelated")
    told = one_currency_each(zip(labels, codes, strict=True), origin)
    return told, notes, {str(config.currencies): digest}


def _without_signs(named: dict[str, str], base: str | None) -> dict[str, str]:
    """A bare "$" is the base if it can be. Alone it says nothing, and else it is asked about."""
    if base is None and len(set(named.values())) == 1:
        return {asset: code for asset, code in named.items() if code not in SHARED_SIGNS}
    for asset, sign in named.items() if base else ():
        if base not in SHARED_SIGNS.get(sign, (base,)):
            raise InputError(
                f"The prices of {asset!r} are marked {sign}, and the base currency is {base}. "
                "Name each asset's currency in data.currencies."
            )
    return {a: base if base and code in SHARED_SIGNS else code for a, code in named.items()}


def _only_currency(named: Mapping[str, str]) -> str | None:
    codes = set(named.values())
    if len(codes) > 1:
        raise InputError(
            f"The prices are in {_by_currency(named)}. Set base_currency to that of your cash "
            'under [data], and rates = "FILE" for the others.'
        )
    code = next(iter(codes), None)
    if code in HUNDREDTHS:
        raise InputError(
            f"The prices are in {code}, hundredths of {HUNDREDTHS[code]}. Set base_currency = "
            f'"{HUNDREDTHS[code]}" under [data], or "{code}" if your cash is in hundredths too.'
        )
    return code


def _by_currency(named: Mapping[str, str]) -> str:
    groups = {code: [a for a in named if named[a] == code] for code in sorted({*named.values()})}
    return listing(f"{code} ({listing(assets, 3)})" for code, assets in groups.items())


def _converted(market: MarketData, foreign: Mapping[str, str]) -> MarketData:
    rates = market.rates.loc[:, [market.currencies[asset] for asset in market.assets]].to_numpy()
    actions = market.actions
    # A dividend is paid at the last rate known, so that a gap in the rates loses none.
    rows = market.prices.index.searchsorted(actions["date"], "right") - 1
    columns = market.rates.columns.get_indexer(pd.Index(actions["asset"].map(market.currencies)))
    paid_at = np.where(rows >= 0, market.rates.ffill().to_numpy()[rows, columns], np.nan)
    paid_at = np.where(actions["asset"].isin(list(foreign)) & (actions["dividend"] > 0), paid_at, 1)
    note = f"Prices in {_by_currency(foreign)} are converted to {market.base_currency}."
    return replace(
        market,
        prices=market.prices * rates,
        traded=None if market.traded is None else market.traded * rates,
        actions=actions.assign(dividend=actions["dividend"] * paid_at),
        notes=(*market.notes, note),
        raw=replace(market.raw, local=market),
    )
