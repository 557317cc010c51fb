import pandas as pd
import pytest

from tests.support.project import synthetic_prices
from trimtab.data_contracts.config import load_config
from trimtab.tasks.optimize.book.revisions import compare_history
from trimtab.tasks.store import NewRun, Store

SEEN_UNTIL = "2020-06-30"


@pytest.fixture
def prices():
    return synthetic_prices(dates=pd.bdate_range("2019-01-01", "2021-03-31"))


@pytest.fixture
def findings(project, prices):
    store, seen = Store(project.store), prices.loc[:SEEN_UNTIL].drop(pd.Timestamp("2020-02-03"))
    config = load_config(project.config)
    head = store.publish(NewRun("rebalance", config, as_of=seen.index[-1].date(), prices=seen))

    def compare(new, with_gap=True):
        new = new.drop(pd.Timestamp("2020-02-03")) if with_gap else new
        return [str(found) for found in compare_history(store, head, new).checks[0].findings]

    return compare


def test_new_rows_new_assets_a_rolling_window_and_rounding_revise_nothing(findings, prices):
    assert findings(prices.loc[:SEEN_UNTIL]) == []
    assert findings(prices.assign(NEW=1.0).iloc[100:] * (1 + 1e-8)) == []


def test_a_corrected_price_is_named(findings, prices):
    was = prices.loc["2019-03-01", "B"]
    prices.loc["2019-03-01", "B"] = 55.5
    assert findings(prices) == [f"B on 2019-03-01: the price was {was} and is now 55.5"]


def test_a_rescaled_history_is_one_finding(findings, prices):
    prices.loc[:"2020-03-31", "C"] *= 0.98
    (found,) = findings(prices)
    assert found.startswith("C on 2019-01-01")
    assert found.endswith("up to 2020-03-31 were rescaled by 0.98")


def test_removed_and_inserted_prices_are_revisions(findings, prices):
    (removed,) = findings(prices.drop(columns="E"))
    assert removed.startswith("E on 2019-01-01") and "is now missing" in removed
    inserted = findings(prices, with_gap=False)
    assert len(inserted) == 5
    assert inserted[0].startswith("A on 2020-02-03: the price was missing")
