"""Backtests from a config, through all the gates, on the public stock prices."""

import numpy as np
import pandas as pd
import pytest

from tests.support.project import Project
from tests.support.shared import shared_file

STOCKS_430, STOCKS_640 = "sp500_2007_2016_prices.csv.gz", "sp500_2013_2018_prices.csv.gz"


def backtested(folder, prices, settings):
    project = Project(folder)
    project.config.write_text(f"data.prices = '{shared_file(prices)}'\n{settings}", "utf-8")
    project.run("backtest")
    ledger = project.query("from ledger")
    assert ledger["cash"].min() >= 0 and np.isfinite(ledger["value"]).all()
    assert project.query("from solves")["residual"].max() <= 1e-9
    return project


def test_the_defaults_give_a_diversified_portfolio(tmp_path):
    project = backtested(tmp_path, STOCKS_640, "")
    names = project.query("select 1 / sum(optimal ** 2) as effective from weights group by date")
    assert names["effective"].min() > 10
    assert project.count("solves") > 45


def test_a_factor_covariance_with_tiers_and_impact(tmp_path):
    volumes = shared_file("sp500_2013_2018_volumes.csv.gz")
    settings = f"""
        data.volumes = '{volumes}'
        estimate = {{ covariance = "factor", factors = 15 }}
        costs.tiers = [{{ above = 0.01, bps = 5 }}, {{ above = 0.05, bps = 20 }}]
        costs.tier_unit = "volume"
        costs.impact = 0.5
        constraints.max_weight = 0.05
        portfolio.cash = 200_000_000
    """
    project = backtested(tmp_path, STOCKS_640, settings)
    trades = project.query("from trades where kind = 'order'")
    bps = 1e4 * trades["cost"] / (trades["quantity"] * trades["price"]).abs()
    assert bps.min() > 10 and bps.max() > 25
    assert set(project.query("from solves")["status"]) == {"optimal"}


def test_monthly_cvar_on_bootstrap_scenarios(tmp_path):
    settings = """
        objective = { kind = "cvar", horizon = 21 }
        scenarios = { method = "bootstrap", count = 500 }
        constraints.max_weight = 0.1
        rebalance.start = 2015-01-01
    """
    solves = backtested(tmp_path, STOCKS_430, settings).query("from solves")
    assert len(solves) == 24 and set(solves["status"]) == {"optimal"}
    assert (solves["cvar"] >= solves["value_at_risk"] - 1e-12).all()


def test_a_name_limit_and_a_smallest_trade(tmp_path):
    settings = """
        constraints = { max_weight = 0.1, max_names = 15, min_trade = 0.01 }
        solver.node_limit = 100
        rebalance.start = 2016-01-01
    """
    project = backtested(tmp_path, STOCKS_430, settings)
    weights = project.query("from weights")
    traded = (weights["optimal"] - weights["target"]).abs()
    assert (weights["optimal"] > 0).groupby(weights["date"]).sum().max() == 15
    assert traded[traded > 0].min() >= 0.01 - 1e-12
    assert project.query("from solves")["gap"].notna().all()


def test_sector_limits_and_whole_shares_with_look_ahead(tmp_path):
    sectors = pd.read_csv(shared_file("sectors.csv"))
    symbol, sector = sectors.columns[0], next(c for c in sectors if "sector" in c.lower())
    settings = f"""
        objective = {{ periods = 2, decay = 0.5 }}
        constraints.attributes = '{shared_file("sectors.csv")}'
        constraints.groups = [{{ column = "{sector}", max = 0.15 }}]
        portfolio.lot_size = 1
        rebalance.start = 2016-07-01
    """
    project = backtested(tmp_path, STOCKS_430, settings)
    weights = project.query("from weights").merge(sectors, left_on="asset", right_on=symbol)
    assert weights.groupby(["date", sector])["optimal"].sum().max() == pytest.approx(0.15)
    assert not (project.query("from trades")["quantity"] % 1).any()
