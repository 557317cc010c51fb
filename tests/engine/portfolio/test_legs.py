import pandas as pd
import pytest

from tests.support.markets import fixed, synthetic_prices
from tests.support.project import Project
from trimtab.engine import backtest
from trimtab.engine.portfolio import estimating

KEYS = {"constraints": {"max_weight": 0.5}, "rebalance": {"every": "week"}}
COSTS = {"buy_bps": 40, "sell_bps": 40}


@pytest.fixture(autouse=True)
def short_spans(monkeypatch):
    monkeypatch.setattr(estimating, "_SPAN_BYTES", 2000)


@pytest.mark.parametrize("withdrawal", [-1e4, -3e5])
def test_a_variant_is_its_own_backtest_on_estimates_that_are_made_once(withdrawal):
    prices, dates, counts = synthetic_prices(), [], []

    def estimator(returns):
        dates.append(returns.index[-1])
        return returns.cov()

    flows = [{"date": "2020-03-04", "amount": withdrawal, "every": "month"}]
    keys = {
        "estimate": {"window": 30, "estimator": estimator},
        "portfolio": {"flows": flows},
    } | KEYS
    report = {"cost_blind": True}
    run = backtest(prices, costs=COSTS, report=report, progress=lambda *n: counts.append(n), **keys)
    assert len(dates) == len(set(dates)) >= len(run.solves) > 10
    assert [done for done, _ in counts] == list(range(1, len(run.solves) + 1))
    variant = run.variants["ignoring costs"]
    for found, costs in ((run, COSTS), (variant, COSTS | {"weigh": False})):
        alone = backtest(prices, costs=costs, **keys)
        pd.testing.assert_frame_equal(found.ledger, alone.ledger, atol=1e-4)
        assert found.notes == alone.notes
    assert run.summary().loc["costs", "ignoring costs"] > run.summary().loc["costs", "strategy"]


def test_the_command_gives_the_notebooks_variant(tmp_path):
    settings = "report.cost_blind = true\nrebalance.every = 'week'"
    project = Project.create(tmp_path, settings=settings)
    assert "ignoring costs" in project.run("backtest").out
    prices = pd.read_csv(tmp_path / "prices.csv", index_col=0, parse_dates=True)
    keys = KEYS | {"constraints": {"max_weight": 0.4}}
    alone = backtest(prices, estimate={"window": 60}, costs={"weigh": False}, **keys)
    stored = project.query("from baselines where portfolio = 'ignoring costs' order by date")
    assert stored["value"].tolist() == pytest.approx(alone.ledger["value"].tolist())


def test_targets_have_no_such_variant_and_say_so():
    run = backtest(synthetic_prices(), objective=fixed(A=1), report={"cost_blind": True})
    assert not run.variants
    assert "cost_blind has no effect" in run.notes[-1]
