"""Exports that could be read as other cash or other shares, beside their harmless neighbours."""

import pytest

from tests.support.reading import save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings

BARE = "symbol,quantity / AAA,100"
VALUED = "symbol,quantity,price,value / AAA,100,100,10000"
SIGNED = "symbol,quantity,price,value / AAA,100,$100,$10000"
CODED = "symbol,quantity,value,currency / AAA,100,10000,USD"
ACCOUNTS = "account,symbol,quantity,value / A1,AAA,60,6000 / A1,SPAXX**,,30 / A2,AAA,40,4000"
LOTS = "symbol,quantity,acquired,basis / Cash,30,, / AAA,30,2021-03-15,2000"
LOTS += " / AAA,20,2024-06-03,1800"
RATES = {"USD": 1.0, "CAD": 0.75}


def read(folder, text, rates=None, **data):
    path = save(folder, text.replace(" / ", "\n") + "\n")
    config = settings(**{"exclude": ["DEAD"]} | data)
    return read_holdings(path, ["AAA", "BBB", "CASH.TO"], config, rates=rates)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"{BARE} / USD,1 / JPY,900000", "JPY and USD. Set base_currency"),
        ("symbol,description,quantity / AAA,,1 / Pending Activity,Withdrawal,50", "would add"),
        (f"{SIGNED} / SPAXX**,,,$300 / JPY,900000,,", r"\$ and JPY"),
        (f"{SIGNED} / Cash,,,€9000", r"\$ and EUR"),
        (f"{CODED} / Cash CAD,9000,,", "CAD and USD"),
        ("Cash,$900 /  / symbol,quantity,price / AAA,100,€100", r"\$ and EUR"),
        (f"{VALUED} / DEAD,50,N/A,N/A / Cash,,,500 / Total,,,30500", "states a total"),
        (f"{CODED} / Cash,,500,USD / Cash,,0,CAD / Total,,30500,USD", "states a total"),
        (f"Cash balance,9000 /  / {ACCOUNTS}", "line 1.*may or may not"),
        (f"{ACCOUNTS} /  / Cash,9000", "line 6.*in no account"),
        (f'"Cash balance: $9,000.00" /  / {VALUED} / SPAXX**,,,30', "line 1.*may or may not"),
        (f"{LOTS} / AAA,50,2021-03-15,3800", "line 5.*other lots together"),
        (f"{LOTS} / AAA,50,2025-01-02,3800", "line 5.*other lots together"),
        (
            "symbol,lot,quantity,acquired / AAA,Position,50, / AAA,1,30,2021-03-15 / "
            "AAA,2,20,2024-06-03",
            "line 2.*other lots together",
        ),
        ("symbol,shares,exit date / AAA,100, / BBB,-5,2024-03-02", "line 3.*are gone"),
        ("symbol,shares,sale price / AAA,100, / BBB,5,95", "line 3.*are gone"),
        ("symbol,shares,closed / AAA,100,no / BBB,5,2024-03-02", "line 3.*are gone"),
        (f"{BARE} / CASH,100", '"CASH" = "CASH.TO"'),
        (f"{VALUED} /  / To buy,,, / BBB,5,100,500", "not held"),
        ("symbol,shares,current holding / AAA,100,120", "could each be the shares"),
        ("symbol,description,quantity,multiplier / AAA,AAA Call,5,100", "an option"),
    ],
)
def test_a_doubt_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        f"{CODED} / Cash,,30,USD / Cash,,0,CAD / Total,,10030,USD",
        f"{SIGNED} / Cash USD,,,$30 / Cash EUR,,,0",
        f"{SIGNED} / Cash EUR,,,$30",
        f"{BARE} / Cash,30 / CAD,0",
        f"{VALUED} / DEAD,50,N/A,N/A / Cash,,,30 / Total,,,10030",
        f"Cash balance,30 /  / {ACCOUNTS}",
        f"Cash balance: $30.00 /  / {VALUED}",
        f"Cash account: 123456 / Cash 1234 / Cash: 30 /  / {VALUED}",
        f"{LOTS} / AAA,50,2021-03-15,3400",
        "symbol,lot,quantity,acquired,basis / AAA,1,25,2021-03-15,250 / AAA,2,25,2021-03-15,250 / "
        "AAA,3,50,2021-03-15,500 / Cash,,30,,",
        "symbol,shares,exit price,last sale,closing date / AAA,100,9,9,2024-03-01 / Cash,30,,,",
        f"{VALUED} / CASH,,,30",
        "symbol,description,quantity,multiplier / AAA,Covered Call ETF,100,1 / Cash,,30,",
    ],
)
def test_its_harmless_neighbour_is_read(tmp_path, text):
    held = read(tmp_path, text)
    assert (held.quantities.to_dict(), held.cash) == ({"AAA": 100}, 30)


