"""A backtest on DataFrames, with no config, contracts or store."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError
from .accounting.book import opening_book
from .baselines import baselines
from .market.market import Market
from .performance.metrics import curve, metrics
from .record import SimulationResult
from .simulation import advance
from .strategy import Strategy


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(SimulationResult):
    """The frames of a run, in the store's columns, and the ledgers of its baselines."""

    baselines: Mapping[str, pd.DataFrame]

    def summary(self) -> pd.DataFrame:
        """Growth, volatility, Sharpe ratio, drawdown, turnover and costs, beside the baselines'."""
        return pd.DataFrame({name: metrics(ledger) for name, ledger in self._ledgers().items()})

    def curves(self) -> pd.DataFrame:
        """By date, the growth of the opening capital under the strategy and each baseline."""
        return pd.DataFrame({name: curve(ledger) for name, ledger in self._ledgers().items()})

    def _ledgers(self) -> dict[str, pd.DataFrame]:
        return {"strategy": self.ledger, **self.baselines}

    def __repr__(self) -> str:
        return f"Backtest of {len(self.solves)} decisions\n{self.summary().round(4)}"


def backtest(
    prices: pd.DataFrame,
    *,
    traded: pd.DataFrame | None = None,
    volumes: pd.DataFrame | None = None,
    actions: pd.DataFrame | None = None,
    progress: Callable[[int, int], None] | None = None,
    **sections: Mapping[str, Any],
) -> Backtest:
    """Run a strategy over `prices`, as `trimtab backtest` does.

    Args:
        prices: Dates × assets, adjusted for dividends and splits; NaN where there is none.
        traded: The unadjusted prices, to size orders with.
        volumes: Shares traded in each row, for market impact and limits on volume.
        actions: The splits and dividends that `traded` shows: columns `date`, `asset`, and `split`
            (new shares for each old one), `dividend` (cash for each share) or both.
        progress: Called with the decisions made and their total, after each.
        **sections: The keys of the config's sections `estimate`, `scenarios`, `objective`,
            `costs`, `constraints`, `portfolio`, `rebalance` and `solver`, each as a dict. Give a
            DataFrame where the config names a file, and the object itself where it names code.
    """
    if actions is not None and traded is None:
        raise InputError("actions apply to unadjusted prices. Give those as traded.")
    market = Market.from_frames(prices, traded, volumes, actions=actions)
    strategy = Strategy.of(**sections)
    book = opening_book(strategy.portfolio.cash, strategy.portfolio.holdings)
    run = advance(market, strategy, book, progress=progress)
    return Backtest(**vars(run), baselines=baselines(market, strategy, book, run.book.date))
