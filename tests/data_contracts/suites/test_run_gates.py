"""The gates after the market's, on the frames of a real run with one cell spoilt at a time."""

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import calm_prices, failures
from tests.support.markets import daily, fixed, synthetic_prices
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.decisions import validate_orders, validate_portfolios
from trimtab.data_contracts.suites.estimates import validate_estimates
from trimtab.engine.portfolio import backtest

DEFAULTS = ContractsConfig()
SCENARIOS = {
    "scenarios": 500.0,
    "probability_sum": 1.0,
    "min_probability": 0.002,
    "worst_return": -0.1,
}


@pytest.fixture(scope="module")
def run():
    return backtest(calm_prices(120), estimate={"window": 40})


def spoilt(frame, **cells):
    frame = frame.copy()
    for column, value in cells.items():
        frame.loc[frame.index[0], column] = value
    return frame


def assert_only(validation, frame, contract, blocks):
    found = failures(validation)
    assert list(found) == [contract]
    assert [day for _, day in found[contract]] == [str(frame["date"].iloc[0].date())]
    assert validation.blocks == blocks


def test_a_sound_run_passes(run):
    assert len(run.orders) > 0
    assert failures(validate_estimates(run.estimates, DEFAULTS)) == {}
    assert failures(validate_portfolios(run.portfolios, DEFAULTS)) == {}
    assert failures(validate_orders(run.orders, run.portfolios, DEFAULTS)) == {}


def test_a_run_with_no_decision_passes(run):
    assert not validate_estimates(run.estimates[:0], DEFAULTS).blocks
    assert not validate_portfolios(run.portfolios[:0], DEFAULTS).blocks
    assert not validate_orders(run.orders[:0], run.portfolios[:0], DEFAULTS).blocks


@pytest.mark.parametrize(
    ("cells", "contract", "blocks"),
    [
        ({"finite": False}, "finite_estimates", True),
        ({"asymmetry": 0.01}, "symmetric_covariance", True),
        ({"min_eigenvalue": -0.01}, "semidefinite_covariance", True),
        ({"condition": np.inf}, "conditioning", False),
        ({"max_volatility": 25.0}, "plausible_volatility", False),
        ({"min_volatility": 0.0}, "plausible_volatility", False),
        ({"observations": 5}, "enough_observations", False),
        ({"worst_return": np.nan}, "finite_scenarios", True),
        ({"probability_sum": 1 - 1e-8}, "scenario_probabilities", True),
        ({"probability_sum": np.nan}, "scenario_probabilities", True),
        ({"min_probability": -0.1}, "scenario_probabilities", True),
        ({"scenarios": 12}, "enough_scenarios", False),
    ],
)
def test_each_contract_on_estimates(run, cells, contract, blocks):
    frame = spoilt(run.estimates.assign(**SCENARIOS), **cells)
    assert_only(validate_estimates(frame, DEFAULTS), frame, contract, blocks)


@pytest.mark.parametrize(
    ("cells", "contract", "blocks"),
    [
        ({"invested": np.nan}, "finite_weights", True),
        ({"budget_excess": 1e-4}, "budget", True),
        ({"limit_excess": 1e-4}, "limits", True),
        ({"residual": 1e-8}, "optimality", True),
        ({"residual": np.nan}, "optimality", True),
        ({"turnover": 1.5}, "turnover", True),
        ({"status": "infeasible", "residual": np.nan, "limit_excess": np.nan}, "solved", False),
    ],
)
def test_each_contract_on_portfolios(run, cells, contract, blocks):
    frame = spoilt(run.portfolios, **cells)
    assert_only(
        validate_portfolios(frame, ContractsConfig(max_turnover=1)), frame, contract, blocks
    )


@pytest.mark.parametrize(
    ("order", "portfolio", "contract"),
    [
        ({"quantity": np.inf}, {}, "valid_orders"),
        ({"price": 0.0}, {}, "valid_orders"),
        ({}, {"cash_after": -1.0}, "cash"),
        ({}, {"order_excess": 0.02, "order_allowance": 0.01, "cost_allowance": 1}, "order_limits"),
    ],
)
def test_each_contract_on_orders(run, order, portfolio, contract):
    orders, portfolios = spoilt(run.orders, **order), spoilt(run.portfolios, **portfolio)
    assert_only(validate_orders(orders, portfolios, DEFAULTS), portfolios, contract, True)


def test_borrowing_and_costs_are_not_faults(run):
    cells = {
        "cash_after": -9.0,
        "cash_floor": -np.inf,
        "order_excess": 0.01,
        "cost_allowance": 0.02,
        "order_allowance": 0.02,
    }
    assert failures(validate_orders(run.orders, spoilt(run.portfolios, **cells), DEFAULTS)) == {}


def test_the_users_expectations_run_at_their_own_gate(run):
    kwargs = {"column": "value", "max_value": 10_000}
    rule = {"gate": "orders", "type": "expect_column_values_to_be_between", "kwargs": kwargs}
    config = ContractsConfig(expectations=[rule | {"name": "size"}])
    large = run.orders[run.orders["value"] > 10_000]
    found = failures(validate_orders(run.orders, run.portfolios, config))
    assert [asset for asset, _ in found["size"]] == large["asset"].tolist() != []
    assert not validate_portfolios(run.portfolios, config).blocks


def order_gate(prices, **sections):
    run = backtest(prices, **sections)
    return validate_orders(run.orders, run.portfolios, DEFAULTS)


@pytest.mark.parametrize(("floor", "found"), [(0.4, ["rounded_limits"]), (0, [])])
def test_a_limit_that_lots_break_is_a_warning_and_a_band_is_no_limit(floor, found):
    gate = order_gate(
        daily(A=[700], B=[1]),
        objective=fixed(A=0.5, B=0.5) | {"tolerance": 0.1},
        constraints={"min_weight": floor},
        portfolio={"cash": 1000, "lot_size": 1},
    )
    assert (list(failures(gate)), gate.blocks) == (found, False)


@pytest.mark.parametrize("unit", [1, 100, 1e9])
def test_the_unit_of_an_exposure_does_not_decide_whether_costs_break_it(unit):
    scores = pd.DataFrame({"score": unit * np.linspace(0.2, 0.9, 6)}, list("ABCDEF"))
    limits = {"attributes": scores, "exposures": [{"column": "score", "min": 0.8 * unit}]}
    gate = order_gate(synthetic_prices(), estimate={"window": 40}, constraints=limits)
    assert failures(gate) == {}


def test_cash_left_idle_by_many_roundings_is_no_refusal():
    prices = daily(**{name: [70] for name in "ABCDEFGH"})
    limits = {"max_weight": 0.125, "groups": [{"assets": list(prices), "min": 0.99}]}
    gate = order_gate(
        prices,
        objective={"kind": "fixed_weights", "benchmark": "equal", "tolerance": 0.1},
        constraints=limits,
        portfolio={"cash": 1000, "lot_size": 1},
    )
    assert (list(failures(gate)), gate.blocks) == (["rounded_limits"], False)
