"""Plans over several periods, against cvxportfolio's multi-period policy.

cvxportfolio runs a daily backtest on given forecasts, and its time is its own record of the
policy's, without the first date, on which it compiles. We then solve each date from the weights
that it held, less the dust of its interior point; our time includes stating the problems. The first
period's weights must agree.
"""

import tempfile
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from trimtab.engine import Constraints, Costs, MeanVariance, Problem, solve_ahead

from .generators import Floats, daily_returns
from .harness import Figure, duration

_ASSETS, _DAYS, _DECAY, _RATE, _CAP, _AVERSION = 100, 30, 0.8, 0.0005, 0.05, 10.0


def _market() -> tuple[Floats, Floats, Floats]:
    """Returns, their covariance, and a synthetic signal that decays as the forecasts assume."""
    returns, rng = daily_returns(756, _ASSETS, seed=2), np.random.default_rng(2)
    signal = rng.normal(0, 0.0005, (_DAYS + 2, _ASSETS))
    for day in range(1, len(signal)):
        signal[day] = _DECAY * signal[day - 1] + np.sqrt(1 - _DECAY**2) * signal[day]
    return returns[: _DAYS + 2], np.cov(returns.T), signal


def _theirs(solver: str, periods: int) -> tuple[float, Floats, Floats]:
    import cvxportfolio as cvx

    returns, covariance, signal = _market()
    dates, names = (
        pd.bdate_range("2020-01-01", periods=len(returns)),
        list(map(str, range(_ASSETS))),
    )
    frame = pd.DataFrame(returns, dates, names).assign(cash=0.0)
    objective = (
        cvx.ReturnsForecast(pd.DataFrame(signal, dates, names), decay=_DECAY)
        - _AVERSION / 2 * cvx.FullCovariance(pd.DataFrame(covariance, names, names))
        - cvx.TransactionCost(a=_RATE, b=None)
    )
    limits = [cvx.LongOnly(), cvx.MaxWeights(_CAP), cvx.NoCash()]
    policy = cvx.MultiPeriodOptimization(objective, limits, planning_horizon=periods, solver=solver)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = cvx.UserProvidedMarketData(
            frame, cash_key="cash", min_history=pd.Timedelta(0), base_location=folder
        )
        start = pd.Series(1e6 / _ASSETS, frame.columns).where(frame.columns != "cash", 0.0)
        result = cvx.MarketSimulator(market_data=data, base_location=folder).backtest(
            policy, dates[1], dates[-1], h=start
        )
    before, after = (each[names].to_numpy()[:_DAYS] for each in (result.w, result.w_plus))
    return result.policy_times.iloc[1:_DAYS].mean(), before, after


def _ours(periods: int, held: Floats | None = None) -> tuple[float, Floats]:
    _, matrix, signal = _market()
    costs, limits = Costs.linear(_RATE, _RATE), Constraints(upper=_CAP)
    seconds, weights, previous = [], [np.full(_ASSETS, 1 / _ASSETS)], None
    for day in range(_DAYS):
        start, target = time.perf_counter(), weights[-1] if held is None else held[day]
        covariance = MeanVariance(None, matrix).covariance
        objectives = [
            MeanVariance(_DECAY**t * signal[day + 1], covariance, _AVERSION) for t in range(periods)
        ]
        previous = solve_ahead(
            [Problem(each, target, costs, limits) for each in objectives], warm_start=previous
        )
        seconds.append(time.perf_counter() - start)
        weights.append(previous.weights)
    return float(np.mean(seconds[1:])), np.array(weights[1:])


def run() -> Iterator[Figure]:
    _ours(2)
    agreeing = []
    for solver in ("CLARABEL", "OSQP", "PIQP"):
        theirs, before, after = _theirs(solver, 5)
        before = np.where(before < 1e-7, 0.0, before)
        ours, weights = _ours(5, before / before.sum(axis=1, keepdims=True))
        if (error := abs(weights - after).max()) < 0.02 * _CAP:
            agreeing.append((theirs, ours, solver, error))
    theirs, ours, solver, error = min(agreeing)
    detail = f"{duration(ours)} against {duration(theirs)}, {solver}; weights within {error:.0e}"
    yield Figure(
        "Look-ahead, 100 assets, 5 periods", theirs / ours, "×", at_least=20, detail=detail
    )
    times = {periods: _ours(periods)[0] for periods in (5, 10, 20, 40)}
    power = np.polyfit(np.log(list(times)), np.log(list(times.values())), 1)[0]
    detail = ", ".join(f"{periods}: {duration(seconds)}" for periods, seconds in times.items())
    yield Figure(
        "Look-ahead: time as a power of the periods", power, "", at_most=1.25, detail=detail
    )
