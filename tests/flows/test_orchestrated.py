"""The flows, on a real Prefect server that this module starts."""

import json
import os
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from itertools import pairwise
from types import SimpleNamespace

import pytest

from tests.support.firm import firm
from tests.support.project import SETTINGS, Project, assert_same_results, synthetic_prices, trimtab
from tests.support.waiting import background, wait_for
from tests.test_docs import BLOCK, ROOT
from trimtab import flows, tasks
from trimtab.data_contracts.suites import ContractError
from trimtab.engine import InputError
from trimtab.flows.runtime.artifacts import artifact_key
from trimtab.flows.runtime.server import prefect_api
from trimtab.tasks.ingest import TransientError, ingest
from trimtab.tasks.ingest import step as ingest_step

# A forecast that kills the worker it runs on, once. Nothing but the job brings it there.
FATAL_FORECAST = """
import os
import contextlib

def forecast(returns):
    with contextlib.suppress(FileNotFoundError):
        os.unlink(os.environ.get("FUSE", ""))
        os.kill(os.getpid(), 9)
    return returns.mean()
"""


@pytest.fixture(scope="module")
def client():
    from prefect.client.orchestration import get_client

    with prefect_api(), get_client(sync_client=True) as client:
        yield client


def newest(client, kind, sort, **filters):
    return client.request("POST", f"/{kind}/filter", json={"sort": sort, **filters}).json()


def last_flow_run(client):
    return newest(client, "flow_runs", "START_TIME_DESC")[0]


def of_last_run(client, kind, sort="ID_DESC"):
    return newest(client, kind, sort, flow_runs={"id": {"any_": [last_flow_run(client)["id"]]}})


def finished_tasks(client, count):
    def finished():
        tasks = of_last_run(client, "task_runs", "EXPECTED_START_TIME_ASC")
        done = [task for task in tasks if task["state_type"] in ("COMPLETED", "FAILED")]
        return done if len(done) >= count else None

    return wait_for(finished, "the task records")


def test_a_flow_stores_what_direct_does_and_publishes_artifacts(client, project):
    direct = Project.create(project.folder / "direct")
    for day in ("2020-06-01", "2020-11-02"):
        assert trimtab("rebalance", project.config, "--as-of", day).code == 0
        direct.run("rebalance", "--as-of", day)
    assert_same_results(project.results(), direct.results())
    assert last_flow_run(client)["state_type"] == "COMPLETED"
    tables = {a["key"]: json.loads(a["data"]) for a in of_last_run(client, "artifacts")}
    orders = project.query("from orders where date = '2020-11-02'")
    assert [row["asset"] for row in tables["trimtab-main-orders"]] == orders["asset"].tolist()
    assert "fresh_data" in {row["contract"] for row in tables["trimtab-main-checks"]}


def test_a_sweep_of_accounts_publishes_its_orders_and_lots(client, tmp_path):
    pytest.importorskip("prefect_dask")
    tax = 'sweep.workers = 1\ntax = {regime = "fifo", short_rate = 0.3, lots = "held.csv"}'
    held = "account,symbol,quantity,acquired,basis;001,Cash,10000,,"
    held += ";002,B,50,2020-01-02,4000;002,Cash,0,,"
    flows.sweep_flow(firm(tmp_path, held=held, settings=tax).config)
    tables = {a["key"]: json.loads(a["data"]) for a in of_last_run(client, "artifacts")}
    orders = [(o["account"], o["asset"], o["quantity"]) for o in tables["trimtab-sweep-orders"]]
    first = [("001", "A", 60), ("001", "B", 30), ("001", "C", 10)]
    assert orders == [*first, ("002", "B", -50), ("002", "A", 50)]
    (lot,) = tables["trimtab-sweep-lots"]
    assert (lot["account"], lot["acquired"], lot["tax"]) == ("002", "2020-01-02", 300)
    assert last_flow_run(client)["name"] == "trimtab sweep 2024-03-29"
    done = finished_tasks(client, 9)[1:7]
    assert done.pop(3)["name"] == "2 accounts"  # The worker's task.
    assert [task["name"].rpartition("-")[0] for task in done] == [
        *("validate market", "load books", "estimate and validate"),
        *("validate order lists", "store runs"),
    ]
    for earlier, later in pairwise(done):
        assert earlier["id"] in {
            edge["id"] for own in later["task_inputs"].values() for edge in own
        }


