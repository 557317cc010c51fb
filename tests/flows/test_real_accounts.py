"""What a real account is told to trade, through the command."""

import pytest

from tests.support.accounts import (
    TARGETS,
    account,
    exported,
    orders,
    quiet_prices,
    spent,
)

pytestmark = pytest.mark.usefixtures("lean")


def test_scheduled_flows_add_nothing_to_a_real_account(tmp_path):
    flows = "[{date = 2024-01-05, amount = 10_000}, {date = 2024-02-05, amount = 10_000}]"
    project = account(tmp_path, quiet_prices(), "Cash,500", f"portfolio.flows = {flows}")
    assert "not applied to a real account" in project.run("rebalance").out
    assert spent(project) == pytest.approx(500)


def test_a_withdrawal_is_raised_and_not_recorded_until_an_export_shows_it(tmp_path):
    project = account(tmp_path, quiet_prices(), "A,66;B,26;C,8;Cash,0")
    project.run("rebalance", "--deposit", -500)
    assert spent(project) == pytest.approx(-500)
    assert project.query("from ledger")[["value", "flow"]].to_numpy().tolist() == [[10_000, 0]]


@pytest.mark.parametrize(("key", "most"), [("max_order_value", 6000), ("max_run_value", 10_000)])
def test_caps_on_the_value_of_orders_catch_a_slip(tmp_path, key, most):
    project = account(tmp_path, quiet_prices(), "Cash,100000", f"contracts.{key} = {most + 1}")
    assert f"raise contracts.{key}" in project.run("rebalance", code=3).err
    exported(project, "Cash,10000")
    project.run("rebalance")


@pytest.mark.parametrize(
    ("settings", "amount", "sold"),
    [("rebalance.min_order = 0.02", 2500, 2500), ("portfolio.lot_size = 100", 6000, 10_000)],
)
def test_a_withdrawal_is_raised_when_each_sale_is_too_small(tmp_path, settings, amount, sold):
    project = account(tmp_path, quiet_prices(), "A,600;B,300;C,100;Cash,0", settings)
    project.run("rebalance", f"--deposit=-{amount}")
    assert orders(project) == pytest.approx({"A": -sold})


def test_new_cash_is_invested_when_each_buy_is_too_small(tmp_path):
    settings = "rebalance.min_order = 0.02"
    project = account(tmp_path, quiet_prices(), "A,600;B,300;C,100;Cash,2500", settings)
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 2500})


def test_a_real_account_starts_from_its_export_whatever_drift_says(tmp_path):
    settings = "rebalance.drift = false\nconstraints.max_sell = 0"
    project = account(tmp_path, quiet_prices(), "Cash,10000", settings)
    project.run("rebalance", "--as-of", "2024-03-01")
    exported(project, "A,70;B,20;C,10;Cash,500")
    assert "drift = false is not applied" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 500})


def test_an_account_that_never_sells_may_fall_below_its_cash_floor(tmp_path):
    settings = "constraints = {max_sell = 0, min_cash = 0.02}"
    project = account(tmp_path, quiet_prices(), "A,60;B,30;C,10;Cash,150", settings)
    assert "Cash stays below min_cash" in project.run("rebalance").out
    assert orders(project) == {}


def test_a_conflict_names_the_list_that_causes_it(tmp_path):
    settings = (
        'constraints = {do_not_sell = ["A"], groups = [{name = "G", assets = ["A"], max = 0.5}]}'
    )
    project = account(tmp_path, quiet_prices(), "A,70;B,10;C,10;Cash,1000", settings)
    assert "do_not_sell of A" in project.run("rebalance", code=4).err


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ("constraints.budget = 100", "", "budget is 100"),
        ("constraints.min_cash = -20", "", "min_cash is -20"),
        ('constraints.table = "t.csv"', "asset,max_weight\nB,25", "max_weight of B is 25"),
        (
            'constraints = {table = "t.csv", max_turnover = 5}',
            "asset,max_buy\nB,1",
            "turnover is 5",
        ),
        (
            'constraints = {attributes = "a.csv", group_table = "t.csv"}',
            "name,max\nTech,30",
            "sector Tech is 30",
        ),
    ],
)
def test_a_percentage_that_would_never_bind_is_refused(tmp_path, settings, table, message):
    project = account(tmp_path, quiet_prices(), "Cash,1000", settings)
    (tmp_path / "t.csv").write_text(f"{table}\n")
    (tmp_path / "a.csv").write_text("asset,sector\nA,Tech\nB,Oil\nC,Oil\n")
    assert message in project.run("rebalance", code=2).err


def test_lots_of_a_fraction_are_written_as_decimals(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,300", "portfolio.lot_size = 0.1")
    project.run("rebalance")
    assert orders(project, "quantity") == {"A": 1.8, "B": 0.9, "C": 0.3}


def test_cash_that_a_band_allows_is_not_invested_only_to_be_raised_again(tmp_path):
    settings = "constraints = {max_cash = 0.1, max_weight = 0.55}"
    project = account(tmp_path, quiet_prices(), "Cash,10000", settings)
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 5500, "B": 3000, "C": 1000})


def test_a_budget_scales_short_targets_as_it_does_long_ones(tmp_path):
    base = TARGETS.replace("A = 0.6, B = 0.3, C = 0.1", "A = 1, B = 0.3, C = -0.3")
    settings = "constraints = {min_weight = -1, budget = 0.5}"
    project = account(tmp_path, quiet_prices(), "Cash,10000", settings, base)
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 5000, "B": 1500, "C": -1500})


def test_a_withdrawal_beyond_the_credit_is_raised_in_whole_lots(tmp_path):
    settings = "constraints.budget = 2\nportfolio.lot_size = 100"
    project = account(tmp_path, quiet_prices(), "A,600;B,300;C,100;Cash,-50000", settings)
    project.run("rebalance", "--deposit=-1000")
    assert orders(project) == pytest.approx({"A": -10_000})


def test_a_withdrawal_does_not_put_an_exports_total_in_doubt(tmp_path):
    rows = "symbol,quantity,value;A,60,6000;B,30,3000;C,10,1000;Cash,,0;Total,,10000"
    project = account(tmp_path, quiet_prices(), rows)
    project.run("rebalance", "--deposit=-2000")
    assert spent(project) == pytest.approx(-2000)
