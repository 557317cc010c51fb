"""Real sweeps, really killed: each order reaches exactly one sweep's file."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.firm import HELD, TABLE, firm, read_text_table
from tests.support.waiting import background

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# Without Linux's one call to sync a batch, each of its files is a step.
STEPS = (0, 1, 2, 5, 13) if sys.platform == "linux" else range(45)
ORDERS = sorted(
    [
        *(["001", "A", "60"], ["001", "B", "30"], ["001", "C", "10"]),
        *(["002", "A", "50"], ["002", "B", "-50"], ["003", "A", "1"]),
    ]
)


@pytest.fixture(scope="module")
def ask():
    command = [sys.executable, "-m", "tests.support.forked_runs"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with background(command, cwd=Path(__file__).parents[3], **pipes) as process:

        def ask(project, times=1, **how):
            runs = [["sweep", str(project.config), "--direct", "--strict"]] * times
            print(json.dumps({"runs": runs, **how}), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def three_accounts(folder):
    return firm(folder, f"{TABLE}003,bold\n", f"{HELD};003,Cash,100")


def assert_issued_once(project):
    files = pd.concat(map(read_text_table, project.store.glob("runs/*-sweep-*/orders.csv")))
    assert sorted(files[["account", "asset", "quantity"]].to_numpy().tolist()) == ORDERS
    assert len(list(project.store.glob("runs/book-*"))) == 3


def test_a_kill_before_among_and_after_the_renames(tmp_path, ask):
    warm = three_accounts(tmp_path / "warm")
    assert ask(warm, fork=False) == [0]
    stored = set()
    for write_step in STEPS:
        project = three_accounts(tmp_path / str(write_step))
        shutil.copytree(warm.store, project.store, ignore=shutil.ignore_patterns("runs"))
        if ask(project, write_step=write_step) == [-signal.SIGKILL]:
            stored.add(len(list(project.store.glob("runs/*"))))
        assert ask(project, fork=False) == [0]
        assert_issued_once(project)
    assert stored >= {0, 1, 2, 3}


def test_sweeps_at_once_issue_each_order_once(tmp_path, ask):
    project = three_accounts(tmp_path)
    assert ask(project, times=3) == [0, 0, 0]
    assert_issued_once(project)
