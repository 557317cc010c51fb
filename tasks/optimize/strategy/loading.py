"""The step that loads a strategy. No file is read after it."""

from ....data_contracts.config import Config
from ....engine.portfolio import Market, RollingEstimates, Strategy
from ....engine.portfolio.accounting.book import opening_book
from ..._results import LoadedStrategy, ValidatedMarket, require
from ..._step import Step
from .comparisons import report_keys
from .loader import Loader
from .taxes import LotFiles, tax_keys
from .unused import unused_settings


@Step
def load_strategy(market: ValidatedMarket) -> LoadedStrategy:
    """Read the tables and the code that the strategy names, and join them to the market."""
    require(market, ValidatedMarket, "load_strategy", "validate_market")
    return LotFiles().added_to(without_lots(market))


def without_lots(market: ValidatedMarket) -> LoadedStrategy:
    """The part that accounts with the same keys share."""
    config, assets = market.trail.config, market.arrays.assets
    loader = Loader(config, assets, market.data)
    strategy = Strategy.of(
        estimate=loader.estimate(),
        scenarios=loader.scenarios(),
        objective=loader.objective(),
        costs=loader.costs(),
        constraints=loader.constraints(),
        portfolio=loader.portfolio(),
        tax=tax_keys(loader, config),
        rebalance=loader.rebalance(),
        solver=config.solver,
        report=report_keys(loader, market),
    )
    book = opening_book(strategy.portfolio.cash, strategy.portfolio.holdings)
    notes = (
        *loader.notes,
        *unused_settings(strategy, assets),
        *_index_units(config, market.arrays),
    )
    trail = market.trail.adding(notes=notes, inputs=loader.hashes)
    return LoadedStrategy(trail, market, strategy, book, RollingEstimates(market.arrays, strategy))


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