STEPS = [
    *("ingest market", "validate market", "load strategy", "load book", "estimate market"),
    *("validate estimates", "optimize portfolio", "validate orders", "store run", "write report"),
]


def test_the_graph_has_the_steps_in_order_with_their_edges_and_the_log_the_findings(
    client, project
):
    project.configure("contracts.min_observations = 100")
    flows.rebalance_flow(project.config)
    done = finished_tasks(client, len(STEPS))
    names = {task["id"]: task["name"].rpartition("-")[0] for task in done}
    assert list(names.values()) == STEPS
    edges = {
        names[task["id"]]: {
            names[edge["id"]] for edges in task["task_inputs"].values() for edge in edges
        }
        for task in done
    }
    expected = {later: {earlier} for earlier, later in pairwise(STEPS)} | {"ingest market": set()}
    expected["estimate market"] = {"load strategy"}
    expected["optimize portfolio"] = {"load book", "validate estimates"}
    assert edges == expected

    def logged():
        run = {"flow_run_id": {"any_": [last_flow_run(client)["id"]]}}
        text = "\n".join(
            log["message"] for log in newest(client, "logs", "TIMESTAMP_ASC", logs=run)
        )
        return "is worth 1,000,000" in text and "only 60 returns lie behind" in text

    wait_for(logged, "the summary and the findings")


def test_the_manuals_own_flow_runs_on_its_own_prices(client, project, monkeypatch):
    monkeypatch.chdir(project.folder)
    direct = Project.create(project.folder / "direct")
    direct.run("rebalance")
    project.config.write_text(SETTINGS)
    page = BLOCK.findall((ROOT / "docs" / "prefect.md").read_text("utf-8"))
    namespace = {"__name__": "example"}
    exec(next(code for *_, code in page if "my_rebalance" in code), namespace)
    assert len(namespace["my_rebalance"]()) == direct.count("orders") > 0
    assert_same_results(project.results(), direct.results())
    with pytest.raises(InputError, match="has already been run"):
        namespace["my_rebalance"]()


def test_the_tasks_are_prefects_and_let_no_gate_be_skipped(project):
    from prefect import Task

    assert all(isinstance(getattr(tasks, name), Task) for name in tasks.__all__)
    data = tasks.ingest_market.fn(project.config)
    with pytest.raises(InputError, match="takes the result of validate_market"):
        tasks.load_strategy.fn(data)
    strategy = tasks.load_strategy.fn(tasks.validate_market.fn(data))
    book, estimates = tasks.load_book.fn(strategy), tasks.estimate_market.fn(strategy)
    with pytest.raises(InputError, match="takes the result of validate_estimates"):
        tasks.optimize_portfolio.fn(book, estimates)
    with pytest.raises(InputError, match="takes the result of validate_orders"):
        tasks.store_run.fn(
            tasks.optimize_portfolio.fn(book, tasks.validate_estimates.fn(estimates))
        )


def test_books_whose_names_look_alike_have_an_artifact_key_each():
    keys = {artifact_key(name, "orders") for name in ("a_b", "a-b", "A-b", "счёт", "фонд")}
    assert len(keys) == 5 and "trimtab-a-b-orders" in keys
    assert all(re.fullmatch("[a-z0-9-]+", key) for key in keys)


