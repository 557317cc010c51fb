import numpy as np
import pytest

from tests.support.reading import days_of, save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import (
    match_assets,
    read_asset_table,
    read_dated_table,
    read_membership,
    read_scenarios,
    read_table,
)
from trimtab.tasks.ingest.trades import read_trades

ASSETS = ["A", "NA"]


@pytest.fixture
def file(tmp_path):
    return lambda text: save(tmp_path, text, "table.csv")


def test_a_table_joins_by_label_whatever_its_order_and_spelling(file):
    text = "Synthetic costs\n\nMax Weight;Ticker;Buy bps;Sector\n25%;NA;0,1%;Banks\n0,5;A;12,5;NA\n"
    table = read_asset_table(file(text), ASSETS, numbers=["buy_bps", "max_weight"], text=["sector"])
    assert table.to_dict("index") == {
        "A": {"sector": "NA", "buy_bps": 12.5, "max_weight": 0.5},
        "NA": {"sector": "Banks", "buy_bps": 10, "max_weight": 0.25},
    }


def test_a_header_can_declare_percent(file):
    table = read_table(file("group,max (%)\nBanks,25\n"), numbers=["max"], text=["group"])
    assert table.to_dict("list") == {"group": ["Banks"], "max": [0.25]}


def test_missing_and_extra_labels_are_named_with_near_matches(file):
    path = file("asset,cap\nA,1\nna,2\n")
    with pytest.raises(
        InputError, match=r"(?s)'na' \(did you mean 'NA'.*nothing is given for 'NA'"
    ):
        read_asset_table(path, ASSETS, numbers=["cap"])
    table = read_asset_table(path, ASSETS, numbers=["cap"], missing="allow", extra="allow")
    np.testing.assert_equal(table["cap"].to_numpy(), [1, np.nan])
    assert len(table.attrs["notes"]) == 2
    aliased = read_asset_table(path, ASSETS, settings(aliases={"na": "NA"}), numbers=["cap"])
    assert aliased["cap"].tolist() == [1, 2]


def test_a_table_that_matches_no_asset_is_refused_even_when_gaps_are_allowed(file):
    with pytest.raises(InputError, match="'X'"):
        read_asset_table(file("asset,cap\nX,1\n"), ASSETS, missing="allow", extra="allow")


def test_repeated_labels_are_refused_unless_they_are_tiers(file):
    path = file("asset,bps\nNA,1\nA,2\nNA,3\n")
    with pytest.raises(InputError, match=r"'NA' \(lines 2, 4\)"):
        read_asset_table(path, ASSETS, numbers=["bps"])
    tiers = read_asset_table(path, ASSETS, numbers=["bps"], repeats=True)
    assert list(tiers["bps"].items()) == [("NA", 1), ("A", 2), ("NA", 3)]


def test_only_optional_columns_may_be_absent_or_blank(file):
    path = file("asset,low\nA,\nNA,0.1\n")
    table = read_asset_table(path, ASSETS, numbers=["low", "high"], optional=["low", "high"])
    assert list(table) == ["low"]
    with pytest.raises(InputError, match="line 2: there is no value under 'low'"):
        read_asset_table(path, ASSETS, numbers=["low"])
    with pytest.raises(InputError, match="no column 'high'"):
        read_asset_table(path, ASSETS, numbers=["high"])
    with pytest.raises(InputError, match="no column of 'high'"):
        read_asset_table(path, ASSETS, numbers=["high"], optional=["high"])


def test_loadings_take_every_column_of_numbers(file):
    path = file(",market,size,note\nNA,1.1,-0.2,x\nA,0.9,0.3,y\n")
    table = read_asset_table(path, ASSETS, numbers=None)
    assert table.to_dict("list") == {"market": [0.9, 1.1], "size": [0.3, -0.2]}


@pytest.mark.parametrize("text", ["Ticker\nNA\nA\n", "NA\nA\n"])
def test_a_list_of_assets_keeps_its_first_entry(file, text):
    assert list(read_asset_table(file(text), ASSETS, missing="allow", repeats=True).index) == [
        "NA",
        "A",
    ]


def test_a_ticker_in_a_bare_list_is_not_its_header(file):
    assert list(read_asset_table(file("A\nFUND\n"), ["A", "FUND"]).index) == ["A", "FUND"]


def test_labels_in_the_config_are_matched_too():
    assert match_assets(["a"], ASSETS, settings(aliases={"a": "A"}), "key") == ["A"]
    with pytest.raises(InputError, match=r"key: .*did you mean 'A'"):
        match_assets(["a"], ASSETS, None, "key")


