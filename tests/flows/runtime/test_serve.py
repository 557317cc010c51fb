"""The command with nothing started by hand, in processes of its own."""

import os
import re
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from tests.support.project import COMMAND, Project, synthetic_prices, trimtab, trimtab_process
from tests.support.waiting import background, wait_for
from tests.support.webhook import webhook


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("prefect")


def environment(home, **more):
    return os.environ | {"PREFECT_HOME": str(home), **more}


def recorded(home, sql):
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        return database.execute(sql).fetchall()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_quiet_sweep_on_the_embedded_server_beside_a_users_own_modules(project, home):
    pytest.importorskip("prefect_dask")
    (project.folder / "tasks.py").write_text("raise SystemExit('not ours')")
    (project.folder / "flows").mkdir()
    project.configure('sweep.grid."constraints.min_weight" = [0, 0.3]\nsweep.workers = 1')
    ended = trimtab_process("sweep", "trimtab.toml", cwd=project.folder, env=environment(home))
    assert (ended.code, ended.err) == (0, "")
    assert project.query("from members")["status"].tolist() == ["completed", "failed"]
    tasks = recorded(home, "select name, state_type from task_run")
    assert {("min_weight=0", "COMPLETED"), ("min_weight=0.3", "FAILED")} <= set(tasks)
    assert any(name.startswith("write report") and state == "COMPLETED" for name, state in tasks)


def test_serve_fires_a_schedule_that_writes_orders_and_stops_cleanly(tmp_path, home):
    today = datetime.now(UTC).date()
    prices = synthetic_prices(dates=pd.date_range(end=today + timedelta(days=1), periods=120))
    schedule = 'schedule = {cron = "* * * * * */5", calendar = "24/7", port = 0}'
    project = Project.create(tmp_path, prices, schedule)
    log = tmp_path / "log"
    with (
        log.open("w") as output,
        background(
            [*COMMAND, "serve", project.config],
            env=environment(home, PREFECT_RUNNER_POLL_FREQUENCY="1"),
            stdout=output,
            stderr=subprocess.STDOUT,
        ) as server,
    ):
        wait_for(lambda: "Orders:" in log.read_text() or server.poll() is not None, "a run")
        server.send_signal(signal.SIGINT)
        assert server.wait(120) == 0, log.read_text()
    printed = log.read_text()
    assert "Stopped." in printed and "Traceback" not in printed
    assert not is_listening(int(re.search(r"127\.0\.0\.1:(\d+)", printed)[1]))
    orders = pd.read_csv(project.store / "runs" / "book-main-000001" / "orders.csv")
    assert len(orders) >= 3
    assert orders["date"][0] in {str(today), str(datetime.now(UTC).date())}
    assert recorded(home, "select paused from deployment") == [(1,)]


def test_a_configured_server_that_does_not_answer_is_named_and_reported(project, home):
    with webhook() as (address, received):
        project.configure(f'notify.webhook = "{address}"')
        # The webhook's own server answers no GET, as a broken Prefect server would not.
        settings = environment(home, PREFECT_API_URL=address.replace("//", "//me:hunter2@"))
        ended = trimtab_process("rebalance", project.config, "--verbose", env=settings)
    assert "hunter2" not in f"{ended}{received}"
    assert ended.code == 2 and "--direct" in ended.err
    assert [message["event"] for message in received] == ["failed"]


def test_serve_refuses_a_bad_cron_and_a_port_in_use(project):
    project.configure('schedule.cron = "every day"')
    assert "not a cron expression" in trimtab("serve", project.config).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        project.configure(f"schedule.port = {taken.getsockname()[1]}")
        assert "change schedule.port" in trimtab("serve", project.config).err
