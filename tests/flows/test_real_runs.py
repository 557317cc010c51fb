"""A real account from run to run: old exports, redone runs, and when a decision is due."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support.accounts import (
    DAYS,
    LAST,
    TARGETS,
    account,
    exported,
    orders,
    quiet_prices,
    run_on,
    spent,
)
from tests.support.project import Project
from tests.support.webhook import webhook

pytestmark = pytest.mark.usefixtures("lean")


def test_an_export_from_before_the_last_orders_is_refused(tmp_path):
    export = "symbol,quantity,date;A,{},{day};Cash,500,{day}"
    project = account(tmp_path, quiet_prices(), export.format(10, day="2024-03-27"))
    project.run("rebalance", "--as-of", "2024-03-27")
    exported(project, export.format(11, day="2024-03-26"))
    assert "dated 2024-03-26, before the orders" in project.run("rebalance", code=3).err
    exported(project, export.format(10, day=LAST))
    assert "WARNING" not in project.run("rebalance").out


@pytest.mark.whole
def test_an_unchanged_export_warns_wherever_the_orders_are_or_blocks(tmp_path):
    with webhook() as (address, received):
        project = account(tmp_path, quiet_prices(), "Cash,500", f'notify.webhook = "{address}"')
        project.run("rebalance", "--as-of", "2024-03-27")
        assert "WARNING" in project.run("rebalance", "--as-of", "2024-03-28").out
    assert [post["event"] for post in received] == ["warning"]
    listed = pd.read_csv(project.store / "runs/book-main-000002/orders.csv")
    assert listed["warning"].str.contains("orders of 2024-03-27").all()
    assert "WARNING" in (project.store / "reports/rebalance-main.html").read_text("utf-8")
    project = account(
        tmp_path, quiet_prices(), "Cash,500", 'contracts.severity.unchanged_export = "block"'
    )
    assert "would double them" in project.run("rebalance", code=3).err


def test_the_history_holds_only_what_the_exports_showed(tmp_path):
    prices = quiet_prices()
    project = account(tmp_path, prices, "A,10;Cash,9000")
    project.run("rebalance", "--as-of", "2024-02-01")
    project.run("rebalance")
    ledger = project.query("from ledger order by date")
    assert ledger["value"].tolist() == pytest.approx([9000 + 10 * prices["A"]["2024-02-01"], 1e4])
    assert not ledger[["flow", "costs", "traded"]].to_numpy().any()
    assert project.count("trades") == 0


def test_the_export_wins_over_a_book_that_held_what_is_now_excluded(tmp_path):
    project = account(tmp_path, quiet_prices(D=50), "D,10;Cash,500")
    project.run("rebalance", "--as-of", "2024-03-27")
    project = account(tmp_path, quiet_prices(D=50), "Cash,1000", 'data.exclude = ["D"]')
    project.run("rebalance")
    assert project.query("from differences where asset = 'D'")["book"].tolist() == [10]
    assert spent(project) == pytest.approx(1000)


@pytest.mark.whole
def test_a_corrected_export_is_run_again_with_redo(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,50000")
    project.run("rebalance")
    exported(project, "Cash,500")
    assert "run again with --redo" in project.run("rebalance").out
    assert "is worth 500" in project.run("rebalance", "--dry-run").out
    assert spent(project) == pytest.approx(50_000)
    assert "replaces book-main-000001" in project.run("rebalance", "--redo").out
    assert project.query("from orders")["value"].sum() == pytest.approx(500)
    assert project.query("from runs order by created")["status"].tolist() == [
        "replaced",
        "completed",
    ]
    listed = pd.read_csv(project.store / "runs/book-main-000002/orders.csv")
    assert set(listed["replaces"]) == {"book-main-000001"}
    project.run("report", "--run", "book-main-000001")
    assert "REPLACED" in (project.store / "reports/rebalance-main.html").read_text("utf-8")


def test_a_paper_book_that_is_redone_equals_one_that_was_right_at_once(tmp_path):
    settings = "portfolio.cash = 10_000"
    right, redone = (Project.create(tmp_path / name, quiet_prices()) for name in "ab")
    for project in (right, redone):
        project.configure(settings, TARGETS)
        project.run("rebalance", "--as-of", "2024-02-01")
    redone.configure(settings, TARGETS.replace("A = 0.6, B = 0.3", "A = 0.3, B = 0.6"))
    redone.run("rebalance", "--as-of", "2024-03-04", "--deposit", 5000)
    assert "To replace it" in redone.run("rebalance", "--redo", "--as-of", LAST, code=2).err
    assert "later date" in redone.run("rebalance", "--redo", "--as-of", "2024-02-01", code=2).err
    redone.run("rebalance", "--redo", "--deposit", 50)
    redone.configure(settings, TARGETS)
    redone.run("rebalance", "--redo", "--as-of", "2024-03-01", "--deposit", 500)
    right.run("rebalance", "--as-of", "2024-03-01", "--deposit", 500)
    for project in (right, redone):
        project.run("rebalance")
    for view, rows in right.results().items():
        pd.testing.assert_frame_equal(redone.results()[view], rows)


def test_a_redo_that_is_refused_leaves_the_run_in_place(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,500")
    assert "no run to replace" in project.run("rebalance", "--redo", code=2).err
    project.run("rebalance")
    exported(project, "symbol,quantity,price;A,5,300;Cash,0,1")
    project.run("rebalance", "--redo", code=3)
    assert spent(project) == pytest.approx(500)


BLOCKS_REPEATS = 'contracts.severity.unchanged_export = "block"'


def test_one_dated_export_is_not_used_twice(tmp_path):
    export = "symbol,quantity,date;A,60,2024-03-28;Cash,5000,2024-03-28"
    project = account(tmp_path, quiet_prices(), export, BLOCKS_REPEATS)
    project.run("rebalance", "--as-of", "2024-03-27")
    assert "unchanged_export" in project.run("rebalance", code=3).err


def test_an_export_older_than_the_last_is_refused(tmp_path):
    rows = "symbol,quantity,date;A,60,{0};B,30,{0};C,10,{0};Cash,{1},{0}"
    banded = TARGETS.replace("}}", "}, tolerance = 0.05}")
    project = account(tmp_path, quiet_prices(), rows.format("2024-03-01", 0), base=banded)
    project.run("rebalance", "--as-of", "2024-03-01")
    exported(project, rows.format("2024-01-05", 5000))
    assert "before the export of 2024-03-01" in project.run("rebalance", code=3).err
    exported(project, rows.format("2024-03-04", 5000))
    assert "export_age (warn)" in project.run("rebalance").out


def test_a_run_on_paper_is_told_and_does_not_make_a_used_export_new(tmp_path):
    blocking = 'contracts.severity.unchanged_export = "block"'
    project = account(tmp_path, quiet_prices(), "Cash,10000", blocking)
    real = project.config.read_text()
    project.run("rebalance", "--as-of", "2024-03-15")
    project.configure("", TARGETS)
    assert "now goes on paper" in project.run("rebalance", "--as-of", "2024-03-20").out
    project.config.write_text(real)
    assert "none of the orders of 2024-03-15" in project.run("rebalance", code=3).err


def test_a_decision_on_paper_does_not_put_off_the_real_accounts_first(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,1000")
    real = project.config.read_text()
    project.configure("", TARGETS)
    for day in ("2024-03-14", "2024-03-15"):
        project.run("rebalance", "--as-of", day)
    shutil.rmtree(project.store / "runs" / "book-main-000001")
    project.config.write_text(real)
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 600, "B": 300, "C": 100})


def test_a_schedule_does_not_decide_before_its_start(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,1000", "rebalance.start = 2024-03-20")
    early = project.run("rebalance", "--if-due", "--as-of", "2024-03-19")
    assert "rebalance.start is 2024-03-20" in early.out and project.count("orders") == 0
    project.run("rebalance", "--if-due")
    assert spent(project) == pytest.approx(1000)


@pytest.mark.parametrize("first", [(), ("2024-02-26",)])
def test_a_late_run_on_a_saturday_does_not_use_up_the_period(tmp_path, first):
    prices = quiet_prices(pd.date_range("2024-01-01", "2024-03-29"))
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    base = 'estimate.window = 40\nobjective.kind = "min_variance"'
    project = account(tmp_path, prices, "Cash,10000", base=base)
    for day in (*first, "2024-03-09", "2024-03-11", "2024-03-12"):
        project.run("rebalance", "--if-due", "--as-of", day)
    assert str(project.query("from solves")["date"].max())[:10] == "2024-03-11"
    assert set(orders(project)) == {"A", "B", "C"}


def test_an_export_that_has_lost_its_last_line_is_noticed(tmp_path):
    settings = 'contracts.severity.whole_export = "block"'
    project = account(tmp_path, quiet_prices(), "Cash,0;A,60;B,30;C,10", settings)
    project.run("rebalance", "--as-of", "2024-03-28")
    exported(project, "Cash,0;A,60;B,30")
    assert "C on 2024-03-29: held.csv lacks the" in project.run("rebalance", code=3).err
    exported(project, "Cash,1000;A,60;B,30")
    project.run("rebalance", "--deposit=-900")
    assert spent(project) == pytest.approx(100)


def test_cash_that_was_set_aside_is_not_invested_unsaid(tmp_path):
    project = account(tmp_path, quiet_prices(), "A,60;B,30;C,10;Cash,0")
    project.run("rebalance", "--as-of", "2024-03-28", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,1000")
    assert "--redo --deposit=-1000.00" in project.run("rebalance").out
    project.run("rebalance", "--redo", "--deposit=-1000.00")
    assert orders(project) == {}


DATED = "symbol,quantity,date;A,10,2024-{0};Cash,9000,2024-{0}"
FRIDAYS = pd.date_range("2023-09-01", LAST, freq="W-FRI")


@pytest.mark.parametrize(
    ("days", "dated", "code"),
    [
        pytest.param(DAYS, "03-23", 3, id="Saturday"),
        pytest.param(DAYS, "03-25", 0, id="Monday"),
        pytest.param(DAYS.drop("2024-03-25"), "03-25", 3, id="a holiday"),
        pytest.param(pd.date_range("2024-01-01", LAST), "03-23", 0, id="never closed"),
        pytest.param(FRIDAYS, "03-24", 3, id="weekly, Sunday"),
        pytest.param(FRIDAYS, "03-25", 0, id="weekly, Monday"),
    ],
)
def test_an_export_follows_fridays_orders_once_a_market_has_opened(tmp_path, days, dated, code):
    project = account(tmp_path, quiet_prices(days), DATED.format("03-22"), BLOCKS_REPEATS)
    project.run("rebalance", "--as-of", "2024-03-22")
    exported(project, DATED.format(dated))
    assert ("unchanged_export" in project.run("rebalance", code=code).err) == bool(code)


def test_a_later_export_without_the_fills_excuses_only_its_first_run(tmp_path):
    project = account(tmp_path, quiet_prices(), DATED.format("03-25"), BLOCKS_REPEATS)
    project.run("rebalance", "--as-of", "2024-03-25")
    exported(project, DATED.format("03-26"))
    project.run("rebalance", "--as-of", "2024-03-26", "--if-due")
    assert "none of the orders of 2024-03-25" in project.run("rebalance", code=3).err
    exported(project, DATED.format("03-29"))
    project.run("rebalance")


def test_a_withdrawal_that_nothing_can_be_sold_for_is_told(tmp_path):
    frozen = 'constraints.do_not_trade = ["A", "B", "C"]'
    project = account(tmp_path, quiet_prices(), "A,60;B,30;C,10;Cash,100", frozen)
    assert "900.00 is still owed" in project.run("rebalance", "--deposit", "-1000").out


def test_assets_whose_prices_have_long_stopped_do_not_close_the_market(tmp_path):
    dead = [f"X{i}" for i in range(14)]
    prices = quiet_prices(**dict.fromkeys(dead, 100))
    prices.loc["2024-02-01":, dead] = None
    project = account(tmp_path, prices, "A,60;B,30;C,10;Cash,1000")
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 600, "B": 300, "C": 100})


@pytest.mark.parametrize(
    ("schedule", "due"),
    [
        ('every = "quarter"', []),
        ('every = "quarter", on = "last"', ["03-29"]),
        ("every = 50", ["03-29"]),
    ],
)
def test_the_schedule_holds_after_its_last_decision_has_left_the_prices(tmp_path, schedule, due):
    prices, decided = quiet_prices(), []
    project = account(tmp_path, prices, "A,80;B,10;C,10;Cash,0", f"rebalance = {{{schedule}}}")
    run_on(project, "01-05")
    for day in ("02-01", "02-29", "03-29"):
        project.write_prices(prices.loc[: f"2024-{day}"].tail(24))
        decided += [day] * ("No decision" not in run_on(project, day, "--if-due").out)
    assert decided == due


def test_an_export_that_gave_a_replaced_runs_orders_is_known_when_it_is_back(tmp_path):
    project = account(tmp_path, quiet_prices(), "A,80;B,10;C,10;Cash,0", BLOCKS_REPEATS)
    run_on(project, "03-26")
    exported(project, "A,60;B,30;C,10;Cash,0")
    project.run("rebalance", "--redo")
    exported(project, "A,80;B,10;C,10;Cash,0")
    assert "unchanged_export" in project.run("rebalance", code=3).err


def test_two_bands_for_one_asset_are_refused(tmp_path):
    bands = TARGETS.replace("benchmark", "tolerance = {A = 0.05, AA = 0.01}, benchmark")
    project = account(tmp_path, quiet_prices(), "Cash,500", 'data.aliases = {AA = "A"}', bands)
    assert "two bands for A" in project.run("rebalance", code=2).err


@pytest.mark.parametrize("title", ["", "Positions as of 2024-03-28;"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_redo_does_not_price_a_later_exports_split_shares_as_old(tmp_path, title, is_stated):
    traded = quiet_prices()
    project = account(tmp_path, traded.loc[:"2024-03-22"], "A,60;B,30;C,10;Cash,0")
    project.run("rebalance")
    adjusted, traded.loc["2024-03-27":, "A"] = traded / [4, 1, 1], traded["A"] / 4
    traded.to_csv(tmp_path / "traded.csv")
    (tmp_path / "acts.csv").write_text("date,asset,split\n2024-03-27,A,4\n")
    keys = (
        'data.actions = "acts.csv"\ndata.adjusted = "none"'
        if is_stated
        else 'data.traded = "traded.csv"'
    )
    project.write_prices(traded if is_stated else adjusted)
    project.configure(f'book.positions = "held.csv"\n{keys}', TARGETS)
    exported(project, f"{title}symbol,quantity;A,240;B,30;C,10;Cash,0")
    assert "may have the split of 2024-03-27" in project.run("rebalance", "--redo", code=3).err
    project.run("rebalance")
    assert orders(project) == {}


@pytest.mark.parametrize(("symbol", "options"), [("Z", ()), ("A", ("--redo",))])
def test_a_restated_split_shows_under_a_new_symbol_and_in_a_first_redo(tmp_path, symbol, options):
    prices = quiet_prices()
    project = account(tmp_path, prices.loc[:"2024-03-22"], "A,60;B,30;C,10;Cash,0")
    project.run("rebalance")
    project.write_prices((prices / [4, 1, 1]).rename(columns={"A": symbol}))
    project.configure(f'book.positions = "held.csv"\ndata.aliases = {{A = "{symbol}"}}', TARGETS)
    assert "still has 60 shares" in project.run("rebalance", *options, code=3).err
