import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices, synthetic_volumes
from trimtab.engine import InfeasibleError, InputError
from trimtab.engine.portfolio import Book, Market, Strategy, advance, decision_dates

TABLES = ("weights", "orders", "trades", "ledger", "binding")
WINDOW = {"window": 30, "mean": "sample"}
STRATEGIES = {
    "daily": {"estimate": WINDOW, "rebalance": {"every": "day", "lag": 2}},
    "without drift": {
        "estimate": WINDOW | {"covariance": "ewma", "min_history": 10},
        "rebalance": {"every": "week", "lag": 0, "drift": False},
    },
    "a real account": {
        "estimate": WINDOW | {"covariance": "factor", "factors": 2},
        "costs": {"fee": 2, "impact": 0.3},
        "constraints": {"max_weight": 0.5, "max_cash": 0.02},
        "portfolio": {
            "lot_size": 10,
            "cash_rate": 0.04,
            "flows": [
                {"date": "2020-03-07", "amount": 5e4},
                {"date": "2020-04-01", "amount": -3e5},
            ],
        },
        "rebalance": {"every": "week", "delist_after": 3},
    },
    "bootstrap": {
        "estimate": WINDOW,
        "objective": {"kind": "cvar", "horizon": 5},
        "scenarios": {"method": "bootstrap", "count": 100},
        "rebalance": {"every": "week"},
    },
    "look-ahead": {
        "estimate": WINDOW,
        "objective": {"periods": 3, "decay": 0.5, "horizon": 5},
        "rebalance": {"every": "week"},
    },
}


def untidy_market(rows=90):
    """A late listing, a delisting, a gap, a dividend and a split."""
    prices = synthetic_prices(90)
    prices.iloc[:25, 0] = prices.iloc[70:, 1] = prices.iloc[52:54, 2] = np.nan
    traded = prices.copy()
    traded.iloc[:60, 3] *= 1.02
    traded.iloc[:66, 2] *= 2
    return Market.from_frames(prices[:rows], traded[:rows], synthetic_volumes(prices)[:rows])


@pytest.mark.parametrize("name", STRATEGIES)
def test_runs_date_by_date_on_the_data_of_the_day_are_one_backtest_to_the_bit(name):
    market, strategy, book = untidy_market(), Strategy.of(**STRATEGIES[name]), Book(cash=1e6)
    whole = advance(market, strategy, book)
    first = market.row_on_or_before(decision_dates(market, strategy)[0])
    parts = []
    for rows in range(first + 1, 91, 1 if name == "daily" else 3):
        parts.append(advance(untidy_market(rows), strategy, book))
        book = Book.from_json(parts[-1].book.to_json())
    if book.date != whole.book.date:
        parts.append(advance(market, strategy, book))
    assert len(whole.trades) > 10
    for table in TABLES:
        joined = pd.concat([getattr(part, table) for part in parts], ignore_index=True)
        pd.testing.assert_frame_equal(joined, getattr(whole, table), check_exact=True)
    assert parts[-1].book == whole.book


@pytest.mark.parametrize("name", STRATEGIES)
def test_a_different_future_changes_nothing_earlier(name):
    prices = synthetic_prices(90)
    other = prices.assign(Z=np.nan)
    other.iloc[62:] = synthetic_prices(90, 7, seed=5).iloc[62:].to_numpy()
    other.iloc[63:, 0] = np.nan
    volumes = synthetic_volumes(prices)
    runs = [simulate(frame, volumes=volumes, **STRATEGIES[name]) for frame in (prices, other)]
    for table in TABLES:
        frames = [getattr(run, table) for run in runs]
        before = [frame[frame["date"] < prices.index[62]] for frame in frames]
        pd.testing.assert_frame_equal(*before, rtol=1e-9, atol=1e-8)
    assert not runs[0].ledger.equals(runs[1].ledger)


def test_a_young_fund_joins_late_and_the_others_keep_their_history():
    prices = synthetic_prices()
    prices.iloc[:80, 0] = np.nan
    keys = {"estimate": {"window": 40}, "rebalance": {"every": "day"}}
    mixed, old = simulate(prices, **keys), simulate(prices.drop(columns="A"), **keys)
    joins = prices.index[120]
    assert mixed.weights.query("asset == 'A'")["date"].min() == joins
    pd.testing.assert_frame_equal(
        *(run.weights[run.weights["date"] < joins] for run in (mixed, old))
    )


