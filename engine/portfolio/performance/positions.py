"""What a backtest held at each close and what that earned, rebuilt from its fills."""

import numpy as np
import pandas as pd

from ..._types import Floats
from ..accounting.account import Account
from ..accounting.book import Book
from ..accounting.costs import CostModel
from ..accounting.shares import Shares
from ..market.closes import Closes
from ..record import SimulationResult
from ..strategy import Strategy


def positions(
    closes: Closes, strategy: Strategy, opening: Book, result: SimulationResult
) -> tuple[Floats, Floats]:
    """The ledger's rows × assets: each position's value, and its profit before trading costs."""
    history, trades = closes.history, result.trades
    first = int(np.searchsorted(history.dates, result.ledger["date"].to_numpy("datetime64[D]")[0]))
    span = slice(first, first + len(result.ledger))
    marks, account = closes.marks[span], Account.from_book(opening, history.assets)
    rows = np.searchsorted(history.dates, trades["date"].to_numpy("datetime64[D]")) - first
    cells = rows, pd.Index(history.assets).get_indexer(pd.Index(trades["asset"]))
    quantities = trades["quantity"].to_numpy()
    bought, profits = np.zeros(marks.shape), np.zeros(marks.shape)
    np.add.at(bought, cells, quantities)
    # A delisting may close a position below its mark.
    np.add.at(profits, cells, quantities * (marks[cells] - trades["price"].to_numpy()))
    if closes.actions is None:
        held = np.cumsum(np.vstack([account.quantities, bought]), axis=0)[1:]
        worth = marks[1:]
    else:
        held = _replayed(Shares(closes, CostModel(closes, strategy).lots), account, bought, first)
        worth = marks[1:] * closes.actions.growth[span][1:]
    profits[1:] += held[:-1] * (worth - marks[:-1])
    return held * marks, profits


def _replayed(shares: Shares, account: Account, bought: Floats, first: int) -> Floats:
    """Shares at each close, through the ledger's own splits and dividends."""
    held = np.empty(bought.shape)
    for row, fills in enumerate(bought):
        if row:
            shares.carry_into(account, first + row)
        account.quantities = account.quantities + fills
        account.accrued[(fills != 0) & (account.quantities == 0)] = 0.0
        held[row] = account.quantities + account.accrued
    return held
