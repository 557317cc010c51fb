"""What a real account's book remembers, to judge a later export by."""

import pytest

from tests.support.accounts import TARGETS, account, exported, orders, quiet_prices, run_on
from tests.support.project import trimtab

pytestmark = pytest.mark.usefixtures("lean")

SETTLED = "A,60;B,30;C,10;Cash,0"
REMINDER = "The run of 2024-02-26 set 1,000.00 aside"


def test_a_first_export_that_is_dated_before_a_split_is_refused(tmp_path):
    prices = quiet_prices()
    prices.loc[:"2024-03-22", "A"] *= 4
    rows = "symbol,quantity,date;A,{0},{1};B,30,{1};C,10,{1};Cash,0,{1}"
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"'
    project = account(tmp_path, prices, rows.format(15, "2024-03-22"), settings)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-25,A,4\n")
    assert "is from before a split of 4 for 1" in project.run("rebalance", code=3).err
    exported(project, rows.format(60, "2024-03-25"))
    project.run("rebalance")
    assert orders(project) == {}


@pytest.mark.parametrize("between", [False, True])
def test_a_restated_split_of_what_was_just_bought_must_be_shown(tmp_path, between):
    prices = quiet_prices()
    prices.iloc[-3:] = 100
    project = account(tmp_path, prices.assign(A=prices["A"] * 4), "Cash,10000")
    run_on(project, "03-27")
    if between:
        run_on(project, "03-28", "--if-due")
    project.write_prices(prices)
    exported(project, "A,15;B,30;C,10;Cash,0")
    assert "a split of 4 for 1" in project.run("rebalance", code=3).err
    exported(project, SETTLED)
    project.run("rebalance")
    assert orders(project) == {}


def test_a_sale_that_was_placed_late_is_no_lost_holding(tmp_path):
    settings = 'constraints.do_not_hold = ["D"]\ncontracts.severity.whole_export = "block"'
    project = account(tmp_path, quiet_prices(D=100), f"D,10;{SETTLED}", settings)
    run_on(project, "03-27", "--deposit=-1000")
    run_on(project, "03-28", "--if-due")
    exported(project, SETTLED)
    assert "aside" not in project.run("rebalance").out


@pytest.mark.parametrize(
    ("between", "options", "last"),
    [
        ("A,54;B,27;C,9;Cash,1000", ["--if-due"], "A,54;B,27;C,9;Cash,1000"),
        (SETTLED, [], "A,54;B,27;C,9;Cash,1000"),
        (SETTLED, ["--if-due"], "A,54;B,30;C,10;Cash,600"),
    ],
)
def test_cash_that_was_set_aside_is_remembered_until_it_is_invested(
    tmp_path, between, options, last
):
    project = account(tmp_path, quiet_prices(), SETTLED)
    run_on(project, "02-26", "--deposit=-1000")
    exported(project, between)
    assert REMINDER not in run_on(project, "02-27", *options).out
    exported(project, last)
    assert REMINDER in run_on(project, "03-01", "--if-due").out
    assert REMINDER not in project.run("rebalance").out


