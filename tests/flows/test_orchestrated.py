"""The flows, on a real Prefect server that this module starts."""

import json
import os
import subprocess
import sys
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest

from tests.support.project import Project, assert_same_results, synthetic_prices, trimtab
from tests.support.waiting import background, wait_for
from trimtab import flows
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


def test_a_passing_fault_is_retried_and_a_refusal_is_not(client, project, monkeypatch):
    faults = [TransientError("The vendor is busy.")] * 2

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return ingest(*arguments)

    monkeypatch.setattr(ingest_step, "ingest", flaky)
    project.configure("schedule.retry_seconds = 0.01")
    assert trimtab("rebalance", project.config, "--as-of", "2021-06-01").code == 3
    assert last_flow_run(client)["state_type"] == "FAILED"
    tasks = [(task["state_type"], task["run_count"]) for task in finished_tasks(client, 4)]
    assert tasks[:2] == [("COMPLETED", 3), ("FAILED", 1)]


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
    assert run_at(2020, 8, 4, 22) == "Failed"  # After the close, yesterday's prices are stale.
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