def test_a_young_holding_is_kept_until_it_has_history():
    prices = synthetic_prices(60)
    prices.iloc[:44, 5] = np.nan
    run = simulate(
        prices, estimate={"window": 40}, portfolio={"holdings": {"A": 99, "F": 10}}, on=[44, 59]
    )
    assert run.book.quantities["F"] == 10
    assert run.margins.query("frozen")["asset"].tolist() == ["F"]


def test_a_quarantined_asset_is_held_and_not_traded():
    prices = daily(A=[10, 20, 20], B=[10, 10, 10], C=[10, 10, 10])
    quarantine = daily(A=[0, 1, 0]).astype(bool)
    rebalance = {"every": "day", "lag": 0}
    objective = {"kind": "fixed_weights", "benchmark": "equal"}
    run = simulate(
        prices, quarantine=quarantine, objective=objective, costs=FREE, rebalance=rebalance
    )
    assert run.orders.query("asset == 'A'")["date"].tolist() == list(prices.index[[0, 2]])


@pytest.mark.parametrize(
    ("every", "dates"),
    [
        ("week", ["2020-12-28", "2021-01-05", "2021-01-11"]),
        ("month", ["2021-01-05", "2021-02-01", "2021-03-01"]),
        ("quarter", ["2021-01-05", "2021-04-01", "2021-07-01"]),
        ("year", ["2021-01-05", "2022-01-03"]),
    ],
)
def test_decisions_fall_on_each_periods_first_trading_date(every, dates):
    days = pd.bdate_range("2020-12-01", "2022-02-01").drop(["2021-01-01", "2021-01-04"])
    strategy = Strategy.of(objective=fixed(A=1), rebalance={"every": every, "start": "2020-12-23"})
    found = decision_dates(Market.from_frames(pd.DataFrame({"A": 1.0}, days)), strategy)
    assert [str(date) for date in found[:3]] == dates


def test_the_start_waits_until_the_caps_can_hold_the_money():
    prices = synthetic_prices()
    prices.iloc[:10, 2:] = np.nan
    keys = {"estimate": {"window": 20}, "rebalance": {"every": "day"}}
    run = simulate(prices, constraints={"max_weight": 0.25}, **keys)
    assert run.ledger["date"][0] == prices.index[30]


def test_the_start_waits_for_more_than_a_stray_early_asset_unless_it_is_set():
    prices = synthetic_prices(60)
    prices.iloc[:10, 1:] = np.nan
    for start, row in ((None, 30), (prices.index[0].date(), 20)):
        run = simulate(prices, estimate={"window": 20}, rebalance={"every": "day", "start": start})
        assert run.ledger["date"][0] == prices.index[row]


def test_a_nearly_empty_row_is_held_even_if_a_limit_has_drifted():
    prices = synthetic_prices(43)
    prices.iloc[41, 1:] = np.nan
    prices.iloc[41, 0] *= 0.9
    limits = {"groups": [{"assets": list("BCDEF"), "max": 0.5}], "max_weight": 0.5}
    rebalance = {"every": "day", "lag": 0}
    run = simulate(prices, estimate={"window": 40}, constraints=limits, rebalance=rebalance)
    assert run.solves["status"].tolist() == ["optimal", "frozen", "optimal"]


def test_too_little_history_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"needs 252 rows.*Shorten estimate\.window"):
        simulate(synthetic_prices(100))


def test_an_infeasible_date_stops_the_run_or_is_held_and_recorded():
    keys = {
        "estimate": {"window": 40},
        "constraints": {"max_weight": 0.5, "max_turnover": 0.1},
        "portfolio": {"holdings": {"A": 100}},
    }
    with pytest.raises(InfeasibleError, match=r"On 2020-03-02: .*max_turnover") as caught:
        simulate(synthetic_prices(), **keys)
    assert "max_turnover" in caught.value.limits
    run = simulate(synthetic_prices(), rebalance={"on_infeasible": "hold"}, **keys)
    assert set(run.solves["status"]) == {"infeasible"}
    assert run.orders.empty and run.book.quantities == {"A": 100}
    assert run.weights["optimal"].tolist() == run.weights["target"].tolist()


def half_each(prices, book, **options):
    strategy = Strategy.of(objective=fixed(A=0.5, B=0.5), costs=FREE, rebalance={"every": "day"})
    return advance(Market.from_frames(prices), strategy, book, **options)


