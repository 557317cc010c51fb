import subprocess
import sys

import duckdb
import pytest

from tests.support.reading import CLEAN, assert_clean, clean_frame, save
from trimtab.data_contracts.config import parse_config
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import TransientError, ingest


@pytest.fixture
def folder(tmp_path):
    rows = clean_frame().reset_index().melt("Date", var_name="ticker", value_name="close")
    with duckdb.connect(tmp_path / "market.duckdb") as connection:
        connection.register("rows", rows)
        connection.execute(
            'CREATE TABLE "daily prices" AS '
            'SELECT "Date"::DATE AS day, ticker, close::DECIMAL(12, 2) AS close FROM "rows"'
        )
    return tmp_path


def read(folder, **source):
    return ingest(parse_config({"data": {"duckdb": source}}, folder).data)


def test_a_table_and_a_query_give_the_same_prices_and_hash(folder):
    table = read(folder, database="market.duckdb", table="daily prices")
    query = read(folder, database="market.duckdb", query='FROM "daily prices" ORDER BY close DESC')
    fewer = read(folder, database="market.duckdb", query='FROM "daily prices" LIMIT 5')
    assert_clean(table)
    assert_clean(query)
    assert table.hashes == query.hashes != fewer.hashes


def test_a_query_reads_files_beside_the_config(tmp_path):
    save(tmp_path, CLEAN)
    assert_clean(read(tmp_path, query="SELECT * FROM 'prices.csv'"))


def test_a_query_can_give_returns(tmp_path):
    market = read(tmp_path, query="SELECT DATE '2024-01-04' AS d, 0.5 AS AAA", values="returns")
    assert market.prices["AAA"].tolist() == [100, 150]


def test_a_query_cannot_write(folder):
    copy = f"COPY (SELECT 1) TO '{folder / 'out.csv'}'"
    for query in (copy, f"SELECT 1; {copy}", 'DROP TABLE "daily prices"'):
        with pytest.raises(InputError, match="one SELECT"):
            read(folder, database="market.duckdb", query=query)
    assert not (folder / "out.csv").exists()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ({"database": "none.duckdb", "table": "t"}, "does not exist"),
        ({"database": "market.duckdb", "table": 'no "such'}, "does not exist"),
        ({"database": "market.duckdb", "query": 'FROM "daily prices" LIMIT 0'}, "no rows"),
        ({"query": "SELEC 1"}, "SELEC"),
        ({"query": "SELECT 1 AS price"}, "no column of dates"),
    ],
)
def test_lasting_faults_are_not_retried(folder, source, reason):
    with pytest.raises(InputError, match=reason) as caught:
        read(folder, **source)
    assert not isinstance(caught.value, TransientError)


def test_a_writers_lock_is_a_passing_fault(folder):
    hold = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", hold, folder / "market.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(TransientError, match="locked"):
            read(folder, database="market.duckdb", table="daily prices")
    assert_clean(read(folder, database="market.duckdb", table="daily prices"))
