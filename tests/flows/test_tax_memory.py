"""What a real account's book remembers of its sales, for wash sales and the budget for gains."""

import numpy as np
import pytest

from tests.flows.test_taxes import TAX_KEYS
from tests.support.accounts import DAYS, TARGETS, account, exported, orders, quiet_prices, run_on
from tests.support.project import trimtab

pytestmark = pytest.mark.usefixtures("lean")

LOTS = "symbol,quantity,acquired,basis;"
KEPT_LOTS = f"{LOTS}B,30,2020-02-03,3000;C,10,2020-02-03,1000;"


def flat_prices():
    prices = quiet_prices()
    prices.iloc[-4:] = 100
    return prices


@pytest.mark.parametrize("dropped", [False, True])
def test_a_gain_counts_against_the_budget_after_its_asset_has_left_the_data(tmp_path, dropped):
    prices = quiet_prices(D=100)
    prices.iloc[-3:] = 100
    head = "symbol,quantity,acquired,basis;A,100,2020-02-03,5000;"
    keys = f'tax.lots = "held.csv"\ntax.gain_budget = 1000\n{TAX_KEYS}'
    sell = 'constraints.do_not_hold = ["D"]'
    project = account(tmp_path, prices, f"{head}D,20,2020-02-03,1000;Cash,0,,", keys + sell)
    run_on(project, "03-27")
    assert orders(project)["D"] == pytest.approx(-2000)
    exported(project, f"{head}Cash,2000,,")
    project.configure(f'book.positions = "held.csv"\n{keys}', TARGETS)
    project.write_prices(prices.drop(columns=["D"] * dropped))
    project.run("rebalance")
    assert orders(project).get("A", 0) == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("times", "acquired"), [(1, "2020-02-03"), (2, "2024-02-02")])
