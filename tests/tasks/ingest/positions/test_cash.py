"""Several lines of cash, among the positions or above them, are added only if they are separate."""

import pytest

from tests.support.reading import save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings

TABLE = "symbol,value,quantity\nKLM,9000,90\n"
RATES = {"USD": 1.0, "EUR": 1.25}


def cash(folder, text, rates=RATES, **data):
    return read_holdings(save(folder, text), ["KLM"], settings(**data), rates=rates).cash


def as_rows(lines):
    return TABLE + "".join(f"{line},\n" for line in lines.split(" / "))


def as_titles(lines):
    return lines.replace(" / ", "\n") + f"\n\n{TABLE}"


@pytest.mark.parametrize("place", [as_rows, as_titles])
@pytest.mark.parametrize(
    ("lines", "total"),
    [
        ("Cash,9000 / Unsettled cash,-5000", 4000),
        ("Cash,1000 / Cash sweep,25000", 26000),
        ("Cash,1000 / Money market fund,25000", 26000),
        ("Cash,9000 / Cash withdrawal pending,-3000", 6000),
        ("Cash & Money Market,9000 / Pending Activity,300", 9300),
        ("Cash,600 / Money market,400 / Total cash,1000", 1000),
        ("Cash (USD),20000 / Cash (EUR),400", 20500),
    ],
)
def test_separate_money_adds_up(tmp_path, place, lines, total):
    assert cash(tmp_path, place(lines)) == total


@pytest.mark.parametrize("place", [as_rows, as_titles])
@pytest.mark.parametrize(
    "lines",
    [
        "Cash,9000 / Cash + money market,12000",
        "Cash incl. money market,9000 / Money market,3000",
        "Cash & equivalents,9000 / Money market,3000",
        "Cash,9000 / Cash held for pending orders,3000",
        "Cash,9000 / of which unsettled cash,3000",
        "Cash,9000 / of which unsettled cash,-3000",
        "Cash,9000 / Cash withdrawal pending,3000",
        "Cash,9000 / Cash after pending trades,3000",
        "Total cash,9000 / Money market,3000",
    ],
)
def test_money_that_may_overlap_is_refused(tmp_path, place, lines):
    with pytest.raises(InputError, match=r"the same money|the other cash adds up"):
        cash(tmp_path, place(lines))


def test_either_remedy_settles_an_unknown_label(tmp_path):
    text = as_rows("Cash,9000 / Holiday cash fund,300")
    assert cash(tmp_path, text, exclude=["Holiday cash fund"]) == 9000
    assert cash(tmp_path, text, aliases={"Holiday cash fund": "$CASH"}) == 9300


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (as_titles("Cash,20000 / Cash (EUR),400"), "line 1.*name its currency"),
        (as_titles("Cash,9000 / CAD,9000"), "line 2.*could be more cash"),
        (as_titles("Cash EUR,9000 / Cash USD,5000,4500"), "line 2.*could be more cash"),
        (as_titles("Cash,9000 / Pending withdrawal,-5000"), "line 2.*could be more cash"),
        (as_titles("Cash,5000,DR"), "line 1.*Give it a minus"),
        (as_titles("Cash,9000") + "Pending Activity,-300,\n", "line 1.*may or may not include"),
    ],
)
def test_cash_is_not_dropped_or_turned_round(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        cash(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        (as_titles("Cash,1510 / Cash (USD),1000 / Cash (EUR),400"), RATES),
        (as_titles("Ending Cash,Base,1500 / Ending Cash,USD,1000 / Ending Cash,EUR,400"), None),
        (as_titles("Cash,1500 / Cash available to trade,700 / Cash buying power,3000"), None),
        (as_titles("Opening cash,100 / Cash dividends,20 / Closing cash,1500"), None),
        (as_titles("Cash sweep account,12345678 / Cash,1500 / EUR,1.0850"), None),
        (as_titles("Cash,1500") + "CORE**,1500,\n", None),
        (f"{TABLE}Cash,500,\nAcme Treasury Plus Money Market,1000,1000\n", None),
        ("symbol,name,quantity\nKLM,K,90\nCash,Cash/Buying power,1500\n", None),
    ],
)
def test_other_views_of_the_cash_change_nothing(tmp_path, text, rates):
    assert cash(tmp_path, text, rates) == 1500
