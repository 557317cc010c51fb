"""Daily backtests of 430 stocks, per day and with estimation included, against cvxportfolio.

Both sides take the sample mean and the full sample covariance of the last 756 returns, a horizon
of 63 days, a risk aversion of 5 and costs of 10 bp, fully invested, and trade at the close that
they decide on. The plain mandate has weights from 0 to 5%. The capped one allows shorts of 2%, and
adds three-halves impact for a fund of 100 million, a leverage of at most 1.6 and a volatility of at
most 15%.

trimtab runs every day from 2010 to 2016 (capped, to 2011) in a process of its own, whose peak
memory is read at the end. Its time is one call of `backtest`, after a short one that loads the
compiled kernels. cvxportfolio is too slow for that. It runs the first days with each solver that
takes the problem, and its figure is the faster one's median day, which leaves out its set-up and
its first day's compilation. It downloads nothing. The first day's weights are compared.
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

from trimtab.engine import backtest

from .desks import PRICES, stocks
from .harness import Figure, duration, skipped_without_data

WINDOW, HORIZON, RISK_AVERSION, COST, CAP = 756, 63, 5.0, 0.001, 0.05
FUND, SHORT, IMPACT, LEVERAGE, VOLATILITY = 1e8, -0.02, 1.0, 1.6, 0.15

PLAIN = "Daily backtest of 430 stocks, 756-day window, per day, against cvxportfolio"
CAPPED = "The same with shorts, impact, a leverage cap and a volatility cap"
MEMORY = "Peak memory of the plain backtest"


def run() -> Iterator[Figure]:
    if not PRICES.exists():
        yield from map(skipped_without_data, (PLAIN, MEMORY, CAPPED))
        return
    for work, capped, at_least in ((PLAIN, False, 100), (CAPPED, True, 50)):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            ours, days, gigabytes, weights = pool.submit(_trimtab, capped).result()
        solvers = ("CLARABEL",) if capped else ("OSQP", "CLARABEL")
        peers = {solver: _cvxportfolio(solver, capped) for solver in solvers}
        fastest = min(peers, key=lambda solver: peers[solver][0])
        theirs = peers[fastest][0]
        difference = float((weights - peers["CLARABEL"][1]).abs().max())
        if not difference < 1e-3:
            raise AssertionError(f"The first day's weights differ by {difference:.2g}.")
        detail = (
            f"{duration(ours)} over {days} days; cvxportfolio with {fastest} {duration(theirs)}; "
            f"first weights within {difference:.1g}"
        )
        yield Figure(work, theirs / ours, "×", at_least=at_least, detail=detail)
        if not capped:
            yield Figure(MEMORY, gigabytes, "GB", at_most=1.5)


def _trimtab(capped: bool) -> tuple[float, int, float, pd.Series]:
    """Seconds a day, the days, peak gigabytes, and the first day's weights."""
    prices, traded, _ = stocks()
    settings: dict[str, Any] = {
        "estimate": {"window": WINDOW, "mean": "sample", "covariance": "sample"},
        "objective": {"risk_aversion": RISK_AVERSION, "horizon": HORIZON},
        "costs": {"buy_bps": COST * 1e4, "sell_bps": COST * 1e4},
        "constraints": {"max_weight": CAP},
        "rebalance": {"every": "day", "lag": 0},
        "portfolio": {"cash": FUND},
    }
    if capped:
        prices = prices.loc[:"2011"]
        settings["costs"]["impact"] = IMPACT
        caps = {"min_weight": SHORT, "max_leverage": LEVERAGE, "max_volatility": VOLATILITY}
        settings["constraints"] |= caps

    def over(rows: pd.DataFrame) -> Any:
        return backtest(rows, volumes=traded / rows if capped else None, **settings)

    over(prices[: WINDOW + 5])
    start = time.perf_counter()
    result = over(prices)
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


def _cvxportfolio(solver: str, capped: bool) -> tuple[float, pd.Series]:
    """The median seconds a day, and the first day's weights."""
    import cvxportfolio as cvx

    # Its returns are dated by the row on which they start, and its window is a span of time.
    prices, traded, _ = stocks()
    realised = prices.pct_change().iloc[: WINDOW + (8 if capped else 14)]
    returns = realised.shift(-1).iloc[:-1]
    dates = returns.index
    span = dates[WINDOW] - dates[0]
    mean = cvx.ReturnsForecast(cvx.forecast.HistoricalMeanReturn(rolling=span))
    unbiased = WINDOW / (WINDOW - 1)

    def risk() -> Any:
        return cvx.FullCovariance(
            cvx.forecast.HistoricalFactorizedCovariance(rolling=span, kelly=False)
        )

    def cost(**expected: Any) -> Any:
        if not capped:
            return cvx.TransactionCost(a=COST, b=None)
        sigma = np.sqrt((realised**2).rolling(21).mean()).bfill()
        return cvx.TransactionCost(a=COST, b=IMPACT, sigma=sigma, **expected)

    limits = [cvx.MinWeights(SHORT) if capped else cvx.LongOnly(), cvx.MaxWeights(CAP)]
    if capped:
        limits += [cvx.LeverageLimit(LEVERAGE), risk() <= VOLATILITY**2 / 252 / unbiased]
    objective = (
        HORIZON * mean - HORIZON * RISK_AVERSION / 2 * unbiased * risk() - cost(volume_hat=traded)
    )
    policy = cvx.SinglePeriodOptimization(
        objective, [*limits, cvx.NoCash()], solver=solver, ignore_dpp=True
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = cvx.UserProvidedMarketData(
            returns=returns.assign(cash=0.0),
            volumes=0 * returns + traded if capped else None,
            cash_key="cash",
            min_history=pd.Timedelta(0),
            base_location=Path(folder),
        )
        simulator = cvx.MarketSimulator(
            market_data=data, costs=[cost()], base_location=Path(folder)
        )
        result: Any = simulator.backtest(policy, start_time=dates[WINDOW], initial_value=FUND)
    seconds = (result.policy_times + result.simulator_times).dropna()
    return float(np.median(seconds.iloc[1:])), (result.w + result.z).iloc[0].drop("cash")
