import pandas as pd
import pytest

from tests.support.project import Project, assert_same_results, synthetic_prices
from tests.support.shared import shared_file

pytestmark = pytest.mark.usefixtures("lean")

BOOK, BACKTEST = "run_id like 'book-%'", "run_id like '%-backtest-%'"


def rebalance(project, day, *options, code=0):
    return project.run("rebalance", "--as-of", day, *options, code=code)


def assert_book_equals_backtest(project):
    project.run("backtest")
    assert_same_results(project.results(BOOK), project.results(BACKTEST))


def test_twelve_monthly_runs_on_real_prices_equal_the_backtest(tmp_path):
    prices = pd.read_csv(shared_file("sp500_2007_2016_prices.csv.gz"), index_col=0)
    prices = prices.loc["2011-01-01":"2012-12-31"].iloc[:, :100]
    project = Project.create(tmp_path, prices)
    period = "rebalance.start = 2012-01-01\nrebalance.end = 2012-12-03"
    project.configure(period, base="constraints.max_weight = 0.1")
    firsts = prices.loc["2012-01-01":].index.to_series().groupby(lambda day: day[:7]).first()
    assert len(firsts) == 12
    for day in firsts:
        rebalance(project, day)
    assert_book_equals_backtest(project)


def test_daily_runs_that_decide_when_due_equal_the_backtest(project):
    project.configure(
        'rebalance = {every = "week", start = 2020-06-01, end = 2020-06-10, lag = 2}\n'
        "portfolio = {cash = 50_000, lot_size = 1, flows = [{date = 2020-06-04, amount = 9000}]}"
    )
    for day in pd.bdate_range("2020-06-01", "2020-06-10"):
        rebalance(project, day.date(), "--if-due")
    assert len(list(project.store.glob("runs/*/orders.csv"))) == 2
    assert_book_equals_backtest(project)


def test_a_last_row_that_is_nearly_empty_is_not_traded_on(tmp_path):
    prices = synthetic_prices(list("ABCDEFGH"))
    prices.iloc[-1, 1:] = None
    project = Project.create(tmp_path, prices)
    assert "nearly empty, so this run is as of 2020-12-30" in project.run("rebalance").out
    assert set(project.query("from orders")["date"].map(str)) == {"2020-12-30"}


def test_a_missed_decision_is_made_up_for(project):
    rebalance(project, "2020-06-01", "--if-due")
    assert "No decision is due" in rebalance(project, "2020-06-30", "--if-due").out
    rebalance(project, "2020-07-06", "--if-due")
    assert project.count("solves") == 2


def test_what_must_not_move_the_book_changes_nothing(project):
    rebalance(project, "2020-06-05")
    before = project.stored_files()
    assert "no new orders" in rebalance(project, "2020-06-05").out
    assert "no new orders" in rebalance(project, "2020-06-06").out  # a Saturday
    assert "cannot go back" in rebalance(project, "2020-06-04", code=2).err
    assert "was not booked" in rebalance(project, "2020-06-05", "--deposit", 5, code=2).err
    assert "dry run" in rebalance(project, "2020-09-01", "--dry-run").out
    project.write_prices(synthetic_prices().loc[:"2020-05-29"])
    assert "cannot go back" in project.run("rebalance", code=2).err
    assert project.stored_files() == before


def test_stale_data_and_infeasible_limits_leave_the_book_as_it_was(project):
    rebalance(project, "2020-06-01")
    before = project.results()
    assert "fresh_data" in rebalance(project, "2021-02-01", code=3).err
    project.configure("constraints.min_weight = 0.3")
    rebalance(project, "2020-07-01", code=4)
    assert_same_results(project.results(), before)
    project.configure('constraints.min_weight = 0.3\nrebalance.on_infeasible = "hold"')
    assert "No orders" in rebalance(project, "2020-07-01").out
    assert project.query("from solves order by date")["status"].tolist()[-1] == "infeasible"
    statuses = project.query("from runs order by created")["status"].tolist()
    assert statuses == ["completed", "refused", "infeasible", "completed"]


