import itertools
import tracemalloc

import numpy as np
import pytest
from sklearn.covariance import LedoitWolf

from tests.engine.estimation.test_rolling import WINDOW, everything, history_of
from tests.support.markets import synthetic_prices
from trimtab.engine.estimation.rolling import RollingWindow
from trimtab.engine.estimation.shrinkage import SHRINKAGE, is_wide, shrink_correlations

SHAPES = [(2, 3), (3, 2), (40, 1), (40, 2), (40, 7), (12, 30)]


def draw(rows, assets):
    """Heavy tails, one common factor, and volatilities a thousandfold apart."""
    random = np.random.default_rng(rows * assets)
    returns = random.standard_t(4, (rows, assets)) + random.normal(size=(rows, 1))
    return 1e-3 + returns * 10 ** random.uniform(-4, -1, assets)


def sample_of(returns):
    return np.atleast_2d(np.cov(returns.T))


def pair_by_pair(returns):
    """Schäfer and Strimmer's estimator, with each correlation's variance taken by itself."""
    rows, assets = returns.shape
    scores = (returns - returns.mean(axis=0)) / returns.std(axis=0, ddof=1)
    noise = size = 0.0
    for i, j in itertools.permutations(range(assets), 2):
        products = scores[:, i] * scores[:, j]
        noise += rows / (rows - 1) ** 3 * ((products - products.mean()) ** 2).sum()
        size += (products.sum() / (rows - 1)) ** 2
    intensity = min(noise / size, 1) if size else 1
    sample = sample_of(returns)
    return (1 - intensity) * sample + intensity * np.diag(sample.diagonal())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("shrunk_correlation", pair_by_pair),
        ("ledoit_wolf", lambda returns: LedoitWolf().fit(returns).covariance_),
    ],
)
def test_both_forms_equal_an_independent_estimate(name, reference, shape):
    returns, (dense, low_rank) = draw(*shape), SHRINKAGE[name]
    expected = reference(returns)
    np.testing.assert_allclose(dense(sample_of(returns), returns), expected, rtol=1e-10)
    np.testing.assert_allclose(low_rank(returns).dense(), expected, rtol=1e-10)


def test_assets_that_never_move_change_nothing_for_the_others():
    returns, (dense, low_rank) = draw(40, 7), SHRINKAGE["shrunk_correlation"]
    deposit = 100 * 1.0002 ** np.arange(41)
    still = np.column_stack([np.zeros(40), deposit[1:] / deposit[:-1] - 1])
    both = np.hstack([returns, still])
    for found in (dense(sample_of(both), both), low_rank(both).dense()):
        np.testing.assert_allclose(found[:7, :7], pair_by_pair(returns), rtol=1e-10)
        assert np.abs(found[7:]).max() < 1e-16
    assert not dense(np.zeros((2, 2)), np.zeros((40, 2))).any()
    assert not low_rank(np.zeros((40, 2))).dense().any()


def test_a_bill_keeps_its_volatility_beside_a_stock_and_two_coins():
    yearly = np.array([0.0016, 0.2, 0.7, 0.9])
    noise = np.random.default_rng(0).standard_t(5, (252, 4))
    noise[:, 3] += noise[:, 2]
    returns = noise / noise.std(axis=0, ddof=1) * yearly / np.sqrt(252)
    found = shrink_correlations(sample_of(returns), returns)
    np.testing.assert_allclose(np.sqrt(252 * found.diagonal()), yearly)
    least_variance = np.linalg.solve(found, np.ones(4))
    assert least_variance[0] / least_variance.sum() > 0.998


def test_an_estimate_has_the_same_bits_whichever_rows_came_before():
    prices = synthetic_prices(200, 37)
    history, universe = history_of(prices), everything(prices)

    def estimate(rolling, row):
        returns = rolling.window(row, universe).returns
        return shrink_correlations(rolling.covariance(row, universe), returns)

    walked = RollingWindow(history, WINDOW, None, 64)
    for row in [*range(WINDOW, 200), 150, 131]:
        fresh = estimate(RollingWindow(history, WINDOW, None, 64), row)
        assert np.array_equal(estimate(walked, row), fresh)


@pytest.mark.parametrize("name", SHRINKAGE)
def test_a_wide_market_needs_memory_in_proportion_to_its_returns(name):
    returns, low_rank = draw(30, 6000), SHRINKAGE[name][1]
    assert is_wide(returns) and not is_wide(returns[:, :430])
    low_rank(returns[:, :50])  # Compiling takes memory too.
    tracemalloc.start()
    low_rank(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * returns.nbytes