@pytest.mark.parametrize(
    "text",
    [
        "date,NA,A\n2024-02-01,,3%\n2024-01-01,2%,1%\n",
        "date,asset,forecast\n2024-01-01,A,0.01\n2024-01-01,NA,0.02\n2024-02-01,A,0.03\n",
    ],
)
def test_forecasts_wide_or_long(file, text):
    table = read_dated_table(file(text), ASSETS)
    assert days_of(table) == ["2024-01-01", "2024-02-01"]
    np.testing.assert_equal(table.to_numpy(), [[0.01, 0.02], [0.03, np.nan]])


def test_conflicting_forecasts_are_refused(file):
    with pytest.raises(InputError, match="A has both 1 and 2 on 2024-01-01"):
        read_dated_table(file("date,A\n2024-01-01,1\n2024-01-01,2\n"), ["A"])


@pytest.mark.parametrize(
    "text",
    [
        "date,A,NA,X\n2024-01-01,1,0,1\n2024-02-01,,1,1\n",
        "date,A,NA\n2024-01-01,TRUE,FALSE\n2024-02-01,no,yes\n",
        "date,ticker\n2024-01-01,A\n2024-02-01,NA\n",
        "ticker,from,thru\nA,2024-01-01,2024-01-31\nNA,2024-02-01,\n",
        "ticker,start,end\nA,2024-01-01,2024-01-31\nNA,2024-02-01,\n",
    ],
)
def test_membership_in_each_form(file, text):
    members = read_membership(file(text), ASSETS)
    assert days_of(members) == ["2024-01-01", "2024-02-01"]
    assert members.to_numpy().tolist() == [[True, False], [False, True]]


def test_scenarios_with_and_without_probabilities(file):
    text = "scenario,NA,Probability,A\ncrash,-20%,0.25,-0.1\ncalm,0.01,75%,0.02\n"
    found = read_scenarios(file(text), ASSETS).to_dict("list")
    assert found == {"A": [-0.1, 0.02], "NA": [-0.2, 0.01], "probability": [0.25, 0.75]}
    assert list(read_scenarios(file("A,NA\n0.1,0.2\n"), ASSETS)) == ASSETS


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("A\n0.1\n", "nothing is given for 'NA'"),
        ("A,NA\n0.1,\n", "line 2: there is no value under 'NA'"),
        ("A,NA\n0.1,0.2\nn/a,n/a\n", "line 3: there is no value under 'A'"),
        ("A,NA,A\n0.1,0.2,0.3\n", "more than one column"),
    ],
)
def test_incomplete_scenarios_are_refused(file, text, reason):
    with pytest.raises(InputError, match=reason):
        read_scenarios(file(text), ASSETS)


@pytest.mark.parametrize("label", ["BRK.B", "brk-b", "SAP"])
def test_no_row_is_left_out_for_its_spelling(file, label):
    path, assets = file(f"symbol\nA\nGONE\n{label}\n"), ["A", "BRK-B", "SAP.DE"]
    with pytest.raises(InputError, match=f"'{label}' .did you mean"):
        read_asset_table(path, assets, settings(assets=assets), missing="allow")
    with pytest.raises(InputError, match=f"'{label}' .did you mean"):
        read_asset_table(path, assets, missing="allow", extra="unrelated")
    config = settings(assets=assets, exclude=[label])
    assert list(read_asset_table(path, assets, config, missing="allow", repeats=True).index) == [
        "A"
    ]
    with pytest.raises(InputError, match=f"'{label}' .did you mean"):
        read_trades(file(f"date,symbol,quantity\n2024-01-02,{label},5\n"), assets)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a,gift\nNA,tax\n", "no header"),
        ("symbol,banned\nA,N\nNA,Y\n", "'banned' could say"),
        ("NA\na (a gift)\n", "line 2.*could put 'A' on the list"),
        ("A\nNorth Air (NA)\n", "line 2.*could put 'NA' on the list"),
        ("symbol,\nNA,A\n", "line 2: 'A' is in column 2"),
        ("Stocks,Others\nNA,A\n", "line 2: 'A' is in 'Others'"),
        ("A\nsymbol\nNA\n", "line 1: 'A' is above the header"),
        ("A\nna (a gift)\n", "line 2.*could put 'NA' on the list"),
        ("NA\nNYSE:A\n", "line 2.*could put 'A' on the list"),
    ],
)
def test_a_list_has_all_its_rows_and_no_others(file, text, reason):
    with pytest.raises(InputError, match=reason):
        read_asset_table(file(text), ASSETS, settings(aliases={"a": "A"}), missing="allow")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("ticker,start,left\nA,2024-01-01,2024-01-31\nNA,2024-02-01,\n", "Name it end"),
        ("date,ticker,action\n2024-01-01,A,Add\n2024-02-01,A,Remove\n", "that leaves"),
    ],
)
def test_an_asset_that_left_is_not_taken_for_a_member(file, text, reason):
    with pytest.raises(InputError, match=reason):
        read_membership(file(text), ASSETS)


