"""Money in and out, credit, and markets with days of their own."""

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices
from trimtab.engine import InputError, backtest
from trimtab.engine.portfolio import Market, Strategy, decision_dates, metrics

MONTHS = pd.date_range("2023-01-01", periods=13, freq="MS")
RISING = pd.DataFrame({"A": 100 * 1.01 ** np.arange(13)}, MONTHS)


def saver(*flows, prices=RISING, cash=10_000, **rebalance):
    return backtest(
        prices,
        objective=fixed(A=1),
        costs=FREE,
        portfolio={"cash": cash, "flows": flows},
        rebalance={"every": "year", "lag": 0} | rebalance,
    )


def test_a_withdrawal_is_raised_when_it_falls_due():
    summary = saver({"date": "2023-02-01", "amount": -5000}).summary()
    assert summary.loc["final_value"].tolist() == pytest.approx([5100 * 1.01**11] * 3)
    assert summary.loc["growth"].tolist() == pytest.approx([0.127] * 3, abs=5e-4)


def test_raising_cash_off_the_schedule_only_sells():
    prices = synthetic_prices()
    flows = [{"date": "2020-05-13", "amount": -1e5}]
    run = simulate(prices, estimate={"window": 40}, portfolio={"flows": flows}, costs=FREE)
    sales = run.orders.loc[run.orders["date"] == "2020-05-13", "value"]
    assert (sales < 0).all() and sales.sum() == pytest.approx(-1e5, rel=0.02)


def test_the_results_go_up_to_the_date_on_which_the_money_ran_out():
    run = saver({"date": "2023-02-01", "amount": -3000, "every": "month"})
    assert "The money ran out on 2023-05-01" in run.notes[0]
    left = ((((10_100 - 3000) * 1.01) - 3000) * 1.01 - 3000) * 1.01
    assert run.ledger["flow"].tolist() == pytest.approx([0, -3000, -3000, -3000, -left])
    assert run.ledger["value"].iloc[-1] == 0
    assert metrics(run.ledger)["total_return"] == pytest.approx(1.01**4 - 1)


def test_a_run_ends_at_ruin():
    prices = daily(A=[100, 100, 60, 100, 200, 400])
    run = simulate(prices, objective=fixed(A=1), constraints={"budget": 3}, costs=FREE)
    found = metrics(run.ledger)
    assert "ruined on 2024-01-03" in run.notes[0] and len(run.ledger) == 3
    assert (found["drawdown"], found["growth"], found["money_weighted"]) == (1, -1, -1)
    assert found["sharpe"] < 0


def test_baselines_get_the_same_deposits():
    run = saver({"date": "2023-02-01", "amount": 1000, "every": "month"}, every="month")
    expected = 10_000 * 1.01**12 + 1000 * sum(1.01**n for n in range(12))
    assert run.summary().loc["final_value"].tolist() == pytest.approx([expected] * 3)


def test_the_money_weighted_return_weighs_the_years_by_the_money():
    prices = pd.DataFrame({"A": [100, 200, 100]}, pd.date_range("2021", periods=3, freq="YS"))
    found = saver({"date": "2022-01-01", "amount": 20_000}, prices=prices).summary()["strategy"]
    # 10,000 (1 + r)² + 20,000 (1 + r) = 20,000
    assert found["money_weighted"] == pytest.approx(3**0.5 - 2, abs=2e-4)
    assert found["growth"] == 0


def test_a_recurring_flow_keeps_its_day_of_the_month_and_ends():
    prices = pd.DataFrame({"A": 1.0}, pd.date_range("2024-01-01", "2024-12-31"))
    flow = {"date": "2024-01-31", "amount": 5, "every": "month", "end": "2024-04-30"}
    paid = saver(flow, prices=prices).ledger.query("flow != 0")["date"].dt.strftime("%m-%d")
    assert paid.tolist() == ["01-31", "02-29", "03-31", "04-30"]


