"""Every example in the README and the docs works.

Python blocks run in order, in one namespace for each page, beside the demo's files. TOML blocks
are validated as configs, SQL blocks run on the demo's store, and `trimtab` commands in shell
blocks are parsed. A line `<!-- not run: reason -->` just above a block exempts it.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from tests.support.project import Project
from trimtab.cli.arguments import build_parser
from trimtab.cli.demo import write_demo
from trimtab.data_contracts.config import parse_config
from trimtab.data_contracts.schemas import TABLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
SOURCES = {"prices", "returns", "duckdb", "yahoo"}


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [code for exempt, language, code in found if language in languages and not exempt]


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    project = Project(write_demo(tmp_path_factory.mktemp("docs")).parent)
    project.run("backtest")
    project.run("rebalance")
    return project


@pages_with("python")
def test_python_examples_run(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo.folder, tmp_path / "demo"))
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), start=1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@pages_with("toml")
def test_config_examples_are_valid(page):
    for code in blocks(page, "toml"):
        settings = tomllib.loads(code)
        if not SOURCES & set(settings.setdefault("data", {})):
            settings["data"]["prices"] = "prices.csv"
        parse_config(settings, name=page.name)


@pages_with("sql")
def test_queries_return_rows(page, demo):
    for sql in blocks(page, "sql"):
        assert len(demo.query(sql)) > 0, sql


@pages_with("sh", "bash", "console")
def test_commands_are_accepted(page):
    for code in blocks(page, "sh", "bash", "console"):
        for line in re.findall(r"^(?:\$ )?trimtab (.+)", code, re.MULTILINE):
            words = shlex.split(re.split(r" [>|] ", line)[0], comments=True)
            if not {"--help", "--version"} & set(words):
                build_parser().parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_store_page_lists_every_column():
    lines = (ROOT / "docs" / "store.md").read_text("utf-8").splitlines()
    for view, schema in TABLES.items():
        (row,) = (line for line in lines if line.startswith(f"| `{view}` |"))
        assert set(schema.names[1:]) <= set(re.findall(r"\w+", row)), view
