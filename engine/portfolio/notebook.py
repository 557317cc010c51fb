"""A backtest on DataFrames, with no config, contracts or store."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from ..errors import InputError
from .accounting.book import opening_book
from .baselines import baselines
from .legs import backtest_dates, with_variants
from .market.market import Market
from .performance.analysis import STRATEGY, analyse, check_report
from .performance.metrics import curve, metrics, returns
from .performance.references import RISK_FREE
from .record import SimulationResult
from .strategy import Strategy


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(SimulationResult):
    """The frames of a run, in the store's columns, and the ledgers of its baselines.

    Attributes:
        variants: The whole results of the baselines that are variants of the strategy.
        levels: By date, those of "risk-free", and of "benchmark" and "index" where there is one.
        comparisons, contributions, exposures: As docs/reports.md defines them.
    """

    baselines: Mapping[str, pd.DataFrame]
    _: KW_ONLY
    variants: Mapping[str, SimulationResult] = field(default_factory=dict)
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    comparisons: pd.DataFrame = field(default_factory=pd.DataFrame)
    contributions: pd.DataFrame = field(default_factory=pd.DataFrame)
    exposures: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> pd.DataFrame:
        """Growth, risk, Sharpe and Sortino ratios, turnover and costs, beside the baselines'."""
        risk_free, ledgers = self.levels.get(RISK_FREE), self._ledgers()
        return pd.DataFrame({name: metrics(ledger, risk_free) for name, ledger in ledgers.items()})

    def returns(self, of: str = STRATEGY) -> pd.Series:
        """By date, the returns of the strategy, a baseline or a reference, as quantstats takes."""
        ledgers = self._ledgers()
        if of in ledgers:
            return returns(ledgers[of]).rename(of)
        if of not in self.levels:
            known = ", ".join(map(repr, [*ledgers, *self.levels]))
            raise InputError(f"This backtest has no returns of {of!r}, only of {known}.")
        return self.levels[of].dropna().pct_change().iloc[1:]

    def curves(self) -> pd.DataFrame:
        """By date, the growth of the opening capital under the strategy and each baseline."""
        return pd.DataFrame({name: curve(ledger) for name, ledger in self._ledgers().items()})

    def _ledgers(self) -> dict[str, pd.DataFrame]:
        return {STRATEGY: self.ledger, **self.baselines}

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
            `costs`, `constraints`, `portfolio`, `rebalance`, `solver`, `tax` and `report`, each
            as a dict. Give a DataFrame or a Series where the config names a file, and the object
            itself where it names code.
    """
    if actions is not None and traded is None:
        raise InputError("actions apply to unadjusted prices. Give those as traded.")
    market = Market.from_frames(prices, traded, volumes, actions=actions)
    strategy = Strategy.of(**sections)
    book = opening_book(strategy.portfolio.cash, strategy.portfolio.holdings)
    if strategy.report.index_currency:
        raise InputError("report.index_currency is for a file. Convert the levels instead.")
    notes = check_report(market, strategy, backtest_dates(market, strategy)[0][0])
    run, variants = with_variants(market, strategy, book, progress)
    ledgers = {name: variant.ledger for name, variant in variants.items()}
    return Backtest(
        **vars(run) | {"notes": (*run.notes, *notes), "gains": run.gains.reset_index(drop=True)},
        baselines=baselines(market, strategy, book, run.book.date) | ledgers,
        variants=variants,
        **vars(analyse(market, strategy, book, run)),
    )
