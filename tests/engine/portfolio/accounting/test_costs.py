import numpy as np
import pandas as pd
import pytest

from tests.support.markets import (
    FREE,
    daily,
    fixed,
    simulate,
    synthetic_prices,
    synthetic_volumes,
    wide,
)
from trimtab.engine import InputError, NonConvexCostsError

FLAT = daily(A=[10, 10], B=[10, 10])


def costs_of_a_switch(volumes=None, **costs):
    """Sell 50,000 of A and buy 50,000 of B, on credit so that nothing shrinks."""
    run = simulate(
        FLAT,
        volumes=volumes,
        objective=fixed(A=0.5, B=0.5),
        costs=costs,
        constraints={"min_cash": -1, "soft": {"cash": 1}},
        portfolio={"cash": -50_000, "holdings": {"A": 10_000}},
        on=[0],
    )
    assert run.trades["quantity"].tolist() == pytest.approx([-5000, 5000])
    assert run.orders["estimated_cost"].tolist() == pytest.approx(run.trades["cost"].tolist())
    return run.trades["cost"].tolist()


def test_a_table_overrides_the_sections_rates_cell_by_cell():
    table = pd.DataFrame({"buy_bps": [20, 99], "fee": [np.nan, 7]}, ["B", "A"])
    assert costs_of_a_switch(sell_bps=4, fee=1, table=table) == pytest.approx([27, 101])


def test_tiers_charge_each_part_of_a_trade_on_top_of_the_spread():
    tiers = [{"above": 10_000, "bps": 10}, {"above": 40_000, "bps": 30}]
    assert costs_of_a_switch(tiers=tiers) == pytest.approx([50 + 30 + 30] * 2)
    own = pd.DataFrame({"above": [20_000], "bps": [100]}, ["B"])
    assert costs_of_a_switch(tiers=tiers, tier_table=own) == pytest.approx([110, 350])
    assert costs_of_a_switch(tier_table=own) == pytest.approx([50, 350])


def test_tiers_can_be_shares_of_volume():
    volumes = daily(A=[100_000] * 2, B=[20_000] * 2)
    keys = FREE | {"tiers": [{"above": 0.1, "bps": 100}], "tier_unit": "volume"}
    assert costs_of_a_switch(volumes, **keys) == pytest.approx([0, 300])


def test_impact_grows_with_volatility_and_the_share_of_volume():
    prices = synthetic_prices(30, 2)
    volumes = synthetic_volumes(prices)
    costs = FREE | {"impact": 0.7, "quadratic_impact": 2, "volume_window": 10}
    run = simulate(prices, volumes=volumes, objective=fixed(A=0.5, B=0.5), costs=costs, on=[28])
    amount = (run.trades["quantity"] * run.trades["price"]).to_numpy()
    share = amount / (volumes * prices).tail(10).mean()
    volatility = (prices.pct_change().tail(10) ** 2).mean() ** 0.5
    expected = amount * volatility * (0.7 * share**0.5 + 2 * share)
    np.testing.assert_allclose(run.trades["cost"], expected, rtol=1e-12)


def test_an_asset_with_no_volume_is_not_traded_when_costs_need_it():
    volumes = daily(A=[1e6, 1e6], B=[0, np.nan])
    run = simulate(FLAT, volumes=volumes, objective=fixed(A=0.5, B=0.5), costs={"impact": 1})
    assert run.orders["asset"].tolist() == ["A"]


@pytest.mark.parametrize(
    ("costs", "error", "message"),
    [
        ({"impact": 1}, InputError, r"need volumes.*data\.volumes"),
        ({"table": pd.DataFrame({"fee": [-1]}, ["B"])}, InputError, "fee in .* negative for B"),
        ({"table": pd.DataFrame({"fees": [1]}, ["B"])}, InputError, "Is fees meant to be fee"),
        (
            {"tier_table": pd.DataFrame({"above": [1, 2], "bps": [5, 4]}, ["A", "A"])},
            NonConvexCostsError,
            "each tier of A",
        ),
    ],
)
def test_unusable_costs_are_refused(costs, error, message):
    with pytest.raises(error, match=message):
        costs_of_a_switch(**costs)


@pytest.mark.filterwarnings("ignore:::cvxportfolio")
def test_the_ledger_agrees_with_cvxportfolios_simulator_on_the_same_trades(tmp_path):
    cvx = pytest.importorskip("cvxportfolio")
    prices = synthetic_prices(70, 4)
    volumes = synthetic_volumes(prices)
    run = simulate(
        prices,
        volumes=volumes,
        estimate={"window": 30, "mean": "sample"},
        costs={"buy_bps": 12, "sell_bps": 12, "impact": 0.5, "volume_window": 10},
        constraints={"max_weight": 0.5},
        portfolio={"cash_rate": 0.03},
        rebalance={"every": "week"},
    )
    ledger = run.ledger.set_index("date")
    dates = ledger.index.as_unit("ns")
    amounts = run.trades.assign(amount=run.trades["quantity"] * run.trades["price"])
    trades = wide(amounts, "amount", prices).reindex(dates, fill_value=0.0)

    class Replay(cvx.policies.Policy):
        def values_in_time(self, t, current_weights, current_portfolio_value, **_):
            change = trades.loc[t] / current_portfolio_value
            return current_weights + pd.concat([change, pd.Series({"cash": -change.sum()})])

    # Its returns are dated by the row on which they start.
    returns = prices.pct_change().shift(-1).reindex(dates).fillna(0.0)
    days = dates.to_series().diff().shift(-1).dt.days.fillna(0)
    data = cvx.UserProvidedMarketData(
        returns=returns.assign(cash=1.03 ** (days / 365.25) - 1),
        volumes=(volumes * prices).rolling(10).mean().reindex(dates),
        cash_key="cash",
        min_history=pd.Timedelta(0),
        base_location=tmp_path,
    )
    sigma = ((prices.pct_change() ** 2).rolling(10).mean() ** 0.5).reindex(dates)
    cost = cvx.TransactionCost(a=0.0012, b=0.5, sigma=sigma)
    simulator = cvx.MarketSimulator(market_data=data, costs=[cost], base_location=tmp_path)
    theirs = simulator.backtest(Replay(), start_time=dates[0], initial_value=1e6)
    # It values the portfolio before a row's trades, and the ledger after them.
    assert ledger["costs"].sum() > 3000
    np.testing.assert_allclose(theirs.v, ledger["value"] + ledger["costs"], rtol=1e-10)
