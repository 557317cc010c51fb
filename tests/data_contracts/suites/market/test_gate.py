import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import calm_prices, failures, gate, held, series
from tests.support.shared import shared_file
from trimtab.data_contracts.config.contracts import ContractsConfig, Severities
from trimtab.data_contracts.config.data import DataConfig
from trimtab.data_contracts.suites import ContractError
from trimtab.data_contracts.suites.market.gate import validate_market
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest

RETURNS = calm_prices().pct_change().iloc[1:]


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        (calm_prices(), "prices"),
        (series(0.8, 0.84), "prices"),
        (series(5), "prices"),
        (RETURNS, "returns"),
    ],
)
def test_sound_data_passes_every_contract(tmp_path, frame, kind):
    validation = gate(tmp_path, frame, kind)
    assert failures(validation) == {}
    assert not validation.quarantine.any(axis=None)
    assert validation.frame()["success"].tolist() == [True] * len(validation.checks)


@pytest.mark.parametrize(
    ("frame", "kind", "contract", "words"),
    [
        (series(0.01, -0.02, 0.005), "prices", "returns_as_prices", "look like returns"),
        (100 * RETURNS, "prices", "returns_as_prices", "look like returns"),
        (1 + RETURNS, "prices", "returns_as_prices", "look like returns"),
        (calm_prices(), "returns", "prices_as_returns", "look like prices"),
        (series(0.8, 0.84), "returns", "prices_as_returns", "look like prices"),
        (100 * RETURNS, "returns", "percent_as_fraction", "percent = true"),
        (series(2.96, -2.3, 0.5), "returns", "percent_as_fraction", "percent = true"),
        (series(0.01, -1.5, 0.02, 0.01), "returns", "possible_returns", "return of -1.5"),
        (series(100, -5, 101), "prices", "positive_prices", "A on 2024-01-02: a price of -5"),
        (series(100, 0, 0, 101), "prices", "positive_prices", "price of 0"),
        (series(100, np.inf, 101), "prices", "positive_prices", "price of inf"),
        (series(500, 505, 5.10), "prices", "unit_change", "likely change of unit"),
        (
            "Date,A\n2024-01-02,1.5\n2024-01-02,1.6\n",
            "prices",
            "conflicting_duplicates",
            "1.5 and 1.6",
        ),
    ],
)
def test_a_fault_is_refused_for_its_one_true_reason(tmp_path, frame, kind, contract, words):
    validation = gate(tmp_path, frame, kind)
    assert [c.contract for c in validation.failures if c.severity == "block"] == [contract]
    with pytest.raises(ContractError, match=words):
        validation.enforce()


def test_a_refusal_survives_the_trip_from_a_worker(tmp_path):
    error = ContractError(gate(tmp_path, series(100, -5, 101)))
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_a_split_quarantines_from_its_own_date(tmp_path):
    validation = gate(tmp_path, series(100, 100, 50, 50, 51, 52, 53, 54))
    assert failures(validation) == {"split_jump": [("A", "2024-01-03")]}
    assert (validation.blocks, held(validation)) == (False, [2, 3, 4, 5, 6])
    row = validation.frame().query("not success").iloc[0]
    assert (row["value"], row["severity"]) == (50, "quarantine")
    assert "likely split" in row["message"]


@pytest.mark.parametrize(
    ("severity", "blocks", "rows", "found"),
    [
        ("block", True, [], 1),
        ("quarantine", False, [1, 2], 1),
        ("warn", False, [], 1),
        ("off", False, [], 0),
    ],
)
def test_the_config_sets_the_severity(tmp_path, severity, blocks, rows, found):
    keys = {"severity": {"split_jump": severity}, "quarantine_rows": 2}
    validation = gate(tmp_path, series(100, 50, 51, 52), **keys)
    assert (validation.blocks, held(validation), len(validation.failures)) == (blocks, rows, found)


def test_a_jump_is_measured_across_a_gap_and_never_across_assets(tmp_path):
    frame = series(100, np.nan, 300).assign(B=[3, 3.1, 3.2])
    assert failures(gate(tmp_path, frame)) == {"split_jump": [("A", "2024-01-03")]}


def test_a_spike_is_known_only_when_it_reverts(tmp_path):
    validation = gate(
        tmp_path, series(100, 140, 101, 102), severity={"reverting_spike": "quarantine"}
    )
    assert failures(validation) == {"reverting_spike": [("A", "2024-01-03")]}
    assert (held(validation), validation.failures[0].findings[0].value) == ([2, 3], 140)
    assert failures(gate(tmp_path, series(100, 140, 139, 141))) == {}


def test_frozen_and_stale_prices_count_from_their_thresholds(tmp_path):
    prices = calm_prices()
    prices.iloc[10:22, 0] = prices.iloc[10, 0]
    prices.iloc[10:19, 1] = prices.iloc[10, 1]
    prices.iloc[30:35, 2] = prices.iloc[30:34, 3] = prices.iloc[:40, 4] = np.nan
    validation = gate(tmp_path, prices, severity={"frozen_prices": "quarantine"})
    assert failures(validation) == {
        "frozen_prices": [("A", "2024-01-26")],
        "stale_prices": [("C", "2024-02-16")],
    }
    assert held(validation) == [19, 20, 21]


