import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, synthetic_prices
from trimtab.engine import InputError, backtest
from trimtab.engine.portfolio import curve
from trimtab.engine.portfolio.performance.metrics import monthly_returns
from trimtab.engine.portfolio.performance.relative import drawdowns, rolling_risk

AT_ONCE = {"costs": FREE, "rebalance": {"lag": 0}}


def levels(prices):
    return (1 + prices.pct_change().mean(axis=1).fillna(0)).cumprod()


@pytest.mark.parametrize("seed", range(2))
def test_the_figures_are_those_of_quantstats(seed):
    stats = pytest.importorskip("quantstats").stats
    prices = synthetic_prices(500, seed=seed)
    rates = pd.Series([0.01, 0.06, 0.03], prices.index[[0, 150, 300]])
    run = backtest(
        prices,
        estimate={"window": 40},
        objective={"benchmark": "equal", "active": True},
        portfolio={"flows": [{"date": "2020-06-01", "amount": 1e5, "every": "quarter"}]},
        report={"index": levels(prices[["A", "F"]]), "risk_free": rates},
    )
    own, found = run.returns(), run.summary()["strategy"]
    days = prices.index.to_series().diff().dt.days
    riskless = ((1 + rates.reindex(prices.index).ffill().shift()) ** (days / 365.25) - 1)[own.index]
    assert found[["sharpe", "sortino", "volatility", "drawdown", "total_return"]].tolist() == (
        pytest.approx(
            [
                stats.sharpe(own - riskless),
                stats.sortino(own - riskless),
                stats.volatility(own),
                -stats.max_drawdown(own),
                stats.comp(own),
            ]
        )
    )
    for row in run.comparisons.itertuples():
        other = run.returns(row.reference)
        mine = own[other.index]
        assert row.beta == pytest.approx(stats.greeks(mine, other)["beta"])
        assert row.information_ratio == pytest.approx(
            stats.information_ratio(mine, other) * 252**0.5
        )
        assert row.tracking_error == pytest.approx(stats.volatility(mine - other))
        assert row.active_return == pytest.approx(252 * (mine - other).mean())
    assert run.comparisons["reference"].tolist() == ["benchmark", "index"]
    months = monthly_returns(run.ledger).fillna(0)
    np.testing.assert_allclose(months, stats.monthly_returns(own, eoy=False), atol=1e-12)
    theirs = stats.drawdown_details(stats.to_drawdown_series(own)).sort_values("max drawdown")
    ours = drawdowns(curve(run.ledger), 1e6)
    np.testing.assert_allclose(-100 * ours["depth"], theirs["max drawdown"].astype(float))
    assert ours["trough"].tolist() == pd.to_datetime(theirs["valley"]).tolist()
    rolling = stats.rolling_volatility(own, 60).dropna()
    np.testing.assert_allclose(rolling_risk(curve(run.ledger), 60), rolling)


def test_interest_on_cash_is_no_excess_return():
    prices = synthetic_prices(400)

    def sharpe(budget, **report):
        keys = {"constraints": {"budget": budget}, "portfolio": {"cash_rate": 0.05}}
        rebalance = {"lag": 0, "every": "day"}
        run = backtest(
            prices, objective=fixed(A=1), costs=FREE, rebalance=rebalance, report=report, **keys
        )
        return run.summary().loc["sharpe", "strategy"]

    assert sharpe(0.05) == pytest.approx(sharpe(1.0), rel=1e-3)
    assert sharpe(0.05, risk_free=0) > sharpe(0.05) + 4


def test_the_benchmark_drifts_between_decisions_and_is_reset_at_each():
    dates = pd.to_datetime(["2024-01-29", "2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"])
    prices = pd.DataFrame({"A": [1, 2, 4, 4, 8], "B": 1.0}, dates)
    run = backtest(prices, objective=fixed(A=0.5, B=0.5), rebalance={"lag": 0})
    assert run.levels["benchmark"].tolist() == pytest.approx([1, 1.5, 2.5, 2.5, 3.75])


@pytest.mark.parametrize("kind", ["dated", "policy", "with cash"])
def test_a_free_account_that_follows_its_benchmark_has_no_tracking_error(kind):
    prices = synthetic_prices(assets=2)
    glide = pd.DataFrame({"A": [0.9, 0.2], "B": [0.1, 0.8]}, prices.index[[0, 70]])
    keys = {
        "dated": {"objective": {"kind": "fixed_weights", "benchmark": glide}},
        "policy": {
            "objective": {"kind": "fixed_weights", "policy": lambda r: r.std() / r.std().sum()},
            "estimate": {"window": 20},
        },
        "with cash": {
            "objective": fixed(A=0.3, B=0.7),
            "constraints": {"budget": 0.6},
            "portfolio": {"cash_rate": 0.1},
        },
    }[kind]
    run = backtest(prices, **keys, **AT_ONCE)
    np.testing.assert_allclose(run.returns("benchmark"), run.returns(), atol=1e-9)
    assert run.comparisons["beta"].item() == pytest.approx(1)


def test_the_wait_for_the_first_fills_is_no_tracking_error():
    run = backtest(daily(A=[1, 2, 2.2, 2.1]), objective=fixed(A=1), costs=FREE)
    assert run.comparisons["tracking_error"].item() == pytest.approx(0, abs=1e-12)


