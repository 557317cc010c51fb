"""Small synthetic markets, and short ways to run a strategy on them."""

import numpy as np
import pandas as pd

from trimtab.engine.portfolio import Market, Strategy, advance
from trimtab.engine.portfolio.accounting.book import opening_book

FREE = {"buy_bps": 0, "sell_bps": 0}


def synthetic_prices(rows=160, assets=6, seed=0):
    """One market factor and unequal volatilities, for the assets A, B, C and so on."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(rows, assets)) * np.linspace(0.008, 0.02, assets)
    returns = 0.0004 + random.normal(0, 0.007, (rows, 1)) + own
    return pd.DataFrame(
        np.linspace(20, 90, assets) * np.cumprod(1 + returns, axis=0),
        pd.bdate_range("2020-01-01", periods=rows),
        [chr(ord("A") + i) for i in range(assets)],
    )


def synthetic_volumes(prices, seed=1):
    shares = np.random.default_rng(seed).lognormal(11, 0.3, prices.shape).round()
    return pd.DataFrame(shares, prices.index, prices.columns)


def daily(**columns):
    """Prices on the business days from Monday 1 January 2024."""
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.bdate_range("2024-01-01", periods=len(frame)))


def fixed(**weights):
    return {"kind": "fixed_weights", "benchmark": weights}


def simulate(prices, *, traded=None, volumes=None, quarantine=None, on=None, **sections):
    """The run of a strategy given as sections. `on` lists the rows to decide on."""
    market = Market.from_frames(prices, traded, volumes, quarantine)
    strategy = Strategy.of(**sections)
    book = opening_book(strategy.portfolio.cash, strategy.portfolio.holdings)
    dates = None if on is None else market.dates[list(on)].tolist()
    return advance(market, strategy, book, decide_on=dates)


def wide(table, column, assets):
    """A run's long table as dates × assets, with 0 where it has no row."""
    values = table.pivot_table(column, "date", "asset", aggfunc="sum")
    return values.reindex(columns=list(assets)).fillna(0.0)
