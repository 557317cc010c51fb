import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from trimtab import engine
from trimtab.engine import Constraints, Costs, MeanVariance, Problem, solve

EYE, NAMES = np.eye(2), ["A", "B"]


def frame(values, order):
    return pd.DataFrame(values, index=order, columns=order)


def test_a_covariance_in_another_order_is_joined_by_label():
    mean, covariance = pd.Series(0.0, NAMES), frame(np.diag([0.04, 0.01]), ["B", "A"])
    weights = solve(Problem(MeanVariance(mean, covariance))).weights
    assert weights.to_dict() == pytest.approx({"A": 0.8, "B": 0.2})


def test_every_labelled_input_may_come_in_its_own_order():
    rng, names = np.random.default_rng(0), list("ABCDE")
    vectors = pd.DataFrame(rng.random((5, 7)), names)
    loadings, scenarios = pd.DataFrame(rng.normal(size=(5, 2)), names), rng.normal(0, 0.1, (30, 5))
    covariance = frame(np.cov(scenarios.T), names)

    def weights(order):
        v = [vectors[j].loc[order()] for j in range(7)]
        tiers = pd.DataFrame({0: -vectors[3] / 50, 1: vectors[3] / 90}).loc[order()]
        limits = [
            engine.LinearLimit("tilt", v[5], upper=0.6),
            engine.VolatilityCap(covariance.loc[order(), order()], 0.06, v[6] / v[6].sum()),
            engine.CVaRCap(pd.DataFrame(scenarios, columns=names)[order()], 0.2),
        ]
        rows = (vectors.T.iloc[:1] - 0.5)[order()]
        problem = Problem(
            MeanVariance(v[0], engine.FactorCovariance(loadings.loc[order()], v[1])),
            v[2] / v[2].sum(),
            Costs.tiered([0], tiers) + Costs.impact(v[3] / 10) + Costs.borrow(v[4] / 10),
            Constraints(
                -v[4], v[4] + 0.3, A_ub=rows, b_ub=[0.3], max_buy=v[5] + 0.2, limits=limits
            ),
        )
        return solve(problem).weights[names]

    expected = weights(lambda: names)
    for _ in range(3):
        assert weights(lambda: list(rng.permutation(names))).to_numpy() == pytest.approx(
            expected.to_numpy(), abs=1e-9
        )


def test_arrays_give_arrays_even_with_labels():
    assert isinstance(solve(Problem(MeanVariance(None, EYE), assets=NAMES)).weights, np.ndarray)


def test_read_only_integer_and_column_major_inputs_are_taken():
    covariance = np.asfortranarray([[2, 1], [1, 3]])
    covariance.flags.writeable = False
    solution = solve(Problem(MeanVariance([0, 0], covariance), [1, 0]))
    assert solution.weights == pytest.approx([2 / 3, 1 / 3])


def labelled():
    return MeanVariance(pd.Series([0.1, 0.2], ["BRK-B", "A"]), frame(EYE, ["BRK-B", "A"]))


THREE_WAY = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize(
    ("state", "error", "words"),
    [
        (
            lambda: MeanVariance(pd.Series([1, np.nan], NAMES), EYE),
            engine.NonFiniteError,
            "nan for B",
        ),
        (
            lambda: MeanVariance(None, [[1, np.inf], [0, 1]]),
            engine.NonFiniteError,
            "covariance is inf",
        ),
        (lambda: MeanVariance([1, 2, 3], EYE), engine.ShapeError, "has 2 assets.*have 3"),
        (lambda: MeanVariance(None, np.ones((2, 3))), engine.ShapeError, "square"),
        (lambda: MeanVariance(None, np.zeros((0, 0))), engine.ShapeError, "square"),
        (lambda: MeanVariance(["a", "b"], EYE), engine.InputError, "real numbers"),
        (
            lambda: MeanVariance(None, EYE, -1),
            engine.InputError,
            "risk_aversion must be at least 0",
        ),
        (
            lambda: MeanVariance(None, frame([[0.04, 0.05], [0.05, 0.04]], NAMES)),
            engine.IndefiniteCovarianceError,
            "A and B is 0.05",
        ),
        (
            lambda: MeanVariance(None, THREE_WAY),
            engine.IndefiniteCovarianceError,
            "eigenvalue -0.8",
        ),
        (
            lambda: MeanVariance(None, sparse.csr_array(THREE_WAY)),
            engine.IndefiniteCovarianceError,
            "semidefinite",
        ),
        (
            lambda: MeanVariance(None, [[1, 0.5], [0, 1]]),
            engine.IndefiniteCovarianceError,
            "not symmetric",
        ),
        (
            lambda: engine.FactorCovariance(EYE, [1, -1]),
            engine.IndefiniteCovarianceError,
            "asset 1",
        ),
        (
            lambda: Costs.tiered([0, 0.1], [-0.01, 0.02, 0.01]),
            engine.NonConvexCostsError,
            "0.02 to 0.01",
        ),
        (
            lambda: Costs.tiered([0.1, 0], [-0.01, 0.01, 0.02]),
            engine.NonConvexCostsError,
            "breakpoints",
        ),
        (lambda: Costs.tiered([0], [0.01]), engine.ShapeError, "need 2 slopes"),
        (lambda: Costs.linear(0.001, -0.001), engine.NonConvexCostsError, "positive fractions"),
        (lambda: Constraints(A_ub=EYE), engine.ShapeError, "go together"),
        (lambda: Constraints(A_eq=EYE, b_eq=[1]), engine.ShapeError, "2 rows"),
        (
            lambda: Constraints(limits=2 * [engine.TurnoverCap(1)]),
            engine.InputError,
            "named turnover",
        ),
        (
            lambda: Problem(labelled(), pd.Series(0.5, ["A", "BRK.B"])),
            engine.ShapeError,
            "Is BRK.B meant to be BRK-B",
        ),
        (
            lambda: Problem(labelled(), pd.Series(0.5, ["A", "A"])),
            engine.ShapeError,
            "A more than once",
        ),
        (
            lambda: Problem(labelled(), [1, 0], Costs.linear(pd.Series(0.1, ["A", "BRK-B"]))),
            engine.ShapeError,
            "different orders",
        ),
        (lambda: Problem(labelled(), costs=0.001), engine.InputError, "Costs.linear"),
        (lambda: engine.CVaR(EYE, 95), engine.InputError, "0.95 is the worst 5%"),
        (lambda: engine.CVaR(EYE, probabilities=[0.5, 0.6]), engine.InputError, "add up to 1.1"),
        (lambda: engine.KinkedUtility(EYE, 0.5), engine.InputError, "concave"),
        (lambda: engine.PowerUtility(EYE, 3), engine.InputError, "below 1"),
        (lambda: engine.DiscreteLimits(max_names=2.5), engine.InputError, "whole number"),
        (lambda: solve(Problem(labelled()), "simplex"), engine.InputError, "auto, active_set"),
    ],
)
def test_bad_input_gets_its_own_clear_error(state, error, words):
    with pytest.raises(error, match=words) as raised:
        state()
    assert isinstance(raised.value, engine.TrimtabError)


def test_rounding_size_defects_in_a_covariance_are_accepted():
    rng = np.random.default_rng(0)
    exact = np.cov(rng.normal(0, 0.2, (40, 12)))
    rounded = np.round(exact, 11)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-12
    mean, limits = rng.normal(0.05, 0.01, 40), Constraints(-0.1, 0.1)
    first, second = (
        solve(Problem(MeanVariance(mean, c, 5), None, None, limits)) for c in (exact, rounded)
    )
    assert second.objective == pytest.approx(first.objective, abs=1e-9)
