import datetime
import io

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import failures
from tests.support.reading import read, save
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.market.gate import validate_market
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_index_series

PRICES = "date,DE,UK,US\n2024-01-04,10,200,30\n2024-01-05,11,200,30\n2024-01-08,11,210,31\n"
CURRENCIES = {"DE": "EUR", "UK": "GBp"}
RATES = "date,EURUSD,GBPUSD\n2024-01-04,1.25,1.6\n2024-01-05,1.25,1.6\n2024-01-08,1.28,1.6\n"
IN_DOLLARS = [[12.5, 3.2, 30], [13.75, 3.2, 30], [14.08, 3.36, 31]]
TURNED = "date,EUR,GBP\n2024-01-04,0.8,0.625\n2024-01-05,0.8,0.625\n2024-01-08,0.78125,0.625\n"
LONG = pd.read_csv(io.StringIO(RATES)).melt("date", var_name="pair", value_name="rate")


def market(folder, rates=RATES, prices=PRICES, **keys):
    keys = {"base_currency": "USD", "currencies": CURRENCIES} | keys
    return read(folder, prices, rates=rates and save(folder, rates, "rates.csv"), **keys)


@pytest.mark.parametrize(
    ("rates", "keys"),
    [
        (RATES, {}),
        (RATES.replace("EURUSD,GBPUSD", "USD per EUR,GBP/USD"), {}),
        (RATES.replace("EURUSD,GBPUSD", "EUR,GBP"), {"rates_quote": "base_per_unit"}),
        (RATES.replace("EURUSD", "DEXUSEU"), {"aliases": {"DEXUSEU": "EURUSD"}}),
        (TURNED, {"rates_quote": "units_per_base"}),
        (TURNED.replace("EUR,GBP", "EUR=X,USDGBP=X"), {}),
        ("date,EURUSD,EURGBP\n2024-01-04,1.25,0.78125\n2024-01-08,1.28,0.8\n", {}),
        (LONG.to_csv(index=False), {}),
    ],
)
def test_every_way_of_quoting_gives_the_same_prices(tmp_path, rates, keys):
    found = market(tmp_path, rates, **keys)
    np.testing.assert_allclose(found.prices, IN_DOLLARS)
    assert found.currencies == {"DE": "EUR", "UK": "GBX", "US": "USD"}
    assert found.rates.iloc[0].to_dict() == pytest.approx(
        {"EUR": 1.25, "GBP": 1.6, "GBX": 0.016, "USD": 1}
    )
    assert found.raw.values["UK"].tolist() == [200, 200, 210]


def test_currencies_from_a_column_or_a_table(tmp_path):
    rows = pd.read_csv(save(tmp_path, PRICES)).melt("date", var_name="ticker", value_name="close")
    text = rows.assign(unit=rows["ticker"].map(CURRENCIES).fillna("USD")).to_csv(index=False)
    np.testing.assert_allclose(market(tmp_path, prices=text, currencies=None).prices, IN_DOLLARS)
    with pytest.raises(InputError, match=r"EUR \(DE\), GBX \(UK\), USD \(US\)\. Set base_currency"):
        read(tmp_path, text)
    with pytest.raises(InputError, match=r"in GBX, hundredths.*base_currency"):
        read(tmp_path, text, assets=["UK"])
    assert read(tmp_path, text, assets=["UK"], base_currency="GBP").prices["UK"].iloc[0] == 2
    table = save(tmp_path, "symbol,currency\nDE,eur\nUK,GBX\nUS,USD\n", "currencies.csv")
    np.testing.assert_allclose(market(tmp_path, currencies=table).prices, IN_DOLLARS)
    table.write_text("symbol,currency\nDE,EUR\nUK,GBX\n")
    with pytest.raises(InputError, match="No currency is given for 'US'"):
        market(tmp_path, currencies=table)


@pytest.mark.parametrize(
    "text",
    [
        "date,DE,US\n,EUR,USD\n2024-01-04,10,30\n",
        "date,DE,US\n2024-01-04,€10,$30\n",
        "date,ticker,close\n2024-01-04,DE,10 EUR\n2024-01-04,US,$30\n",
    ],
)
def test_currencies_in_a_row_of_units_or_on_the_numbers(tmp_path, text):
    with pytest.raises(InputError, match=r"EUR \(DE\).*Set base_currency"):
        read(tmp_path, text)
    assert market(tmp_path, prices=text, currencies=None).prices.iloc[0].tolist() == [12.5, 30]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"rates": None}, r'prices in EUR \(DE\), GBX \(UK\)\. Set rates = "FILE"'),
        ({"rates": TURNED}, "could be USD for one EUR.*rates_quote"),
        ({"rates": RATES.replace("GBP", "CHF")}, "no rate for GBX.*Add GBPUSD"),
        ({"rates": RATES.replace("2024", "2023")}, "no rate for EUR on the dates"),
        ({"rates": RATES.replace("EURUSD", "Dollar")}, "'Dollar' is no pair.*aliases"),
        ({"currencies": {"de": "EUR"}}, "data.currencies: no market data for 'de'"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, keys, reason):
    with pytest.raises(InputError, match=reason):
        market(tmp_path, **keys)


@pytest.mark.parametrize(
    ("last", "keys", "contract"),
    [
        ("2024-01-08,,1.6\n", {}, "stale_rates"),
        ("2024-01-08,0,1.6\n", {}, "positive_rates"),
        ("2024-01-08,0.78,1.6\n", {}, "rate_jump"),
        ("2024-01-08,1.28,1.6\n2024-01-08,1.27,1.6\n", {}, "conflicting_rates"),
        ("2024-01-09,1.28,1.6\n", {"max_rate_age_days": 2}, "stale_rates"),
    ],
)
def test_a_bad_rate_is_a_missing_price_and_the_gate_says_why(tmp_path, last, keys, contract):
    found = market(tmp_path, RATES[: RATES.index("2024-01-08")] + last, **keys)
    np.testing.assert_allclose(found.prices["DE"], [12.5, 13.75, np.nan])
    assert set(failures(validate_market(found, ContractsConfig()))) == {contract, "stale_rates"}


def test_traded_prices_and_dividends_are_converted_and_no_later_rate_is_seen(tmp_path):
    actions = save(tmp_path, "date,asset,dividend\n2024-01-05,UK,5\n2024-01-05,US,1\n", "paid.csv")
    found = market(tmp_path, actions=actions, adjusted="none", as_of=datetime.date(2024, 1, 7))
    np.testing.assert_allclose(found.traded, IN_DOLLARS[:2])
    np.testing.assert_allclose(found.actions["dividend"], [0.08, 1])
    assert (len(found.raw.rates.quotes), failures(validate_market(found, ContractsConfig()))) == (
        2,
        {},
    )


def test_an_index_is_put_on_the_markets_dates_in_its_currency(tmp_path):
    found = market(tmp_path)
    path = save(tmp_path, "Date,Open,Close\n2024-01-09,1,300\n2024-01-05,1,200\n", "index.csv")
    np.testing.assert_allclose(read_index_series(path, found, None), [np.nan, 200, 200])
    np.testing.assert_allclose(read_index_series(path, found, None, "EUR"), [np.nan, 250, 256])
    with pytest.raises(InputError, match="in CHF, for which there is no exchange rate"):
        read_index_series(path, found, None, "CHF")
    with pytest.raises(InputError, match=r"several series.*value_column"):
        read_index_series(tmp_path / "prices.csv", found, None)
    with pytest.raises(InputError, match="not returns"):
        read_index_series(save(tmp_path, "Date,X\n2024-01-05,-0.01\n", "index.csv"), found, None)
