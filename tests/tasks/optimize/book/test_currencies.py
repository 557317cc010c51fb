"""Euro, dollar and pence assets, through the command, against figures worked by hand.

On FIRST a euro is $1.25 and a pound $1.60, so DE at €80, UK at 250p and US at $50 cost $100, $4
and $50. On LAST the prices are the same, and the rates are $1.20 and $1.50: $96, $3.75 and $50.
"""

import numpy as np
import pandas as pd
import pytest

from tests.support.firm import DAYS, FIRST, LAST, firm, level_prices, listed, read_text_table
from tests.support.project import Project

pytestmark = pytest.mark.usefixtures("lean")

SETTINGS = """
data.base_currency = "USD"
data.currencies = {DE = "EUR", UK = "GBX"}
data.rates = "rates.csv"
objective = {kind = "fixed_weights", benchmark = {DE = 0.4, UK = 0.2, US = 0.4}}
orders.format = "interactive_brokers"
"""
FREE = "costs = {buy_bps = 0, sell_bps = 0}\nportfolio.lot_size = 1\n"
PRICES = level_prices(DE=80, UK=250, US=50)[["DE", "UK", "US"]]
HEADER = "symbol,quantity,price,currency"


def write_rates(folder, pounds_until=LAST):
    wiggle = 1 + 1e-3 * np.sin(np.arange(len(DAYS)))[:, None]
    rates = pd.DataFrame(wiggle * [1.23, 1.56], DAYS.rename("date"), ["EURUSD", "GBPUSD"])
    rates.loc[FIRST], rates.loc[LAST] = (1.25, 1.6), (1.2, 1.5)
    rates.loc[rates.index > pounds_until, "GBPUSD"] = np.nan
    rates.to_csv(folder / "rates.csv")


def account(folder, export=None, settings=FREE, **rates):
    project = Project.create(folder, PRICES)
    write_rates(folder, **rates)
    if export:
        (folder / "held.csv").write_text(export.replace(";", "\n") + "\n", "utf-8")
        settings += 'book.positions = "held.csv"'
    project.configure(settings, SETTINGS)
    return project


def rows(project, name, columns, number=1):
    path = project.store / "runs" / f"book-main-{number:06d}" / name
    return [" ".join(row) for row in read_text_table(path)[columns.split()].to_numpy()]


def test_a_paper_book_matches_a_ledger_worked_by_hand(tmp_path):
    project = account(tmp_path, settings=f"{FREE}portfolio.cash = 30000\nrebalance.lag = 0")
    out = project.run("rebalance", "--as-of", FIRST).out
    local = "asset quantity price local_price currency"
    assert rows(project, "orders.csv", local) == [
        "DE 120 100 80 EUR",
        "UK 1500 4 250 GBX",
        "US 240 50 50 USD",
    ]
    assert rows(project, "broker.csv", "Symbol Currency") == ["DE EUR", "UK GBP", "US USD"]
    assert rows(project, "exchanges.csv", "currency cash needed exchange") == [
        "USD 30000 12000 -18000",
        "EUR 0 9600 9600",
        "GBP 0 3750 3750",
    ]
    assert "buy 9,600.00 EUR, buy 3,750.00 GBP" in out and "takes 18,000.00 USD" in out
    # 120 × 96 + 1500 × 3.75 + 240 × 50 = 29,145, and 855 more makes 30,000 again.
    project.configure(
        "costs = {buy_bps = 0, sell_bps = 0}\nportfolio.cash = 30000\nrebalance.lag = 0", SETTINGS
    )
    project.run("rebalance", "--deposit", 855)
    ledger = project.query("from ledger order by date").iloc[-1]
    assert (ledger["value"], ledger["flow"]) == pytest.approx((30000, 855))
    orders = project.query(f"from orders where date = '{LAST}'")
    assert orders["quantity"].tolist() == pytest.approx([5, 100])
    assert orders[["local_price", "currency"]].to_numpy().tolist() == [[80, "EUR"], [250, "GBX"]]
    exchanged = project.query(f"from exchanges where date = '{LAST}'")
    assert exchanged["exchange"].tolist() == pytest.approx([-855, 400, 250])


@pytest.mark.whole
def test_a_real_account_exchanges_only_what_its_cash_lacks(tmp_path):
    # 15,000 of UK, and 12,000 + 3,000 of cash: 30,000.
    export = f"{HEADER};UK,4000,250,GBX;Cash,10000,1,EUR;Cash,3000,1,USD"
    project = account(tmp_path, export)
    out = project.run("rebalance").out
    assert rows(project, "orders.csv", "asset quantity") == ["UK -2400", "DE 125", "US 240"]
    assert rows(project, "exchanges.csv", "currency cash needed exchange") == [
        "USD 3000 12000 9000",
        "EUR 10000 10000 0",
        "GBP 0 -6000 -6000",
    ]
    assert "orders: sell 6,000.00 GBP." in out and "brings 9,000.00 USD" in out
    path = project.store / "runs" / "book-main-000001"
    written = {file: file.read_bytes() for file in path.glob("*.csv")}
    for file in written:
        file.unlink()
    project.run("report")
    assert {file: file.read_bytes() for file in written} == written


