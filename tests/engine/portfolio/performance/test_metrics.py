import math

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, simulate
from trimtab.engine.portfolio import curve, metrics, yearly_returns


def held(prices, costs=FREE):
    keys = {"portfolio": {"cash": 100}, "rebalance": {"lag": 0}}
    return simulate(prices, objective=fixed(A=1), costs=costs, on=[0], **keys).ledger


def test_a_first_loss_is_a_drawdown():
    assert metrics(held(daily(A=[1, 0.9, 0.9])))["drawdown"] == pytest.approx(0.1)


def test_the_first_costs_count_against_the_opening_capital():
    found = metrics(held(daily(A=[1, 1]), {"buy_bps": 2500}))
    assert [found[key] for key in ("total_return", "drawdown", "costs")] == pytest.approx(
        [-0.2, 0.2, 20]
    )


@pytest.mark.parametrize("step", ["B", "W", "MS"])
def test_growth_uses_elapsed_time(step):
    ends = pd.to_datetime(["2019-01-01", "2021-01-01"])
    dates = pd.date_range(*ends, freq=step).union(ends)
    prices = pd.DataFrame({"A": np.geomspace(100, 121, len(dates))}, dates)
    assert metrics(held(prices))["growth"] == pytest.approx(0.1, abs=1e-4)


def test_volatility_sharpe_and_turnover_are_annual():
    prices = pd.DataFrame(
        {"A": [100, 110, 99, 108.9]}, pd.date_range("2020-11", periods=4, freq="MS")
    )
    ledger, returns = held(prices), prices["A"].pct_change()
    found = metrics(ledger)
    assert found["volatility"] == pytest.approx(returns.std() * 12**0.5)
    assert found["sharpe"] == pytest.approx(returns.mean() / returns.std() * 12**0.5)
    assert found["turnover"] == pytest.approx(0.5 / (92 / 365.25))
    assert yearly_returns(ledger).to_dict() == pytest.approx({2020: 0.1, 2021: -0.01})
    np.testing.assert_allclose(curve(ledger), prices["A"])


def test_one_close_has_no_rates():
    found = metrics(held(daily(A=[1])))
    assert all(math.isnan(found[key]) for key in ("growth", "volatility", "sharpe", "turnover"))
