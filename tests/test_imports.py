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
    for path in (ROOT / folder).rglob("*.py"):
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


def test_the_check_shares_no_code_with_the_solvers():
    own = {name.split(".")[1] for name in imported_by("engine/optimality") if "engine." in name}
    assert own == {"_blas", "_compile", "_types", "model", "optimality"}


def test_importing_the_engine_loads_no_platform(tmp_path):
    code = "import sys, trimtab.engine; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"prefect", "great_expectations", "duckdb"} & set(loaded)
