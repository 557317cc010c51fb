import numpy as np
import pandas as pd
import pytest

from tests.support.markets import synthetic_prices
from trimtab.engine.estimation.covariance import statistical_factors
from trimtab.engine.estimation.history import Universe, build_history, periods_per_year
from trimtab.engine.estimation.rolling import RollingWindow, row_weights

WINDOW = 40


def history_of(prices, delist_after=5):
    dates = prices.index.to_numpy("datetime64[D]")
    return build_history(dates, tuple(prices.columns), prices.to_numpy(), 252.0, delist_after)


def everything(prices):
    return Universe(np.arange(prices.shape[1]), tuple(prices.columns))


def window_of(prices, row):
    return prices.pct_change().iloc[row + 1 - WINDOW : row + 1]


@pytest.mark.parametrize("half_life", [None, 9.0])
def test_the_rolled_covariance_is_that_of_pandas_on_every_row(half_life):
    prices = synthetic_prices(200)
    rolling, universe = RollingWindow(history_of(prices), WINDOW, half_life, 64), everything(prices)
    for row in range(WINDOW, len(prices)):
        returns = window_of(prices, row)
        expected = returns.ewm(halflife=half_life).cov().iloc[-6:] if half_life else returns.cov()
        np.testing.assert_allclose(rolling.covariance(row, universe), expected, rtol=0, atol=1e-17)


def test_an_estimate_has_the_same_bits_whichever_rows_came_before():
    prices = synthetic_prices(200)
    history, universe = history_of(prices), everything(prices)
    walked = RollingWindow(history, WINDOW, None, 64)
    for row in [*range(WINDOW, 200), 150, 131]:
        fresh = RollingWindow(history, WINDOW, None, 64).covariance(row, universe)
        assert np.array_equal(walked.covariance(row, universe), fresh)


def test_a_huge_return_leaves_no_trace_once_it_is_out_of_the_window():
    prices = synthetic_prices(128)
    prices.iloc[45, 2] *= 1e6
    rolling, universe = RollingWindow(history_of(prices), WINDOW, None, 64), everything(prices)
    found = rolling.covariance(100, universe)
    np.testing.assert_allclose(found, window_of(prices, 100).cov(), rtol=0, atol=1e-17)


def test_a_riskless_asset_has_no_variance():
    prices = synthetic_prices(128).assign(A=100 * 1.0002 ** np.arange(128))
    found = RollingWindow(history_of(prices), WINDOW, None, 64).covariance(120, everything(prices))
    assert 0 <= found[0, 0] < 1e-30


@pytest.mark.parametrize("half_life", [None, 9.0])
def test_a_young_asset_has_its_own_moments_and_leaves_the_others_whole(half_life):
    prices = synthetic_prices(100)
    prices.iloc[:80, 1] = np.nan
    rolling, universe = RollingWindow(history_of(prices), WINDOW, half_life, 64), everything(prices)
    returns = window_of(prices, 99)
    moments = returns.ewm(halflife=half_life) if half_life else returns.expanding()
    found = rolling.covariance(99, universe)
    np.testing.assert_allclose(found.diagonal(), moments.var().iloc[-1], rtol=1e-12)
    mean = rolling.window(99, universe).mean(row_weights(WINDOW, half_life))
    np.testing.assert_allclose(mean, moments.mean().iloc[-1], rtol=1e-12)
    np.testing.assert_allclose(found[0, 2], moments.cov().iloc[-6, 2], rtol=1e-12)
    assert np.linalg.eigvalsh(found)[0] > 0


@pytest.mark.parametrize("assets", [8, 55])
def test_statistical_factors_are_the_leading_components_and_keep_the_variances(assets):
    returns = window_of(synthetic_prices(60, assets), 59)
    model = statistical_factors(returns.to_numpy(), 3)
    values, vectors = np.linalg.eigh(returns.corr())
    loadings = returns.std().to_numpy()[:, None] * vectors[:, -3:] * np.sqrt(values[-3:])
    np.testing.assert_allclose(model.loadings @ model.loadings.T, loadings @ loadings.T, atol=1e-16)
    np.testing.assert_allclose(model.diagonal(), returns.var(), rtol=1e-12)


def test_a_gap_is_made_up_later_and_a_long_one_restarts_the_history():
    prices = pd.DataFrame(
        {"A": [np.nan, 100, np.nan, 90, np.nan, np.nan, 50, 55]},
        pd.bdate_range("2024-01-01", periods=8),
    )
    history = history_of(prices, delist_after=2)
    assert history.length[:, 0].tolist() == [-1, 0, 1, 2, 3, -1, 0, 1]
    np.testing.assert_allclose(history.returns[:, 0], [0, 0, 0, -0.1, 0, 0, 0, 0.1])


@pytest.mark.parametrize(
    ("step", "rows"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12), ("QE", 4), ("YE", 1)]
)
def test_the_frequency_is_found_from_the_dates(step, rows):
    dates = pd.date_range("2000-01-01", periods=30, freq=step).to_numpy("datetime64[D]")
    assert periods_per_year(dates) == rows
