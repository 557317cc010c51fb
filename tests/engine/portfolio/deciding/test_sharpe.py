"""The highest Sharpe ratio."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, simulate, synthetic_prices, wide
from trimtab.engine import InputError


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("band", "least", "most"),
    [
        ({}, 1, 1),
        ({"min_cash": 0.02}, 0.98, 0.98),
        ({"min_cash": 0.02, "max_cash": 0.6}, 0.4, 0.98),
    ],
)
def test_max_sharpe_is_the_best_ratio_net_of_costs_that_cvxpy_finds(seed, band, least, most):
    random, prices = np.random.default_rng(seed), synthetic_prices(41, seed=seed)
    means, held = random.uniform(0.02, 0.3, 6), random.dirichlet(np.ones(6))
    forecasts = pd.DataFrame([means / 252], prices.index[:1], prices.columns)
    run = simulate(
        prices,
        estimate={"window": 40, "forecasts": forecasts, "covariance": "sample"},
        objective={"kind": "max_sharpe", "horizon": 63},
        costs={"buy_bps": 40, "sell_bps": 40},
        constraints={"max_weight": 0.4} | band,
        portfolio={"holdings": held / prices.iloc[-1], "cash_rate": 0.03},
        on=[40],
    )
    # With y = t·x and a net return of 1, the best ratio is the least variance.
    y, t = cp.Variable(6, nonneg=True), cp.Variable(nonneg=True)
    gain = (means / 4 - (1.03**0.25 - 1)) @ y - 0.004 * cp.norm1(y - t * held)
    risk = cp.quad_form(y, 63 * prices.pct_change().cov().to_numpy())
    limits = [gain >= 1, cp.sum(y) >= least * t, cp.sum(y) <= most * t, y <= 0.4 * t]
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
    cp.Problem(cp.Minimize(risk), limits).solve(cp.CLARABEL, **tight)
    found = wide(run.weights, "optimal", "ABCDEF").iloc[0].to_numpy()
    assert found == pytest.approx(y.value / t.value, abs=1e-4)


def test_max_sharpe_says_when_nothing_beats_cash():
    keys = {"estimate": {"window": 40, "mean": "zero"}, "on": [40], "costs": FREE}
    run = simulate(synthetic_prices(41), objective={"kind": "max_sharpe"}, **keys)
    safest = simulate(synthetic_prices(41), objective={"kind": "min_variance"}, **keys)
    assert "No portfolio is expected to beat cash" in run.solves["reason"][0]
    assert run.weights["optimal"].tolist() == pytest.approx(safest.weights["optimal"].tolist())


def decided(kind="max_sharpe", forecasts=(0.9, 0.7, 0.5), **sections):
    prices = synthetic_prices(41, 3)
    means = pd.DataFrame([np.array(forecasts) / 252], prices.index[:1], prices.columns)
    keys = {"estimate": {"window": 40, "forecasts": means}, "costs": FREE} | sections
    return simulate(prices, objective={"kind": kind}, on=[40], **keys)


@pytest.mark.parametrize("forecasts", [(0.9, 0.7, 0.5), (0.009, 0.007, 0.005)])
def test_of_equal_ratios_it_takes_the_most_invested(forecasts):
    whole = decided(forecasts=forecasts).weights["optimal"].to_numpy()
    banded = decided(forecasts=forecasts, constraints={"min_cash": 0.1, "max_cash": 1})
    assert banded.weights["optimal"].to_numpy() == pytest.approx(0.9 * whole, abs=1e-8)


def test_with_nothing_to_gain_no_dust_is_left():
    holdings = {"holdings": dict.fromkeys("ABC", 10)}
    run = decided(forecasts=(-1e-3, 0, 0), constraints={"max_cash": 1}, portfolio=holdings)
    assert run.weights["optimal"].tolist() == [0, 0, 0]


def test_harvested_losses_cannot_pass_for_a_gain_without_risk():
    tax = {"regime": "us", "short_rate": 0.3, "min_loss": 0.05}
    with pytest.raises(InputError, match=r"lower constraints\.max_cash"):
        decided(constraints={"max_cash": 1}, tax=tax)
    assert len(decided(constraints={"max_cash": 0.1}, tax=tax).orders)


def test_an_objective_that_chooses_cash_above_a_floor_says_so():
    run = decided("min_variance", constraints={"min_cash": 0.02})
    assert any("chose up to 100%" in note for note in run.notes)
    assert not decided(constraints={"min_cash": 0.02}).notes


@pytest.mark.parametrize("forecasts", [(0.9, 0.7, 0.5), (-0.1, -0.1, -0.1)])
def test_a_cash_floor_that_is_out_of_reach_keeps_as_much_invested_as_can_be(forecasts):
    run = decided(forecasts=forecasts, constraints={"min_cash": 0.02, "max_weight": 0.3})
    assert run.weights["optimal"].tolist() == pytest.approx([0.3] * 3)
