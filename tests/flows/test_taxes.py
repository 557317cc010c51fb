"""Taxable accounts, through the command."""

import json

import pandas as pd
import pytest

from tests.support.accounts import LAST, orders, quiet_prices
from tests.support.firm import listed
from tests.support.lot_ledger import assert_same_gains, gains_of
from tests.support.project import Project, synthetic_prices

pytestmark = pytest.mark.usefixtures("lean")

TRACKING = """
objective = {kind = "tracking_error", benchmark = "equal", risk_aversion = 100}
estimate.window = 40
costs = {buy_bps = 0, sell_bps = 0}
"""
TAX = dict(regime="us", short_rate=0.37, long_rate=0.2, min_loss=0.05)
TAX_KEYS = "".join(f"tax.{key} = {value!r}\n" for key, value in TAX.items())
LOTS = """symbol,quantity,acquired,basis
A,60,2021-03-15,3000
A,40,2023-11-01,6000
B,100,2022-11-01,9000
C,100,2020-02-03,2000
Cash,0,,
"""


def taxable(folder, lots=LOTS, settings=""):
    project = Project.create(folder, quiet_prices())
    keys = 'book.positions = "lots.csv"\ntax.lots = "lots.csv"\nportfolio.lot_size = 1'
    project.configure(f"{keys}\n{TAX_KEYS}{settings}", TRACKING)
    (folder / "lots.csv").write_text(lots)
    return project


def lots_file(project, run="book-*"):
    return max(project.store.glob(f"runs/{run}/lots.csv"))


def test_a_loss_is_harvested_and_its_lot_is_listed(tmp_path):
    project = taxable(tmp_path)
    printed = project.run("rebalance").out
    assert "Lots to sell" in printed and f"Lots:   {lots_file(project)}" in printed
    assert orders(project, "quantity")["A"] == -40
    (sale,) = pd.read_csv(lots_file(project)).to_dict("records")
    assert sale == {
        **{"date": LAST, "asset": "A", "acquired": "2023-11-01", "quantity": 40, "term": "short"},
        **{"proceeds": 4000, "basis": 6000, "gain": -2000, "tax": -740},
    }
    assert (project.count("gains"), project.count("tax_lots")) == (0, 4)
    written = lots_file(project).read_bytes()
    lots_file(project).unlink()
    project.run("rebalance")
    assert lots_file(project).read_bytes() == written


def test_what_was_sold_at_a_loss_is_not_bought_back(tmp_path):
    project = taxable(tmp_path)
    project.run("rebalance", "--as-of", "2024-03-15")
    after = LOTS.replace("A,40,2023-11-01,6000\n", "").replace("Cash,0", "Cash,9000")
    (tmp_path / "lots.csv").write_text(after)
    project.run("rebalance")
    assert set(orders(project)) == {"B", "C"}


@pytest.mark.parametrize("day", ["2024-03-20", "2024-04-30"])
def test_a_purchase_in_a_related_account_keeps_a_loss_from_being_sold(tmp_path, day):
    project = taxable(tmp_path, settings='tax.related = "ira.csv"')
    (tmp_path / "ira.csv").write_text(f"date,symbol,quantity\n{day},A,5\n")
    project.run("rebalance")
    assert orders(project) == {}


def test_a_wash_sale_that_a_limit_forces_is_refused(tmp_path):
    lots = LOTS.replace("A,60,2021-03-15,3000", "A,60,2024-03-20,6100")
    project = taxable(tmp_path, lots, 'constraints.table = "limits.csv"')
    (tmp_path / "limits.csv").write_text("asset,max_weight\nA,0.3\nB,1\nC,1\n")
    assert (
        "its loss is washed by the purchase of 2024-03-20" in project.run("rebalance", code=3).err
    )


def test_a_lot_without_a_basis_is_refused(tmp_path):
    project = taxable(tmp_path, LOTS.replace("2022-11-01,9000", "2022-11-01,"))
    assert "basis" in project.run("rebalance", code=2).err


def of_accounts(**lots):
    rows = (f"{name},{row}\n" for name, own in lots.items() for row in own.splitlines()[1:])
    return f"account,{LOTS.splitlines()[0]}\n{''.join(rows)}"


