"""What the pages say, before a browser draws it."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.support.project import Project, synthetic_prices
from trimtab.tasks.report.backtest import backtest_blocks
from trimtab.tasks.report.frontier import frontier_blocks
from trimtab.tasks.report.orders import key_figures
from trimtab.tasks.report.rebalance import rebalance_blocks
from trimtab.tasks.report.summary import headline
from trimtab.tasks.report.weights import weight_charts
from trimtab.tasks.store import Store

TARGETS = 'objective = {kind = "fixed_weights", benchmark = {A = 0.6, B = 0.4}}\n'


def latest(project):
    return Store(project.store).runs()[-1]


def titled(blocks):
    return {block.title: block for block in blocks if hasattr(block, "title")}


def number(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize(
    ("settings", "ending"),
    [
        (
            'portfolio.flows = [{date = 2020-02-03, amount = -3e5, every = "month"}]',
            "money ran out",
        ),
        ("constraints = {budget = 4, max_weight = 4}", "account was ruined"),
        ("rebalance = {start = 2020-12-31, every = 'day'}", "1 decision and 0 trades"),
    ],
)
def test_a_run_that_ends_early_has_a_page_of_finite_numbers(tmp_path, settings, ending):
    prices = synthetic_prices()
    prices.iloc[150:] *= 0.65
    project = Project.create(tmp_path, prices)
    project.configure(f'{settings}\nreport.groups = {{A = "x"}}', TARGETS)
    assert ending in project.run("backtest").out
    blocks = titled(backtest_blocks(latest(project)))
    cells = [
        cell for block in blocks.values() for row in getattr(block, "rows", ()) for cell in row
    ]
    assert [cell for cell in cells if re.search(r"\b(inf|nan)\b", cell)] == []
    if "ruined" in ending:
        assert blocks["Performance"].rows[-1][:2] == ("benchmark", "-100.0%")
        assert blocks["Contributions"].rows[-1][2] == "-100.00%"
        assert blocks["Worst drawdowns"].rows[0][::3] == ("100.0%", "not yet")


def test_a_real_accounts_page_has_its_drift_and_the_cash_after_a_withdrawal(tmp_path):
    prices = synthetic_prices()
    project = Project.create(tmp_path, 100 * prices / prices.iloc[-1])
    (tmp_path / "export.csv").write_text("Symbol,Quantity\nA,80\nB,15\nCash,500\n")
    project.configure('book.positions = "export.csv"\nportfolio.lot_size = 1', TARGETS)
    project.run("rebalance", "--deposit", "-2000")
    run = latest(project)
    blocks, orders = titled(rebalance_blocks(run)), run.table("orders")
    assert blocks["Against the target"].rows[0][:4] == ("A", "60.00%", "100.00%", "+40.00%")
    assert not any("worth trading" in title for title in blocks)
    assert blocks["Every asset in the decision"].rows == []
    assert list(key_figures(run).values.values())[2:4] == ["500.00", "2,000.00"]
    left = 500 - 2000 - orders["value"].sum() - orders["estimated_cost"].sum()
    assert number(key_figures(run).values["Cash left"]) == pytest.approx(left, abs=0.005)


@pytest.mark.parametrize("drift", ["true", "false"])
@pytest.mark.parametrize("lag", [0, 1])
def test_the_cash_left_counts_each_order_once(tmp_path, lag, drift):
    settings = f"rebalance = {{lag = {lag}, drift = {drift}}}\nportfolio.lot_size = 10"
    project = Project.create(tmp_path, settings=settings)
    project.run("rebalance")
    orders = latest(project).table("orders")
    left = 1e6 - orders["value"].sum() - orders["estimated_cost"].sum()
    assert number(key_figures(latest(project)).values["Cash left"]) == pytest.approx(
        left, abs=0.005
    )


def test_a_paper_books_withdrawal_is_shown_apart_from_its_cash(project):
    project.run("rebalance", "--as-of", "2020-06-01")
    printed = project.run("rebalance", "--deposit", "-200000").out
    figures, close = key_figures(latest(project)).values, latest(project).table("ledger").iloc[-1]
    assert f"and {close['owed']:,.2f} still to pay out" in printed
    assert figures["Withdrawal"] == "200,000.00"
    assert number(figures["Cash before"]) == pytest.approx(2e5 - close["owed"], abs=0.005)


def test_foreign_orders_show_their_local_prices_and_what_to_exchange(tmp_path):
    prices = synthetic_prices(["A", "B"])
    project = Project.create(tmp_path, 100 * prices / prices.iloc[-1])
    pd.Series(0.5, prices.index, name="USDEUR").to_csv(tmp_path / "rates.csv")
    currencies = 'data.currencies = {A = "USD", B = "EUR"}\ndata.base_currency = "EUR"\n'
    project.configure(f'{currencies}data.rates = "rates.csv"\ncosts.buy_bps = 0', TARGETS)
    project.run("rebalance")
    blocks = titled(rebalance_blocks(latest(project)))
    assert blocks["Orders"].rows[0][:7] == ("A", "BUY", "12,000", "100", "USD", "50", "600,000.00")
    assert "is worth 1,000,000.00 EUR," in headline(latest(project))
    assert blocks["Currencies to exchange"].rows[1][::3] == ("USD", "1,200,000.00")


def test_the_frontier_is_drawn_net_of_costs(tmp_path):
    settings = "costs.buy_bps = 100\nfrontier.cost_multiples = [1]\nrebalance.end = 2020-09-01"
    project = Project.create(tmp_path, settings=settings)
    assert "held on 2020-09-01" in project.run("frontier").out
    run = latest(project)
    points, drawn = run.table("frontier"), next(frontier_blocks(run)).figure["data"][0]["y"]
    assert points["cost"].min() > 0.009
    assert drawn == pytest.approx((4 * (points["expected_return"] - points["cost"])).tolist())


def test_six_hundred_weights_are_drawn_by_rank_and_lose_nothing():
    dates = pd.Series(pd.bdate_range("2020-01-01", periods=300))
    weights = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(600), 300), dates)
    weights = weights.rename_axis(index="date", columns="asset").stack().rename("optimal")
    by_rank, largest = weight_charts(weights.reset_index(), dates)
    bands = by_rank.figure["data"]
    assert np.sum([band["y"] for band in bands], axis=0) == pytest.approx(1)
    assert bands[0]["y"][-1] == pytest.approx(weights[dates.iloc[-1]].nlargest(5).sum())
    assert len(largest.figure["data"][0]["y"]) == 30


def test_an_index_that_starts_late_is_not_charged_with_the_strategys_earlier_loss(tmp_path):
    prices = synthetic_prices()
    prices.iloc[50:] *= 0.7
    project = Project.create(tmp_path, prices)
    pd.Series(np.linspace(100, 110, 162), prices.index[100:], name="level").to_csv(
        tmp_path / "index.csv"
    )
    project.configure('report.index = "index.csv"', TARGETS)
    project.run("backtest")
    blocks = titled(backtest_blocks(latest(project)))
    falls = {line["name"]: line["y"] for line in blocks["Drawdown"].figure["data"]}
    assert min(falls["strategy"]) < -0.25 and min(falls["index"]) == 0
    assert blocks["Performance"].caption.endswith(
        "costs. The index covers only 2020-05-20 to 2020-12-31."
    )
