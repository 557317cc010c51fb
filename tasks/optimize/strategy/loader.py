"""Each section's keys, with its files read and its symbols matched to the market's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from ....engine.estimation.covariance import SPECIFIC_VARIANCE
from ....engine.portfolio.accounting.costs import COST_COLUMNS
from ....engine.portfolio.mandate.mandate import LIMIT_COLUMNS
from ...ingest import (
    Holdings,
    hash_file,
    match_assets,
    read_asset_table,
    read_dated_table,
    read_holdings,
    read_membership,
    read_scenarios,
    read_table,
    read_weights,
)
from ...ingest.files.labelled import open_labelled
from ...ingest.joining import Universe
from ...ingest.origin import Origin
from ...ingest.vocabulary import fold
from .code import load_code

Keys = dict[str, Any]

# Where a table of group limits does not say which column of the attributes it means.
_USUAL_GROUP_COLUMNS = ("group", "sector")
# The similarity at which an unknown column is taken for a slip of the keyboard.
_MISSPELT = 0.75
# Percent, pence and contracts are a hundred times off. A price may have moved threefold since.
_OTHER_UNIT = 30
_Read = TypeVar("_Read", bound=pd.DataFrame | pd.Series)
# The accounts of a sweep name the same few models.
_TABLES: WeakKeyDictionary[MarketData, dict[tuple[Any, ...], Any]] = WeakKeyDictionary()


class Loader:
    def __init__(self, config: Config, assets: Sequence[str], data: MarketData) -> None:
        self._config, self._assets, self._data = config, assets, data
        self.notes: list[str] = []
        self.hashes: dict[str, str] = {}

    def estimate(self) -> Keys:
        section = self._config.estimate
        keys = dict(section)
        if section.loadings is not None:
            loadings = self._by_asset(section.loadings, numbers=None, extra="unrelated")
            keys["loadings"] = loadings.rename(columns=_specific_variance_in_any_spelling)
        if section.factor_covariance is not None:
            table = self._plain(section.factor_covariance, numbers=None, text=("factor",))
            keys["factor_covariance"] = table.set_index("factor")
        if section.forecast_tables:
            keys["forecasts"] = tuple(
                self.read(read_dated_table, path, missing="allow", extra="unrelated")
                for path in section.forecast_tables
            )
        for key in ("estimator", "forecaster"):
            if keys[key] is not None:
                keys[key] = load_code(keys[key], f"estimate.{key}", self.hashes)
        if section.views is not None:
            keys["views"] = tuple(
                view.model_copy(update={"assets": self._weights(view.assets, "estimate.views")})
                for view in section.views
            )
        return keys

    def scenarios(self) -> Keys:
        section = self._config.scenarios
        if section.file is None:
            return dict(section)
        return dict(section) | {"file": self.read(read_scenarios, section.file)}

    def objective(self) -> Keys:
        section = self._config.objective
        benchmark: Any = section.benchmark
        if isinstance(benchmark, Path):
            benchmark = self.read(read_weights, benchmark)
        elif isinstance(benchmark, dict):
            benchmark = self._weights(benchmark, "objective.benchmark")
        keys = dict(section) | {"benchmark": benchmark}
        if isinstance(section.tolerance, Path):
            keys["tolerance"] = self._overrides(section.tolerance, ("tolerance",))["tolerance"]
        elif isinstance(section.tolerance, dict):
            keys["tolerance"] = self._bands(section.tolerance)
        if section.policy is not None:
            keys["policy"] = load_code(section.policy, "objective.policy", self.hashes)
        return keys

    def rebalance(self) -> Keys:
        config = self._config
        calendar = (
            config.rebalance.calendar or config.contracts.calendar or config.schedule.calendar
        )
        return dict(config.rebalance) | {"calendar": calendar}

    def costs(self) -> Keys:
        section = self._config.costs
        keys = dict(section)
        if section.table is not None:
            keys["table"] = self._overrides(section.table, COST_COLUMNS)
        if section.tier_table is not None:
            tiers = self._by_asset(section.tier_table, numbers=("above", "bps"), repeats=True)
            keys["tier_table"] = tiers
        return keys

    def constraints(self) -> Keys:
        section = self._config.constraints
        keys = dict(section)
        if section.table is not None:
            keys["table"] = self._overrides(section.table, LIMIT_COLUMNS)
        for key in ("do_not_trade", "do_not_buy", "do_not_sell", "do_not_hold"):
            keys[key] = self.symbols(keys[key], f"constraints.{key}")
        if section.membership is not None:
            keys["membership"] = self.read(read_membership, section.membership)
        keys["groups"] = tuple(
            group.model_copy(update={"assets": self.symbols(group.assets, "constraints.groups")})
            for group in section.groups
        )
        columns = [group.column for group in section.groups if group.column]
        if section.group_table is not None:
            optional = ("column", "min", "max", "penalty", "active")
            table = keys["group_table"] = self._plain(
                section.group_table,
                numbers=("min", "max", "penalty"),
                text=("name", "column", "active"),
                optional=optional,
            )
            self._refuse_misspelt(section.group_table, table, optional)
            columns += list(table["column"].dropna()) if "column" in table else _USUAL_GROUP_COLUMNS
        if section.attributes is not None:
            numbers = [exposure.column for exposure in section.exposures]
            text = list(dict.fromkeys(columns))
            keys["attributes"] = self._by_asset(
                section.attributes,
                numbers=numbers,
                text=text,
                optional=numbers + text,
                extra="unrelated",
            )
        return {key: keys[key] for key in section.model_fields_set}

    def portfolio(self) -> Keys:
        section = self._config.portfolio
        keys = dict(section)
        if section.lots is not None:
            keys["lots"] = self._overrides(section.lots, ("lot_size",))["lot_size"]
        if section.holdings is not None:
            holdings = self._opening_holdings(section.holdings)
            self._refuse_other_units(holdings, section.holdings)
            self.record(section.holdings, holdings.notes)
            keys["holdings"] = holdings.quantities
            keys["cash"] = (section.cash or 0.0) + (holdings.cash or 0.0)
            if section.cash and holdings.cash:
                self.notes.append(
                    f"The opening cash is portfolio.cash ({section.cash:,.2f}) plus the cash in "
                    f"{section.holdings.name} ({holdings.cash:,.2f})."
                )
        return keys

    def _opening_holdings(self, path: Path) -> Holdings:
        rates = opening_rates(self._data, self._config)
        return read_holdings(path, self._assets, self._config.data, rates=rates)

    def _refuse_other_units(self, holdings: Holdings, path: Path) -> None:
        """No gate compares a paper book's file with the prices. It may be old, or today's."""
        data, stated = self._data, holdings.prices
        if stated.empty or (data.traded is None and data.raw.kind == "returns"):
            return
        prices = (data.prices if data.traded is None else data.traded).loc[:, stated.index]
        start = prices.loc[pd.Timestamp(self._config.rebalance.start or prices.index[0]) :]
        latest, rates = prices.ffill().iloc[-1], data.rates.ffill().iloc[-1]
        first = start.bfill().iloc[0] if len(start) else latest
        for asset, price in zip(stated.index.tolist(), stated.tolist(), strict=True):
            # A price that names no currency may be in the base, or in its asset's.
            named = holdings.price_currencies.get(asset)
            theirs = [
                price * rates.get(code, 1.0)
                for code in (named, named or data.currencies.get(asset))
            ]
            ratios = np.divide.outer(theirs, [first[asset], latest[asset]])
            if (np.abs(np.log(ratios)) > np.log(_OTHER_UNIT)).all():
                raise InputError(
                    f"{path.name} values one unit of {asset!r} at {price:,.6g}, and the market "
                    f"data at {latest[asset]:,.6g}. Give prices for one unit, and not in percent "
                    "of it. Name prices in pence as GBX in data.currencies."
                )

    def _overrides(self, path: Path, columns: Sequence[str]) -> pd.DataFrame:
        table = self._by_asset(path, numbers=columns, optional=columns)
        self._refuse_misspelt(path, table, columns)
        return table

    def _refuse_misspelt(self, path: Path, table: pd.DataFrame, columns: Sequence[str]) -> None:
        """A misspelt optional column would leave its limit or its cost out in silence."""
        known = {fold(column) for column in columns}
        absent = {fold(column): column for column in columns if column not in table}
        for name in open_labelled(path, Origin.of_table(path, self._config.data), columns).names:
            near = get_close_matches(fold(name), absent, 1, _MISSPELT)
            # "max" is far from max_weight, and so is "buy (bps)" without its unit from buy_bps.
            near += [full for full in absent if len(fold(name)) > 2 and full.startswith(fold(name))]
            if near and fold(name) not in known:
                raise InputError(
                    f"{path} has an unknown column. Is {name} meant to be {absent[near[0]]}? "
                    "Rename it."
                )

    def _by_asset(self, path: Path, **options: Any) -> pd.DataFrame:
        return self.read(read_asset_table, path, missing="allow", **options)

    def read(self, reader: Callable[..., _Read], path: Path, **options: Any) -> _Read:
        known, digest = _TABLES.setdefault(self._data, {}), hash_file(path)
        key = (reader, path, digest, repr(options))
        if key not in known:
            known[key] = reader(path, self._assets, self._config.data, **options)
        self.hashes[str(path)] = digest
        self.notes.extend(known[key].attrs["notes"])
        return known[key]

    def _plain(self, path: Path, **options: Any) -> pd.DataFrame:
        table = read_table(path, self._config.data, **options)
        self.record(path, table.attrs["notes"])
        return table

    def symbols(self, given: Path | Iterable[str], where: str) -> tuple[str, ...]:
        if not isinstance(given, Path):
            return tuple(match_assets(given, self._assets, self._config.data, where))
        data = self._config.data
        table = read_asset_table(given, self._assets, data, missing="allow", repeats=True)
        # That most assets are not on the list is no news.
        name = Origin.of_table(given, data).name
        absent = Universe(self._assets, data).check(table.index.tolist(), name, "allow", "allow")
        notes = [note for note in table.attrs["notes"] if note not in absent]
        count = f"{where} has {table.index.nunique()} assets from {given.name}."
        self.record(given, [*notes, count])
        return tuple(table.index)

    def _weights(self, given: Mapping[str, float], where: str) -> dict[str, float]:
        weights: dict[str, float] = {}
        for asset, weight in zip(self.symbols(given, where), given.values(), strict=True):
            weights[asset] = weights.get(asset, 0.0) + weight
        return weights

    def _bands(self, given: Mapping[str, float]) -> dict[str, float]:
        bands: dict[str, float] = {}
        assets = self.symbols(given, "objective.tolerance")
        for asset, band in zip(assets, given.values(), strict=True):
            if bands.setdefault(asset, band) != band:
                raise InputError(
                    f"objective.tolerance has two bands for {asset}, under different symbols. "
                    "Use one symbol for it everywhere."
                )
        return bands

    def record(self, path: Path, notes: Iterable[str]) -> None:
        self.hashes[str(path)] = hash_file(path)
        self.notes.extend(notes)


def _specific_variance_in_any_spelling(name: str) -> str:
    return SPECIFIC_VARIANCE if fold(name) == fold(SPECIFIC_VARIANCE) else name


def opening_rates(data: MarketData, config: Config) -> dict[str, float]:
    """Foreign cash is converted at the rates of `rebalance.start`, or else the latest."""
    rates, start = data.rates.ffill(), config.rebalance.start
    known = rates.loc[: pd.Timestamp(start)] if start else rates
    on_the_day = (known if len(known) else rates[:1]).iloc[-1]
    return {str(code): float(rate) for code, rate in on_the_day.items()}
