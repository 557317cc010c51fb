"""A currency that a file states, wherever it does, is used or refused, and never passed over."""

import pytest

from tests.support.reading import read, save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings


def dated(header, *rows):
    return header + "".join(f"\n2024-01-{day},{row}" for row in rows for day in (16, 17))


def converted(folder, prices, rates, **keys):
    return read(folder, prices, base_currency="USD", rates=save(folder, rates, "rates.csv"), **keys)


EURO = dated("Date,EURUSD", "1.25")


@pytest.mark.parametrize(
    "text",
    [
        dated("Date,Close (EUR)", "8.0"),
        dated("Date,Close in EUR", "8.0"),
        dated("Date,A (€),B (USD)", "8.0,3.0"),
        dated("Date,A,Ccy", "8.0,EUR"),
        dated("Currency in EUR\nDate,Close", "8.0"),
        dated("Currency,EUR,USD\nDate,A,B", "8.0,3.0"),
        dated("Name,A,B\nCURRENCY,EUR,U$", "8.0,3.0"),
        dated("Ticker,A,A,B,B\nDate,Close,Currency,Close,Currency", "8.0,EUR,3.0,USD"),
        dated("Currency,EUR\nDate,Ticker,Close", "A,8.0", "B,3.0"),
        "Date,A\n2024-01-15,\n2024-01-16,€8.0\n2024-01-17,\n",
    ],
)
def test_prices_in_euros(tmp_path, text):
    assert converted(tmp_path, text, EURO).prices.loc["2024-01-16"].iloc[0] == 10


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (dated("Date,A,B", "C$8.0,US$3.0"), r"CAD \(A\), USD \(B\)"),
        (dated("Date,A,B", "8.0 kr,₹3.0"), r"INR \(B\), kr \(A\)"),
        (dated("Date,Price (p)", "8.0"), "hundredths of GBP"),
        ("Date,A\n2024-01-16,€8.0\n2024-01-17,$9.0\n", r"both EUR and \$"),
        (dated("Date,A,In,B,In 2", "8.0,EUR,3.0,USD"), "whose they are"),
    ],
)
def test_a_mix_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, text)


def test_a_ticker_in_brackets_is_no_currency(tmp_path):
    assert read(tmp_path, dated("Date,Kilo (KLM),Copper (COP)", "8.0,3.0")).base_currency is None


@pytest.mark.parametrize(
    "rates",
    [
        dated("date,from,to,rate", "EUR,USD,1.25", "USD,UAH,38.5"),
        dated("date,quote,base,rate", "EUR,USD,0.8"),
        dated("date,pair,rate", "EURUSD,1.25"),
    ],
)
def test_a_pair_in_columns(tmp_path, rates):
    assert converted(tmp_path, dated("Date,A", "€8.0"), rates).prices.iloc[0, 0] == 10


@pytest.mark.parametrize(
    ("rates", "reason"),
    [
        (dated("Date,USD,EUR", "1.27,1.16"), "'USD' is not 1"),
        (dated("Date,Base,EUR,JPY", "GBP,1.16,180.5"), "quoted against GBP"),
        (dated("date,code,against,rate", "EUR,GBP,1.16", "JPY,GBP,180.5"), "quoted against GBP"),
        (dated("date,code,amount,rate", "EUR,100,80.5", "JPY,1,150.5"), "how many units"),
    ],
)
def test_rates_that_are_not_for_one_unit_against_the_base(tmp_path, rates, reason):
    with pytest.raises(InputError, match=reason):
        converted(tmp_path, dated("Date,A", "€8.0"), rates, rates_quote="units_per_base")


@pytest.mark.parametrize(
    "paid", ["dividend,currency\n{},2,USD", "dividend\n{},$2", "dividend (USD)\n{},2"]
)
def test_a_dividend_is_in_the_currency_of_its_prices(tmp_path, paid):
    actions = save(tmp_path, "date,asset," + paid.format("2024-01-17,A"), "actions.csv")
    keys = {"actions": actions, "adjusted": "none"}
    with pytest.raises(InputError, match=r"line 2: this dividend .* its prices are in EUR"):
        converted(tmp_path, dated("Date,A", "€8.0"), EURO, **keys)
    assert converted(tmp_path, dated("Date,A", "8.0"), EURO, **keys).prices.iloc[1, 0] == 10


def holdings(folder, text, **keys):
    config = settings(base_currency="EUR", files={"export.csv": keys})
    rates = {"USD": 0.8, "CAD": 0.6, "CZK": 0.04}
    return read_holdings(save(folder, text, "export.csv"), ["A"], config, rates=rates)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Qty,Price,Value\nA,2,$5.00,$10.00\nCash,,,$50.00\n",
        "Symbol,Qty,Value ($)\nA,2,10\nCash,,50\n",
        "Symbol,Qty\nA,2\nCash ($),50\n",
        "Symbol,Qty,Value\nA,2,$10\nCash,,$25\nMoney market,,€20\n",
        "Cash,$50\n\nSymbol,Qty,Value\nA,2,10\n",
    ],
)
def test_dollars_are_not_taken_for_a_base_of_euros(tmp_path, text):
    with pytest.raises(InputError, match=r'marked \$.*value_currency = "USD"'):
        holdings(tmp_path, text)
    assert holdings(tmp_path, text, value_currency="USD").cash == 40


@pytest.mark.parametrize(
    ("row", "cash"),
    [("Cash,,C$50", 30), ("cash usd,,50", 40), ("CASH_USD,,50", 40), ("Cash CZK,,50", 2)],
)
def test_cash_names_its_currency(tmp_path, row, cash):
    assert holdings(tmp_path, f"Symbol,Qty,Value\nA,2,10\n{row}\n").cash == cash


@pytest.mark.parametrize("names", ["Value (Base),Note", "Value,Reported in"])
def test_cash_that_the_export_has_converted_is_not_converted_again(tmp_path, names):
    text = f"Symbol,Qty,Currency,{names}\nA,2,EUR,10,EUR\nCash,,USD,40,EUR\n"
    assert holdings(tmp_path, text.replace(",EUR\n", ",\n") if "Base" in names else text).cash == 40


def test_a_volume_in_money_is_no_number_of_shares(tmp_path):
    assert read(tmp_path, dated("Date,Close,Volume (USD)", "8.0,800")).volumes is None


def test_values_in_another_currency_than_prices_that_name_none(tmp_path):
    text = "Symbol,Qty,Price,Value\nA,20,5.00,80.00\n"
    with pytest.raises(InputError, match="value_currency"):
        holdings(tmp_path, text)
    book = holdings(tmp_path, text, value_currency="EUR")
    assert (book.prices["A"], book.price_currencies) == (5, {})
