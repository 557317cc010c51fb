"""Markets that close on different days."""

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import failures, gate, held
from tests.support.reading import read
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.market.gate import validate_market

DAYS = pd.date_range("2024-01-02", "2024-04-30")


def mixed(most, one, most_rest=(), one_rests=()):
    """Twelve assets that trade on the weekdays `most`, and A on the weekdays `one`."""
    moves = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), 13))
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), DAYS, list("ABCDEFGHIJKLM"))
    prices.loc[~DAYS.day_of_week.isin(most) | DAYS.isin(pd.to_datetime(most_rest)), "B":] = np.nan
    prices.loc[~DAYS.day_of_week.isin(one) | DAYS.isin(pd.to_datetime(one_rests)), "A"] = np.nan
    return prices.dropna(how="all")


WEEK, GULF = range(5), (6, 0, 1, 2, 3)


@pytest.mark.parametrize(
    "prices",
    [
        mixed(WEEK, range(7), ["2024-01-15", "2024-03-28", "2024-03-29", "2024-04-01"]),
        mixed(WEEK, WEEK, ["2024-01-15", "2024-02-19"], ["2024-01-08"]),
        mixed(WEEK, GULF, ["2024-02-19"]),
        mixed(GULF, WEEK),
    ],
)
def test_regular_closures_are_no_fault(tmp_path, prices):
    validation = gate(tmp_path, prices)
    assert (failures(validation), validation.quarantine.any(axis=None)) == ({}, False)


def test_only_the_first_closure_of_a_calendar_not_yet_seen_is_doubted(tmp_path):
    validation = gate(tmp_path, mixed(WEEK, WEEK, ["2024-01-15", "2024-02-19"]))
    assert failures(validation) == {"sparse_rows": [(None, "2024-01-15")]}


def test_a_currency_or_a_calendar_explains_the_first_closure(tmp_path):
    prices = mixed(WEEK, WEEK, ["2024-01-15"])
    assert failures(gate(tmp_path, prices, calendar="XNYS")) == {}
    market = read(tmp_path, prices.to_csv(), base_currency="GBP", currencies={"A": "GBX"})
    assert failures(validate_market(market, ContractsConfig())) == {}
    market = read(tmp_path, prices.to_csv(), base_currency="GBP", currencies={"B": "GBX"})
    assert "sparse_rows" in failures(validate_market(market, ContractsConfig()))


def test_a_stock_is_frozen_across_its_weekends(tmp_path):
    prices = mixed(range(7), WEEK)
    frozen = prices.loc["2024-02-01":"2024-02-16", "A"].dropna().index
    prices.loc[frozen, "A"] = 100.0
    validation = gate(tmp_path, prices, severity={"frozen_prices": "quarantine"})
    assert failures(validation) == {"frozen_prices": [("A", "2024-02-14")]}
    assert prices.index[held(validation)].day.tolist() == [14, 15, 16]


def test_a_halt_and_a_feed_that_ends_are_found_beside_a_coin(tmp_path):
    prices = mixed(WEEK, range(7))
    prices.loc["2024-02-01":"2024-02-07", "B"] = np.nan
    assert failures(gate(tmp_path, prices)) == {"stale_prices": [("B", "2024-02-07")]}
    prices.loc["2024-04-15":, "B":] = np.nan
    assert "sparse_rows" in failures(gate(tmp_path, prices))


def test_one_stray_saturday_is_reported(tmp_path):
    prices = mixed(WEEK, WEEK)
    prices.loc[pd.Timestamp("2024-02-03"), "A"] = 100
    validation = gate(tmp_path, prices)
    assert (failures(validation), held(validation)) == ({"sparse_rows": [(None, "2024-02-03")]}, [])
