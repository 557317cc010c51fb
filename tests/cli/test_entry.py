import contextlib
import csv
import io
import os
import subprocess
import sys

import pytest

from tests.support.project import Project, synthetic_prices, trimtab
from tests.support.webhook import webhook
from trimtab.cli import main


def test_help_imports_no_library():
    script = (
        "import sys; from trimtab.cli.arguments import build_parser; build_parser().format_help();"
        "print(*{'numpy', 'pandas', 'prefect', 'pydantic', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""


def test_demo_takes_a_new_folder_and_says_that_it_is_synthetic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trimtab-demo").mkdir()
    ended = trimtab("--direct", "demo")
    assert (ended.code, ended.err) == (0, "")
    for word in ("synthetic", "Growth", "Sharpe", "Turnover", "equal weight", "buy and hold"):
        assert word in ended.out
    assert not any((tmp_path / "trimtab-demo").iterdir())
    assert Project(tmp_path / "trimtab-demo-2").count("weights") > 0


def test_init_writes_a_config_that_runs_and_never_overwrites_one(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    before = project.config.read_text()
    assert trimtab("init", "prices.csv").code == 2
    assert project.config.read_text() == before
    assert trimtab("init", "prices.csv", "-o", "other/mine.toml").code == 0
    assert trimtab("backtest", "other/mine.toml", "--direct").code == 0


def test_init_takes_the_key_that_an_ambiguous_file_needs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{day:02d}/02/2024,{100 + day}" for day in range(5, 10))
    (tmp_path / "p.csv").write_text("\n".join(("date,A", *rows)))
    assert "--set KEY=VALUE" in trimtab("init", "p.csv").err
    assert trimtab("init", "p.csv", "--set", "data.date_order=day_first").code == 0
    assert "2024-02-05 to 2024-02-09" in Project(tmp_path).run("check").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backtest", "absent.toml"], "absent.toml"),
        (["init", "absent.csv", "-o", "new.toml"], "absent.csv"),
        (["rebalance", "trimtab.toml", "--as-of", "31/01/2020"], "such as 2024-01-31"),
        (["rebalance", "trimtab.toml", "--deposit", "nan"], "not an amount"),
        (["query", "trimtab.toml", "drop view runs"], "reading statement"),
        (["report", "trimtab.toml"], "no run yet"),
        (["report", "trimtab.toml", "--run", ".."], "no run '..'"),
        (["sweep", "trimtab.toml", "--direct"], "[sweep.grid]"),
        (["serve", "trimtab.toml", "--direct"], "needs Prefect"),
    ],
)
def test_bad_usage_is_exit_2_with_a_remedy(project, monkeypatch, arguments, message):
    monkeypatch.chdir(project.folder)
    ended = trimtab(*arguments)
    assert ended.code == 2
    assert message in ended.err and "Traceback" not in ended.err
    assert not project.store.exists()


def test_an_internal_error_is_exit_1_and_reaches_the_webhook(project, monkeypatch):
    monkeypatch.setattr("trimtab.tasks.optimize.step.simulate_span", lambda *_, **__: 1 / 0)
    with webhook() as (address, received):
        project.configure(f'notify.webhook = "{address}"')
        assert "Traceback" not in project.run("backtest", code=1).err
    assert [message["event"] for message in received] == ["failed"]


def test_symbols_are_unchanged_in_every_output(tmp_path):
    symbols = ["0700", "7203", "NA", "NAN", "TRUE", "[bold]X"]
    project = Project.create(tmp_path, synthetic_prices(symbols), "constraints.min_weight = 0.05")
    printed = project.run("rebalance").out
    as_csv = trimtab("query", project.config, "select asset from orders", "--format", "csv").out
    (order_list,) = project.store.glob("runs/*/orders.csv")
    assert set(symbols) <= set(printed.split())
    assert set(symbols) <= set(project.run("query", "from weights").out.split())
    for text in (as_csv, order_list.read_text()):
        assert sorted(row["asset"] for row in csv.DictReader(io.StringIO(text))) == symbols


def test_suggested_commands_run_off_the_path_and_without_dask(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sys, "argv", [".venv/bin/trimtab"])
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    assert (
        ".venv/bin/trimtab sweep trimtab-demo/trimtab.toml --direct"
        in trimtab("--direct", "demo").out
    )
    monkeypatch.setattr("trimtab.cli.running.prefect_api", None)
    ended = trimtab("sweep", "trimtab-demo/trimtab.toml")
    assert ended.code == 2
    assert "trimtab[dask]" in ended.err


def test_a_reader_that_leaves_early_does_not_change_the_exit_code(project):
    project.configure('sweep.grid."constraints.min_weight" = [0, "x"]')
    gone, pipe = os.pipe()
    os.close(gone)
    with open(pipe, "w") as out, contextlib.redirect_stdout(out):
        assert main(["sweep", str(project.config), "--direct", "--strict"]) == 5


def test_any_other_broken_pipe_is_a_failure(project, monkeypatch):
    def broken(*_):
        raise BrokenPipeError

    monkeypatch.setattr("trimtab.tasks.ingest.step.ingest", broken)
    assert "BrokenPipeError" in project.run("rebalance", code=1).err


def test_a_users_code_cannot_end_a_command_in_silence(project):
    (project.folder / "model.py").write_text("import sys\nsys.exit(0)")
    with webhook() as (address, received):
        project.configure(f'estimate.forecaster = "model.py:f"\nnotify.webhook = "{address}"')
        assert "sys.exit(0)" in project.run("rebalance", code=2).err
    assert [message["event"] for message in received] == ["failed"]