def test_a_passing_fault_is_retried_and_a_refusal_is_not(client, project, monkeypatch):
    faults = [TransientError("The vendor is busy.")] * 2

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return ingest(*arguments)

    monkeypatch.setattr(ingest_step, "ingest", flaky)
    project.configure("schedule.retry_seconds = 0.01")
    assert trimtab("rebalance", project.config, "--as-of", "2021-06-01").code == 3
    refused = last_flow_run(client)
    assert (refused["state_type"], refused["state_name"]) == ("FAILED", "Refused")
    assert refused["state"]["message"].startswith("The market contract refused the run.")
    assert refused["name"] == "main 2021-06-01"
    with pytest.raises(ContractError, match="fresh_data"):
        flows.rebalance_flow(project.config, date(2021, 6, 1))
    faults.extend([TransientError("The vendor is busy.")] * 2)
    assert trimtab("rebalance", project.config, "--as-of", "2021-06-01").code == 3
    states = [(task["state_type"], task["run_count"]) for task in finished_tasks(client, 4)]
    assert states[:2] == [("COMPLETED", 3), ("FAILED", 1)]


def test_a_scheduled_run_is_as_of_its_slot_and_skips_holidays(client, project, monkeypatch):
    def run_at(*moment):
        slot = SimpleNamespace(scheduled_start_time=datetime(*moment, tzinfo=UTC))
        monkeypatch.setattr("trimtab.flows.orchestrated.flow_run", slot)
        return flows.scheduled_flow(project.config, return_state=True).name

    assert run_at(2020, 7, 3, 22) == "Skipped"
    assert not project.store.exists()
    assert run_at(2020, 7, 7, 1) == "Completed"  # 21:00 on 6 July in New York
    assert run_at(2020, 7, 1, 22) == "Skipped"  # a late run that the book has passed
    assert project.query("from solves")["date"].tolist() == [date(2020, 7, 6)]
    project.write_prices(synthetic_prices().loc[:"2020-08-03"])
    assert run_at(2020, 8, 4, 22) == "Refused"  # After the close, yesterday's prices are stale.
    assert run_at(2020, 8, 4, 12) == "Completed"


def test_a_sweep_on_a_separate_scheduler_survives_a_killed_worker(client, tmp_path):
    pytest.importorskip("prefect_dask")
    grid = 'estimate.forecaster = "model.py:forecast"\n'
    grid += 'sweep.grid."objective.risk_aversion" = [1, 5, 9]'
    serial, parallel = (Project.create(tmp_path / name, settings=grid) for name in ("a", "b"))
    for project in (serial, parallel):
        (project.folder / "model.py").write_text(FATAL_FORECAST)
    serial.run("sweep")

    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    fuse, announced = elsewhere / "fuse", elsewhere / "scheduler.json"
    fuse.touch()
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", announced]
    worker = [*dask, "worker", *local, "--no-nanny", "--nthreads", 1]
    there = {
        "cwd": elsewhere,
        "env": os.environ | {"FUSE": str(fuse)},
        "stderr": subprocess.DEVNULL,
    }
    with (
        background([*dask, "scheduler", *local, "--port", 0], **there),
        background(worker, **there) as first,
        background(worker, **there) as second,
    ):
        text = wait_for(lambda: announced.exists() and announced.read_text(), "the scheduler")
        parallel.configure(f'{grid}\nsweep.scheduler = "{json.loads(text)["address"]}"')
        ended = trimtab("sweep", parallel.config)
        assert ended.code == 0, ended.err
        assert {first.poll(), second.poll()} == {None, -9}
    ranking = "select * exclude (run_id, member_run_id) from members order by rank"
    assert parallel.query(ranking).equals(serial.query(ranking))
    assert parallel.count("members where status = 'completed'") == 3

    def members_recorded():
        names = {task["name"] for task in of_last_run(client, "task_runs")}
        return {f"risk_aversion={value}" for value in (1, 5, 9)} <= names

    wait_for(members_recorded, "each member's task run")