@pytest.mark.parametrize("run", ["backtest", "rebalance"])
def test_paper_accounts_open_with_their_own_lots_of_a_shared_file(tmp_path, run):
    lots = "symbol,quantity,acquired,basis\nA,{},2021-03-15,3000\n"
    accounts = f'sweep.run = "{run}"\nsweep.accounts = {{one = {{}}, two = {{}}}}'
    project = taxable(tmp_path, of_accounts(one=lots.format(60), two=lots.format(600)), accounts)
    project.config.write_text(project.config.read_text().replace("book.pos", "# "))
    project.run("sweep", "--strict")
    values = project.query("select arg_min(value + costs, date) as v from ledger group by run_id")
    assert values["v"].max() / values["v"].min() == pytest.approx(10)


@pytest.mark.whole
def test_a_sweep_gives_each_account_its_own_lots(tmp_path):
    unknown, cash = LOTS.replace(",9000", ","), "symbol\nCash,10,,"
    lots = of_accounts(one=LOTS, two=LOTS.replace("6000", "1000"), three=unknown, four=cash)
    project = taxable(tmp_path, lots)
    project.config.write_text(project.config.read_text().replace("book.pos", "sweep.pos"))
    project.run("sweep")
    failed = project.query("select account, message from accounts where state = 'failed'")
    assert failed["account"].tolist() == ["three"] and "no known basis" in failed["message"][0]
    assert "Lots to sell" in (project.store / "reports" / "sweep.html").read_text()
    sales = pd.read_csv(lots_file(project, "*sweep*"))
    assert sales[["account", "asset", "gain"]].to_numpy().tolist() == [["one", "A", -2000]]
    assert project.query("select count(distinct run_id) as n from tax_lots")["n"].item() == 2


def test_a_sweep_tells_of_a_loss_that_another_account_may_wash(tmp_path):
    lots = of_accounts(one=LOTS, two="symbol\nCash,9000,,", three="symbol\nCash,900,,")
    related = 'sweep.accounts = {one.tax.related = "ira.csv", two.tax.related = "ira.csv"}'
    project = taxable(tmp_path, lots, related)
    project.config.write_text(project.config.read_text().replace("book.pos", "sweep.pos"))
    (tmp_path / "ira.csv").write_text("date,symbol,quantity\n2023-03-20,A,5\n")
    assert "Some accounts buy A, which others sell at a loss" in project.run("sweep").out
    said = listed(project).groupby("account")["warning"].first()
    assert said["one"].startswith("Its loss on A may be washed by the purchase of two, three.")
    assert said["two"].startswith("Its purchase of A may wash the loss of one.")
    assert said["three"] == ""
    (tmp_path / "ira.csv").write_text(f"date,symbol,quantity\n{LAST},A,30\n")
    assert "wash" not in project.run("sweep", "--redo").out.replace(str(tmp_path), "")


@pytest.mark.whole
def test_runs_date_by_date_equal_the_backtest_and_its_report_shows_the_tax(tmp_path):
    prices = synthetic_prices().iloc[:110, :5]
    settings = f'rebalance.every = "week"\n{TAX_KEYS}'.replace("0.05", "0.02")
    whole, stepwise = (Project.create(tmp_path / name, prices) for name in "ab")
    for project in (whole, stepwise):
        project.configure(settings, TRACKING)
    assert "ignoring taxes" in whole.run("backtest").out
    gains = whole.query("from gains")
    assert (gains["gain"] < 0).any()
    assert_same_gains(
        gains, gains_of(whole.query("from trades order by date"), **TAX | {"min_loss": 0.02})
    )
    for day in [*whole.query("from solves order by date")["date"], prices.index[-1]]:
        stepwise.run("rebalance", "--as-of", f"{day:%Y-%m-%d}", "--if-due")
    assert_same_gains(stepwise.query("from gains"), gains)
    years = whole.query("from taxes where portfolio = 'strategy'")
    assert (years["short_gain"] + years["long_gain"]).sum() == pytest.approx(gains["gain"].sum())
    page = next(whole.store.rglob("*.html")).read_text()
    assert "Value after tax" in page and "Losses harvested" in page


def test_a_first_run_that_is_redone_after_its_fills_buys_no_loss_back(tmp_path):
    project = taxable(tmp_path)
    project.run("rebalance")
    after = LOTS.replace("A,40,2023-11-01,6000\n", "").replace("Cash,0", "Cash,9000")
    (tmp_path / "lots.csv").write_text(after)
    for _ in range(2):
        project.run("rebalance", "--redo")
        assert set(orders(project)) == {"B", "C"}


