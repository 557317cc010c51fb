import numpy as np
import pandas as pd
import pytest

from trimtab.engine import Costs


def test_tiers_are_charged_piece_by_piece():
    costs = Costs.tiered([-0.1, 0, 0.2], [-0.03, -0.01, 0.01, 0.02])
    charged = costs.of([-0.3, -0.05, 0, 0.1, 0.5])
    assert charged == pytest.approx([0.007, 0.0005, 0, 0.001, 0.008])
    assert charged[2] == 0


def test_a_sum_of_costs_charges_the_sum():
    rng = np.random.default_rng(0)
    parts = [
        Costs.linear(rng.random(4), 0.2),
        Costs.tiered(np.sort(rng.normal(size=(4, 3))), np.sort(rng.normal(size=4))),
        Costs.tiered([0.0, 0.5], [-1, 0, 2]),
        Costs.impact(rng.random(4), 0.3),
        Costs.borrow(0.1),
    ]
    trades = rng.normal(size=(20, 4))
    assert sum(parts, Costs()).of(trades) == pytest.approx(sum(part.of(trades) for part in parts))


def test_impact_follows_its_formula():
    assert Costs.impact(2, 3).of([-0.25]) == pytest.approx([2 * 0.125 + 3 * 0.0625])


def test_labelled_trades_are_charged_by_label():
    costs = Costs.linear(pd.Series({"A": 0.01, "B": 0.02}), 0)
    assert costs.of(pd.Series({"B": 1.0, "A": 1.0})).to_dict() == {"B": 0.02, "A": 0.01}
