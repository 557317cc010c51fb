import datetime as dt
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS

from tests.support.markets import simulate, synthetic_prices
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.estimates import validate_estimates
from trimtab.engine import FactorCovariance, InputError
from trimtab.engine.portfolio import (
    Market,
    RollingEstimates,
    Strategy,
    UnusableEstimatesError,
)

PRICES = synthetic_prices(100, 4)
RETURNS = PRICES.pct_change().iloc[-40:]
ASSETS = list(PRICES.columns)


def estimates(date=None, **keys):
    """The mean and covariance per row on a date, by default the last."""
    market, strategy = Market.from_frames(PRICES), Strategy.of(estimate={"window": 40, **keys})
    found = RollingEstimates(market, strategy)(market.row_on_or_before(date or dt.date.max))
    return found.means[0], found.covariance.dense()


def test_sample_estimates_use_the_window_that_ends_on_the_date():
    mean, covariance = estimates(mean="sample", covariance="sample")
    np.testing.assert_allclose(mean, RETURNS.mean(), rtol=1e-12)
    np.testing.assert_allclose(covariance, RETURNS.cov(), rtol=1e-12)


def test_exponential_weights_halve_every_half_life():
    mean, covariance = estimates(mean="ewma", covariance="ewma", half_life=7)
    np.testing.assert_allclose(mean, RETURNS.ewm(halflife=7).mean().iloc[-1], rtol=1e-12)
    np.testing.assert_allclose(covariance, RETURNS.ewm(halflife=7).cov().iloc[-4:], rtol=1e-12)


def test_shrunk_means_keep_the_average_and_part_of_each_distance_from_it():
    sample = RETURNS.mean()
    np.testing.assert_allclose(estimates(mean_shrinkage=0.75)[0], sample / 4 + 0.75 * sample.mean())
    kept = 1 / (1 + 252 / 40 / 0.15**2)
    np.testing.assert_allclose(estimates()[0], sample.mean() + kept * (sample - sample.mean()))


def test_black_litterman_is_the_textbook_posterior():
    views = [
        {"assets": {"A": 1, "B": -1}, "annual_return": 0.05, "confidence": 0.25},
        {"assets": {"D": 1}, "annual_return": -0.1},
        {"assets": {"C": 1}, "annual_return": 9, "start": dt.date(2030, 1, 1)},
    ]
    mean, covariance = estimates(views=views, covariance="sample")
    prior, precision = 2.5 * covariance @ np.full(4, 0.25), np.linalg.inv(0.05 * covariance)
    picks, wanted = np.array([[1, -1, 0, 0], [0, 0, 0, 1]]), np.array([0.05, -0.1]) / 252
    trust = np.diag(1 / (np.diag(picks @ (0.05 * covariance) @ picks.T) * [3, 1]))
    expected = np.linalg.solve(
        precision + picks.T @ trust @ picks, precision @ prior + picks.T @ trust @ wanted
    )
    np.testing.assert_allclose(mean, expected, rtol=1e-10)


def test_a_view_on_an_unknown_asset_is_refused():
    with pytest.raises(InputError, match=r"estimate\.views names a, not found.*meant to be A"):
        estimates(views=[{"assets": {"a": 1}, "annual_return": 0.1}])


def test_each_asset_takes_its_latest_forecast_and_never_a_later_one():
    dates = PRICES.index[[70, 50, 60]]
    table = pd.DataFrame([[9, 9, 9, 9], [4, 3, 2, 1], [np.nan, 7, np.nan, 5]], dates, ASSETS[::-1])
    mean, _ = estimates(PRICES.index[69].date(), forecasts=table, forecast_unit="year")
    np.testing.assert_allclose(mean * 252, [5, 2, 7, 4])


def test_a_missing_or_old_forecast_is_refused_unless_zero_is_asked_for():
    table = pd.DataFrame({"A": [1, 1], "B": [2, np.nan], "C": [3, 3]}, PRICES.index[[50, 98]])
    with pytest.raises(UnusableEstimatesError, match=r"no usable forecast.* for B, D") as caught:
        estimates(forecasts=table, forecast_max_age=10)
    assert not caught.value.report["finite"]
    mean, _ = estimates(forecasts=table, forecast_max_age=10, missing_forecast="zero")
    assert mean.tolist() == [1, 0, 3, 0]


@pytest.mark.parametrize(
    "keys",
    [
        {"forecaster": lambda returns: returns.mean().rename(str.lower)},
        {"forecaster": lambda returns: pd.Series(returns.mean().to_numpy())},
        {"forecasts": RETURNS.rename(columns=str.lower)},
    ],
)
def test_forecasts_that_name_no_asset_are_not_taken_for_zeros(keys):
    with pytest.raises(InputError, match="no asset of the prices"):
        estimates(**keys, missing_forecast="zero")