def test_a_sale_that_was_placed_late_keeps_its_whole_window(tmp_path):
    project = taxable(tmp_path)
    project.write_prices(quiet_prices(pd.bdate_range("2023-11-01", LAST)))
    project.run("rebalance", "--as-of", "2024-02-15")
    after = LOTS.replace("A,40,2023-11-01,6000", "B,1,2024-03-01,100").replace(
        "Cash,0", "Cash,9000"
    )
    (tmp_path / "lots.csv").write_text(after)
    project.run("rebalance")
    assert set(orders(project)) == {"B", "C"}


def test_cash_waits_for_a_target_that_a_wash_sale_bars(tmp_path):
    lots = "symbol,quantity,acquired,basis\nB,10,2022-11-01,900\nCash,9000,,\n"
    project = taxable(tmp_path, lots, 'tax.related = "ira.csv"')
    targets = '"fixed_weights", benchmark = {A = 0.6, B = 0.4}'
    text = project.config.read_text()
    project.config.write_text(text.replace('"tracking_error", benchmark = "equal"', targets))
    (tmp_path / "ira.csv").write_text("date,symbol,quantity\n2024-03-20,A,-5\n")
    project.run("rebalance")
    assert orders(project, "quantity") == {"B": 30}


def test_sales_from_a_years_last_close_count_against_the_next_years_budget(tmp_path):
    lots = "symbol,quantity,acquired,basis\nA,{},2020-02-03,{}\nCash,{},,\n"
    project = taxable(
        tmp_path, lots.format(300, 15_000, 0), "tax.gain_budget = 1000\ntax.weight = 0"
    )
    project.write_prices(quiet_prices(pd.bdate_range("2023-09-01", "2024-01-31")))
    project.run("rebalance", "--as-of", "2023-12-29")
    sold = -orders(project, "quantity")["A"]
    assert sold >= 18
    (tmp_path / "lots.csv").write_text(lots.format(300 - sold, 50 * (300 - sold), 100 * sold))
    project.run("rebalance")
    assert orders(project, "quantity").get("A", 0) >= -2


FIRST_RUN = ("--as-of", "2024-03-15")
LOSING = "A,100,2021-01-04,15000;B,100,2021-01-04,5000"


def remembered(folder, lots):
    """What a run on the export `lots` takes the year's net gains to be, and may not buy back."""
    (folder / "lots.csv").write_text(f"{LOTS.splitlines()[0]};{lots};Cash,0,,".replace(";", "\n"))
    Project(folder).run("rebalance", *() if (folder / "store").exists() else FIRST_RUN)
    kept = json.loads(max(folder.glob("store/runs/book-*/book.json")).read_text())["tax"]
    _, uncounted = kept["unlisted"].get("2024", (0, 0))
    return sum(kept["realized"].get("2024", ())) - uncounted, {loss[2] for loss in kept["losses"]}


def untraded(folder, keys='book.positions = "lots.csv"'):
    project = Project.create(folder, quiet_prices())
    held = 'constraints.do_not_trade = ["A", "B", "C"]'
    project.configure(f'{keys}\ntax.lots = "lots.csv"\n{TAX_KEYS}{held}', TRACKING)
    return project


@pytest.mark.parametrize(
    ("before", "after", "gain", "barred"),
    [
        pytest.param(LOSING, LOSING.replace("A,100,2021", "A,100,2020"), 0, "", id="redated"),
        pytest.param(LOSING, LOSING.replace("15000", "14000"), 0, "", id="basis corrected"),
        pytest.param(LOSING, LOSING.replace("A,", "C,"), 0, "", id="new symbol"),
        pytest.param(LOSING, "A,50,2021-01-04,7500;B,100,2021-01-04,5000", -2500, "A", id="sold"),
        pytest.param(
            "A,100,2021-01-04,15000", "A,90,2021-01-04,900", -500, "A", id="and corrected"
        ),
        pytest.param(
            "A,10,2021-01-04,200;A,10,2021-01-04,900", "A,10,2021-01-04,900", 800, "", id="same day"
        ),
        *(
            pytest.param(
                "A,100,2021-01-04,15000;A,60,2024-03-01,6000",
                f"A,60,{day},9000",
                -2000,
                "A",
                id=f"washed into a lot of {day}",
            )
            for day in ("2024-03-01", "2020-12-18")
        ),
    ],
)
def test_only_a_sale_counts_as_one(tmp_path, before, after, gain, barred):
    untraded(tmp_path)
    remembered(tmp_path, before)
    assert remembered(tmp_path, after) == (pytest.approx(gain), set(barred))


