import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, synthetic_prices
from trimtab.engine import InputError
from trimtab.engine.portfolio import backtest


def test_the_baselines_are_equal_weight_rebalanced_and_left_alone():
    prices = synthetic_prices(80)
    rebalance = {"every": "day", "lag": 0}
    result = backtest(prices, estimate={"window": 40}, costs=FREE, rebalance=rebalance)
    curves, span = result.curves(), prices.iloc[40:]
    rebalanced = (1 + span.pct_change().mean(axis=1).fillna(0)).cumprod()
    np.testing.assert_allclose(curves["equal weight"], 1e6 * rebalanced, rtol=1e-7)
    np.testing.assert_allclose(curves["buy and hold"], 1e6 * (span / span.iloc[0]).mean(axis=1))
    assert result.summary().loc["final_value"].tolist() == pytest.approx(curves.iloc[-1].tolist())


def test_buy_and_hold_keeps_the_opening_holdings():
    prices = daily(A=[10, 20], B=[10, 10])
    result = backtest(prices, objective=fixed(B=1), portfolio={"holdings": pd.Series({"A": 3})})
    assert result.curves()["buy and hold"].tolist() == [30, 60]


def test_a_frame_in_any_order_zone_or_type_gives_the_same_result():
    prices = synthetic_prices(80)
    prices.iloc[50, 0] = np.nan
    untidy = prices.iloc[::-1, ::-1].tz_localize("Asia/Tokyo").astype("Float64")
    ledgers = [backtest(frame, estimate={"window": 40}).ledger for frame in (prices, untidy)]
    pd.testing.assert_frame_equal(*ledgers, atol=1e-6)


def test_numeric_symbols_are_matched_as_text():
    prices = daily(A=[10, 10], B=[10, 10]).set_axis([7203, 6758], axis=1)
    table = pd.DataFrame({"buy_bps": [0.0]}, [7203])
    result = backtest(prices, objective=fixed(**{"7203": 1}), costs={"table": table})
    assert result.trades[["asset", "cost"]].to_numpy().tolist() == [["7203", 0]]


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (daily(A=[0.01, -0.02]), r"has -0\.02 for A on 2024-01-02"),
        (daily(A=[1, 2]).reset_index(drop=True), "must be indexed by date"),
        (pd.concat([daily(A=[1])] * 2), "has 2024-01-01 more than once"),
        (daily(A=[1]).assign(B="x"), "must be real numbers"),
        (np.ones((3, 2)), "must be a DataFrame"),
    ],
)
def test_unusable_prices_are_refused(prices, message):
    with pytest.raises(InputError, match=message):
        backtest(prices)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"estimate": {"windw": 5}}, r"estimate\.windw"),
        ({"cost": {}}, "cost: "),
        ({"estimate": {"mean": "forecast"}}, "needs forecasts or else forecaster"),
        ({"estimate": {"mean": "sample", "forecaster": len}}, 'only with mean = "forecast"'),
        ({"objective": {"kind": "cvar", "periods": 2}}, "periods is used only when"),
        ({"objective": {"kind": "tracking_error"}}, "needs a benchmark"),
        ({"objective": fixed(A=60, B=40)}, "add up to 100"),
        ({"constraints": {"max_tracking_error": 0.1}}, r"needs objective\.benchmark"),
        ({"constraints": {"budget": 0.9, "min_cash": 0.1}}, "not both"),
        ({"constraints": {"soft": {"max_turnover": 1}}}, "softens a limit that is not set"),
        (
            {"objective": {"periods": 2}, "constraints": {"max_names": 1}},
            "combined with .*max_names",
        ),
        (
            {"objective": {"kind": "least_risk", "required_return": 0}, "costs": {"impact": 1}},
            r'"least_risk" cannot be combined with costs\.impact',
        ),
        ({"constraints": {"max_weight": 20}}, "max_weight is 20, but it is a fraction"),
        (
            {"constraints": {"groups": [{"assets": ["A"], "max": 30}]}},
            "the max of group of A is 30",
        ),
        ({"portfolio": {"cash_rate": 3}}, r"portfolio\.cash_rate"),
        ({"constraints": {"do_not_buy": ["Z"]}}, "do_not_buy names Z"),
        ({"costs": {"buy_bps": float("nan")}}, r"costs\.buy_bps"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(sections, message):
    with pytest.raises(InputError, match=message):
        backtest(daily(A=[1, 2], B=[1, 2]), **sections)