def test_a_smaller_withdrawal_does_not_hide_an_earlier_one(tmp_path):
    project = account(tmp_path, quiet_prices(), SETTLED)
    run_on(project, "02-26", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,1000")
    assert REMINDER in project.run("rebalance", "--deposit=-200").out
    assert REMINDER not in project.run("rebalance", "--redo", "--deposit=-1000").out


def test_a_withdrawal_that_was_made_is_forgotten(tmp_path):
    project = account(tmp_path, quiet_prices(), SETTLED)
    run_on(project, "02-26", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,0")
    run_on(project, "02-27", "--if-due")
    exported(project, "A,54;B,27;C,9;Cash,3000")
    assert REMINDER not in project.run("rebalance").out


def test_a_sweep_warns_that_it_invests_what_was_set_aside(tmp_path):
    settings = 'book.name = "a"\nsweep.run = "rebalance"\nsweep.accounts.a.book.name = "a"'
    project = account(tmp_path, quiet_prices(), SETTLED, settings)
    run_on(project, "02-26", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,1000")
    project.run("sweep")
    (row,) = project.query("from accounts").to_dict("records")
    assert row["state"] == "warned" and REMINDER in row["warning"]


@pytest.mark.parametrize(
    ("between", "options", "ordered"), [(SETTLED, ["--if-due"], 27), ("A,60;Cash,4000", [], 28)]
)
def test_an_export_that_comes_back_after_its_orders_filled_is_told(
    tmp_path, between, options, ordered
):
    project = account(tmp_path, quiet_prices(), "A,10;Cash,9000")
    run_on(project, "03-27")
    exported(project, between)
    run_on(project, "03-28", *options)
    exported(project, "A,10;Cash,9000")
    assert f"none of the orders of 2024-03-{ordered}" in project.run("rebalance").out


@pytest.mark.parametrize("between", [False, True])
def test_a_sale_that_was_never_placed_does_not_explain_unsplit_shares(tmp_path, between):
    prices = quiet_prices()
    prices.loc[:"2024-03-28", "A"] *= 2
    rows = "symbol,quantity,date;A,100,{0};Cash,0,{0}"
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"'
    base = TARGETS.replace("A = 0.6, B = 0.3", "A = 0.3, B = 0.6")
    project = account(tmp_path, prices, rows.format("2024-03-26"), settings, base)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-29,A,2\n")
    run_on(project, "03-26")
    if between:
        run_on(project, "03-27", "--if-due")
    exported(project, rows.format("2024-03-29"))
    assert "still has 100 shares" in project.run("rebalance", code=3).err


def test_a_smaller_withdrawal_between_decisions_does_not_hide_an_earlier_one(tmp_path):
    project = account(tmp_path, quiet_prices(), SETTLED)
    run_on(project, "02-26", "--deposit=-1000")
    exported(project, "A,54;B,27;C,9;Cash,1000")
    run_on(project, "02-27", "--if-due", "--deposit=-200")
    assert REMINDER in project.run("rebalance", "--deposit=-200").out


@pytest.mark.parametrize(
    ("export", "code"), [("Cash,0;A,60;B,30", 3), ("Cash,1000;A,60;B,30", 0), ("Cash,2000", 0)]
)
def test_an_export_that_has_lost_what_was_just_bought_is_noticed(tmp_path, export, code):
    settings = 'contracts.severity.whole_export = "block"'
    project = account(tmp_path, quiet_prices(), "Cash,10000", settings)
    run_on(project, "03-27")
    exported(project, export)
    assert ("were held or ordered" in project.run("rebalance", code=code).err) == bool(code)


@pytest.mark.parametrize("leaves", [False, True])
def test_an_old_export_is_told_though_the_data_has_other_assets(tmp_path, leaves):
    keys = ['data.exclude = ["D"]', 'constraints.do_not_trade = ["D"]']
    project = account(tmp_path, quiet_prices(D=100), "A,10;D,1;Cash,9000", keys[leaves])
    run_on(project, "03-26")
    project.configure(f'book.positions = "held.csv"\n{keys[not leaves]}', TARGETS)
    run_on(project, "03-27", "--if-due")
    assert "none of the orders of 2024-03-26" in project.run("rebalance").out


def test_a_sweep_tells_such_an_export_too(tmp_path):
    rows = "account,symbol,quantity;x,A,10;x,D,1;x,Cash,9000"
    project, keys = account(tmp_path, quiet_prices(D=100), rows), 'sweep.positions = "held.csv"'
    project.configure(keys, TARGETS)
    project.run("sweep", "--as-of", "2024-03-27")
    project.configure(f'{keys}\ndata.exclude = ["D"]', TARGETS)
    assert "none of the orders of 2024-03-27" in project.run("sweep").out


@pytest.mark.parametrize(
    ("first", "then"),
    [("", 'data.exclude = ["D"]'), ('data.exclude = ["D"]', ""), ("", 'data.aliases.D = "E"')],
)
def test_and_one_stale_account_in_a_new_file(tmp_path, first, then):
    rows = "account,symbol,quantity;x,A,10;x,D,1;x,Cash,9000;y,{}"
    project = account(tmp_path, quiet_prices(D=100), rows.format("Cash,500"))
    project.configure(f'sweep.positions = "held.csv"\n{first}', TARGETS)
    project.run("sweep", "--as-of", "2024-03-27")
    exported(project, rows.format("A,3;y,Cash,200"))
    project.configure(f'sweep.positions = "held.csv"\n{then}', TARGETS)
    out = project.run("sweep").out
    assert "x (warned): The export shows none" in out and "y (warned)" not in out


def test_a_repeated_date_names_another_config_and_a_change_to_the_data(tmp_path):
    project = account(tmp_path, quiet_prices(D=50), "Cash,1000")
    project.run("rebalance")
    other = tmp_path / "other.toml"
    other.write_text(f'data.exclude = ["D"]\n{project.config.read_text()}')
    said = trimtab("rebalance", other, "--direct").out
    assert "last advanced by trimtab.toml" in said and "data.exclude changed" in said


def test_a_lone_run_invents_no_account_beside_a_sweeps_real_ones(tmp_path):
    project = account(tmp_path, quiet_prices(), "Cash,1000")
    project.configure('sweep = {run = "rebalance", accounts.x.book.positions = "held.csv"}')
    assert "Use `trimtab sweep`" in project.run("rebalance", code=2).err


def test_a_price_move_does_not_pass_for_the_withdrawal(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-04":, "A"] *= 1.05
    project = account(tmp_path, prices, "A,900;B,50;C,50;Cash,0")
    project.run("rebalance", "--as-of", "2024-03-01", "--deposit=-2000")
    exported(project, "A,588;B,294;C,98;Cash,1844")
    assert "set 2,000.00 aside" in project.run("rebalance").out


def test_a_renamed_account_is_known_though_its_foreign_cash_has_moved(tmp_path):
    keys = 'data.base_currency = "USD"\ndata.currencies = {A = "EUR"}\ndata.rates = "rates.csv"\n'
    keys += 'sweep = {run = "rebalance", positions = "held.csv"}\n'
    rows = "account,symbol,quantity;{0},B,10;{0},EUR,9000"
    project = account(tmp_path, quiet_prices(), rows.format("old"))
    project.configure(keys, TARGETS)
    (quiet_prices()["A"] / 80).rename("EURUSD").to_csv(tmp_path / "rates.csv")
    project.run("sweep", "--as-of", "2024-03-27")
    exported(project, rows.format("new"))
    ended = trimtab("sweep", project.config, "--direct")
    assert ended.code and "may double" in ended.out + ended.err
