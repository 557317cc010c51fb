import numpy as np
import pytest

from tests.support.project import Project, synthetic_prices
from tests.support.webhook import webhook
from trimtab.tasks.ingest import TransientError, ingest
from trimtab.tasks.ingest import step as ingest_step


def test_check_stores_prices_and_checks_of_one_asset_and_optimizes_nothing(tmp_path):
    prices = synthetic_prices(["ONLY"])
    project = Project.create(tmp_path, prices)
    project.run("check")
    assert project.query("from prices order by date")["price"].tolist() == prices["ONLY"].tolist()
    assert project.count("checks") > 0
    assert project.count("solves") == 0


def test_check_prints_asset_date_and_remedy_of_a_finding_that_does_not_block(project):
    prices = synthetic_prices()
    prices.loc["2020-06-01":, "B"] /= 2
    project.write_prices(prices)
    printed = project.run("check").out
    assert "B on 2020-06-01" in printed and "Remedy:" in printed


def test_a_backtest_passes_every_gate_and_its_views_agree(project):
    project.run("backtest")
    gates = set(project.query("from checks")["gate"])
    assert gates == {"market", "estimates", "portfolios", "orders"}
    invested = project.query("select sum(optimal) as total from weights group by date")["total"]
    assert len(invested) == project.count("solves") == 9
    np.testing.assert_allclose(invested, 1, atol=1e-12)
    held = project.query(
        "select sum(quantity * p.price) as value from trades t join prices p using (asset) "
        "where p.date = (select max(date) from ledger)"
    )["value"].item()
    close = project.query("from ledger order by date").iloc[-1]
    assert close["value"] == pytest.approx(held + close["cash"], rel=1e-12)


def test_a_refused_run_stores_its_checks_and_no_weights(project):
    prices = synthetic_prices()
    prices.loc["2020-06-01", "C"] = -1
    project.write_prices(prices)
    with webhook() as (address, received):
        project.configure(f'notify.webhook = "{address}"')
        assert "C on 2020-06-01" in project.run("backtest", code=3).err
    assert project.query("from runs")["status"].tolist() == ["refused"]
    assert project.query("from checks where severity = 'block' and not success")["asset"][0] == "C"
    assert project.count("weights") == 0
    assert [message["event"] for message in received] == ["refused"]


def test_the_last_gates_also_keep_weights_from_the_store(project):
    project.configure("contracts.max_turnover = 0.01")
    assert "turnover" in project.run("backtest", code=3).err
    assert project.count("weights") == project.count("orders") == 0


def test_estimates_that_cannot_be_used_are_a_refusal(project):
    (project.folder / "broken.py").write_text(
        "import numpy as np\ndef covariance(returns):\n    return -np.eye(returns.shape[1])\n"
    )
    project.configure('estimate.estimator = "broken.py:covariance"')
    assert "estimates contract" in project.run("backtest", code=3).err
    assert project.count("checks where gate = 'estimates' and not success") > 0


def test_infeasible_limits_are_exit_4_and_recorded(project):
    project.configure("constraints.min_weight = 0.3")
    project.run("backtest", code=4)
    assert project.query("from runs")["status"].tolist() == ["infeasible"]


@pytest.mark.parametrize(("faults", "code"), [(2, 0), (3, 2)])
def test_ingest_is_retried_with_backoff(project, monkeypatch, faults, code):
    waits = []

    def flaky(*arguments):
        if len(waits) < faults:
            raise TransientError("The vendor is busy.")
        return ingest(*arguments)

    monkeypatch.setattr(ingest_step, "ingest", flaky)
    monkeypatch.setattr("trimtab.tasks._step.sleep", waits.append)
    project.configure("schedule.retries = 2")
    project.run("check", code=code)
    assert waits == [5, 10]


@pytest.mark.parametrize("opened", [False, True])
def test_frontier_points_pay_their_costs_out_of_todays_portfolio(project, opened):
    if opened:
        project.run("rebalance", "--as-of", "2020-06-01")
        project.run("rebalance", "--as-of", "2020-06-02", "--if-due")
    project.run("frontier")
    points = project.query(
        "select cost_multiple, any_value(cost) as cost, sum(weight) as kept, "
        "sum(abs(trade)) as traded, sum(weight - trade) as held "
        "from frontier join frontier_trades using (cost_multiple, point) group by 1, point"
    )
    assert points.groupby("cost_multiple").size().to_dict() == {0: 21, 1: 21, 5: 21}
    np.testing.assert_allclose(points["kept"] + points["cost"], 1, atol=1e-9)
    expected = 0.001 * points["cost_multiple"] * points["traded"]
    np.testing.assert_allclose(points["cost"], expected, atol=1e-9)
    np.testing.assert_allclose(points["held"], float(opened), atol=0.01)


def test_frontier_keeps_bounds_and_hard_groups_and_names_what_it_leaves_out(project):
    project.configure(
        'constraints.do_not_hold = ["E"]\nconstraints.max_turnover = 0.1\n'
        'constraints.min_cash = 0.1\nconstraints.groups = [{assets = ["A", "B"], min = 0.7}, '
        '{name = "mild", assets = ["C"], max = 0, penalty = 1}]'
    )
    out = project.run("frontier").out
    assert all(name in out for name in ("max_turnover", "min_cash", "soft limit on mild"))
    weights = project.query("from frontier_trades").pivot(
        index=["cost_multiple", "point"], columns="asset", values="weight"
    )
    assert weights.max().max() == 0.4
    assert (weights["A"] + weights["B"]).min() == pytest.approx(0.7)
    assert "E" not in weights


def test_frontier_is_refused_by_the_estimates_gate(project):
    project.configure(
        'contracts.min_observations = 100\ncontracts.severity.enough_observations = "block"'
    )
    project.run("frontier", code=3)
    assert project.count("frontier") == 0


def test_frontier_names_limits_that_conflict(project):
    project.configure(base="estimate.window = 60\nconstraints.max_weight = 0.1")
    assert "max_weight" in project.run("frontier", code=4).err


def test_a_backtest_waits_in_cash_while_no_asset_is_listed(tmp_path):
    prices = synthetic_prices(["OLD", "NEW"])
    prices.loc["2020-05-15":, "OLD"] = prices.loc[:"2020-05-14", "NEW"] = np.nan
    project = Project.create(tmp_path, prices)
    project.configure(base="estimate.window = 60")
    project.run("backtest")
    waiting = project.query("from ledger where date = '2020-07-15'").iloc[0]
    assert waiting["cash"] == waiting["value"]
    assert "NEW" in set(project.query("from trades")["asset"])
    project.run("rebalance", "--as-of", "2020-04-30")
    assert "No orders" in project.run("rebalance", "--as-of", "2020-07-15").out