def test_a_nearly_empty_row(tmp_path):
    prices = calm_prices()
    prices.iloc[7, 1:] = np.nan
    validation = gate(tmp_path, prices)
    assert (failures(validation), held(validation)) == (
        {"sparse_rows": [(None, "2024-01-10")]},
        [7],
    )


def test_missing_days_with_and_without_a_calendar(tmp_path):
    prices = calm_prices(20).drop(pd.to_datetime(["2024-01-15", "2024-01-18"]))
    assert failures(gate(tmp_path, prices)) == {}
    assert failures(gate(tmp_path, prices, calendar="XNYS")) == {
        "missing_days": [(None, "2024-01-18")]
    }
    assert "missing_days" in failures(gate(tmp_path, prices.drop(prices.index[1:4])))
    assert "missing_days" in failures(
        gate(tmp_path, "Date,A\n202401,5\n202402,6\n202403,5\n202405,6\n")
    )
    with pytest.raises(InputError, match="Did you mean XNYS"):
        gate(tmp_path, prices, calendar="xnys")


@pytest.mark.parametrize(
    ("day", "keys", "stale"),
    [
        (17, {}, False),
        (18, {}, True),
        (15, {"max_age_days": 2}, True),
        (16, {"calendar": "XNYS"}, False),
        (17, {"calendar": "XNYS"}, True),
    ],
)
def test_data_must_be_fresh_on_the_as_of_date(tmp_path, day, keys, stale):
    ends_friday_12th = calm_prices(10)
    assert (
        gate(tmp_path, ends_friday_12th, as_of=datetime.date(2024, 1, day), **keys).blocks == stale
    )


def test_one_late_price_does_not_make_the_data_fresh(tmp_path):
    prices = calm_prices(20)
    prices.iloc[10:, 1:] = np.nan
    found = failures(gate(tmp_path, prices, as_of=datetime.date(2024, 1, 26)))
    assert found["fresh_data"] == [(None, "2024-01-12")]


def test_bad_volumes_and_traded_prices(tmp_path):
    text = "Date,Adj Close,Close,Volume\n2024-01-02,5,0,0\n2024-01-03,5,6,-3\n"
    assert failures(gate(tmp_path, text)) == {
        "positive_prices": [("prices", "2024-01-02")],
        "valid_volumes": [("prices", "2024-01-03")],
    }


def test_findings_are_complete_beyond_the_librarys_first_200(tmp_path):
    assert len(failures(gate(tmp_path, series(*[100, 0] * 300)))["positive_prices"]) == 300


def test_later_rows_never_change_an_earlier_quarantine(tmp_path):
    prices, random = calm_prices(), np.random.default_rng(1)
    prices *= random.choice([1, 0, 1.5, 2, 100, np.nan], prices.shape, p=[0.94, *[0.012] * 5])
    prices.iloc[20:35, 0], prices.iloc[50:58, 1] = 99.0, np.nan
    prices.iloc[:4, 1:] = prices.iloc[44, 1:] = np.nan
    fields = Severities.model_fields.items()
    severity = {
        name: "quarantine" for name, field in fields if "quarantine" in str(field.annotation)
    }
    whole = gate(tmp_path, prices, severity=severity)
    assert len(whole.failures) == 7
    for rows in (3, 17, 29, 30, 45, 54, 55, 66):
        part = gate(tmp_path, prices[:rows], severity=severity).quarantine
        pd.testing.assert_frame_equal(part, whole.quarantine[:rows])


def public(name, kind="prices", **keys):
    return validate_market(
        ingest(DataConfig(**{kind: shared_file(name)}, **keys)), ContractsConfig()
    )


def test_the_defaults_pass_real_prices_and_flag_their_known_faults():
    assert not public("sp500_2007_2016_prices.csv.gz").blocks
    later = public(
        "sp500_2013_2018_prices.csv.gz", volumes=shared_file("sp500_2013_2018_volumes.csv.gz")
    )
    found = failures(later)
    assert not later.blocks
    assert {("DF", "2013-05-24"), ("GCI", "2015-06-29"), ("DLPH", "2017-12-05")} <= {
        *found["split_jump"]
    }
    thin = {"2013-01-28", "2013-02-27", "2017-04-14", "2017-11-08", "2018-02-28"}
    assert thin <= {day for _, day in found["sparse_rows"]}


def test_real_returns_pass_in_their_own_unit_only():
    assert failures(public("markowitz1959.csv", "returns")) == {}
    assert not public("vendor/french_factors.CSV", "returns", percent=True).blocks
    assert "percent_as_fraction" in failures(public("vendor/french_factors.CSV", "returns"))
    assert "returns_as_prices" in failures(public("vendor/french_factors.CSV"))
