import pickle

import numpy as np
import pandas as pd
import pytest

from tests.support.tax_problems import taxed_problem
from trimtab.engine import Costs, InputError, MeanVariance, Problem, solve


def test_lots_of_least_tax_are_sold_first_and_the_last_rate_goes_on():
    taxes = Costs.tax_lots([1, 1, 1, 0], [0.1, 0.2, 0.0, 0.3], [0.2, -0.1, 9.0, 0.0])
    sales = np.array([0.1, -0.1, -0.25, -0.5])[:, None] * np.ones(3)
    assert taxes.of(sales)[:, 1] == pytest.approx([0, -0.01, -0.01, 0.04])
    assert not taxes.of(sales)[:, [0, 2]].any()


def test_the_cost_is_that_of_selling_lot_by_lot():
    for seed in range(60):
        taxed, rng = taxed_problem(seed), np.random.default_rng(seed)
        trade, others = rng.normal(-0.1, 0.2, len(taxed.untaxed.target)), taxed.untaxed.costs
        expected = (others or Costs()).of(trade) + [taxed.tax(i, -t) for i, t in enumerate(trade)]
        assert taxed.problem().costs.of(trade) == pytest.approx(expected, rel=1e-9, abs=1e-14)


def test_two_taxes_add():
    first, second = Costs.tax_lots([0], [0.5], [0.2]), Costs.tax_lots([0, 1], 0.5, [0.05, -0.1])
    total = pickle.loads(pickle.dumps(first + Costs.linear(0.01, 0.02) + second))
    assert total.of([-0.1, -0.1]) == pytest.approx([0.027, -0.008])


@pytest.mark.parametrize("labels", [["B", "A", "C"], [2, 0, 1], [("x", 1), ("x", 2), ("y", 1)]])
def test_lots_follow_labels(labels):
    def answer(asset, **named):
        objective = MeanVariance(None, np.eye(3), 1.0, 1 / 3)
        return solve(Problem(objective, 1 / 3, Costs.tax_lots(asset, 0.3, -0.1), **named)).weights

    assert answer(labels[:1], assets=labels) == pytest.approx(answer([0]))
    trade = pd.Series(-0.1, pd.Index(labels[::-1], tupleize_cols=False))
    assert Costs.tax_lots(labels[:1], 0.3, 0.2).of(trade).tolist() == pytest.approx([0, 0, 0.02])


def test_no_lots_cost_nothing():
    problem = Problem(MeanVariance(None, np.eye(2)), [1, 0], Costs.tax_lots([], [], []))
    assert solve(problem).objective == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("lots", "message"),
    [
        ((["A", "B"], [0.1], [0, 0]), "size has shape"),
        ((["A", "B"], [0.1, -0.1], 0), r"lot 1 \(asset B\) is -0.1"),
        ((["A"], [0.1], [np.nan]), r"rate of lot 0 \(asset A\) is nan"),
        ((["A", "Z"], 0.1, 0), "name Z, but no asset"),
        (([0, -1, 2], 0.1, 0), "positions -1, 2, but there are 2"),
        (("AB", 0.1, 0), "must list the asset of each lot"),
        ((pd.Series(["A", "B"]), pd.Series([0.1, 0.2], [1, 0]), 0), "different indexes"),
    ],
)
def test_bad_lots_are_refused(lots, message):
    with pytest.raises(InputError, match=message):
        Problem(MeanVariance(None, np.eye(2)), 0.5, Costs.tax_lots(*lots), assets=["A", "B"])


def test_positions_are_refused_where_the_labelled_inputs_differ_in_order():
    objective = MeanVariance(
        pd.Series({"A": 0.0, "B": 0.0}), pd.DataFrame(np.eye(2), [*"AB"], [*"AB"])
    )
    with pytest.raises(InputError, match="different orders"):
        Problem(objective, pd.Series({"B": 1.0, "A": 0.0}), Costs.tax_lots([0], 1.0, 0.1))
