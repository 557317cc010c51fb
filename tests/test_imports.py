"""Data moves one way, so the folders import in one direction."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("engine", "data_contracts", "tasks", "flows", "cli")
PEERS = {
    *("cvxpy", "cvxportfolio", "piqp", "osqp", "daqp", "highspy", "pyscipopt"),
    *("qoco", "moreau", "cvqp", "ledge", "quantstats", "benchmarks"),
}


def imported_by(folder):
    """Dotted names, relative to the package for its own modules."""
    for path in [*(ROOT / folder).rglob("*.py"), *ROOT.glob(f"{folder}.py")]:
        package = path.relative_to(ROOT).parent.parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.removeprefix("trimtab.") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else ()
                for alias in node.names:
                    name = ".".join([*base, *filter(None, [node.module]), alias.name])
                    yield name.removeprefix("trimtab.")


@pytest.mark.parametrize("rank", range(len(FOLDERS)), ids=FOLDERS)
def test_a_folder_imports_no_later_folder_and_no_peer(rank):
    forbidden = {*FOLDERS[rank + 1 :], *PEERS}
    if rank == 0:
        forbidden |= {"prefect", "great_expectations", "duckdb"}
    tops = {name.split(".")[0] for name in imported_by(FOLDERS[rank])}
    assert "typing" in tops or "collections" in tops
    assert not tops & forbidden


ORDERS = {
    "engine": "model optimality estimation solvers portfolio",
    "engine.solvers": "canonical active_set interior convex search frontier solve lookahead",
    "engine.portfolio": "strategy market mandate taxes accounting deciding simulation performance",
    "data_contracts": "config market_data suites",
    "tasks": "ingest store optimize estimate validate report",
}


@pytest.mark.parametrize("package", ORDERS)
def test_a_part_of_a_package_imports_no_later_part(package):
    parts = [f"{package}.{part}" for part in ORDERS[package].split()]
    for rank, part in enumerate(parts):
        imported = list(imported_by(part.replace(".", "/")))
        later = tuple(f"{name}." for name in parts[rank + 1 :])
        assert imported, part
        assert [name for name in imported if f"{name}.".startswith(later)] == [], part


def test_the_pre_trade_check_shares_no_code_with_the_simulator():
    assert not [name for name in imported_by("data_contracts/suites/pretrade") if "engine" in name]


def test_the_check_shares_no_code_with_the_solvers():
    own = {name.split(".")[1] for name in imported_by("engine/optimality") if "engine." in name}
    assert own == {"_blas", "_compile", "_types", "model", "optimality"}


def test_importing_the_engine_loads_no_platform(tmp_path):
    code = "import sys, trimtab.engine; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"prefect", "great_expectations", "duckdb"} & set(loaded)


def test_a_direct_run_loads_no_prefect(project):
    code = "import sys; from trimtab.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-P", "-c", code, "rebalance", project.config, "--direct"]
    printed = subprocess.check_output(command, text=True).split()
    assert "Orders:" in printed and "prefect" not in printed
