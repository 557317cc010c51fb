"""A store that the release wrote, from synthetic prices, opens whole and carries on."""

import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support.project import trimtab

EXAMPLE = Path(__file__).with_name("example")
VIEWS = json.loads(Path(__file__).with_name("release.json").read_text())["views"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "example")


def run(command, config, *options):
    ended = trimtab(command, config, *options)
    assert (ended.code, ended.err) == (0, "")
    return ended.out


def query(folder, sql):
    return pd.read_csv(io.StringIO(run("query", folder / "paper.toml", sql, "--format", "csv")))


def carried_on(folder, config, book, view):
    """Today's rows of a view for a book after its next run, and the release's."""
    run("rebalance", folder / config, "--direct", "--as-of", "2020-05-01")
    expected = pd.read_csv(EXAMPLE / f"next_{view}.csv")
    columns = ", ".join(expected.columns)
    found = query(folder, f"select {columns} from {view} order by all")
    return [
        rows[rows["run_id"].str.startswith(f"book-{book}-")].reset_index(drop=True)
        for rows in (found, expected)
    ]


def assert_alike(found, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-7, check_dtype=False)


def test_every_view_has_all_its_rows_and_values(folder):
    for view, old in VIEWS.items():
        columns = ", ".join(f'"{column}"' for column in old["columns"])
        found = query(folder, f"select {columns} from {view}")
        assert len(found) == old["rows"], view
        if files := list(folder.glob(f"store/runs/*/{view}.parquet")):
            stored = pd.concat(map(pd.read_parquet, files)).select_dtypes("float")
            assert found[stored.columns].sum().tolist() == pytest.approx(stored.sum().tolist())


def test_every_run_has_a_report(folder):
    runs = query(folder, "select run_id, kind, status from runs")
    assert set(runs["kind"]) == {"backtest", "sweep", "rebalance", "frontier"}
    assert set(runs["status"]) == {"completed", "refused"}
    for run_id in runs["run_id"]:
        run("report", folder / "paper.toml", "--run", run_id, "-o", folder / "page.html")
        assert run_id in (folder / "page.html").read_text(encoding="utf-8")


def test_the_paper_book_fills_its_orders_in_flight_and_carries_on(folder):
    assert query(folder, "from trades where run_id like 'book-main%' and date > '2020-04-01'").empty
    for view in ("ledger", "orders", "trades"):
        found, expected = carried_on(folder, "paper.toml", "main", view)
        assert_alike(found, expected)
    assert "2020-04-02" in set(found["date"])
    for path in EXAMPLE.glob("store/*/**/*.*"):
        assert (folder / path.relative_to(EXAMPLE)).read_bytes() == path.read_bytes()


def test_the_date_of_the_releases_last_run_can_be_repeated_and_redone(folder):
    rebalance = ("rebalance", folder / "paper.toml", "--direct")
    (day,) = query(folder, "select as_of from runs where run_id = 'book-main-000002'")["as_of"]
    assert "book-main-000002" in run(*rebalance, "--as-of", day)
    assert "book-main-000003" in run(*rebalance, "--redo")


def test_the_real_book_carries_on_from_its_export(folder):
    assert_alike(*carried_on(folder, "real.toml", "real", "orders"))
    # Between two exports the release recorded paper fills, which is no promise.
    ledgers = carried_on(folder, "real.toml", "real", "ledger")
    exported = "date in ('2020-04-01', '2020-05-01')"
    assert_alike(*(rows.query(exported).set_index("date")[["value", "cash"]] for rows in ledgers))


def test_the_example_names_no_folder_but_its_neutral_one():
    texts = [
        str(pq.read_table(path).to_pylist()) if path.suffix == ".parquet" else path.read_text()
        for path in EXAMPLE.rglob("*.*")
    ]
    assert set(re.findall(r"(?<![\w/])/\w+/\w+", "\n".join(texts))) == {"/srv/example"}