@pytest.mark.parametrize(("margin_rate", "invested"), [(0.12, 1), (0.01, 2)])
def test_the_optimizer_weighs_the_margin_rate(margin_rate, invested):
    prices = synthetic_prices(60, 1)
    forecasts = pd.DataFrame({"A": [0.06]}, prices.index[:1])
    run = simulate(
        prices,
        estimate={"window": 40, "forecasts": forecasts, "forecast_unit": "year"},
        objective={"risk_aversion": 0.1},
        constraints={"min_cash": -1},
        portfolio={"margin_rate": margin_rate},
    )
    assert run.weights["optimal"].tolist() == pytest.approx([invested])


def test_buys_and_their_costs_stay_within_the_credit():
    run = simulate(daily(A=[1]), objective=fixed(A=1), constraints={"min_cash": -0.5})
    assert (run.orders["value"] + run.orders["estimated_cost"]).sum() == pytest.approx(1.5e6)


def fund_and_coin(start="2022-12-01"):
    prices = synthetic_prices(400, 2).set_axis(pd.date_range(start, periods=400))
    holidays = pd.to_datetime(["2023-01-02", "2024-01-01"])
    prices.loc[(prices.index.day_of_week > 4) | prices.index.isin(holidays), "A"] = np.nan
    return prices.loc[:"2023-12-31"]


@pytest.mark.parametrize("start", ["2022-12-01", "2023-01-01"])
def test_a_fund_and_a_coin_rebalance_on_each_quarters_first_common_day(start):
    rebalance = {"every": "quarter", "start": "2023-01-01"}
    run = simulate(fund_and_coin(start), objective=fixed(A=0.9, B=0.1), rebalance=rebalance)
    assert run.solves["date"].dt.strftime("%m-%d").tolist() == ["01-03", "04-03", "07-03", "10-02"]
    assert run.weights["optimal"].tolist() == pytest.approx([0.9, 0.1] * 4)


def test_a_buy_waits_for_the_sale_that_pays_for_it():
    prices = daily(A=[10, np.nan, 10], B=[10, 10, 10])
    portfolio = {"holdings": {"A": 100}}
    run = simulate(prices, objective=fixed(A=0.5, B=0.5), costs=FREE, portfolio=portfolio)
    assert run.book.quantities == {"A": 50, "B": 50}


def test_cash_that_waits_for_a_price_is_invested_when_it_comes():
    prices = pd.DataFrame(10.0, pd.bdate_range("2024-01-22", "2024-02-29"), ["A", "B"])
    prices.loc["2024-01-31":"2024-02-08", "A"] = np.nan
    rebalance = {"start": "2024-02-01", "lag": 0}
    run = simulate(prices, objective=fixed(A=0.6, B=0.4), costs=FREE, rebalance=rebalance)
    assert run.orders[["asset", "value"]].to_numpy().tolist() == [["B", 4e5], ["A", 6e5]]
    assert run.orders["date"].dt.day.tolist() == [5, 9]


def test_nothing_is_sold_for_an_asset_that_cannot_be_bought():
    prices = daily(A=[10, np.nan], B=[10, 10], C=[10, 10])
    portfolio = {"holdings": {"A": 50, "B": 40, "C": 10}}
    run = simulate(prices, objective=fixed(A=0.6, B=0.3, C=0.1), portfolio=portfolio, on=[1])
    assert run.orders.empty


@pytest.mark.parametrize("week", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "1111111"])
def test_a_market_is_annualised_by_its_own_rows(week):
    days = pd.bdate_range("2021-01-03", "2023-12-31", freq="C", weekmask=week)
    prices = pd.DataFrame({"A": 100 * np.cumprod(1 + 0.01 * (-1) ** np.arange(len(days)))}, days)
    run = backtest(prices, objective={"kind": "min_variance"}, rebalance={"lag": 0}, costs=FREE)
    expected = 0.01 * np.sqrt(len(days) / 3)
    assert run.summary()["strategy"]["volatility"] == pytest.approx(expected, rel=0.02)
    assert run.estimates["max_volatility"].mean() == pytest.approx(expected, rel=0.02)


