import pickle
import shutil

import pandas as pd
import pytest

from tests.support.project import assert_same_results, synthetic_prices
from tests.tasks.store.test_store import publish
from trimtab.tasks.optimize.book.orders import restore_orders
from trimtab.tasks.store import Store, StoreError
from trimtab.tasks.store.prices import read_readable
from trimtab.tasks.store.query import query

PRICES = synthetic_prices(dates=pd.bdate_range("2019-01-01", "2020-06-30"))


def flip_a_bit(path):
    """In a Parquet file this hits the first page, and leaves the footer whole."""
    content = bytearray(path.read_bytes())
    content[40] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:60]),
    "flipped": flip_a_bit,
}


@pytest.fixture(params=DAMAGE)
def damage(request):
    return DAMAGE[request.param]


def test_a_price_file_is_left_out_until_the_next_run_writes_it_again(project, damage):
    store = Store(project.store)
    publish(project, prices=PRICES)
    files = store.price_files(publish(project, prices=PRICES))
    damage(files[0])
    assert len(query(store, "from prices")) == PRICES.loc["2020":].size
    (warning,) = store.warnings
    readable, (fault,) = read_readable(files)
    assert str(files[0]) in warning and fault.path == files[0]
    assert (readable.to_numpy() == PRICES.loc["2020":].to_numpy()).all()

    was_there = files[0].exists()
    notes = publish(project, prices=PRICES).details.get("notes", [])
    assert [str(files[0]) in note for note in notes] == [True] * was_there
    assert (read_readable(files)[0].to_numpy() == PRICES.to_numpy()).all()


@pytest.mark.parametrize(("name", "runs_left"), [("runs", 1), ("weights", 2)])
def test_an_old_run_blocks_no_query_and_is_named(project, damage, name, runs_left):
    old, new = publish(project), publish(project)
    damage(path := old.folder / f"{name}.parquet")
    store = Store(project.store)
    assert query(store, "from weights")["run_id"].to_pylist() == [new.run_id] * 2
    assert len(query(store, "from runs")) == runs_left
    assert [str(path) in warning for warning in store.warnings] == [True]
    assert store.runs()[-1] == new


def test_a_run_that_can_be_made_again_gives_way_and_is_kept(project, damage):
    damage(publish(project, run_id="member").folder / "weights.parquet")
    assert Store(project.store).find("member") is None
    again = publish(project, run_id="member")
    assert "weights.parquet" in again.details["notes"][0]
    assert Store(project.store).find("member") == again
    assert len(list(project.store.glob("damaged/member-*/runs.parquet"))) == 1


def test_a_damaged_format_file_is_read_from_the_runs_and_written_again(project):
    publish(project)
    (project.store / "format.json").write_text("{")
    assert "format.json" in Store(project.store).warnings[0]
    assert "format.json" in publish(project).details["notes"][0]
    assert Store(project.store).warnings == []


@pytest.mark.parametrize("name", ["runs.parquet", "book.json"])
def test_the_newest_run_stops_its_book_alone(project, damage, name):
    book = {"files": {"book.json": b"0" * 100}}
    head = publish(project, run_id="book-main-000001", **book)
    other = publish(project, run_id="book-other-000001", **book)
    damage(head.folder / name)
    with pytest.raises(StoreError, match=f"{name}.*newest run of the book 'main'") as raised:
        Store(project.store).book_head("main")
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    with pytest.raises(StoreError, match="issued no orders"):
        publish(project, run_id="book-main-000001")
    assert Store(project.store).book_head("other") == other


def test_the_remedy_for_a_damaged_newest_run_works(project):
    for day in ("2020-06-01", "2020-07-01"):
        project.run("rebalance", "--as-of", day)
    whole, head = project.results(), project.store / "runs" / "book-main-000002"
    flip_a_bit(head / "book.json")
    assert f"move {head} out" in project.run("rebalance", "--as-of", "2020-08-03", code=2).err
    shutil.move(head, project.folder / "aside")
    project.run("rebalance", "--as-of", "2020-07-01")
    assert_same_results(project.results(), whole)


def test_an_order_list_is_written_again_but_never_from_a_lost_table(project):
    project.run("rebalance", "--as-of", "2020-06-01")
    head = Store(project.store).book_head("main")
    path = head.folder / "orders.csv"
    written = path.read_bytes()
    for damage in DAMAGE.values():
        assert restore_orders(head) == []
        damage(path)
        (note,) = restore_orders(head)
        assert str(path) in note and path.read_bytes() == written
    assert len(list(head.folder.glob("orders.csv.changed-*"))) == 3
    path.unlink()
    (head.folder / "orders.parquet").unlink()
    with pytest.raises(StoreError, match=r"orders\.parquet is missing"):
        restore_orders(head)
