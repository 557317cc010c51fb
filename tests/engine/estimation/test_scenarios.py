import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

from tests.support.markets import simulate, synthetic_prices
from trimtab.engine import FactorCovariance, InputError
from trimtab.engine.estimation import scenarios
from trimtab.engine.estimation.settings import Scenarios
from trimtab.engine.model.covariance import as_covariance
from trimtab.engine.portfolio import UnusableEstimatesError

PRICES = synthetic_prices(61, 3)
RETURNS = PRICES.pct_change().iloc[1:].to_numpy()


def random():
    return scenarios.generator_for(dt.date(2020, 1, 1), 0)


def stored(on=(60,), estimate=(), **keys):
    run = simulate(
        PRICES,
        estimate={"window": 50, **dict(estimate)},
        objective={"kind": "cvar", "horizon": 5},
        scenarios={"store": True, "count": 50, **keys},
        on=on,
    )
    return run.scenarios


def test_historical_scenarios_are_the_returns_over_each_run_of_rows():
    drawn = scenarios.historical(RETURNS, 5, half_life=10)
    np.testing.assert_allclose(drawn.returns, PRICES.pct_change(5).iloc[5:], atol=1e-14)
    assert drawn.probabilities.sum() == pytest.approx(1)
    assert drawn.probabilities[-1] / drawn.probabilities[-11] == pytest.approx(2)


def test_a_bootstrap_compounds_whole_blocks_and_a_last_short_one():
    returns = np.expm1(np.column_stack([np.arange(6.0), np.full(6, 0.01)]))
    drawn = scenarios.bootstrap(returns, 3, Scenarios(block=2, count=2000), random())
    blocks = {1, 3, 5, 7, 9}  # Of two neighbouring rows; the last and the first make 5 too.
    assert set(np.log1p(drawn.returns[:, 0]).round()) == {b + r for b in blocks for r in range(6)}
    np.testing.assert_allclose(np.log1p(drawn.returns[:, 1]), 0.03)


@pytest.mark.parametrize(("method", "tails"), [("normal", 0), ("student_t", 1)])
@pytest.mark.parametrize("as_factors", [False, True])
def test_draws_have_the_estimates_moments_over_the_horizon(method, tails, as_factors):
    model = FactorCovariance([[0.01], [0.02], [-0.01]], [1e-4, 0, 2e-4])
    covariance = model if as_factors else as_covariance(model.dense())
    settings = Scenarios(method=method, count=200_000, degrees_of_freedom=10)
    mean = np.array([0.001, 0.0, -0.002])
    drawn = scenarios.parametric(mean, covariance, list("CAB"), 4, settings, random()).returns
    np.testing.assert_allclose(drawn.mean(axis=0), 4 * mean, atol=4e-4)
    np.testing.assert_allclose(np.cov(drawn.T), 4 * model.dense(), rtol=0.03)
    np.testing.assert_allclose(kurtosis(drawn), tails, atol=0.2)


@pytest.mark.parametrize("method", ["bootstrap", "normal", "student_t"])
def test_draws_depend_on_the_date_and_the_seed_alone(method):
    both, alone = stored(on=(55, 60), method=method), stored(method=method)
    pd.testing.assert_frame_equal(both.iloc[150:].reset_index(drop=True), alone, check_exact=True)
    assert not np.array_equal(stored(method=method, seed=1)["return"], alone["return"])


def test_scenarios_follow_the_users_forecasts():
    forecasts = pd.DataFrame({"A": 0.001, "B": 0.002, "C": -0.001}, PRICES.index[:1])
    means = stored(estimate={"forecasts": forecasts}).groupby("asset")["return"].mean()
    np.testing.assert_allclose(means, [0.005, 0.01, -0.005])


def test_the_users_scenarios_are_joined_by_label_and_keep_their_probabilities():
    table = pd.DataFrame({"C": [0.3, -0.3], "probability": [0.9, 0.1], "B": 0.0, "A": [0.1, -0.1]})
    found = stored(file=table)
    assert found["return"].tolist() == [0.1, 0, 0.3, -0.1, 0, -0.3]
    assert found["probability"].tolist() == [0.9] * 3 + [0.1] * 3
    with pytest.raises(UnusableEstimatesError, match=r"add up to 0\.8") as caught:
        stored(file=table.assign(probability=0.4))
    assert caught.value.report["probability_sum"] == 0.8
    with pytest.raises(UnusableEstimatesError, match="no finite return for B"):
        stored(file=table.drop(columns="B"))


def test_a_horizon_as_long_as_the_window_is_refused():
    with pytest.raises(InputError, match="longer than the horizon of 5 rows"):
        stored(estimate={"window": 5})