def test_costs_and_a_withdrawal_are_paid_for_too(tmp_path):
    export = f"{HEADER};Cash,20000,1,EUR;Cash,1000,1,USD"
    project = account(tmp_path, export, "costs = {buy_bps = 100, sell_bps = 100}\n")
    project.run("rebalance", "--deposit", -4800)
    # 20,200 is left: 20,000 of purchases, and 1% on top.
    found = project.query("from exchanges").set_index("currency")
    assert found["needed"].tolist() == pytest.approx([8080, 8080 / 1.2, 4040 / 1.5])
    assert found["cash"].tolist() == pytest.approx([-3800, 20000, 0])
    assert (found["cash"] + found["exchange"]).tolist() == pytest.approx(found["needed"].tolist())


@pytest.mark.parametrize(
    ("export", "code"),
    [
        (f"{HEADER};UK,4000,2.5,GBP;Cash,0,1,USD", 0),
        (f"{HEADER};UK,4000,3.75,USD;DE,10,96,USD;Cash,0,1,USD", 0),
        ("symbol,quantity,price;UK,4000,250;DE,10,80;Cash,0,1", 0),
        (f"{HEADER};UK,4000,3.75,GBP;Cash,0,1,USD", 3),
        (f"{HEADER};DE,100,96,EUR;Cash,0,1,USD", 3),
        (f"{HEADER},value;DE,100,80,EUR,8000;Cash,500,1,EUR,500;Total,,,EUR,8500", 0),
    ],
)
def test_the_exports_own_figures_are_converted_before_they_are_compared(tmp_path, export, code):
    ended = account(tmp_path, export).run("rebalance", code=code)
    assert ("export_prices" in ended.err) == bool(code)


@pytest.mark.parametrize("pounds_until", ["2024-03-28", "2024-03-08"])
def test_a_missing_or_stale_rate_moves_no_money(tmp_path, pounds_until):
    paper = account(
        tmp_path / "paper", None, f"{FREE}portfolio.cash = 30000\n", pounds_until=pounds_until
    )
    paper.run("rebalance")
    assert rows(paper, "orders.csv", "asset quantity") == ["DE 125", "US 240"]
    invested = account(
        tmp_path / "invested",
        None,
        f"{FREE}portfolio.cash = 30000\nrebalance.lag = 0\n",
        pounds_until=pounds_until,
    )
    for day in (FIRST, LAST):
        invested.run("rebalance", "--as-of", day)
    assert (
        invested.count("trades where asset = 'UK'")
        == invested.count("orders where asset = 'UK'")
        == 1
    )


@pytest.mark.parametrize(
    ("held", "pounds_until", "code", "message"),
    [
        ("Cash,100,1,GBP", "2024-03-28", 2, "no current exchange rate"),
        ("UK,4000,250,GBX;Cash,100,1,USD", "2024-03-08", 3, "confirmed_prices"),
    ],
)
def test_a_real_account_is_not_valued_at_an_old_rate(tmp_path, held, pounds_until, code, message):
    project = account(tmp_path, f"{HEADER};{held}", pounds_until=pounds_until)
    assert message in project.run("rebalance", code=code).err
    assert project.count("orders") == 0


def test_a_sweep_lists_local_prices_and_each_accounts_exchanges(tmp_path):
    held = f"account,{HEADER};a,Cash,30000,1,USD;b,UK,4000,250,GBX;b,Cash,15000,1,USD"
    base = f'{SETTINGS}{FREE}sweep.positions = "held.csv"'
    project = firm(tmp_path, None, held, base=base, prices=PRICES)
    write_rates(tmp_path)
    project.run("sweep", "--strict")
    for name in ("orders.csv", "net.csv"):
        pence = listed(project, name).query("asset == 'UK'")
        assert set(pence["local_price"] + pence["currency"]) == {"250GBX"}
    assert set(listed(project, "broker.csv")["Currency"]) == {"EUR", "GBP", "USD"}
    pounds = listed(project, "exchanges.csv").query("currency == 'GBP'")
    assert pounds[["account", "exchange"]].to_numpy().tolist() == [["a", "4000"], ["b", "-6000"]]


def test_a_brokers_file_mixes_no_currencies_and_may_tell_listings_apart_by_them(tmp_path):
    project = account(tmp_path, "symbol,quantity;Cash,30000")
    basket = project.config.read_text()
    columns = 'orders.columns = {S = "asset", N = "quantity", At = "price", In = "currency"}'
    project.config.write_text(basket.replace('orders.format = "interactive_brokers"', columns))
    assert 'Use "local_price"' in project.run("rebalance", code=2).err
    project.config.write_text(f'{basket}orders.symbols = {{DE = "X", UK = "X"}}')
    project.run("rebalance")
    assert rows(project, "broker.csv", "Symbol Currency") == ["X EUR", "X GBP", "US USD"]