def test_a_redo_knows_the_loss_on_a_lot_that_only_the_replaced_run_saw(tmp_path, times, acquired):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}Cash,6600,,")
    project.configure(keys, TARGETS)
    run_on(project, "02-01")
    exported(project, f"{KEPT_LOTS}A,60,{acquired},6600;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    run_on(project, "03-27")
    assert orders(project)["A"] == pytest.approx(-6000)
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(keys, TARGETS)
    for _ in range(times):
        project.run("rebalance", "--redo")
    assert "A" not in orders(project)


@pytest.mark.parametrize("filled", [False, True])
def test_a_redo_counts_the_gain_on_such_a_lot_once(tmp_path, filled):
    keys = f'tax.lots = "held.csv"\ntax.gain_budget = 1000\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{LOTS}Cash,10000,,", keys)
    run_on(project, "02-01")
    exported(project, f"{LOTS}A,100,2024-02-02,5000;Cash,0,,")
    run_on(project, "03-27")
    assert orders(project)["A"] == pytest.approx(-2000, abs=1)
    if filled:
        exported(project, f"{LOTS}A,80,2024-02-02,4000;Cash,2000,,")
    project.run("rebalance", "--redo")
    assert orders(project).get("A", 0) == pytest.approx(0 if filled else -2000, abs=1)


def test_a_loss_is_remembered_while_its_asset_is_missing_from_the_data(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    equal, prices = TARGETS.replace("{A = 0.6, B = 0.3, C = 0.1}", '"equal"'), flat_prices()
    project = account(tmp_path, prices, f"{KEPT_LOTS}A,60,2020-02-03,6600;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', equal)
    run_on(project, "03-26")
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(keys, equal)
    project.write_prices(prices.drop(columns="A"))
    run_on(project, "03-27", "--if-due")
    project.write_prices(prices)
    project.run("rebalance")
    assert "A" not in orders(project)


@pytest.mark.parametrize(("listed_on", "option"), [("02-15", "--if-due"), ("02-16", "--redo")])
def test_a_loss_that_fridays_run_finds_may_be_of_monday(tmp_path, listed_on, option):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, quiet_prices(), f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    run_on(project, listed_on)
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(keys, TARGETS)
    run_on(project, "02-16", option)
    run_on(project, "03-19")
    assert "A" not in orders(project)
    run_on(project, "03-20")
    assert orders(project)["A"] > 5900


def test_a_loss_that_fridays_run_finds_may_be_of_tuesday_after_a_holiday(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    prices = quiet_prices(DAYS.drop("2024-02-19"))
    project = account(tmp_path, prices, f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    run_on(project, "02-16")
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(keys, TARGETS)
    run_on(project, "02-16", "--redo")
    run_on(project, "03-20")
    assert "A" not in orders(project)
    run_on(project, "03-21")
    assert orders(project)["A"] > 5900


def test_a_first_run_that_is_redone_twice_knows_the_losses_of_both(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    project.run("rebalance")
    project.configure(keys, TARGETS)
    project.run("rebalance", "--redo")
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.run("rebalance", "--redo")
    assert "A" not in orders(project)


def sold_at_a_loss_and_renamed(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    run_on(project, "02-15")
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.write_prices(flat_prices().rename(columns={"A": "Z"}))
    return project, keys


def test_a_loss_that_may_have_a_new_symbol_is_told(tmp_path):
    project, keys = sold_at_a_loss_and_renamed(tmp_path)
    project.configure(keys, TARGETS.replace("A =", "Z ="))
    assert "lately sold A at a loss" in run_on(project, "03-01").out
    assert "lately sold" not in project.run("rebalance").out


@pytest.mark.parametrize(
    ("keeps_column", "limit"), [(False, "constraints.max_sell = 0"), (True, "")]
)
def test_a_loss_follows_the_rest_of_its_holding_to_a_new_symbol(tmp_path, keeps_column, limit):
    keys, prices = f'tax.lots = "held.csv"\n{TAX_KEYS}', flat_prices()
    project = account(tmp_path, prices, f"{LOTS}A,100,2020-02-03,15000;Cash,0,,", keys)
    project.configure(f'book.positions = "held.csv"\n{keys}\n{limit}', TARGETS)
    run_on(project, "03-15")
    prices["Z"], prices.loc["2024-03-25":, "A"] = prices["A"].copy(), np.nan
    project.write_prices(prices if keeps_column else prices.drop(columns="A"))
    project.configure(f'book.positions = "held.csv"\n{keys}', TARGETS.replace("A =", "Z ="))
    exported(project, f"{LOTS}Z,60,2020-02-03,9000;Cash,9000,,")
    project.run("rebalance")
    assert orders(project) == pytest.approx({"B": 4500, "C": 1500})


def test_a_redo_counts_a_listed_gain_whose_asset_has_left_the_data(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\ntax.gain_budget = 1000\n{TAX_KEYS}'
    prices, kept = flat_prices().assign(D=flat_prices()["B"]), f"{LOTS}A,100,2020-02-03,5000;"
    project = account(tmp_path, prices, f"{kept}D,20,2020-02-03,1000;Cash,0,,")
    for day, limit in (("02-01", 'do_not_sell = ["A", "D"]'), ("03-27", 'do_not_hold = ["D"]')):
        project.configure(f"{keys}\nconstraints.{limit}", TARGETS)
        run_on(project, day)
    exported(project, f"{kept}Cash,2000,,")
    project.configure(keys, TARGETS)
    project.write_prices(prices.drop(columns="D"))
    project.run("rebalance", "--redo")
    assert "A" not in orders(project)


def test_a_cost_a_share_in_place_of_the_total_is_told(tmp_path):
    keys = f'tax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,60,2020-02-03,95;Cash,0,,", keys)
    assert "the basis of A is over 20 times" in project.run("rebalance").out


def test_lots_open_a_book_with_their_cash(tmp_path):
    project = account(tmp_path, flat_prices(), f"{LOTS}A,200,2020-02-03,10000;Cash,20000,,")
    project.configure(f'tax.lots = "held.csv"\n{TAX_KEYS}', TARGETS)
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 4000, "B": 12_000, "C": 4000})


def test_a_sweeps_shared_lots_make_no_account_of_their_own(tmp_path):
    rows = f"account,{LOTS}01,A,200,2020-02-03,10000;02,A,100,2020-02-03,5000"
    project = account(tmp_path, flat_prices(), rows)
    keys = f'tax.lots = "held.csv"\nsweep = {{run = "rebalance", table = "table.csv"}}\n{TAX_KEYS}'
    project.configure(keys, TARGETS)
    (tmp_path / "table.csv").write_text("account,portfolio.cash\n1,0\n2,0\n")
    ended = trimtab("sweep", project.config, "--direct")
    assert ended.code and "the sweep has none of them" in ended.out + ended.err
    (tmp_path / "table.csv").write_text("account,book.positions\n01,one.csv\n02,\n")
    (tmp_path / "one.csv").write_text("symbol,quantity\nA,200\nCash,0\n")
    assert "It follows no export" in project.run("sweep").out


def test_a_later_dividend_does_not_lower_the_gain_of_a_listed_sale(tmp_path):
    keys, prices = f'tax.lots = "held.csv"\ntax.gain_budget = 160\n{TAX_KEYS}', flat_prices()
    project = account(tmp_path, prices, f"{LOTS}A,100,2020-02-03,9600;Cash,0,,", keys)
    run_on(project, "03-26")
    prices.loc[:"2024-03-27", "A"] *= 0.98
    project.write_prices(prices)
    exported(project, f"{LOTS}A,60,2020-02-03,5760;Cash,4000,,")
    assert "net gains of 160.00" in project.run("rebalance").out


def test_a_redo_does_not_date_its_runs_sale_by_an_older_order_that_was_never_placed(tmp_path):
    keys, rest = f'tax.lots = "held.csv"\n{TAX_KEYS}', "B,1,2024-02-15,100;"
    project = account(tmp_path, flat_prices(), f"{LOTS}A,100,2020-02-03,15000;Cash,0,,", keys)
    run_on(project, "01-10")
    exported(project, f"{LOTS}A,100,2020-02-03,15000;{rest}Cash,0,,")
    run_on(project, "03-27")
    exported(project, f"{LOTS}A,60,2020-02-03,9000;{rest}Cash,14000,,")
    project.run("rebalance", "--redo")
    assert "A" not in orders(project)


def test_a_first_runs_larger_sale_is_remembered_through_a_redo_that_lists_less(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{LOTS}A,100,2020-02-03,15000;Cash,0,,")
    project.configure(keys, TARGETS)
    project.run("rebalance")
    project.configure(keys, TARGETS.replace("A = 0.6, B = 0.3", "A = 0.8, B = 0.1"))
    project.run("rebalance", "--redo")
    exported(project, f"{LOTS}A,60,2020-02-03,9000;Cash,4000,,")
    project.run("rebalance", "--redo")
    assert "A" not in orders(project)


def test_a_decision_on_an_old_export_does_not_forget_the_sale_that_was_listed(tmp_path):
    keys, prices = f'tax.lots = "held.csv"\ntax.gain_budget = 5000\n{TAX_KEYS}', flat_prices()
    prices.loc["2024-03-18":"2024-03-22", "A"] = 125
    project = account(tmp_path, prices, f"{KEPT_LOTS}A,60,2020-02-03,5400;Cash,0,,", keys)
    run_on(project, "03-19")
    run_on(project, "03-27")
    exported(project, f"{KEPT_LOTS}A,56,2020-02-03,5040;Cash,500,,")
    assert "net gains of 140.00" in project.run("rebalance").out


def test_a_sale_is_no_earlier_than_the_export_that_it_is_listed_from(tmp_path):
    def dated(day):
        return f"as of,{LOTS}{day},A,100,2020-02-03,15000;{day},Cash,0,,"

    keys = f'tax.lots = "held.csv"\ntax.gain_budget = 1000\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), dated("2025-01-03"), keys)
    assert "tax.gain_budget of 2024" in run_on(project, "02-01", code=2).err
    exported(project, dated("2024-02-08"))
    run_on(project, "02-01")
    exported(project, f"{LOTS}A,60,2020-02-03,9000;Cash,14000,,")
    run_on(project, "03-08")
    assert "A" not in orders(project)


@pytest.mark.parametrize(
    ("book", "limit"),
    [('book.positions = "held.csv"', "max_sell = 0"), ("rebalance.lag = 1", 'do_not_hold = ["A"]')],
)
def test_a_limit_that_would_wash_a_loss_of_the_runs_own_date_is_refused(tmp_path, book, limit):
    keys = f'{book}\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f"{keys}\nconstraints.{limit}", TARGETS)
    run_on(project, "02-01")
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(f"{keys}\nconstraints.min_weight = 0.05", TARGETS)
    assert "buying it washes the loss" in run_on(project, "02-02", code=3).err


@pytest.mark.parametrize(
    ("header", "costs"), [("cost basis", (95, 40)), ("purchase price", (2400, 3500))]
)
def test_the_markets_prices_tell_a_total_from_a_cost_a_share(tmp_path, header, costs):
    rows = f"A,60,2020-02-03,{costs[0]};B,50,2020-02-03,{costs[1]};Cash,0,,"
    export, keys = LOTS.replace("basis", header) + rows, f'tax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), export, keys)
    assert "for one share or for all" in project.run("rebalance", code=2).err


@pytest.mark.parametrize(("is_dated", "gain"), [(True, "40.00"), (False, "140.00")])
def test_an_earlier_order_prices_a_sale_only_if_it_may_have_filled(tmp_path, is_dated, gain):
    def export(day, lot):
        rows = f"{KEPT_LOTS}A,{lot};Cash,0,,"
        exported(project, f"Positions as of 2024-{day};" * is_dated + rows)

    keys, prices = f'tax.lots = "held.csv"\ntax.gain_budget = 5000\n{TAX_KEYS}', flat_prices()
    prices.loc["2024-03-18":"2024-03-22", "A"], prices.loc["2024-03-26", "A"] = 125, 99
    project = account(tmp_path, prices, "Cash,0", keys)
    for day in ("03-19", "03-26"):
        export(day, "70,2020-02-03,6300")
        run_on(project, day)
    export("03-29", "66,2020-02-03,5940")
    assert f"net gains of {gain}" in project.run("rebalance").out


def test_a_change_to_the_regime_with_wash_sales_is_told(tmp_path):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}Cash,0,,")
    project.configure(keys.replace("'us'", "'fifo'"), TARGETS)
    run_on(project, "03-26")
    project.configure(keys, TARGETS)
    assert "which remembers no losses" in project.run("rebalance").out


@pytest.mark.parametrize("basis", [5000, 15_000])
@pytest.mark.parametrize("has_tax", [False, True])
def test_a_first_runs_sale_is_remembered_through_a_wrong_redo(tmp_path, basis, has_tax):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\ntax.gain_budget = 1000\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{LOTS}A,100,2020-02-03,{basis};Cash,0,,")
    project.configure(keys, TARGETS)
    project.run("rebalance")
    left = 100 + round(orders(project, "quantity")["A"])
    exported(project, f"{LOTS}Cash,4000,,")
    project.configure(keys if has_tax else 'book.positions = "held.csv"', TARGETS)
    project.run("rebalance", "--redo")
    cash = 2000 if basis < 10_000 else 14_000
    exported(project, f"{LOTS}A,{left},2020-02-03,{basis * left / 100};Cash,{cash},,")
    project.configure(keys, TARGETS)
    project.run("rebalance", "--redo")
    assert orders(project).get("A", 0) == pytest.approx(0, abs=1)


def test_a_loss_follows_an_alias(tmp_path):
    project, keys = sold_at_a_loss_and_renamed(tmp_path)
    project.configure(f'{keys}\ndata.aliases = {{A = "Z"}}', TARGETS)
    assert "lately sold" not in run_on(project, "03-01").out and "Z" not in orders(project)
    project.run("rebalance")
    assert orders(project)["Z"] > 5900


def test_a_purchase_follows_an_alias(tmp_path):
    keys = f'tax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,30,2020-02-03,4500;Cash,3000,,", keys)
    run_on(project, "03-26")
    exported(project, f"{KEPT_LOTS}Z,60,2020-02-03,7500;Cash,0,,")
    project.write_prices(flat_prices().rename(columns={"A": "Z"}))
    fewer = TARGETS.replace("A = 0.6, B = 0.3", "A = 0.1, B = 0.8")
    project.configure(f'book.positions = "held.csv"\n{keys}\ndata.aliases = {{A = "Z"}}', fewer)
    project.run("rebalance")
    assert "Z" not in orders(project)


def test_a_loss_stays_with_a_symbol_that_another_asset_once_had(tmp_path):
    aliases = 'data.aliases = {A = "B", B = "A"}'
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{aliases}\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{KEPT_LOTS}A,60,2020-02-03,9000;Cash,0,,")
    project.configure(f'{keys}\nconstraints.do_not_hold = ["A"]', TARGETS)
    run_on(project, "03-26")
    sold = min(listed := orders(project), key=listed.get)
    exported(project, f"{KEPT_LOTS}Cash,6000,,")
    project.configure(keys, TARGETS)
    project.run("rebalance")
    assert sold not in orders(project)
