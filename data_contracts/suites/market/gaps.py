"""What is not there: nearly empty rows, and prices that stop coming or stop moving."""

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import MarketData
from ..rules import Rule
from .cells import located, runs

_RECENT_ROWS = 20


def gap_rules(
    market: MarketData, config: ContractsConfig, judged: np.ndarray, hold: int
) -> list[Rule]:
    prices = pd.DataFrame(market.prices.loc[:, judged]) if not judged.all() else market.prices
    return [_sparse(prices, config), _stale(prices, config, hold), _frozen(prices, config)]


def row_shares(prices: pd.DataFrame) -> pd.DataFrame:
    """For each row, the assets `priced`, and the most that were in the `recent` rows before it."""
    priced = pd.Series((~np.isnan(prices.to_numpy())).sum(axis=1))
    recent = priced.rolling(_RECENT_ROWS, min_periods=1).max().shift(fill_value=0)
    return pd.DataFrame({"date": prices.index, "priced": priced, "recent": recent})


def _sparse(prices: pd.DataFrame, config: ContractsConfig) -> Rule:
    rows = row_shares(prices)
    priced, recent = rows["priced"].to_numpy(), rows["recent"].to_numpy()
    usual = np.maximum(recent, np.median(priced))
    # A row that is thin only beside later ones is reported, but could not be known at the time.
    known = priced < config.min_row_share * recent
    share = np.divide(priced, usual, out=np.full(len(usual), np.nan), where=usual > 0)
    position = np.arange(len(rows))
    return Rule(
        "sparse_rows",
        rows.assign(measure=share, value=priced, usual=usual, row=position, until=position + known),
        lambda row: (
            f"the row is nearly empty: {row.priced:,} priced where {row.usual:,.0f} is usual"
        ),
        "Remove the row if the market was closed. Otherwise fetch the missing prices.",
        low=config.min_row_share,
    )


def _stale(prices: pd.DataFrame, config: ContractsConfig, hold: int) -> Rule:
    values = prices.to_numpy()
    columns, starts, stops = runs(np.isnan(values))
    listed = starts > 0
    columns, starts, stops = columns[listed], starts[listed], stops[listed]
    known = np.minimum(starts + config.stale_rows, stops) - 1
    found = {"measure": stops - starts, "value": values[starts - 1, columns]}
    return Rule(
        "stale_prices",
        located(prices, known, columns, stops + hold, last=prices.index[starts - 1], **found),
        lambda row: f"no price for {row.measure:,} rows after {row.value:.6g} on {row.last.date()}",
        "Fetch the missing prices. If the asset was delisted, the delisting rule closes it.",
        high=config.stale_rows - 1,
    )


def _frozen(prices: pd.DataFrame, config: ContractsConfig) -> Rule:
    values = prices.to_numpy()
    columns, starts, stops = runs(values[1:] == values[:-1])
    lengths = stops - starts + 1
    near = 2 * lengths >= config.frozen_rows
    columns, starts, lengths = columns[near], starts[near], lengths[near]
    known = starts + np.minimum(lengths, config.frozen_rows) - 1
    found = {"measure": lengths, "value": values[starts, columns], "first": prices.index[starts]}
    return Rule(
        "frozen_prices",
        located(prices, known, columns, starts + lengths, **found),
        lambda row: f"frozen at {row.value:.6g} for {row.measure:,} rows from {row.first.date()}",
        "If the vendor repeats the last price while an asset does not trade, leave those cells "
        "blank: they understate its risk.",
        high=config.frozen_rows - 1,
    )