@pytest.mark.parametrize(
    ("until", "factor", "after", "gain"),
    [
        pytest.param("2024-03-20", 1.02, "B,100,2021-01-04,5000", 0, id="dividend"),
        pytest.param("2024-03-20", 2, "B,160,2021-01-04,4000", 3000, id="split and sale"),
        pytest.param("2024-02-01", 2, "B,50,2021-01-04,2500", 2500, id="late split and sale"),
    ],
)
def test_restated_prices_add_no_shares_that_then_seem_sold(tmp_path, until, factor, after, gain):
    project, prices = untraded(tmp_path), quiet_prices()
    earlier = prices.copy()
    earlier.loc[:until, "B"] *= factor
    project.write_prices(earlier)
    remembered(tmp_path, "B,100,2021-01-04,5000")
    project.write_prices(prices)
    project.config.write_text(
        f'{project.config.read_text()}contracts.severity.fresh_export = "warn"'
    )
    assert remembered(tmp_path, after) == (pytest.approx(gain), set())


def test_the_lots_of_a_book_on_paper_are_not_sales_of_the_real_account(tmp_path):
    untraded(tmp_path, "")
    remembered(tmp_path, LOSING)
    untraded(tmp_path)
    assert remembered(tmp_path, "C,10,2022-01-03,900") == (0, set())


def test_a_wrong_first_export_that_is_redone_leaves_no_loss_for_the_budget(tmp_path):
    project = taxable(tmp_path, settings="tax.gain_budget = 500\ntax.weight = 0")
    lots = "symbol,quantity,acquired,basis\nA,{},2021-01-04,{}\nB,{},2021-01-04,{}\nCash,0,,\n"
    (tmp_path / "lots.csv").write_text(lots.format(800, 120_000, 10, 500))
    project.run("rebalance")
    (tmp_path / "lots.csv").write_text(lots.format(80, 4000, 800, 40_000))
    assert "count as net gains" not in project.run("rebalance", "--redo").out
    assert 0 < project.query("from lot_sales")["gain"].sum() <= 500


def test_a_run_says_what_it_counts_against_the_budget_and_what_it_cannot_know(tmp_path):
    project = untraded(tmp_path, 'book.positions = "lots.csv"\ntax.gain_budget = 9000')
    remembered(tmp_path, LOSING)
    (tmp_path / "lots.csv").write_text(f"{LOTS.splitlines()[0]}\nA,100,2021-01-04,15000\nCash,0,,")
    assert "net gains of 5,000.00 against tax.gain_budget for 2024" in project.run("rebalance").out
    taxed = project.config.read_text()
    project.configure('book.positions = "lots.csv"', TRACKING)
    project.run("rebalance", "--redo", "--as-of", "2024-03-20")
    project.config.write_text(taxed)
    assert "sales may be unknown" in project.run("rebalance").out


BUDGET = "tax.gain_budget = 2000\ntax.weight = 0"


def exported(project, rows):
    text = f"{LOTS.splitlines()[0]};{rows}".replace(";", "\n")
    (project.folder / "lots.csv").write_text(text)


def test_lots_that_are_transferred_at_a_loss_make_no_room_in_the_budget(tmp_path):
    untraded(tmp_path)
    remembered(tmp_path, "A,100,2020-01-02,2000;B,100,2020-01-02,20000")
    project = taxable(tmp_path, settings=BUDGET)
    exported(project, "A,100,2020-01-02,2000;Cash,0,,")
    assert "their losses of 10,000.00 do not" in project.run("rebalance").out
    assert 1900 < pd.read_csv(lots_file(project))["gain"].sum() <= 2000


def test_a_listed_sale_keeps_its_price_through_a_run_on_the_old_export(tmp_path):
    project, prices = taxable(tmp_path, settings=BUDGET), quiet_prices()
    prices.loc["2024-03-05":"2024-03-06", "A"], prices.loc["2024-03-07":, "A"] = 100, 93
    project.write_prices(prices)
    exported(project, "A,300,2020-01-02,24000;Cash,0,,")
    project.run("rebalance", "--as-of", "2024-03-05")
    sold = -orders(project, "quantity")["A"]
    project.run("rebalance", "--as-of", "2024-03-20", "--if-due")
    exported(project, f"A,{300 - sold},2020-01-02,{80 * (300 - sold)};Cash,{100 * sold},,")
    assert f"net gains of {20 * sold:,.2f}" in project.run("rebalance").out
    assert 20 * sold - 13 * orders(project, "quantity").get("A", 0) <= 2000
