"""Lots that change in a way that no order explains are told, and can block."""

import pandas as pd
import pytest

from tests.flows.test_tax_memory import LOTS, flat_prices
from tests.flows.test_taxes import TAX_KEYS
from tests.support.accounts import TARGETS, account, exported, run_on
from trimtab.data_contracts.suites.pretrade import LotChanges

OLD, OLDER, LAST, NEW = "2020-02-03", "2019-05-06", "2024-03-01", "2024-03-04"


def told(then, now, selling=0, split=1, is_pooled=False):
    tables = (
        pd.DataFrame(lots, columns=["acquired", "quantity", "basis"]).assign(asset="A")
        for lots in (then, now)
    )
    changes = LotChanges(*tables, {"A": selling}, is_pooled)
    return [words for *_, words in changes.unexplained(pd.Timestamp(LAST).date(), {"A": split})]


@pytest.mark.parametrize(
    ("now", "keys"),
    [
        pytest.param([(OLD, 60, 3000)], {"selling": 40}, id="a listed sale"),
        pytest.param([(OLD, 66.667, 3333.33)], {"selling": 40}, id="a part of it"),
        pytest.param([], {"selling": 100}, id="all"),
        pytest.param([(OLD, 100, 5000), (LAST, 1, 99), (NEW, 5, 500)], {}, id="purchases"),
        pytest.param([(OLD, 100, 4900)], {}, id="a return of capital"),
        pytest.param([(OLD, 120, 3000)], {"selling": 40, "split": 2}, id="a split and a sale"),
        pytest.param([(OLD, 33, 4950)], {"split": 1 / 3}, id="a fraction that is paid out"),
        pytest.param([(OLD, 60, 3000)], {"selling": 40, "split": 2}, id="a split seen before"),
        pytest.param([(NEW, 110, 6000)], {"is_pooled": True}, id="a pool that grows"),
    ],
)
def test_plain_changes_pass(now, keys):
    assert not told([(OLD, 100, 5000)], now, **keys)


@pytest.mark.parametrize(
    ("now", "keys", "words"),
    [
        pytest.param([(OLD, 50, 2500)], {"selling": 40}, "50 shares have left", id="too many"),
        pytest.param([], {}, "the orders sold 0", id="a gift or a new symbol"),
        pytest.param([(OLD, 84, 4000)], {"selling": 40}, "84 and 4,000", id="a stock dividend"),
        pytest.param([(OLD, 100, 4000)], {"selling": 40}, "100 and 4,000", id="one that hides all"),
        pytest.param([(OLD, 200, 5000)], {}, "200 and 5,000", id="an unknown split"),
        pytest.param([(OLD, 100, 5000), (OLDER, 9, 900)], {}, OLDER, id="a transfer"),
        pytest.param([(OLD, 110, 6000)], {}, "110 and 6,000", id="a purchase in an old lot"),
        pytest.param([(OLD, 110, 8000)], {"selling": 40, "is_pooled": True}, "110", id="a pool"),
    ],
)
def test_other_changes_are_told(now, keys, words):
    (found,) = told([(OLD, 100, 5000)], now, **keys)
    assert words in found


def test_either_lot_of_one_date_may_have_been_sold():
    both = [(OLD, 100, 5000), (OLD, 100, 9000)]
    assert not any(told(both, [lot], selling=100) for lot in both)
    assert told(both, [(OLD, 100, 4000)], selling=100)


@pytest.mark.usefixtures("lean")
@pytest.mark.parametrize(("lot", "is_told"), [("60,2020-02-03,3000", 0), ("63,2020-02-03,3000", 1)])
def test_the_check_warns_or_blocks(tmp_path, lot, is_told):
    keys = f'book.positions = "held.csv"\ntax.lots = "held.csv"\n{TAX_KEYS}'
    project = account(tmp_path, flat_prices(), f"{LOTS}A,100,2020-02-03,5000;Cash,0,,")
    project.configure(keys, TARGETS)
    run_on(project, "03-26")
    exported(project, f"{LOTS}A,{lot};B,30,2024-03-27,3000;Cash,1000,,")
    assert ("explained_lots" in project.run("rebalance", "--dry-run").out) == is_told
    project.configure(f'{keys}\ncontracts.severity.explained_lots = "block"', TARGETS)
    assert ("to 63 and 3,000.00" in project.run("rebalance", code=3 * is_told).err) == is_told