def test_real_positions_replace_the_books_and_the_differences_are_reported():
    prices = daily(A=[10, 10], B=[10, 10])
    book = half_each(prices[:1], Book(cash=1000)).book
    run = half_each(prices, book, positions=Book(120, {"A": 50, "B": 40}), deposit=-20)
    differences = run.differences[["asset", "book", "actual"]].to_numpy().tolist()
    assert differences == [["B", 50, 40], ["(cash)", 0, 120]]
    assert run.ledger[["value", "flow"]].iloc[0].tolist() == [1020, 0]
    assert run.orders["quantity"].tolist() == pytest.approx([10]) and run.trades.empty


def test_restated_prices_rescale_the_shares_and_a_corrected_price_does_not():
    prices = daily(A=[10, 10, 10, 10], B=[10, 10, 10, 10])
    book = half_each(prices[:3], Book(cash=1000)).book
    restated = half_each(prices.assign(A=2.5), book)
    assert restated.book.quantities == {"A": 200, "B": 50}
    assert restated.orders.empty and "A (× 4)" in restated.notes[1]
    corrected = half_each(prices.assign(A=[10, 10, 9, 9]), book)
    assert corrected.book.quantities == {"A": 50, "B": 50} and not corrected.notes


def test_a_flow_entered_after_its_date_is_applied_once():
    market = Market.from_frames(daily(A=[10] * 4))
    book = advance(
        market, Strategy.of(objective=fixed(A=1)), Book(100), until=dt.date(2024, 1, 2)
    ).book
    late = Strategy.of(
        objective=fixed(A=1), portfolio={"flows": [{"date": "2024-01-01", "amount": 5}]}
    )
    assert advance(market, late, book).ledger["flow"].tolist() == [5, 0]


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        (Book(0, {"a": 1}), {}, "portfolio names a, not found in the prices. Is a meant to be A"),
        (Book(0, {"A": np.nan}), {}, "has no number for A"),
        (Book(0, {"B": 1}), {}, "holds B, with no price on or before 2024-01-01"),
        (Book(1, date=dt.date(2024, 1, 2)), {}, "already at 2024-01-02"),
        (Book(1, date=dt.date(2023, 1, 2)), {}, "prices start on 2024-01-01"),
        (Book(1), {"decide_on": [dt.date(2024, 1, 6)]}, "Cannot decide on 2024-01-06"),
    ],
)
def test_a_book_that_does_not_fit_the_market_is_refused(book, options, message):
    with pytest.raises(InputError, match=message):
        half_each(daily(A=[10, 10], B=[np.nan, 10]), book, **options)


def test_a_book_of_a_newer_format_is_refused():
    with pytest.raises(InputError, match="needs a newer trimtab"):
        Book.from_json('{"format": 3}')


def test_a_market_and_a_strategy_survive_pickling():
    pair = untidy_market(), Strategy.of(**STRATEGIES["daily"])
    assert (
        advance(*pickle.loads(pickle.dumps(pair)), Book(1e6)).book == advance(*pair, Book(1e6)).book
    )


def test_the_date_loop_reports_progress_and_runs_on_one_blas_thread():
    seen = []

    def progress(done, total):
        threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        seen.append((done, total, threads))

    with threadpool_limits(2):
        half_each(daily(A=[10, 10], B=[10, 10]), Book(cash=1), progress=progress)
    assert seen == [(1, 2, {1}), (2, 2, {1})]


@pytest.mark.parametrize("stray", [0, 1])
def test_a_holidays_row_does_not_cost_a_period_its_decision(stray):
    prices = synthetic_prices(300)
    prices.loc["2021-01-01", prices.columns[stray:]] = np.nan
    run = simulate(prices, estimate={"window": 40}, rebalance={"every": "year"})
    assert run.solves[["date", "status"]].to_numpy().tolist() == [
        [pd.Timestamp("2021-01-04"), "optimal"]
    ]


def test_an_order_outlives_a_holidays_row_in_a_daily_run():
    prices = daily(A=[10, np.nan, 10, 10])
    run = simulate(prices, objective=fixed(A=1), costs=FREE, rebalance={"every": "day"})
    assert run.trades["date"].tolist() == [prices.index[2]]


@pytest.mark.parametrize(("first", "noted"), [(np.nan, True), (5, False)])
def test_a_benchmark_that_was_rescaled_is_noted(first, noted):
    prices = daily(A=[10, 10], B=[first, 5])
    run = simulate(prices, objective=fixed(A=0.6, B=0.4), rebalance={"every": "day"})
    assert any("B had not joined" in note for note in run.notes) == noted
