"""Estimates as a step of their own: gated before use, stored, and shared."""

import traceback

import numpy as np
import pandas as pd
import pytest

from tests.support.project import Project, assert_same_results, synthetic_prices
from trimtab.data_contracts.config import load_config
from trimtab.engine import Constraints, Costs, InputError, MeanVariance, Problem, solve
from trimtab.engine.portfolio import estimating
from trimtab.engine.portfolio.deciding import choice
from trimtab.flows.estimate import estimate

COUNTING = """
from pathlib import Path

def covariance(returns):
    with Path(__file__).with_name("calls.txt").open("a") as calls:
        print(returns.index[-1].date(), file=calls)
    return {factor} * returns.cov()
"""


def with_estimator(project, settings="", factor=1):
    (project.folder / "model.py").write_text(COUNTING.format(factor=factor))
    project.configure(f'estimate.estimator = "model.py:covariance"\n{settings}')


def calls(project):
    return (project.folder / "calls.txt").read_text().split()


def matrix(project):
    return project.query("from covariances").pivot(
        index="asset", columns="other", values="covariance"
    )


@pytest.mark.parametrize(
    "objective", ["", 'objective = {kind = "fixed_weights", benchmark = "equal"}']
)
def test_the_command_stores_one_dates_estimates_and_optimizes_nothing(project, objective):
    project.configure(f'estimate.mean = "sample"\nestimate.covariance = "sample"\n{objective}')
    assert "5 assets on 2020-06-30" in project.run("estimate", "--as-of", "2020-06-30").out
    returns = synthetic_prices().pct_change().loc[:"2020-06-30"].iloc[-60:]
    stored = project.query("from estimates order by asset")
    np.testing.assert_allclose(stored[["mean", "volatility"]].T, [returns.mean(), returns.std()])
    np.testing.assert_allclose(matrix(project), returns.cov())
    assert project.count("weights") == project.count("solves") == 0


def test_a_factor_model_is_stored_as_its_parts_and_a_matrix_only_if_wanted(project):
    project.configure('estimate.covariance = "factor"\nestimate.factors = 2')
    project.run("estimate")
    loadings = project.query("from loadings").pivot(
        index="asset", columns="factor", values="loading"
    )
    specific = project.query("from specific_variances order by asset")["variance"].to_numpy()
    volatility = project.query("from estimates order by asset")["volatility"]
    np.testing.assert_allclose((loadings**2).sum(axis=1) + specific, volatility**2)
    project.configure("store.covariances = false")
    project.run("rebalance")
    assert (project.count("covariances"), project.count("estimates")) == (0, 10)


def test_a_rebalance_can_be_solved_again_from_the_store(project):
    project.run("rebalance")
    mean = project.query("from estimates").set_index("asset")["mean"]
    objective = MeanVariance(63 * mean, 63 * matrix(project), 5)
    again = solve(Problem(objective, 0 * mean, Costs.linear(0.001, 0.001), Constraints(upper=0.4)))
    stored = project.query("from weights").set_index("asset")["optimal"]
    np.testing.assert_allclose(again.weights, stored.reindex(mean.index, fill_value=0), atol=1e-12)


@pytest.mark.parametrize("command", ["backtest", "rebalance", "frontier"])
def test_no_optimizer_sees_an_estimate_that_its_gate_refuses(project, monkeypatch, command):
    limits = 'constraints.max_volatility = 0.2\ncontracts.severity.plausible_volatility = "block"'
    with_estimator(project, limits, factor=1e4)
    monkeypatch.setattr(choice, "solve", None)
    assert "plausible_volatility (block)" in project.run(command, code=3).err
    assert project.count("checks where gate = 'market'") > 0


def test_spans_give_the_results_of_one_piece_and_estimate_each_date_once(project, monkeypatch):
    settings = 'rebalance.every = "week"\nportfolio.flows = [{date = 2020-08-05, amount = -5e4}]'
    whole = Project.create(project.folder / "whole")
    for each in (project, whole):
        with_estimator(each, settings)
    whole.run("backtest")
    monkeypatch.setattr(estimating, "_SPAN_BYTES", 2000)
    project.run("backtest")
    assert_same_results(project.results(), whole.results())
    assert calls(project) == calls(whole) == sorted(set(calls(project)))
    for view in ("estimates", "metrics", "margins", "checks"):
        pd.testing.assert_frame_equal(
            *(p.query(f"select * exclude run_id from {view}") for p in (project, whole))
        )


@pytest.mark.parametrize(
    "members",
    [
        'sweep.grid."costs.fee" = [0, 1]\nsweep.grid."rebalance.every" = ["month", "quarter"]',
        'sweep.run = "rebalance"\n'
        'sweep.accounts = {a.costs.fee = 1, b.constraints.do_not_trade = ["A"]}',
    ],
)
def test_members_with_the_same_estimate_settings_share_one_estimate(project, members):
    with_estimator(project, members)
    project.run("sweep")
    assert project.count("members where status != 'completed'") == 0
    assert calls(project) == sorted(set(calls(project)))


@pytest.mark.parametrize(
    "settings",
    [
        "",
        'estimate.covariance = "factor"\nestimate.factors = 2',
        'objective.kind = "cvar"\nobjective.horizon = 2',
        'objective.kind = "cvar"\nscenarios.method = "normal"',
    ],
)
def test_estimates_depend_on_no_holding(tmp_path, settings):
    prices = synthetic_prices()
    prices["E"] = prices["A"] * (1 + 0.001 * np.sin(np.arange(len(prices))))
    prices.iloc[:-40, 4] = np.nan
    plain, holding = (Project.create(tmp_path / name, prices, settings) for name in "ab")
    (holding.folder / "held.csv").write_text("symbol,quantity\nE,10\nCash,5000\n")
    holding.configure(f'{settings}\nportfolio.holdings = "held.csv"')
    for project in (plain, holding):
        project.run("rebalance")
    found = [
        p.query("select * exclude run_id from estimates order by asset") for p in (plain, holding)
    ]
    pd.testing.assert_frame_equal(found[0], found[1][:4], check_exact=True)
    assert found[1]["volatility"][4] == pytest.approx(prices["E"].pct_change().std())
    if "factor" not in settings:
        joint = matrix(holding)
        np.testing.assert_array_equal(joint.iloc[:4, :4], matrix(plain))
        assert np.linalg.eigvalsh(joint)[0] > -1e-18
        assert joint.loc["A", "E"] > 0.7 * np.sqrt(joint.loc["A", "A"] * joint.loc["E", "E"])


def test_the_gates_results_reach_the_users_own_project(project):
    project.configure('contracts.gx_project = "quality"')
    assert "Data Docs: " in project.run("rebalance").out
    results = list((project.folder / "quality").rglob("validations/*/book-main-000001/*/*.json"))
    assert len(results) == 4
    project.run("suites", "-o", project.folder / "suites")
    assert len(list(project.folder.glob("suites/*.json"))) == 4


@pytest.mark.parametrize("start", ["def f(returns):\n    ", ""])
def test_the_error_that_prefect_would_record_has_no_password(project, start):
    code = f"{start}raise OSError('no answer from db://me:hunter2@127.0.0.1/x')"
    (project.folder / "model.py").write_text(code)
    project.configure('estimate.forecaster = "model.py:f"')
    with pytest.raises(InputError, match=r"db://\*\*\*@127") as caught:
        estimate(load_config(project.config))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
