import pandas as pd
import pytest

from tests.support.reading import days_of, save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_asset_table, read_weights

ASSETS = ["KLM", "NONE", "XYZ"]
FUND = """\
A synthetic index fund
Holdings as of,"Mar 28, 2024"
\xa0
Ticker,Name,Maturity,Weight (%)
"KLM","KLM CORP","2031-05-15","70.00"
"XYZ","XYZ INC","2029-02-15","29.00"
"USD","USD CASH","-","1.00"
\xa0
"A notice of 2024, with commas, and more commas, too.
It goes on, and on, and on, for a line or two."
"""


def weights(folder, text, data=None, **keys):
    config = settings(files={"*": keys}, **(data or {}))
    return read_weights(save(folder, text, "weights.csv"), ASSETS, config)


@pytest.mark.parametrize(
    "text",
    [
        FUND,
        "symbol,weight\nXYZ,0.29\nKLM,70%\n",
        "Name,Ticker,Weight\nKLM CORP,KLM,70\nXYZ INC,XYZ,29\nDOLLARS,-,0.4\nFUTURE,-,0.6\n",
        "date,ticker,share\n2024-03-28,KLM,0.7\n2024-03-28,XYZ,0.29\n".replace("share", "weight"),
        "Ticker,Shares,Market Value\nKLM,3,7000\nXYZ,5,2900\nCash,,100\n",
        "symbol,name,weight\nKLM,K,0.7\nXYZ,X,0.29\n\nsymbol,value\nNONE,500\n",
        "symbol,weight\nKLM,0.7\nXYZ,0.29\n\nDropped NONE in 2025\n",
        "symbol,quantity,,ticker,target\nXYZ,3,,KLM,0.7\nKLM,5,,XYZ,0.29\n",
        "symbol,target,new price\nKLM,0.7,30\nXYZ,0.29,60\n",
        "fund,mix\nKLM,0.7\nXYZ,0.29\nGONE,0\n",
        pd.DataFrame({"asset": ["KLM", "XYZ"], "weight": [0.7, 0.29]}).to_parquet(),
    ],
)
def test_one_set_of_weights(tmp_path, text):
    assert weights(tmp_path, text).to_dict() == pytest.approx({"KLM": 0.7, "NONE": 0, "XYZ": 0.29})


@pytest.mark.parametrize(
    "text",
    [
        "date,XYZ,KLM\n2030-01-01,1,\n2024-01-01,0.4,0.6\n",
        "Year,KLM,XYZ,Cash\n2024-01-01,60,40,0\n2030-01-01,0,100,0\n",
        "date,asset,weight\n2024-01-01,KLM,0.6\n2024-01-01,XYZ,0.4\n2030-01-01,XYZ,1\n",
        "when,asset,mix\n2024-01-01,KLM,0.6\n2024-01-01,XYZ,0.4\n2030-01-01,XYZ,1\n",
        "asset,2024-01-01,2030-01-01\nKLM,0.6,0\nXYZ,0.4,1\n",
    ],
)
def test_weights_by_date(tmp_path, text):
    found = weights(tmp_path, text)
    assert days_of(found) == ["2024-01-01", "2030-01-01"]
    assert found.to_numpy().tolist() == [[0.6, 0, 0.4], [0, 0, 1]]


def test_percentages_and_what_is_left_out_are_said(tmp_path):
    text = "symbol,weight\nKLM,70\nZZZ,30\n"
    with pytest.raises(InputError, match=r"(?s)'ZZZ'.*data\.exclude"):
        weights(tmp_path, text)
    notes = " ".join(weights(tmp_path, text, {"exclude": ["ZZZ"]}).attrs["notes"])
    assert "percentages" in notes and "30.00% is in no asset" in notes
    with pytest.raises(InputError, match=r"add up to 70.*percent = true"):
        weights(tmp_path, "symbol,weight\nKLM,70\n")
    assert weights(tmp_path, "symbol,weight\nKLM,70\n", percent=True)["KLM"] == 0.7


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("symbol,weight\nKLM,inf\nXYZ,0.4\n", r"weights\.csv, line 2: 'KLM' has no finite"),
        ("symbol,weight\nKLM,0.5\nKLM,0.5\n", "lines 2, 3"),
        ("symbol,shares\nKLM,60\nXYZ,40\n", "no column of weights.*value_column"),
        ("KLM,0.6\nXYZ,0.4\n", "no header"),
        ("date,KLM\n2024-01-01,inf\n", "KLM on 2024-01-01 is infinite"),
    ],
)
def test_bad_weights_are_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        weights(tmp_path, text)


@pytest.mark.parametrize(("label", "asset"), [("AMCR", "GMCR"), ("BRK.A", "BRK.B")])
def test_a_merely_similar_ticker_is_never_offered_as_an_alias(tmp_path, label, asset):
    path = save(tmp_path, f"symbol,sector\nKLM,Air\n{label},Goods\n", "sectors.csv")
    table = read_asset_table(path, ["KLM", asset], text=["sector"], missing="allow", extra="allow")
    assert table.attrs["notes"][0] == f"sectors.csv: no market data for {label!r}."


def weights_of(folder, text, **keys):
    config = settings(files={"mix.csv": keys})
    return read_weights(save(folder, text, "mix.csv"), ["K", "L"], config)


def test_tickers_under_an_unknown_header_beat_names(tmp_path):
    text = "Name,Held Ticker,Value\nKilo,K,600\nLima,L,400\nTotal,,1000\n"
    assert weights_of(tmp_path, text).tolist() == [0.6, 0.4]


