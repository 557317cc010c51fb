import datetime
import json

import pytest

from tests.support.gates import failures, gate, held, series
from trimtab.engine.errors import InputError

PRICES = series(6, 4.5, 4, 5.5)
BETWEEN = "expect_column_values_to_be_between"
PENNY = {"type": BETWEEN, "kwargs": {"column": "price", "min_value": 5}, "name": "no_pennies"}


def test_an_expectation_in_the_config_blocks_and_names_its_rows(tmp_path):
    validation = gate(tmp_path, PRICES, expectations=[PENNY | {"remedy": "Ask the desk."}])
    assert failures(validation) == {"no_pennies": [("A", "2024-01-02"), ("A", "2024-01-03")]}
    assert validation.blocks
    assert (validation.failures[0].findings[0].value, validation.failures[0].remedy) == (
        4.5,
        "Ask the desk.",
    )


def test_it_quarantines_while_it_fails(tmp_path):
    validation = gate(tmp_path, PRICES, expectations=[PENNY | {"severity": "quarantine"}])
    assert (validation.blocks, held(validation)) == (False, [1, 2])


@pytest.mark.parametrize(
    ("kind", "kwargs", "found"),
    [
        (BETWEEN, {"column": "price", "min_value": 5, "mostly": 0.5}, 0),
        (BETWEEN, {"column": "return", "max_value": 0.3}, 1),
        (BETWEEN, {"column": "date", "min_value": datetime.date(2024, 1, 3)}, 2),
        ("expect_column_values_to_match_regex", {"column": "asset", "regex": "^B"}, 4),
        ("expect_column_mean_to_be_between", {"column": "price", "min_value": 9}, 1),
        ("expect_table_row_count_to_be_between", {"min_value": 5}, 1),
        ("expect_column_to_exist", {"column": "volume"}, 1),
        (
            "expect_column_pair_values_a_to_be_greater_than_b",
            {"column_A": "price", "column_B": "traded"},
            4,
        ),
    ],
)
def test_each_family_of_expectations(tmp_path, kind, kwargs, found):
    validation = gate(tmp_path, PRICES, expectations=[{"type": kind, "kwargs": kwargs}])
    assert len(validation.checks[-1].findings) == found


def test_a_suite_saved_by_the_library_keeps_its_severities(tmp_path):
    import great_expectations as gx

    gx.get_context(mode="ephemeral")
    rule = gx.expectations.ExpectColumnValuesToBeBetween(
        column="price", min_value=5, severity="warning"
    )
    path = tmp_path / "suite.json"
    path.write_text(json.dumps(gx.ExpectationSuite("mine", expectations=[rule]).to_json_dict()))
    validation = gate(tmp_path, PRICES, suites=[{"path": path}])
    assert [(check.severity, len(check.findings)) for check in validation.failures] == [("warn", 2)]
    assert gate(tmp_path, PRICES, suites=[{"path": path, "severity": "block"}]).blocks


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"type": "expect_column_value_between", "gate": "orders"}, "Did you mean"),
        ({"kwargs": {"column": "close", "min_value": 5}}, "reads 'close'.*only date, asset, price"),
        ({"kwargs": {"column": "price", "minimum": 5}}, "wrong kwargs"),
        ({"kwargs": {"column": "asset", "min_value": 5}}, "cannot be evaluated"),
        (
            {"type": "expect_column_mean_to_be_between", "severity": "quarantine"},
            "cannot quarantine",
        ),
    ],
)
def test_an_expectation_that_cannot_run_is_never_a_pass(tmp_path, change, reason):
    with pytest.raises(InputError, match=reason):
        gate(tmp_path, PRICES, expectations=[PENNY | change])


def test_a_suite_that_cannot_be_read(tmp_path):
    for name, reason in (
        ("none.json", "cannot be read"),
        ("prices.csv", "not a Great Expectations"),
    ):
        with pytest.raises(InputError, match=reason):
            gate(tmp_path, PRICES, suites=[{"path": tmp_path / name}])