def test_the_order_list_has_sells_first_and_equals_the_store(project):
    rebalance(project, "2020-06-01")
    rebalance(project, "2020-11-02")
    listed = pd.read_csv(project.store / "runs" / "book-main-000002" / "orders.csv")
    assert listed["side"].drop_duplicates().tolist() == ["SELL", "BUY"]
    stored = project.query("from orders where date = '2020-11-02'").drop(
        columns=["run_id", "date", "local_price", "currency"]
    )
    pd.testing.assert_frame_equal(listed[stored.columns], stored, check_dtype=False)


def test_a_deposit_and_a_withdrawal_are_each_booked_once(project):
    project.configure("portfolio.cash = 1000")
    rebalance(project, "2020-06-01")
    for _ in range(2):
        rebalance(project, "2020-07-01", "--deposit", 500)
    rebalance(project, "2020-08-03", "--deposit", -200)
    rebalance(project, "2020-08-10", "--if-due")
    flows = project.query("from ledger where flow != 0 order by date")
    assert flows["flow"].tolist() == [500, -200]
    spent = project.query(
        "select sum(value + estimated_cost) as net from orders where date > '2020-06-01' "
        "group by date order by date"
    )
    assert spent["net"].tolist() == pytest.approx((flows["cash"] - flows["owed"]).tolist())


@pytest.mark.whole
def test_the_book_follows_a_positions_file_and_reports_differences(project):
    positions = project.folder / "positions.csv"
    project.configure('book.positions = "positions.csv"')
    positions.write_text("symbol,quantity\nA,10\nCash,500\n")
    rebalance(project, "2020-06-01")
    positions.write_text("symbol,quantity\nB,7\nCash,40\n")
    assert "Differences" in rebalance(project, "2020-07-01").out
    actual = project.query("from differences").set_index("asset")["actual"]
    assert (actual["B"], actual["(cash)"]) == (7, 40)
    value = project.query("from ledger order by date")["value"].iloc[-1]
    assert value == pytest.approx(40 + 7 * synthetic_prices().loc["2020-07-01", "B"])
    positions.write_text("symbol,quantity\nB,7\n")
    assert "no cash row" in rebalance(project, "2020-08-03", code=2).err


@pytest.mark.whole
def test_revised_history_is_reported_and_stored(project):
    rebalance(project, "2020-06-01")
    prices = synthetic_prices()
    prices.loc["2020-03-02", "D"] += 1
    project.write_prices(prices)
    assert "D on 2020-03-02" in rebalance(project, "2020-06-01").out
    assert "D on 2020-03-02" in rebalance(project, "2020-07-01").out
    assert project.count("checks where contract = 'revised_history' and not success") == 1


def test_an_edit_to_the_opening_cash_is_not_ignored_silently(project):
    rebalance(project, "2020-06-01")
    project.configure("portfolio.cash = 5")
    assert "was not applied" in rebalance(project, "2020-07-01").out


@pytest.mark.whole
def test_a_report_that_cannot_be_written_does_not_hide_the_orders(project):
    project.store.mkdir()
    (project.store / "reports").write_text("in the way")
    printed = rebalance(project, "2020-06-01").out
    assert "The report was not written" in printed and "orders.csv" in printed


def test_positions_that_ignore_the_last_orders_are_warned_of_until_they_change(project):
    positions = project.folder / "positions.csv"
    positions.write_text("symbol,quantity\nA,10\nCash,50000\n")
    project.configure('book.positions = "positions.csv"')
    assert "WARNING" not in project.run("rebalance", "--as-of", "2020-06-01").out
    for options in (("2020-06-02", "--if-due"), ("2020-06-03",)):
        assert (
            "none of the orders of 2020-06-01" in project.run("rebalance", "--as-of", *options).out
        )
    positions.write_text("symbol,quantity\nA,10\nB,100\nCash,40000\n")
    assert "from the earlier positions" in project.run("rebalance", "--as-of", "2020-06-03").out
    assert "WARNING" not in project.run("rebalance", "--as-of", "2020-06-04").out
