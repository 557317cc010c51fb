"""What a real account is told to trade, through the command."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support.project import Project
from tests.support.webhook import webhook

pytestmark = pytest.mark.usefixtures("lean")

DAYS = pd.bdate_range("2024-01-01", "2024-03-29")
LAST = "2024-03-29"
TARGETS = """
objective = {kind = "fixed_weights", benchmark = {A = 0.6, B = 0.3, C = 0.1}}
costs = {buy_bps = 0, sell_bps = 0}
"""


def quiet_prices(days=DAYS, **levels):
    """Each ends at its level, by default 100, after a history of small moves."""
    levels = {"A": 100, "B": 100, "C": 100} | levels
    wiggle = 1 + 0.004 * np.random.default_rng(0).normal(size=(len(days), len(levels)))
    wiggle[-1] = 1
    return pd.DataFrame(wiggle * list(levels.values()), days, list(levels)).rename_axis("date")


def account(folder, prices, export, settings="", base=TARGETS):
    project = Project.create(folder, prices)
    project.configure(f'book.positions = "held.csv"\n{settings}', base)
    exported(project, export)
    return project


def exported(project, rows):
    header = "" if "symbol" in rows else "symbol,quantity\n"
    (project.folder / "held.csv").write_text(header + rows.replace(";", "\n") + "\n")


def orders(project, column="value"):
    latest = project.query("from orders where date = (select max(date) from solves)")
    return dict(zip(latest["asset"], latest[column], strict=True))


def spent(project):
    return sum(orders(project).values())


def test_a_holding_whose_price_has_stopped_is_never_spent(tmp_path):
    prices = quiet_prices()
    prices.iloc[-13:, 2] = [100] + [np.nan] * 12
    project = account(tmp_path, prices, "C,300;Cash,500")
    assert "C on 2024-03-29: its price of 100 is from" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;C,300,100;Cash,500,1")
    for day in ("2024-03-28", LAST):
        project.run("rebalance", "--as-of", day)
        assert orders(project) == pytest.approx({"A": 1000 / 3, "B": 500 / 3})
    assert project.count("trades") == 0


def test_an_optimizer_leaves_such_a_holding_alone_too(tmp_path):
    prices = quiet_prices()
    prices.iloc[-13:, 2] = [100] + [np.nan] * 12
    export = "symbol,quantity,price;C,300,100;Cash,500,1"
    project = account(tmp_path, prices, export, base="estimate.window = 30")
    project.run("rebalance")
    assert "C" not in orders(project) and 499 < spent(project) <= 500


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


def test_the_share_of_a_fund_with_no_price_waits_in_cash(tmp_path):
    prices = quiet_prices()
    prices.iloc[-1, 0] = np.nan
    project = account(tmp_path, prices, "Cash,10000")
    assert "60% waits in cash" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 3000, "C": 1000})


@pytest.mark.parametrize("base", [TARGETS, 'estimate.window = 40\nobjective.kind = "min_variance"'])
def test_a_saturday_puts_no_more_into_the_coin_than_a_friday(tmp_path, base):
    prices = quiet_prices(pd.date_range("2024-01-01", "2024-03-30"))
    prices["C"] = 100 * (prices["C"] / 100) ** 4
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    project = account(tmp_path, prices, "Cash,10000", base=base)
    project.run("rebalance")
    assert set(orders(project)) <= {"C"} and spent(project) <= 1000 + 1e-6


def test_a_price_that_was_cut_short_is_refused_unless_the_export_agrees(tmp_path):
    prices = quiet_prices(C=386.57)
    prices.iloc[-1, 2] = 38
    project = account(tmp_path, prices, "A,50;B,40;C,3;Cash,0")
    assert "has jumped" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,50,100;B,40,100;C,3,386.57;Cash,0,1")
    assert "prices it at 386.57, and the market data at 38" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,50,100;B,40,100;C,3,38.1;Cash,0,1")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [9114]
    assert "C" not in orders(project)


def split_today(folder, export, settings=""):
    """A splits four for one on the last day."""
    prices = quiet_prices()
    project = account(folder, prices, export, f'data.traded = "traded.csv"\n{settings}')
    prices.assign(A=np.append(prices["A"][:-1] * 4, 100)).to_csv(folder / "traded.csv")
    return project


@pytest.mark.parametrize("stated", [False, True])
def test_an_export_from_before_a_split_is_refused(tmp_path, stated):
    (tmp_path / "actions.csv").write_text(f"date,asset,split\n{LAST},A,4\n")
    settings = 'data.actions = "actions.csv"' * stated
    project = split_today(tmp_path, "A,15;B,30;C,10;Cash,0", settings)
    assert "a split of 4 for 1" in project.run("rebalance", code=3).err
    project.run("rebalance", "--as-of", "2024-03-27")
    # A broker may show the new price before the new shares.
    exported(project, "symbol,quantity,price;A,15,100;B,30,100;C,10,100;Cash,0,1")
    assert "still has 15 shares" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,60,100;B,30,100;C,10,100;Cash,0,1")
    project.run("rebalance")
    assert orders(project) == {}


def test_a_split_that_only_restated_prices_show_is_caught_too(tmp_path):
    prices = quiet_prices()
    project = account(tmp_path, prices.assign(A=prices["A"] * 4), "A,15;B,30;C,10;Cash,0")
    project.run("rebalance", "--as-of", "2024-03-28")
    project.write_prices(prices)
    assert "still has 15 shares" in project.run("rebalance", code=3).err


def test_a_traded_price_that_jumps_alone_sizes_no_order(tmp_path):
    project = split_today(tmp_path, "Cash,10000")
    assert "the adjusted price does not show" in project.run("rebalance", code=3).err


def test_an_export_that_values_a_fund_otherwise_is_refused_naming_both(tmp_path):
    export = "symbol,quantity,market value;A,10,2800;Cash,,500"
    project = account(tmp_path, quiet_prices(A=186.67), export)
    assert "at 280, and the market data at 186.67" in project.run("rebalance", code=3).err
    assert project.count("orders") == 0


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


@pytest.mark.parametrize(("key", "most"), [("max_order_value", 6000), ("max_run_value", 10_000)])
def test_caps_on_the_value_of_orders_catch_a_slip(tmp_path, key, most):
    project = account(tmp_path, quiet_prices(), "Cash,100000", f"contracts.{key} = {most + 1}")
    assert f"raise contracts.{key}" in project.run("rebalance", code=3).err
    exported(project, "Cash,10000")
    project.run("rebalance")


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


def test_a_target_that_has_never_had_a_price_is_refused(tmp_path):
    prices = quiet_prices()
    prices.iloc[:-1, 2] = np.nan
    project = account(tmp_path, prices, "Cash,500")
    assert project.run("rebalance", "--as-of", "2024-03-27", code=2).err.count("C") >= 1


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


def test_cash_waits_for_a_target_that_a_spike_has_put_in_quarantine(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-13", "A"] = 10
    project = account(tmp_path, prices, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-15", "--if-due")
    assert orders(project) == pytest.approx({"B": 3000, "C": 1000})
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_a_price_that_is_filled_in_later_is_still_followed_up(tmp_path):
    prices, gappy = quiet_prices(), quiet_prices()
    gappy.loc["2024-03-28", "A"] = np.nan
    project = account(tmp_path, gappy, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-28", "--if-due")
    project.write_prices(prices)
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_a_target_is_followed_up_however_long_it_had_no_price(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-01":"2024-03-21", "A"] = np.nan
    project = account(tmp_path, prices, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-20", "--if-due")
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_longs_and_shorts_keep_their_targets_while_the_rest_is_frozen(tmp_path):
    prices = quiet_prices()
    prices.loc[LAST, "A"] = np.nan
    prices.loc["2024-03-28", "A"] = 100
    base = TARGETS.replace("A = 0.6, B = 0.3, C = 0.1", "A = 1, B = 0.3, C = -0.3")
    project = account(
        tmp_path, prices, "A,100;B,30;C,-30;Cash,0", "constraints.min_weight = -1", base
    )
    project.run("rebalance")
    assert orders(project) == {}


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


@pytest.mark.parametrize("as_of", [(), ("--as-of", LAST)])
@pytest.mark.parametrize(
    ("export", "contract"),
    [
        ("symbol,quantity,date;B,30,2024-03-29;Cash,7000,2024-03-29", "observed_prices"),
        ("symbol,quantity,date;A,240,2024-04-01;Cash,0,2024-04-01", "fresh_export"),
    ],
)
def test_a_split_on_the_next_trading_day_stops_orders(tmp_path, export, contract, as_of):
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"'
    project = account(tmp_path, quiet_prices(), export, settings)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-04-01,A,4\n")
    assert contract in project.run("rebalance", *as_of, code=3).err


def test_shares_that_were_bought_before_a_split_must_be_shown_split(tmp_path):
    prices = quiet_prices()
    prices.loc[:"2024-02-29", "A"] *= 4
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"\nportfolio.lot_size = 1'
    project = account(tmp_path, prices, "Cash,10100", settings)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-01,A,4\n")
    project.run("rebalance", "--as-of", "2024-02-01")
    bought = orders(project, "quantity")["A"]
    exported(project, f"A,{bought};B,30;C,10;Cash,0")
    assert "fresh_export" in project.run("rebalance", code=3).err
    exported(project, f"A,{4 * bought};B,30;C,10;Cash,0")
    project.run("rebalance")


@pytest.mark.parametrize(("first", "later"), [(2.0, 1.0), (1.0, 0.88)])
def test_a_restatement_that_the_export_cannot_have_missed_passes(tmp_path, first, later):
    rows = "symbol,quantity,price;A,60,100;B,30,100;C,10,100;Cash,{},1"
    early, late = quiet_prices(), quiet_prices()
    early.loc[:"2024-01-31", "A"] *= first
    late["A"] *= np.minimum(later * 1.004 ** (np.arange(len(DAYS)) - 23).clip(min=0), 1)
    project = account(tmp_path, early, rows.format(0), "portfolio.lot_size = 1")
    project.run("rebalance", "--as-of", "2024-02-01")
    project.write_prices(late)
    exported(project, rows.format(1000))
    project.run("rebalance")
    assert orders(project, "quantity") == {"A": 6, "B": 3, "C": 1}


def test_a_real_account_starts_from_its_export_whatever_drift_says(tmp_path):
    settings = "rebalance.drift = false\nconstraints.max_sell = 0"
    project = account(tmp_path, quiet_prices(), "Cash,10000", settings)
    project.run("rebalance", "--as-of", "2024-03-01")
    exported(project, "A,70;B,20;C,10;Cash,500")
    assert "drift = false is not applied" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 500})


def test_returns_alone_size_no_real_order(tmp_path):
    project = account(tmp_path, quiet_prices().pct_change().dropna(), "Cash,10000")
    project.config.write_text(f'data.returns = "prices.csv"\nbook.positions = "held.csv"{TARGETS}')
    assert "no data.traded" in project.run("rebalance", code=3).err


def test_a_real_benchmark_is_not_rescaled_over_what_is_left(tmp_path):
    prices = quiet_prices()
    prices.iloc[:-10, 0] = np.nan
    base = TARGETS.replace("fixed_weights", "tracking_error")
    project = account(tmp_path, prices, "Cash,10000", "estimate.window = 40", base)
    assert "A has a target, but too few prices" in project.run("rebalance", code=2).err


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


def split_unseen(folder, export, settings, blank="A"):
    """A splits 2 for 1 on the last date, when `blank` has no number."""
    adjusted = quiet_prices().assign(EURUSD=1.0)
    adjusted.loc[LAST, blank] = np.nan
    traded = adjusted[["A", "B", "C"]].copy()
    traded.loc[:"2024-03-28", "A"] *= 2
    project = account(
        folder, adjusted[["A", "B", "C"]], export, f'data.traded = "t.csv"\n{settings}'
    )
    traded.to_csv(folder / "t.csv")
    adjusted[["EURUSD"]].to_csv(folder / "rates.csv")
    (folder / "actions.csv").write_text(f"date,asset,split\n{LAST},A,2\n")
    return project


STATED = 'data.actions = "actions.csv"'
IN_EUROS = 'data.base_currency = "USD"\ndata.currencies = {A = "EUR"}\ndata.rates = "rates.csv"'


@pytest.mark.parametrize(("settings", "blank"), [(STATED, "A"), (IN_EUROS, "EURUSD")])
def test_split_shares_are_not_valued_at_a_price_from_before(tmp_path, settings, blank):
    project = split_unseen(tmp_path, "A,300;B,300;C,100;Cash,0", settings, blank)
    project.run("rebalance", "--as-of", "2024-03-15")
    exported(project, "A,600;B,200;C,100;Cash,10000")
    assert "last usable price is from before" in project.run("rebalance", code=3).err
    project.configure('book.positions = "held.csv"', TARGETS)
    project.write_prices(quiet_prices())
    project.run("rebalance")
    assert orders(project) == pytest.approx({"B": 10_000})


def test_an_undated_export_may_have_a_split_before_the_next_weekly_row(tmp_path):
    weeks = quiet_prices(pd.date_range("2023-09-01", "2024-03-22", freq="W-FRI"))
    project = account(tmp_path, weeks, "A,1200;B,300;C,100;Cash,0", STATED)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-27,A,2\n")
    assert "may have the split of 2024-03-27" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,500,100;B,300,100;C,100,100;Cash,10000,1")
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 10_000})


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


def test_a_crash_that_is_followed_by_a_halt_is_valued_as_the_export_confirms(tmp_path):
    prices = quiet_prices()
    prices.iloc[-2:, 2] = [38, np.nan]
    project = account(tmp_path, prices, "symbol,quantity,price;A,50,100;C,100,38;Cash,1000,1")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [9800]


def test_an_adjusted_price_alone_values_no_real_share(tmp_path):
    prices, traded = quiet_prices(), quiet_prices()
    prices.iloc[-2:, 2], traded.iloc[-2:, 2] = [100, 38], [100, np.nan]
    project = account(tmp_path, prices, "A,50;C,100;Cash,1000", 'data.traded = "traded.csv"')
    traded.to_csv(tmp_path / "traded.csv")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [16_000]


def test_a_suspect_jump_stays_out_of_the_estimates_through_a_halt(tmp_path):
    prices = quiet_prices()
    prices.iloc[-2:, 2] = [38, np.nan]
    project = account(tmp_path, prices, "Cash,1000", base="estimate.window = 30")
    project.run("rebalance")
    assert project.query("from estimates")["volatility"].max() < 0.01


@pytest.mark.parametrize("needs", ["constraints.max_volume_share = 0.1", "costs.impact = 1e-6"])
def test_the_share_of_a_target_with_no_volume_waits_in_cash(tmp_path, needs):
    base = TARGETS.replace("costs = {buy_bps = 0, sell_bps = 0}", "costs.buy_bps = 0")
    settings = f'data.volumes = "volumes.csv"\n{needs}'
    project = account(tmp_path, quiet_prices(), "Cash,1000", settings, base)
    (1e4 * quiet_prices()).assign(A=0).to_csv(tmp_path / "volumes.csv")
    assert "and volume, and 60% waits in cash" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 300, "C": 100})


def test_a_target_that_any_check_quarantines_keeps_its_share_and_is_followed_up(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-02-01":"2024-03-01", "A"] = 100.0
    settings = 'contracts.severity.frozen_prices = "quarantine"\nrebalance.every = "year"'
    project = account(tmp_path, prices, "Cash,1000", settings)
    project.run("rebalance", "--as-of", "2024-03-01", "--if-due")
    assert orders(project) == pytest.approx({"B": 300, "C": 100})
    exported(project, "B,3;C,1;Cash,600")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 600})


@pytest.mark.parametrize(
    ("export", "band", "expected"),
    [
        ("A,80;B,10;C,10", 0, {}),
        ("A,70;B,15;C,15", 0, {"C": -500, "B": 500}),
        ("A,64;B,33;C,3", 0.08, {}),
    ],
)
def test_no_order_is_undone_when_a_missing_price_comes(tmp_path, export, band, expected):
    prices = quiet_prices()
    prices.iloc[-2:, 0] = [100, np.nan]
    base = TARGETS.replace("}}", f"}}, tolerance = {band}}}")
    project = account(tmp_path, prices, f"{export};Cash,0", base=base)
    project.run("rebalance")
    assert orders(project) == pytest.approx(expected)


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


def monthly_prices():
    return 100 * (quiet_prices(pd.date_range("2020-01-31", "2024-02-29", freq="ME")) / 100) ** 8


def test_monthly_rows_excuse_no_more_than_a_days_move_in_a_later_export(tmp_path):
    rows = "symbol,quantity,price,date;A,1,118,{0};Cash,10000,1,{0}"
    project = account(tmp_path, monthly_prices(), rows.format("2024-03-04"))
    assert "prices it at 118" in project.run("rebalance", code=3).err
    exported(project, rows.format("2024-02-05"))
    project.run("rebalance")


def test_a_price_that_is_a_month_old_must_be_confirmed(tmp_path):
    prices = monthly_prices()
    prices.iloc[-1, 2] = np.nan
    project = account(tmp_path, prices, "C,30;Cash,1000")
    assert "is from 2024-01-31" in project.run("rebalance", code=3).err


@pytest.mark.parametrize("priced", [False, True])
def test_small_holdings_with_doubtful_prices_count_together(tmp_path, priced):
    small = [f"S{i}" for i in range(20)]
    prices = quiet_prices(**dict.fromkeys(small, 100))
    prices.loc["2024-03-21":, small] = np.nan
    rows = "".join(f"{asset},1,{120 if priced else ''};" for asset in small)
    project = account(tmp_path, prices, f"symbol,quantity,price;{rows}Cash,50000,1")
    project.config.write_text(f"{project.config.read_text()}contracts.min_row_share = 0.1\n")
    assert ("export_prices" if priced else "confirmed") in project.run("rebalance", code=3).err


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


def test_an_export_that_has_lost_its_last_line_is_noticed(tmp_path):
    settings = 'contracts.severity.whole_export = "block"'
    project = account(tmp_path, quiet_prices(), "Cash,0;A,60;B,30;C,10", settings)
    project.run("rebalance", "--as-of", "2024-03-28")
    exported(project, "Cash,0;A,60;B,30")
    assert "C on 2024-03-29: held.csv lacks the" in project.run("rebalance", code=3).err
    exported(project, "Cash,1000;A,60;B,30")
    project.run("rebalance", "--deposit=-900")
    assert spent(project) == pytest.approx(100)


def test_a_withdrawal_does_not_put_an_exports_total_in_doubt(tmp_path):
    rows = "symbol,quantity,value;A,60,6000;B,30,3000;C,10,1000;Cash,,0;Total,,10000"
    project = account(tmp_path, quiet_prices(), rows)
    project.run("rebalance", "--deposit=-2000")
    assert spent(project) == pytest.approx(-2000)


def test_cash_that_was_set_aside_is_not_invested_unsaid(tmp_path):
    project = account(tmp_path, quiet_prices(), "A,60;B,30;C,10;Cash,0")
    project.run("rebalance", "--as-of", "2024-03-28", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,1000")
    assert "--redo --deposit=-1000.00" in project.run("rebalance").out
    project.run("rebalance", "--redo", "--deposit=-1000.00")
    assert orders(project) == {}
