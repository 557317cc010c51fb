import datetime

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import failures
from tests.support.reading import CLEAN, read, save
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites.market.gate import validate_market
from trimtab.engine.errors import InputError

DAYS = pd.bdate_range("2024-01-01", periods=12, name="date")
# One share pays 4 on the third row and becomes two on the fifth. Nothing else moves.
TRADED = [100.0] * 2 + [96.0] * 2 + [48.0] * 8
FOR_SPLITS = [50.0] * 2 + [48.0] * 10
TABLE = "date,asset,split,dividend\n2024-01-03,A,,4\n2024-01-05,A,2:1,\n"
ROWS = [[DAYS[2], "A", 1.0, 4.0], [DAYS[4], "A", 2.0, 0.0]]


def market(folder, columns, table=TABLE, **keys):
    if table is not None:
        keys["actions"] = save(folder, table, "actions.csv")
    return read(folder, pd.DataFrame(columns, DAYS).to_csv(), "A.csv", **keys)


def assert_fitted(found):
    np.testing.assert_allclose(found.prices["A"] / found.prices["A"].iloc[0], 1)
    np.testing.assert_allclose(found.traded["A"], TRADED)
    assert found.actions.to_numpy().tolist() == ROWS
    assert "A" in found.stated_actions


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        "Ticker;Paid;Ex-Date;Stock Splits;Dividends\nA;x;05.01.2024;2;0\nA;y;03.01.2024;0;4,0\n",
        "date,symbol,action,value\n2024-01-03,A,DIVIDEND,$4\n2024-01-05,A,Split,2-for-1\n",
        "date,symbol,type,ratio,amount\n2024-01-03,A,dividend,,4\n2024-01-05,A,split,2/1,\n",
        TABLE.replace(",4", ",1.5") + "2024-01-03,A,,2.5\n2024-01-04,OTHER,3,\n",
    ],
)
def test_closes_that_show_a_split_are_traded_and_give_total_returns(tmp_path, table):
    found = market(tmp_path, {"A": TRADED}, table)
    assert_fitted(found)
    assert found.raw.values["A"].tolist() == TRADED
    assert any("not adjusted" in note for note in found.notes)
    assert "split_jump" not in failures(validate_market(found, ContractsConfig()))


@pytest.mark.parametrize("close", [TRADED, FOR_SPLITS])
@pytest.mark.parametrize("adjusted", [[48.0] * 12, [96.0] * 4 + [48.0] * 8])
def test_both_prices_fit_whether_or_not_the_vendor_has_adjusted(tmp_path, close, adjusted):
    if (close, adjusted[0]) != (FOR_SPLITS, 96):
        assert_fitted(market(tmp_path, {"Adj Close": adjusted, "Close": close}))


def test_a_vendors_dividends_and_volumes_go_back_into_the_shares_of_the_time(tmp_path):
    columns = {"Adj Close": 48.0, "Close": FOR_SPLITS, "Volume": 600}
    columns |= {"Dividends": [0, 0, 2] + [0] * 9, "Stock Splits": [0] * 4 + [2] + [0] * 7}
    found = market(tmp_path, columns, None)
    assert_fitted(found)
    assert found.volumes["A"].tolist() == [300] * 4 + [600] * 8
    early = market(tmp_path, columns, None, as_of=datetime.date(2024, 1, 4))
    assert (early.traded["A"].tolist(), len(early.actions)) == (TRADED[:4], 1)
    assert market(tmp_path, columns, "date,asset,split\n").actions.empty
    assert not market(tmp_path, columns | {"Capital Gains": 0.1}, None).stated_actions


@pytest.mark.parametrize(
    "factors",
    [
        {"8. split coefficient": [1] * 4 + [2] + [1] * 7},
        {"FACPR": [None] * 4 + [1] + [None] * 7},
        {"CFACSHR": [2] * 4 + [1] * 8},
    ],
)
def test_each_way_of_writing_a_split_in_a_column(tmp_path, factors):
    paid = [None, None, 4] + [None] * 9
    assert_fitted(market(tmp_path, {"close": TRADED, "DIVAMT": paid, **factors}, None))


