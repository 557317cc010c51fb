"""Real processes, really killed."""

import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.project import Project, assert_same_results
from tests.support.waiting import background

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

KILLED = -9


def november(project):
    return ["rebalance", str(project.config), "--direct", "--as-of", "2020-11-02"]


class Scene:
    """A book at June, and what it must be after November's run."""

    def __init__(self, folder, process):
        self.folder, self.process, self.copies = folder, process, itertools.count()
        self.june = Project.create(folder / "june")
        self.june.run("rebalance", "--as-of", "2020-06-01")
        self.before = self.june.stored_files()
        whole = self.copy()
        assert self.ask([november(whole)], fork=False) == [0]
        self.after = whole.results()

    def copy(self):
        return Project(shutil.copytree(self.june.folder, self.folder / str(next(self.copies))))

    def ask(self, runs, **how):
        print(json.dumps({"runs": runs, **how}), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def assert_nothing_lost_or_doubled(self, project):
        """Returns whether the killed run had been published."""
        assert self.before.items() <= project.stored_files().items()
        published = project.count("runs") == 2
        if not published:
            assert project.query("select max(date) from prices").iloc[0, 0].month == 6
        assert self.ask([november(project)], fork=False) == [0]
        assert_same_results(project.results(), self.after)
        assert len(list(project.store.glob("runs/*/orders.csv"))) == 2
        return published


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    command = [sys.executable, "-m", "tests.support.forked_runs"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with background(command, cwd=Path(__file__).parents[2], **pipes) as process:
        yield Scene(tmp_path_factory.mktemp("kills"), process)


def test_a_kill_at_every_write_step(scene):
    published = []
    for write_step in itertools.count():
        project = scene.copy()
        (code,) = scene.ask([november(project)], write_step=write_step)
        if code != KILLED:
            break
        published.append(scene.assert_nothing_lost_or_doubled(project))
    assert code == 0
    assert published.count(False) >= 10 and published.count(True) >= 2


def test_kills_at_random_moments(scene):
    start = time.monotonic()
    scene.ask([november(scene.copy())])
    whole_run = time.monotonic() - start
    codes = []
    for seed in range(6):
        project = scene.copy()
        codes += scene.ask([november(project)], seconds=whole_run * random.Random(seed).random())
        scene.assert_nothing_lost_or_doubled(project)
    assert KILLED in codes


def test_runs_at_once_on_one_book_trade_once(scene):
    project = scene.copy()
    assert scene.ask([november(project)] * 3) == [0, 0, 0]
    assert scene.assert_nothing_lost_or_doubled(project)
