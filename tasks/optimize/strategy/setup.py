"""The step that loads a strategy. No file is read after it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.portfolio import Book, Market, Strategy
from ....engine.portfolio.accounting.book import opening_book
from .loader import Loader
from .unused import unused_settings


@dataclass(frozen=True)
class Setup:
    """`notes` are for the user, and `hashes` has the SHA-256 of each file read, by its path."""

    strategy: Strategy
    book: Book
    notes: tuple[str, ...]
    hashes: Mapping[str, str]


def build_market(data: MarketData, quarantine: pd.DataFrame | None = None) -> Market:
    return Market.from_frames(data.prices, data.traded, data.volumes, quarantine)


def prepare_strategy(config: Config, market: Market) -> Setup:
    loader = Loader(config, market.assets)
    strategy = Strategy.of(
        estimate=loader.estimate(),
        scenarios=loader.scenarios(),
        objective=loader.objective(),
        costs=loader.costs(),
        constraints=loader.constraints(),
        portfolio=loader.portfolio(),
        rebalance=config.rebalance,
        solver=config.solver,
    )
    book = opening_book(strategy.portfolio.cash, strategy.portfolio.holdings)
    notes = (*loader.notes, *unused_settings(strategy, market.assets))
    return Setup(strategy, book, notes + _index_units(config, market), loader.hashes)


def _index_units(config: Config, market: Market) -> tuple[str, ...]:
    """Returns give no price for a share, so whatever counts shares counts something else."""
    data, portfolio = config.data, config.portfolio
    has_returns = data.returns or (data.duckdb and data.duckdb.values == "returns")
    shares = portfolio.holdings or portfolio.lots or portfolio.lot_size or config.book.positions
    if not has_returns or market.traded is not None or not (shares or data.volumes):
        return ()
    return (
        "The data has returns and no prices, so holdings, lots and volumes are taken as units of "
        "an index that starts at 100. If they are real shares, set data.traded.",
    )