def test_an_index_is_compared_on_the_dates_that_it_has():
    prices = synthetic_prices()
    index = prices["A"].iloc[20:].drop(prices.index[50:60])
    run = backtest(prices, objective=fixed(A=1), report={"index": index.iloc[::-1]}, **AT_ONCE)
    assert "compared on the others, from 2020-01-29" in run.notes[-1]
    assert run.levels["index"].iloc[-1] == pytest.approx(index.iloc[-1] / index.iloc[0])
    assert run.comparisons["beta"].iloc[-1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("report", "message"),
    [
        (lambda a: {"index": a.pct_change().dropna()}, "not a level"),
        (lambda a: {"index": a.iloc[::5]}, "frequency of the prices"),
        (lambda a: {"index": a.shift(900, freq="D")}, "has no levels from 2020-01-01"),
        (lambda a: {"index": pd.concat([a, a])}, "2020-01-01 more than once"),
        (lambda a: {"risk_free": 5}, "0.05 is 5%"),
        (lambda a: {"risk_free": 0 * a + 5}, "is 5 on 2020-01-01"),
        (lambda a: {"risk_free": 0 * a.iloc[9:]}, "no rate on or before 2020-01-01"),
        (lambda a: {"groups": {"Z": "x"}}, "no asset of the prices"),
    ],
)
def test_what_cannot_be_compared_with_is_refused(report, message):
    prices = synthetic_prices()
    with pytest.raises(InputError, match=message):
        backtest(prices, objective=fixed(A=1), report=report(prices["A"]))


def test_contributions_by_hand():
    prices = daily(A=[1, 2, 1], B=[1, 1, 1.5])
    run = backtest(prices, objective=fixed(A=0.5, B=0.5), portfolio={"cash": 100}, **AT_ONCE)
    assets = run.contributions.set_index("asset").loc[["A", "B"]]
    assert assets["profit"].tolist() == pytest.approx([0, 25])
    assert assets["to_return"].tolist() == pytest.approx([0, 0.25])
    # Their parts of the two returns are (1/2, -1/3) and (0, 1/6).
    assert (assets["to_risk"] / assets["to_risk"].sum()).tolist() == pytest.approx([1.25, -0.25])


@pytest.mark.parametrize("seed", range(8))
def test_contributions_add_up_with_nothing_unexplained(seed):
    random, prices = np.random.default_rng(seed), synthetic_prices(seed=seed)
    prices.iloc[100:, 2] = prices.iloc[60:63, 3] = np.nan
    traded = prices.copy()
    traded.iloc[:70, 0] *= 1.5
    traded.iloc[:90, [0, 1, 4]] *= 1.02
    flow = {"date": "2020-03-16", "amount": random.choice([2e3, -2e3, -4e4]), "every": "month"}
    run = backtest(
        prices,
        traded=traded if seed % 2 else None,
        estimate={"window": 20, "mean": "sample"},
        costs={"fee": 1, "weigh_fee": False, "borrow_bps": 200},
        constraints={"min_weight": -0.2, "max_weight": 0.5, "min_cash": -0.2},
        portfolio={
            "cash": 1e5,
            "holdings": {"A": 51, "C": 100},
            "lot_size": seed // 2 % 2,
            "cash_rate": 0.03,
            "flows": [flow],
        },
        rebalance={"lag": int(random.integers(3)), "delist_haircut": 0.3, "every": "week"},
    )
    parts, own, ledger = run.contributions, run.summary()["strategy"], run.ledger
    assert set(parts["kind"]) == {"asset", "cash", "costs"}
    gain = own["final_value"] - ledger["value"][0] - ledger["costs"][0] - ledger["flow"][1:].sum()
    assert parts[["to_return", "to_risk", "profit"]].sum().tolist() == pytest.approx(
        [own["total_return"], own["volatility"], gain]
    )
    cash = ((ledger["cash"] - ledger["owed"]) / ledger["value"])[ledger["value"] > 0].mean()
    assert parts.query("kind == 'cash'")["weight"].item() == pytest.approx(cash)


def test_exposure_counts_what_has_no_group_and_cash():
    run = backtest(
        daily(A=[1, 2], B=[1, 1], C=[1, 1]),
        objective=fixed(A=0.5, B=0.25, C=0.25),
        constraints={"budget": 0.8},
        report={"groups": {"A": "x", "B": "x"}},
        **AT_ONCE,
    )
    found = run.exposures.set_index("name")
    expected = {"x": 1.0 / 1.4, "(none)": 0.2 / 1.4, "(cash)": 0.2 / 1.4}
    assert found["weight"].to_dict() == pytest.approx(expected)
    assert found["benchmark"].to_dict() == pytest.approx(expected)


def test_the_benchmark_loses_a_delistings_haircut_as_the_account_does():
    prices = synthetic_prices(60, 2)
    prices.iloc[30:, 0] = np.nan
    run = backtest(
        prices,
        objective={"kind": "fixed_weights", "benchmark": "equal"},
        costs=FREE,
        rebalance={"lag": 0, "every": "year", "delist_haircut": 0.5},
    )
    assert run.returns().min() < -0.2
    np.testing.assert_allclose(run.returns("benchmark"), run.returns(), atol=1e-12)