def test_a_lone_series_that_may_include_its_dividends_is_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"actions of A.*Set adjusted"):
        market(tmp_path, {"A": FOR_SPLITS})
    assert_fitted(market(tmp_path, {"A": FOR_SPLITS}, adjusted="splits"))
    for found in (
        market(tmp_path, {"A": 48.0}, adjusted="all"),
        market(tmp_path, {"Adj Close": 48.0}),
    ):
        assert (found.traded, set(found.prices["A"])) == (None, {48})


def test_a_jump_on_the_last_row_may_be_a_vendor_that_is_late(tmp_path):
    table = TABLE.replace("01-05", "01-16")
    late = {"A": [96.0] * 11 + [48.0]}
    with pytest.raises(InputError, match="Set adjusted"):
        market(tmp_path, late, table)
    assert set(market(tmp_path, late, table, adjusted="all").prices["A"]) == {48}


def test_actions_between_two_prices_apply_in_their_order(tmp_path):
    closes = [100.0] * 2 + [np.nan] * 4 + [47.0] * 6
    found = market(tmp_path, {"A": closes}, TABLE + "2024-01-07,A,,1\n", adjusted="none")
    assert found.prices["A"].iloc[-1] == pytest.approx(2 * 47 + 4 + 2 * 1)


def test_a_jump_that_the_split_does_not_explain_is_still_flagged(tmp_path):
    found = market(tmp_path, {"A": [100.0] * 4 + [20.0] * 8}, "date,asset,split\n2024-01-05,A,2\n")
    assert "split_jump" in failures(validate_market(found, ContractsConfig()))


@pytest.mark.parametrize("table", [TABLE.replace("01-05", "01-10"), TABLE.replace("2:1", "3:2")])
def test_a_split_stated_wrongly_is_flagged_though_the_adjusted_prices_are_smooth(tmp_path, table):
    columns = {"Adj Close": 48 + np.arange(12) / 100, "Close": TRADED}
    assert failures(validate_market(market(tmp_path, columns), ContractsConfig())) == {}
    found = failures(validate_market(market(tmp_path, columns, table), ContractsConfig()))
    assert found == {"split_jump": [("A", "2024-01-05")]}


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (TABLE + "2024-01-05,A,2,\n", "line 4: an earlier line"),
        (TABLE.replace("2:1", "02:01:00"), "line 3.*is not a split"),
        (TABLE.replace(",4", ",4%"), "line 2.*not a dividend"),
        (TABLE.replace(",4", ","), "line 2: it has neither"),
        (TABLE.replace("A,2", "a,2"), "did you mean 'A'"),
        ("date,asset,action,value\n2024-01-05,A,spin-off,2\n", "neither a split nor"),
        ("date,asset,size\n2024-01-05,A,2\n", "no column of splits.*'size'"),
    ],
)
def test_an_unclear_action_is_refused(tmp_path, table, reason):
    with pytest.raises(InputError, match=reason):
        market(tmp_path, {"A": TRADED}, table)


@pytest.mark.parametrize(
    ("columns", "row", "reason"),
    [
        ("action,value", "AAA,Reverse split,10", "as 1:10"),
        ("action,value", "AAA,Split-off,0.3", "neither a split nor"),
        ("action,value", "AAA,Dividend tax,0.3", "neither a split nor"),
        ("type,dividend", "AAA,Stock dividend,0.05", "neither a split nor"),
        ("dividend (%)", "AAA,3", "not a dividend"),
        ("split", "AAA,0:2", "not a split"),
        ("split,dividend,special dividend", "AAA,,0.3,2", "second column"),
        ("dividend", "BBB,1\n2024-01-12,AAA.DE,1", '"AAA.DE" = "AAA"'),
    ],
)
def test_an_action_that_could_be_misread_is_refused(tmp_path, columns, row, reason):
    actions = save(tmp_path, f"date,asset,{columns}\n2024-01-12,{row}\n", "actions.csv")
    with pytest.raises(InputError, match=reason):
        read(tmp_path, CLEAN, actions=actions, adjusted="none")