@pytest.mark.parametrize(
    "text", ["symbol,\nNA,gift\n", "symbol,note\nNA,A\n", "symbol,swap\nNA,A\n"]
)
def test_a_remark_beside_a_list_is_no_entry(file, text):
    assert list(read_asset_table(file(text), ASSETS, missing="allow", repeats=True).index) == ["NA"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("asset,low,,\nA,0.1,NA,0.2\n", "line 2: 'NA' is in column 3"),
        ("asset,low,high\nA,0,0.1\nNA max 0.2\n", "line 3.*could put 'NA'"),
        ("asset,high,note\nA,0,25\n", "line 2: '0,25' could be one number"),
        ("asset,low,high\nA,0,0.1\n\nticker,name,high\nNA,Air,0.2\n", "another table"),
        ("symbol,low,high\nA,0,0.1\n\nsymbol,high\nNA,0.2\n", "line 4: another table"),
    ],
)
def test_no_limit_is_passed_over(file, text, reason):
    names = ["low", "high"]
    with pytest.raises(InputError, match=reason):
        read_asset_table(file(text), ASSETS, numbers=names, optional=names, missing="allow")


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (",\n2024-01-02,A,5,Sell", "column 4 might tell"),
        ("\n2024-01-02,A,5\nSales\n2024-01-03,NA,4", "line 3.*as sales"),
        ("\n2024-01-02,NA,5\n2024-01-03;NA;4", "line 3.*could put 'NA'"),
        ("\n2024-01-02,NA,5\n2024-01-03,na,4", "did you mean 'NA'"),
        ("\n2024-01-02,NYSE:NA,5", "line 2.*could be 'NA'"),
        ("\n2024-01-02,,5", "line 2: the symbol is blank"),
        ("\n2024-01,A,5", "line 2.*is no day"),
    ],
)
def test_no_related_trade_is_lost_or_turned_round(file, rows, reason):
    with pytest.raises(InputError, match=reason):
        read_trades(file(f"date,symbol,quantity{rows}\n"), ASSETS)


@pytest.mark.parametrize("day", ["20240102", "2 Jan 2024", "2024-01-02T15:30:00-05:00", "45293"])
def test_a_trades_day_in_any_form(file, day):
    trades = read_trades(file(f"date,symbol,quantity,\n{day},A,-5,\n"), ASSETS)
    assert (str(trades["date"][0].date()), trades["quantity"][0]) == ("2024-01-02", -5)


def test_the_number_of_a_row_is_no_ticker(file):
    path = file(",symbol\n1,700\n2,5\n")
    table = read_asset_table(path, ["2", "5", "700"], missing="allow", repeats=True)
    assert list(table.index) == ["700", "5"]


def test_a_comment_puts_nothing_on_a_list(file):
    table = read_asset_table(file("NA\n# A was freed\n"), ASSETS, missing="allow", repeats=True)
    assert list(table.index) == ["NA"]


def test_a_row_of_units_can_declare_percent(file):
    table = read_asset_table(file("symbol,band\n,(%)\nA,1\nNA,5\n"), ASSETS, numbers=["band"])
    assert table["band"].tolist() == [0.01, 0.05]


def test_a_formula_that_failed_does_not_lift_a_limit(file):
    keys = {"numbers": ["cap"], "optional": ["cap"]}
    assert read_asset_table(file("asset,cap\nA,0.1\nNA,n/a\n"), ASSETS, **keys)["cap"].count() == 1
    with pytest.raises(InputError, match=r"line 3.*'cap' is an error"):
        read_asset_table(file("asset,cap\nA,0.1\nNA,#REF!\n"), ASSETS, **keys)


@pytest.mark.parametrize("other", ["big tech", "BigTech"])
def test_a_group_has_one_spelling(file, other):
    path = file(f"symbol,sector\nA,Big Tech\nNA,{other}\n")
    with pytest.raises(InputError, match=f"line 3: '{other}' and 'Big Tech'"):
        read_asset_table(path, ASSETS, text=["sector"])
    assert len(read_asset_table(path, ["A"], text=["sector"], extra="allow")) == 1


def test_a_symbol_with_no_number_of_its_own_is_a_remark(file):
    table = read_asset_table(
        file("asset,cap,\nA,0.1,NA\n"), ASSETS, numbers=["cap"], missing="allow"
    )
    np.testing.assert_equal(table["cap"].to_numpy(), [0.1, np.nan])