def test_a_sunday_to_thursday_week_starts_on_sunday():
    days = pd.bdate_range("2024-01-07", periods=30, freq="C", weekmask="Sun Mon Tue Wed Thu")
    strategy = Strategy.of(objective=fixed(A=1), rebalance={"every": "week"})
    dates = decision_dates(Market.from_frames(pd.DataFrame({"A": 1.0}, days)), strategy)
    assert [day.strftime("%a") for day in dates] == ["Sun"] * 6


def test_daily_rows_after_monthly_ones_are_refused():
    mixed = RISING.reindex(MONTHS.append(pd.bdate_range("2024-01-02", periods=30)), method="ffill")
    with pytest.raises(InputError, match="monthly rows up to 2024-01-01, and daily"):
        saver(prices=mixed)


def test_a_start_that_is_no_decision_date_is_said():
    prices = pd.DataFrame({"A": 1.0}, pd.bdate_range("2020-12-01", "2022-02-01"))
    assert (
        "begins on 2022-01-03, not on rebalance.start"
        in saver(prices=prices, start="2021-01-04").notes[0]
    )


@pytest.mark.parametrize("method", ["normal", "student_t", "bootstrap"])
def test_the_order_of_the_columns_changes_no_drawn_scenario(method):
    keys = {"objective": {"kind": "cvar"}, "scenarios": {"method": method, "count": 200}}
    prices = synthetic_prices(70)
    runs = [backtest(p, estimate={"window": 40}, **keys) for p in (prices, prices.iloc[:, ::-1])]
    first, second = (run.weights.set_index(["date", "asset"]).sort_index() for run in runs)
    pd.testing.assert_frame_equal(first, second, atol=1e-8)


@pytest.mark.parametrize(
    ("growth", "shares", "said"), [(1.2, 120, "A (× 1.2)"), (1.03, 100, "dividends of A")]
)
def test_an_inferred_action_is_called_a_guess(growth, shares, said):
    run = simulate(
        daily(A=[100, 100, 100]),
        traded=daily(A=[100 * growth, 100 * growth, 100]),
        objective=fixed(A=1),
        portfolio={"holdings": {"A": 100}, "lot_size": 1},
    )
    assert run.book.quantities == {"A": shares}
    assert said in run.notes[0] and "guess" in run.notes[0]


def test_assets_with_no_sector_are_reported_and_can_be_capped():
    keys = {"objective": {"kind": "min_variance"}, "estimate": {"window": 40}}
    sectors = pd.DataFrame({"sector": ["x", "y"]}, ["E", "F"])
    groups = [{"column": "sector", "max": 0.6}]
    run = simulate(
        synthetic_prices(50), constraints={"attributes": sectors, "groups": groups}, **keys
    )
    assert "Assets with no sector hold up to" in run.notes[0]
    groups.append({"column": "sector", "name": "(none)", "max": 0.2})
    run = simulate(
        synthetic_prices(50), constraints={"attributes": sectors, "groups": groups}, **keys
    )
    assert run.weights.query("asset < 'E'")["optimal"].sum() == pytest.approx(0.2)
    assert not run.notes


def test_the_default_covariance_leaves_a_bill_its_own_volatility():
    returns = np.random.default_rng(3).normal(size=(300, 4)) * [1e-4, 0.012, 0.04, 0.05]
    prices = pd.DataFrame(np.cumprod(1 + returns, axis=0), pd.bdate_range("2023", periods=300))
    run = backtest(prices, objective={"kind": "min_variance"}, constraints={"max_volatility": 0.03})
    assert run.estimates["min_volatility"].max() < 0.002
    assert run.weights.query("asset == '0'")["optimal"].min() > 0.99
