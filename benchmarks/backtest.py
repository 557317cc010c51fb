"""A daily backtest of 430 stocks against cvxportfolio, per day, with estimation included.

Both sides take the sample mean and the full sample covariance of the last 756 returns, a horizon
of 63 days, a risk aversion of 5, costs of 10 bp and weights from 0 to 5%, fully invested, and trade
at the close that they decide on. trimtab runs every day from 2010 to 2016 in a process of its own,
whose peak memory is read at the end; its time covers the whole run, from the DataFrame to the
result's frames, after a short run that loads the compiled kernels. cvxportfolio is too slow for the
whole span. It runs the first days with each of OSQP and Clarabel, and its figure is the faster
solver's median day, which leaves out its set-up and its first day's compilation. It is given these
prices and downloads nothing. The first day's weights are compared.
"""

import resource
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import SHARED_DATA, Figure, duration, skipped_without_data
from trimtab.engine.portfolio import Book, Market, Strategy, advance

PRICES = SHARED_DATA / "sp500_2007_2016_prices.csv.gz"
WINDOW, HORIZON, RISK_AVERSION, COST, CAP = 756, 63, 5.0, 0.001, 0.05
PEER_DAYS = 12

SPEED = "Daily backtest of 430 stocks, 756-day window, per day, against cvxportfolio"
MEMORY = "Peak memory of that backtest"


def run() -> Iterator[Figure]:
    if not PRICES.exists():
        yield from map(skipped_without_data, (SPEED, MEMORY))
        return
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        ours, days, gigabytes, weights = pool.submit(_trimtab).result()
    peers = {solver: _cvxportfolio(solver) for solver in ("OSQP", "CLARABEL")}
    fastest = min(peers, key=lambda solver: peers[solver][0])
    theirs = peers[fastest][0]
    difference = float((weights - peers["CLARABEL"][1]).abs().max())
    if not difference < 1e-3:
        raise AssertionError(f"The first day's weights differ by {difference:.2g}.")
    detail = (
        f"{duration(ours)} over {days} days; cvxportfolio with {fastest} {duration(theirs)}; "
        f"first weights within {difference:.1g}"
    )
    yield Figure(SPEED, theirs / ours, "×", at_least=100, detail=detail)
    yield Figure(MEMORY, gigabytes, "GB", at_most=1.5)


def _prices() -> pd.DataFrame:
    return pd.read_csv(PRICES, index_col=0, parse_dates=True)


def _trimtab() -> tuple[float, int, float, pd.Series]:
    """Seconds a day, the days, peak gigabytes, and the first day's weights."""
    prices = _prices()
    strategy = Strategy.of(
        estimate={"window": WINDOW, "mean": "sample", "covariance": "sample"},
        objective={"risk_aversion": RISK_AVERSION, "horizon": HORIZON},
        costs={"buy_bps": COST * 1e4, "sell_bps": COST * 1e4},
        constraints={"max_weight": CAP},
        rebalance={"every": "day", "lag": 0},
    )
    advance(Market.from_frames(prices[: WINDOW + 5]), strategy, Book(cash=1e6))
    start = time.perf_counter()
    result = advance(Market.from_frames(prices), strategy, Book(cash=1e6))
    seconds = time.perf_counter() - start
    first = result.weights[result.weights["date"] == prices.index[WINDOW]]
    weights = pd.Series(first["optimal"].to_numpy(), first["asset"])
    days = len(result.solves)
    return seconds / days, days, _peak_gigabytes(), weights.reindex(prices.columns, fill_value=0)


def _peak_gigabytes() -> float:
    # On Linux getrusage would report the parent's peak too, which a spawned process inherits.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _cvxportfolio(solver: str) -> tuple[float, pd.Series]:
    """The median seconds a day, and the first day's weights."""
    import cvxportfolio as cvx

    # Its returns are dated by the row on which they start, and its window is a span of time.
    returns = _prices().pct_change().shift(-1).iloc[: WINDOW + PEER_DAYS + 1]
    dates = returns.index
    span = dates[WINDOW] - dates[0]
    mean = cvx.ReturnsForecast(cvx.forecast.HistoricalMeanReturn(rolling=span))
    risk = cvx.FullCovariance(
        cvx.forecast.HistoricalFactorizedCovariance(rolling=span, kelly=False)
    )
    aversion = HORIZON * RISK_AVERSION / 2 * WINDOW / (WINDOW - 1)
    policy = cvx.SinglePeriodOptimization(
        HORIZON * mean - aversion * risk - cvx.TransactionCost(a=COST, b=None),
        [cvx.LongOnly(), cvx.MaxWeights(CAP), cvx.NoCash()],
        solver=solver,
        ignore_dpp=True,
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = cvx.UserProvidedMarketData(
            returns=returns.assign(cash=0.0),
            cash_key="cash",
            min_history=pd.Timedelta(0),
            base_location=Path(folder),
        )
        costs = [cvx.TransactionCost(a=COST, b=None)]
        simulator = cvx.MarketSimulator(market_data=data, costs=costs, base_location=Path(folder))
        result: Any = simulator.backtest(policy, start_time=dates[WINDOW], initial_value=1e6)
    seconds = (result.policy_times + result.simulator_times).dropna()
    return float(np.median(seconds.iloc[1:])), (result.w + result.z).iloc[0].drop("cash")