def test_a_forecaster_may_name_few_assets_or_none_and_symbols_as_numbers():
    market = Market.from_frames(PRICES.rename(columns={"A": "7203"}))
    for given, expected in (({7203: 1, "other": 2}, 1), ({}, 0)):
        keys = {"window": 40, "forecaster": lambda _, given=given: given}
        strategy = Strategy.of(estimate=keys | {"missing_forecast": "zero"})
        assert RollingEstimates(market, strategy)(99).means[0].tolist() == [expected, 0, 0, 0]


def test_a_forecaster_sees_a_copy_of_the_past_and_is_joined_by_label():
    seen = []

    def momentum(returns):
        owner = returns.to_numpy()
        while owner.base is not None:
            owner = owner.base
        seen.append((returns.index[-1], owner.size))
        return returns.mean().iloc[::-1]

    keys = {"window": 40, "covariance": "sample"}
    weekly = {"every": "week"}
    own = simulate(PRICES, estimate=keys | {"forecaster": momentum}, rebalance=weekly)
    built_in = simulate(PRICES, estimate=keys | {"mean": "sample"}, rebalance=weekly)
    assert seen == [(date, 40 * 4) for date in own.solves["date"]]
    pd.testing.assert_frame_equal(own.weights, built_in.weights, atol=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forecaster": lambda returns: 1 / 0}, "forecaster failed on 2020-05-19 with ZeroDiv"),
        ({"forecaster": lambda returns: [1, 2]}, "one number for each of A, B, C, D"),
        ({"forecaster": lambda returns: "up"}, "must return numbers"),
        ({"forecaster": lambda returns: sys.exit(0)}, "failed on 2020-05-19 with SystemExit"),
        ({"estimator": OAS(), "estimator_options": {"assume_centered": True}}, "Name its class"),
        ({"estimator": lambda returns: np.eye(3)}, "must cover the 4 assets"),
        ({"estimator": lambda returns: returns.cov().iloc[1:]}, "a row and a column for A"),
    ],
)
def test_faults_in_a_users_code_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        estimates(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"estimator": OAS(assume_centered=True)},
        {"estimator": OAS, "estimator_options": {"assume_centered": True}},
    ],
)
def test_scikit_learns_estimators_plug_in(keys):
    expected = OAS(assume_centered=True).fit(RETURNS).covariance_
    np.testing.assert_allclose(estimates(**keys)[1], expected, rtol=1e-12)


def test_a_users_labelled_covariance_is_joined_by_label():
    backward = estimates(estimator=lambda returns: returns.iloc[:, ::-1].cov())[1]
    np.testing.assert_allclose(backward, RETURNS.cov(), rtol=1e-12)

    def factors(returns):
        loadings = pd.DataFrame({"market": [0.4, 0.3, 0.2, 0.1]}, ASSETS[::-1])
        return FactorCovariance(loadings, 0.0)

    np.testing.assert_allclose(estimates(estimator=factors)[1].diagonal(), [0.01, 0.04, 0.09, 0.16])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.full((4, 4), np.nan), "nan"), (0.05 - 0.01 * np.eye(4), "A and B.*not positive semi")],
)
def test_an_unusable_covariance_is_refused_before_any_solve(matrix, message):
    with pytest.raises(UnusableEstimatesError, match=message) as caught:
        simulate(PRICES, estimate={"window": 40, "estimator": lambda returns: matrix})
    reports = pd.DataFrame([{"date": PRICES.index[-1], **caught.value.report}])
    assert validate_estimates(reports, ContractsConfig()).blocks


def test_returns_that_overflow_are_refused_by_asset():
    prices = PRICES.copy()
    prices.iloc[30, 2] = 1e-300
    with pytest.raises(UnusableEstimatesError, match=r"not finite for C$"):
        simulate(prices, estimate={"window": 40})


def test_a_users_factor_model_is_in_annual_variances():
    exposures = pd.DataFrame({"size": [1, 0, -1, 2], "value": [0.5, 1, 1, 0]}, ASSETS)
    names = ["value", "size"]
    factors = pd.DataFrame([[0.04, 0.01], [0.01, 0.02]], names, names)
    loadings = exposures.assign(specific_variance=0.03).iloc[::-1]
    _, covariance = estimates(loadings=loadings, factor_covariance=factors)
    expected = exposures[names] @ factors @ exposures[names].T + 0.03 * np.eye(4)
    np.testing.assert_allclose(covariance * 252, expected, rtol=1e-12)
    with pytest.raises(UnusableEstimatesError, match=r"loadings has a blank.* for B"):
        estimates(loadings=loadings.drop("B"))


def test_the_diagnostics_describe_the_estimates():
    prices = PRICES.copy()
    prices.iloc[90:93, 1] = np.nan
    run = simulate(prices, estimate={"window": 40, "covariance": "sample"}, on=[99])
    row, returns = run.estimates.iloc[0], prices.ffill().pct_change().iloc[-40:]
    assert (row["observations"], row["observations_asset"]) == (37, "B")
    assert row["condition"] == pytest.approx(np.linalg.cond(returns.cov()))
    assert row["max_volatility"] == pytest.approx(returns.std().max() * 252**0.5)
    assert row["max_volatility_asset"] == returns.std().idxmax()
