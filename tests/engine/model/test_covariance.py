import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.generators import daily_returns
from trimtab import engine
from trimtab.engine import IndefiniteCovarianceError, MeanVariance, Problem, solve

INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


def sample(n=60):
    return np.cov(daily_returns(200, n, 0).T)


@pytest.mark.parametrize("form", [np.array, pd.DataFrame, sparse.csr_array])
def test_only_the_users_word_skips_the_check(form):
    assumed = MeanVariance(None, form(INDEFINITE), assume_semidefinite=True)
    assert (assumed.covariance.dense() == INDEFINITE).all()
    engine.VolatilityCap(form(INDEFINITE), 0.1, assume_semidefinite=True)
    with pytest.raises(IndefiniteCovarianceError, match="semidefinite"):
        MeanVariance(None, form(INDEFINITE))


@pytest.mark.parametrize("assumed", [False, True])
@pytest.mark.parametrize(
    ("place", "change", "error"),
    [
        ((7, 41), np.nan, engine.NonFiniteError),
        ((59, 0), np.inf, engine.NonFiniteError),
        ((7, 41), 1e-10, IndefiniteCovarianceError),
        ((3, 3), -1.0, IndefiniteCovarianceError),
    ],
)
def test_numbers_and_symmetry_are_always_checked(place, change, error, assumed):
    matrix = sample()
    matrix[place] += change
    with pytest.raises(error):
        MeanVariance(None, matrix, assume_semidefinite=assumed)


@pytest.mark.parametrize("assumed", [False, True])
def test_every_layout_gives_the_same_answer(assumed):
    matrix, names = sample(), [f"S{i}" for i in range(60)]
    frame, frozen = pd.DataFrame(matrix, names, names), np.frombuffer(matrix.tobytes())
    rounded = matrix * (1 + 1e-10 * np.tri(60))
    expected = solve(Problem(MeanVariance(None, matrix))).weights
    strided = np.repeat(matrix, 2, axis=1)[:, ::2]
    for given in (frame, frame.iloc[:, ::-1], frozen.reshape(60, 60), matrix.T, strided, rounded):
        weights = solve(Problem(MeanVariance(None, given, assume_semidefinite=assumed))).weights
        assert np.asarray(weights) == pytest.approx(expected, abs=1e-8)


def test_a_checked_matrix_is_copied_and_a_changed_one_is_checked_again():
    matrix = np.eye(3)
    first = MeanVariance(None, matrix)
    matrix[:] = INDEFINITE
    assert (first.covariance.dense() == np.eye(3)).all()
    with pytest.raises(IndefiniteCovarianceError):
        engine.VolatilityCap(matrix, 0.1)


def test_answers_share_no_index_that_a_user_could_rename():
    frame = pd.DataFrame(np.eye(2), ["A", "B"], ["A", "B"])
    solution = solve(Problem(MeanVariance(None, frame)))
    solution.weights.index.name = "asset"
    assert frame.index.name is solution.buy_margin.index.name is None
