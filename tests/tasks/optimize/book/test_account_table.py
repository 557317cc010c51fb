import pandas as pd
import pytest

from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.optimize.book.account_table import read_account_table


def read(folder, text):
    (folder / "accounts.csv").write_text(text, "utf-8")
    return read_account_table(folder / "accounts.csv", DataConfig())


@pytest.mark.parametrize(
    ("key", "cell", "value"),
    [
        ("constraints.do_not_sell", "A 0700  NA", ["A", "0700", "NA"]),
        ("constraints.do_not_sell", "7203", ["7203"]),
        ("constraints.do_not_buy", '"BRK B; VOD.L"', ["BRK B", "VOD.L"]),
        ("constraints.do_not_hold", '"[""A""]"', ["A"]),
        ("constraints.do_not_trade", "my list.csv", "my list.csv"),
        ("constraints.max_weight", "5%", 0.05),
        ("costs.buy_bps", "0.1%", 10),
        ("portfolio.cash", '"1,250,000.50"', 1250000.5),
        ("rebalance.every", "month", "month"),
        ("objective.benchmark", '"{ A = 0.6, B = 0.4 }"', {"A": 0.6, "B": 0.4}),
        ("orders.account", "00123", "00123"),
        ("model", "60", "60"),
    ],
)
def test_cells(tmp_path, key, cell, value):
    assert read(tmp_path, f"account,{key}\n007,{cell}\n") == {"007": {key: value}}


def test_no_row_is_taken_for_a_title_or_a_total(tmp_path):
    text = "Account,Name,Model,costs.fee\nSmith family trust,,,\n\nTotal,Ann,a,2\nNA,,,\n"
    expected = {"Smith family trust": {}, "Total": {"model": "a", "costs.fee": 2}, "NA": {}}
    assert read(tmp_path, text) == expected
    assert read(tmp_path, "account\n1\n2\n") == {"1": {}, "2": {}}


def test_decimal_commas_and_typed_files(tmp_path):
    found = read(tmp_path, "account;constraints.max_weight\na;0,25\nb;x\n")
    assert [keys["constraints.max_weight"] for keys in found.values()] == [0.25, "x"]
    frame = pd.DataFrame({"account": [1, 2], "costs.fee": [1.5, None]})
    frame.to_parquet(tmp_path / "accounts.parquet")
    found = read_account_table(tmp_path / "accounts.parquet", DataConfig())
    assert found == {"1": {"costs.fee": 1.5}, "2": {}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("client,model\na,b\n", "no column 'account'"),
        ("account,do_not_sell\na,B\n", "'do_not_sell' is no key"),
        ("account,model\na,b\na,c\n", "line 3: 'a' has a second row"),
        ("account,model\n,b\n", "line 2: this row names no account"),
        ("account,costs.fee,costs.fee\na,1,2\n", "twice"),
        ("account,contracts.max_order_value\na,1\n", "shared by all accounts"),
        ("account,constraints.do_not_sell\na,[A]\n", "line 2: '\\[A\\]' is not TOML"),
        ("account,model\n", "a row for each account"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "=VLOOKUP(A2, Lists!A:B, 2, FALSE)"])
def test_a_workbooks_error_or_uncomputed_formula_lifts_no_restriction(tmp_path, cell):
    rows = {"account": ["one", "two"], "constraints.do_not_sell": [cell, "B"]}
    pd.DataFrame(rows).to_excel(tmp_path / "accounts.xlsx", index=False)
    accounts = read_account_table(tmp_path / "accounts.xlsx", DataConfig())
    assert [keys["constraints.do_not_sell"] for keys in accounts.values()] == [["#N/A"], ["B"]]