def test_a_short_side_reverses_a_weight(tmp_path):
    text = "symbol,side,weight\nK,Long,1.5\nL,Short,0.5\n"
    assert weights_of(tmp_path, text).tolist() == [1.5, -0.5]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("symbol,weight,target\nK,0.7,0.6\nL,0.3,0.4\n", "could each be the weights"),
        ("symbol,target,new target\nK,0.7,0.6\nL,0.3,0.4\n", "could each give the weights"),
        ("symbol,Target weight,New target\nK,0.7,0.6\nL,0.3,0.4\n", "could each give"),
        ("symbol,Weight,Revised weight\nK,0.7,0.6\nL,0.3,0.4\n", "could each give"),
        ("symbol,Target,Proposed\nK,0.7,0.6\nL,0.3,0.3\n", "could each give"),
        ("symbol,quantity,,symbol,target\nK,5,,L,0.2\nL,5,,K,0.8\n", "line 2.*asset_column"),
        ("symbol,weight\nK,99.5\nL,0.5%\n", "line 2: 99.5 has no %"),
        ("date,K,L\n2024-01-16,99.5,0.5%\n", "99.5 has no %"),
        ("symbol,weight,,\nK,0.995,L,0.005\n", "line 2: 'L' is in column 3"),
        ("symbol,name,value\nK,Kilo,600\n\nFund,Amount\nL,400\n", "line 4: another table"),
        ("symbol,Weight (%)\nK,0.6\nL,0.4\n", "adds up to 1.00%"),
        ("symbol,value,currency\nK,600,USD\nL,9000,JPY\n", "JPY and USD"),
        ("symbol,value\nK,600\nL,300\nTotal,1000\n", "line 4: it states a total of 1,000.00"),
        ("date,K,L\n2024-01-16,60,40\n2024-01-17,0.6,0.4\n", "and to 1 on 2024-01-17"),
        ("symbol,art,weight\nK,L,0.5\nL,S,0.5\n", "could mark a short"),
        ("date,symbol,side,weight\n2024-01-16,K,long,1\n2024-01-17,K,short,1\n", "line 3.*minus"),
    ],
)
def test_weights_that_could_mean_two_things(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        weights_of(tmp_path, text)


@pytest.mark.parametrize("held", ["Market Value\nK,25%,600\nL,75%,400", "Weight\nK,25,60\nL,75,40"])
def test_what_is_held_does_not_pass_for_the_targets_beside_it(tmp_path, held):
    text, other = f"Symbol,Target Mix,{held}\n", held.partition("\n")[0]
    with pytest.raises(InputError, match='value_column = "Target Mix"'):
        weights_of(tmp_path, text)
    assert weights_of(tmp_path, text, value_column="Target Mix").tolist() == [0.25, 0.75]
    assert weights_of(tmp_path, text, value_column=other).tolist() == [0.6, 0.4]


@pytest.mark.parametrize(
    ("name", "cells", "wanted"),
    [("Target Mix", ("25%", "70%"), [0.25, 0.7]), ("Target Value", (250, 750), [0.25, 0.75])],
)
def test_targets_need_not_add_up_to_one_to_be_asked_about(tmp_path, name, cells, wanted):
    text = "Symbol,Market Value,{}\nK,600,{}\nL,400,{}\n".format(name, *cells)
    with pytest.raises(InputError, match=f'value_column = "{name}"'):
        weights_of(tmp_path, text)
    assert weights_of(tmp_path, text, value_column=name).tolist() == wanted
    assert weights_of(tmp_path, text.replace(name, "Target Price")).tolist() == [0.6, 0.4]


@pytest.mark.parametrize("name", ["target", "new mix"])
def test_weights_by_date_are_asked_about_too(tmp_path, name):
    rows = "".join(f"2024-01-{day},K,0.6,0.2\n2024-01-{day},L,0.4,0.8\n" for day in (16, 17))
    text = f"date,symbol,weight,{name}\n{rows}"
    with pytest.raises(InputError, match="could each"):
        weights_of(tmp_path, text)
    assert weights_of(tmp_path, text, value_column=name).iloc[-1].tolist() == [0.2, 0.8]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("symbol,Value,Target value\nK,700,2000\nL,300,2000\n", 'value_column = "Target value"'),
        ("symbol,Value,Target allocation\nK,700,\nL,300,30%\n", "could each give the weights"),
        ("symbol,Weight,Tgt\nK,70%,50%\nL,30%,45%\n", 'value_column = "Tgt"'),
        ("symbol,Allocation,Should be\nK,70,50\nL,30,50\n", 'value_column = "Should be"'),
        ("symbol,weight\nK,99%\nL,1\n", "line 3: 1 has no %"),
        ("symbol,weight\nK,99.5%\nL,0.5\n", "line 3: 0.5 has no %"),
        ("date,K,L\n2024-01-16,99%,1\n", "1 has no %"),
        ("date,symbol,weight\n2024-01-16,K,1\n2024-01-17,K,99%\n2024-01-17,L,1\n", "line 4: 1 has"),
    ],
)
def test_targets_are_not_mistaken_for_another_column_or_unit(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        weights_of(tmp_path, text)


@pytest.mark.parametrize("name", ["Current %", "Notional Weight", "Weight 2024", "max_weight"])
def test_shares_known_to_be_no_targets_are_passed_over(tmp_path, name):
    text = f"symbol,weight,{name}\nK,0.6,70%\nL,0.4,30%\n"
    assert weights_of(tmp_path, text).tolist() == [0.6, 0.4]
