import errno
import itertools
import json
import os

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support.project import Project, synthetic_prices
from trimtab.data_contracts.config import load_config
from trimtab.data_contracts.schemas import FORMAT_VERSION, TABLES
from trimtab.tasks.store import NewRun, Store, StoreError
from trimtab.tasks.store.query import QueryError, query
from trimtab.tasks.store.store import next_book_entry

WEIGHTS = pd.DataFrame(
    {"date": pd.Timestamp("2020-01-02"), "asset": ["NA", "0700"], "target": 0.0, "optimal": 0.5}
)


def publish(project, **content):
    run = NewRun("backtest", load_config(project.config), tables={"weights": WEIGHTS}, **content)
    return Store(project.store).publish(run)


def test_every_view_exists_in_an_empty_store_which_a_query_does_not_create(project):
    for view, schema in TABLES.items():
        assert list(project.query(f"from {view}").columns) == schema.names
    assert list(project.query("from prices").columns) == ["date", "asset", "price"]
    assert not project.store.exists()


def test_a_run_is_plain_parquet_that_records_how_it_was_made(project):
    project.configure('notify.webhook = "http://127.0.0.1:1/secret-token"')
    run = publish(project, inputs={"prices.csv": "abc"})
    stored = pq.read_table(run.folder / "weights.parquet").to_pydict()
    assert stored["asset"] == ["NA", "0700"]
    assert stored["run_id"] == [run.run_id] * 2
    assert run.record["format_version"] == FORMAT_VERSION
    assert run.record["config"]["estimate"]["window"] == 60
    assert run.record["inputs"] == {"prices.csv": "abc"}
    assert run.record["versions"]["pandas"] == pd.__version__
    assert "secret-token" not in str(run.record)


def test_a_password_in_a_query_or_an_address_is_not_stored(project):
    project.config.write_text(
        """data.duckdb.query = "from postgres_scan('password=hunter2 host=db', 'a', 'b')"
        estimate = {estimator = "x.y:z", estimator_options = {api_key = "hunter2"}}
        sweep.scheduler = "tls://me:hunter2@127.0.0.1:8786"
        """
    )
    record = publish(project).record
    assert "hunter2" not in str(record)
    assert record["config"]["sweep"]["scheduler"] == "tls://***@127.0.0.1:8786"


def test_prices_are_the_latest_runs_and_an_unchanged_year_is_stored_once(project):
    prices = synthetic_prices(dates=pd.bdate_range("2019-01-01", "2020-06-30"))
    prices.iloc[:10, 0] = None
    publish(project, prices=prices.iloc[:-5])
    publish(project, prices=prices)
    years = sorted(file.name[:4] for file in (project.store / "prices").iterdir())
    assert years == ["2019", "2020", "2020"]
    stored = project.query("from prices order by date, asset")
    assert stored["price"].tolist() == prices.stack().dropna().tolist()


def test_a_store_works_in_a_folder_named_like_sql_or_a_glob(tmp_path):
    project = Project.create(tmp_path / "o'brien [1] year=2020 %20")
    run = publish(project, prices=synthetic_prices())
    assert list(run.table("weights")["asset"]) == ["NA", "0700"]
    assert list(project.query("from weights").columns) == TABLES["weights"].names
    assert project.count("prices") == synthetic_prices().size


def test_two_runs_from_one_head_cannot_both_be_stored(project):
    store = Store(project.store)
    first = publish(project, run_id=next_book_entry("main", None))
    publish(project, run_id=next_book_entry("main-2", None))
    assert store.book_head("main") == first
    second = publish(project, run_id=next_book_entry("main", first))
    before = project.stored_files()
    with pytest.raises(StoreError, match="issued no orders"):
        publish(project, run_id=next_book_entry("main", first))
    assert store.book_head("main") == second
    assert project.stored_files() == before


def test_a_disk_that_fills_at_any_write_leaves_whole_runs_only(project, monkeypatch):
    publish(project)
    sync = os.fsync
    for full_at in itertools.count():
        calls = itertools.count()

        def filling(descriptor, calls=calls, full_at=full_at):
            if next(calls) >= full_at:
                raise OSError(errno.ENOSPC, "No space left on device")
            sync(descriptor)

        monkeypatch.setattr(os, "fsync", filling)
        try:
            publish(project, prices=synthetic_prices(seed=full_at))
        except StoreError as error:
            assert "No space left" in str(error)
            assert (project.count("runs"), project.count("weights")) == (1, 2)
            assert not (project.store / ".staging").exists()
        else:
            break
    assert full_at >= 4
    assert (project.count("runs"), project.count("weights")) == (2, 4)


def test_a_newer_format_is_refused(project):
    publish(project)
    (project.store / "format.json").write_text(json.dumps({"version": FORMAT_VERSION + 1}))
    with pytest.raises(StoreError, match="Upgrade trimtab"):
        Store(project.store)


def test_a_column_that_an_older_run_lacks_reads_as_null(project):
    run = publish(project)
    path = run.folder / "weights.parquet"
    pq.write_table(pq.read_table(path).drop_columns("target"), path)
    assert project.query("select target from weights")["target"].isna().all()
    assert run.table("weights")["target"].isna().all()


def test_a_query_cannot_read_the_folder_that_duckdb_would_spill_to(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    (project.folder / ".tmp").mkdir()
    (project.folder / ".tmp" / "notes.txt").write_text("private")
    for place in (".tmp/notes.txt", "./.tmp/*", project.folder / ".tmp" / "notes.txt"):
        with pytest.raises(QueryError, match="Permission"):
            project.query(f"from read_text('{place}')")


@pytest.mark.parametrize(
    "sql",
    [
        "copy (select 1) to '{target}'",
        "select 1; copy (select 1) to '{target}'",
        "explain analyze copy (select 1) to '{target}'",
        "copy (pivot weights on asset using sum(optimal)) to '{target}'",
        "attach '{target}' as other",
        "delete from weights",
        "create table t as select 1",
        "set enable_external_access = true",
        "from read_text('{target}')",
        "selec 1",
        "",
    ],
)
def test_only_reading_the_store_is_allowed(project, sql):
    publish(project)
    target = project.folder / "prices.csv"
    before = target.read_bytes()
    with pytest.raises(QueryError):
        query(Store(project.store), sql.format(target=target))
    assert target.read_bytes() == before


@pytest.mark.parametrize(
    "sql", ["show tables", "describe weights", "summarize weights", "from weights a, weights b;"]
)
def test_reading_statements_run(project, sql):
    publish(project)
    assert len(project.query(sql)) >= 4


def test_weights_can_be_pivoted(project):
    publish(project)
    wide = project.query("pivot weights on asset using sum(optimal) group by date;")
    assert list(wide.columns) == ["date", "0700", "NA"]
