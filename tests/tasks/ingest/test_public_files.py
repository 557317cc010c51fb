"""Files as vendors saved them. Each expected number was read from the file's own text."""

import pytest

from tests.support.shared import shared_file
from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest, read_holdings, read_weights


def vendor(name, kind="prices", **keys):
    return ingest(DataConfig(**{kind: shared_file(f"vendor/{name}")}, **keys))


@pytest.mark.parametrize(
    ("name", "shape", "asset", "day", "price", "volume"),
    [
        ("yahoo", (3576, 2), "MSFT", "2021-03-01", 235.02562, 25_324_000),
        ("yfinance/AAPL.csv", (1509, 1), "AAPL", "2018-01-02", 40.426822662353516, 102_223_600),
        ("stooq", (504, 3), "kors_us_d", "2015-01-05", 73, 3_617_298),
        ("nasdaq.csv", (20, 1), "nasdaq", "2020-05-22", 318.89, 20_450_750),
        ("investing.csv", (2518, 1), "investing", "2015-01-02", 27.33, 212_820_000),
        ("investing_dutch.csv", (569, 1), "investing_dutch", "2024-03-01", 44.58, 7_770_000),
        ("long.csv", (3093, 5), "AAPL", "2014-01-02", 17.140670776367188, 234_684_800),
        ("workbook.xlsx", (1389, 17), "B3SA3", "2019-01-03", 7.784, None),
    ],
)
def test_prices(name, shape, asset, day, price, volume):
    market = vendor(name)
    assert (market.prices.shape, market.frequency) == (shape, "daily")
    assert market.prices.loc[day, asset] == price
    assert (None if market.volumes is None else market.volumes.loc[day, asset]) == volume


def test_hourly_rows():
    with pytest.raises(InputError, match="intraday"):
        vendor("yfinance/hourly.csv")
    prices = vendor("yfinance/hourly.csv", intraday="last").prices
    assert (prices.shape, prices.loc["2026-04-17", "AAPL"]) == ((5, 3), 270.18499755859375)


def test_commas_as_separator_and_decimal_mark():
    with pytest.raises(InputError, match="both as the separator and as the decimal"):
        vendor("broken_commas.csv")


@pytest.mark.parametrize(
    ("table", "frequency", "day", "value"),
    [(None, "monthly", "1926-07-31", 0.0296), (2, "yearly", "1927-12-31", 0.2947)],
)
def test_both_tables_of_factor_returns(table, frequency, day, value):
    market = vendor("french_factors.CSV", "returns", percent=True, table=table)
    assert market.frequency == frequency
    assert market.raw.values.loc[day, "Mkt-RF"] == pytest.approx(value, abs=1e-15)


def test_a_brokers_export():
    path = shared_file("vendor/schwab_positions.CSV")
    with pytest.raises(InputError, match="193845XM2"):
        read_holdings(path, ["BND", "VTI"])
    book = read_holdings(path, ["BND", "VTI", "193845XM2"])
    assert book.quantities.to_dict() == {"BND": 36.8179, "VTI": 48.2304, "193845XM2": 10_000}
    assert book.cash == 500.21


def made_up(name):
    return shared_file(f"../files/{name}")


@pytest.mark.parametrize(
    ("name", "last", "rows"),
    [
        ("alpha_vantage.csv", [10.3], 3),
        ("turkish.csv", [10.3], 3),
        ("crsp_name_change.csv", [10.4, 50.4], 4),
        ("crsp_reused_ticker.csv", [10.2, 15.4, 50.4], 4),
        ("crsp_split.csv", [30.6], 4),
        ("crsp_midpoint.csv", [10.3, 50.3], 3),
        ("two_digit_years.csv", [10.3, 50.3], 5),
        ("bloomberg_blocks.csv", [10.5, 50.5], 6),
        ("bloomberg_blocks_renamed.csv", [10.5, 50.5], 6),
        ("bloomberg_own_dates.csv", [10.5, 50.5], 6),
        ("unnamed_dates.csv", [10.3, 50.3], 3),
        ("tushare.csv", [10.2, 20.2], 2),
        ("r_write_table.csv", [10.3, 50.3], 3),
        ("zip_times_differ.xlsx", [11.9, 51.9], 5),
    ],
)
def test_other_forms_of_prices(name, last, rows):
    prices = ingest(DataConfig(prices=made_up(f"prices/{name}"))).prices
    assert (prices.ffill().iloc[-1].tolist(), len(prices)) == (pytest.approx(last), rows)


@pytest.mark.parametrize(
    ("name", "quantities", "cash"),
    [
        ("position_type", [100, -20], None),
        ("summary_and_lots", [30, 20], None),
        ("vanguard", [100, 20], None),
        ("ibkr_activity", [100, 20], 1500.25),
        ("etrade_lots", [100], 500),
        ("degiro", [100], 300),
        ("fidelity_statement", [100], None),
        ("fidelity_cash_and_margin", [100, 25], 1500.25),
        ("schwab_all_accounts", [110, 20], 550),
        ("ibkr_flex", [110, -20], None),
        ("option_symbol", [100], None),
    ],
)
def test_other_forms_of_positions(name, quantities, cash):
    config = DataConfig(exclude=["AAA   240621P00010000"], files={"*": {"account": "*"}})
    book = read_holdings(made_up(f"positions/{name}.csv"), ["AAA", "BBB"], config)
    assert (book.quantities.tolist(), book.cash) == (quantities, cash)


@pytest.mark.parametrize(("name", "weights"), [("ishares", [0.6, 0.4]), ("spdr", [0.5991, 0.4001])])
def test_the_holdings_of_index_funds(name, weights):
    found = read_weights(made_up(f"benchmarks/{name}.csv"), ["AAA", "BBB"])
    assert found.round(4).tolist() == weights