def test_a_base_currency_settles_an_empty_balance(tmp_path):
    assert read(tmp_path, f"{BARE} / USD,30 / CAD,0", base_currency="USD").cash == 30


def test_a_total_over_two_currencies_goes_to_the_pre_trade_check(tmp_path):
    held = read(tmp_path, f"{CODED} / Cash,,100,CAD / Total,,30575,USD", RATES)
    assert (held.total, held.total_currency) == (30575, "USD")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{CODED} / Total,,10000,USD / Cash,,100,CAD", "line 3 could not be checked"),
        (f"Total,10030 /  / {ACCOUNTS}", "line 1 could not be checked"),
        (f"Unsettled cash,9000 /  / {VALUED} / Cash,,,30", "left out line 1"),
        (f"Cash - $9000 /  / {VALUED} / Cash,,,30", "left out line 1"),
        (f"Cash,9000 /  / {ACCOUNTS} / A1,Cash,,5 / A2,Cash,,5", "left out line 1"),
    ],
)
def test_what_is_passed_over_is_said(tmp_path, text, note):
    assert note in " ".join(read(tmp_path, text, RATES).notes)


def test_a_fund_at_100_needs_a_value_to_count_as_cash(tmp_path):
    with pytest.raises(InputError, match="price of 100 and no value"):
        read(tmp_path, f"{VALUED} / SGOV,50,100,", aliases={"SGOV": "$CASH"})


@pytest.mark.parametrize(
    ("positions", "is_told"), [("AAA,100,,", True), ("AAA,100,$9,", True), ("AAA,100,,CAD", False)]
)
def test_an_empty_balance_that_the_prices_could_be_in_is_told(tmp_path, positions, is_told):
    text = f"symbol,quantity,value,currency / {positions} / Cash USD,0,, / Cash CAD,9000,,"
    book = read(tmp_path, text)
    assert book.cash == 9000
    assert any("taken to be in CAD" in note for note in book.notes) == is_told


@pytest.mark.parametrize(
    "text",
    [
        f"{VALUED} / --,30,1,30",
        "symbol,quantity,price / AAA,100,100 / Cash,30,30",
        f"{VALUED} / SPAXX**,,,40 / Pending Activity,,,-15 / Pending Activity,,,5",
        f"{VALUED} / Cash,,,10 / Money market,,,15 / Cash in transit,,,5",
        f"{VALUED} / Brokerage cash,,,20 / Bank cash,,,10",
        f"{VALUED} / Cash & Cash Investments,,,20 / Futures Cash,,,10",
        f"{VALUED} / Cash,,,20 / FDIC insured cash,,,10",
        "Stock value:,10000 / Total cash:,30 / Amount available to invest:,30 /  / "
        "symbol,units held,value / AAA,100,10000",
    ],
)
def test_ordinary_cash_is_read(tmp_path, text):
    book = read(tmp_path, text, aliases={"--": "$CASH"})
    assert (book.cash, book.quantities.to_dict()) == (30, {"AAA": 100})


def test_a_balance_with_no_place_may_include_one_that_has(tmp_path):
    with pytest.raises(InputError, match="the same money"):
        read(tmp_path, f"{VALUED} / Cash,,,30 / Bank cash,,,10")
