import gzip

import pandas as pd
import pytest

from tests.support.reading import CLEAN, assert_clean, clean_frame, read, save
from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest

FRAME = clean_frame()
FIELDS = pd.concat(
    {"Adj Close": FRAME, "Close": FRAME * 2, "Open": FRAME * 3, "Volume": FRAME * 0 + 700},
    axis=1,
    names=["Price", "Ticker"],
)
LONG = FIELDS.stack().reset_index()


def joined(pattern):
    return FIELDS.set_axis([pattern.format(*name) for name in FIELDS.columns], axis=1).to_csv()


LAYOUTS = {
    "long": LONG.to_csv(index=False),
    "long with row numbers": LONG.to_csv(),
    "long and shuffled": LONG.sample(frac=1, random_state=0).to_csv(index=False),
    "long in capitals": LONG.rename(columns=str.upper).to_csv(index=False),
    "long with an unknown name": LONG.rename(columns={"Ticker": "Paper"}).to_csv(index=False),
    "fields over tickers": FIELDS.to_csv(),
    "tickers over fields": FIELDS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "levels without names": FIELDS.rename_axis([None, None], axis=1).to_csv(),
    "date beside the fields": FIELDS.reset_index().to_csv(index=False),
    "levels with remarks": FIELDS.join(
        pd.DataFrame({("Note", "Desk"): "ok"}, FRAME.index)
    ).to_csv(),
    "ticker.field": joined("{1}.{0}"),
    "field_ticker": joined("{0}_{1}"),
}


def assert_all_fields(market):
    assert_clean(market)
    pd.testing.assert_frame_equal(market.traded, market.prices * 2)
    assert (market.volumes == 700).all(axis=None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_adjusted_and_traded_prices_and_volumes(tmp_path, layout):
    assert_all_fields(read(tmp_path, LAYOUTS[layout]))


def test_merged_header_cells_of_a_workbook(tmp_path):
    FIELDS.to_excel(tmp_path / "prices.xlsx")
    assert_all_fields(ingest(DataConfig(prices=tmp_path / "prices.xlsx")))


@pytest.mark.parametrize("pattern", ["quotes", "quotes/*.csv*"])
def test_a_folder_or_glob_of_one_file_for_each_ticker(tmp_path, pattern):
    root = tmp_path / "data [new]"
    one, other = (FIELDS.xs(asset, axis=1, level=1).to_csv() for asset in FRAME)
    save(root, one, "quotes/AAA.csv")
    save(root, gzip.compress(other.replace(",", ";").encode()), "quotes/BBB.csv.gz")
    for clutter in ("README.md", ".DS_Store", "~$AAA.csv"):
        save(root, "not data", f"quotes/{clutter}")
    market = ingest(DataConfig(prices=root / pattern))
    assert_all_fields(market)
    assert len(market.hashes) == 2
    assert sum("'Adj Close'" in note for note in market.notes) == 1


def test_files_of_successive_years_are_joined_and_their_conflicts_kept(tmp_path):
    save(tmp_path, FRAME[:2].to_csv(), "a.csv")
    save(tmp_path, FRAME[1:].to_csv(), "b.csv")
    assert_clean(ingest(DataConfig(prices=tmp_path)))
    save(tmp_path, "Date,BBB\n2024-01-12,7.5\n", "c.csv")
    conflicts = ingest(DataConfig(prices=tmp_path)).raw.conflicts
    assert conflicts[["asset", "value", "other"]].to_numpy().tolist() == [["BBB", 7.5, 1240.1]]


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no data files"):
        ingest(DataConfig(prices=tmp_path))


def test_a_dividend_gives_no_return_and_orders_are_sized_at_the_close(tmp_path):
    text = "Date,Close,Adj Close\n2024-01-04,100,98\n2024-01-05,98,98\n"
    market = read(tmp_path, text, "BRK.B.csv")
    assert market.prices["BRK.B"].pct_change().iloc[-1] == 0
    assert market.traded["BRK.B"].iloc[-1] == 98
    assert "BRK.B.csv: prices from 'Adj Close', traded prices from 'Close'." in market.notes


def test_a_failed_ticker_does_not_blank_the_others(tmp_path):
    fields = pd.concat({"Close": FRAME}, axis=1, names=["Price", "Ticker"])
    fields["Adj Close", "GONE"] = fields["Close", "GONE"] = float("nan")
    market = read(tmp_path, fields.to_csv())
    assert market.prices["AAA"].tolist() == FRAME["AAA"].tolist()
    assert "There are no prices at all for GONE." in market.notes


SYMBOLS = ("0700", "7203", "=1+1", "NA", "NAN", "TRUE", "null")


def test_symbols_stay_text(tmp_path):
    wide = f"Date,{','.join(SYMBOLS)}\n2024-01-04{',1.5' * len(SYMBOLS)}\n"
    long = "date,symbol,close\n" + "".join(f"2024-01-04,{name},1.5\n" for name in SYMBOLS)
    assert read(tmp_path, wide).assets == read(tmp_path, long).assets == SYMBOLS
    assert read(tmp_path, 'date,code,close\n2024-01-04,="0700",1.5\n').assets == ("0700",)


@pytest.mark.parametrize(
    "tickers",
    [
        ("AAA", "NAV"),
        ("LOW", "OPEN"),
        ("EU Value", "US Value"),
        ("High Vol", "Low Vol"),
        ("AAA", "FUND"),
        ("DATA", "TIME"),
        ("CODE", "LOW", "X"),
    ],
)
def test_tickers_that_are_also_column_names(tmp_path, tickers):
    text = f"Date,{','.join(tickers)}\n2024-01-04{',10.5' * len(tickers)}\n"
    assert read(tmp_path, text).assets == tickers


def test_columns_can_be_named_in_the_config(tmp_path):
    text = "When,Paper,Mid,Ask\n2024-01-04,AAA,10.5,11\n2024-01-04,BBB,20.5,21\n"
    with pytest.raises(InputError, match="value_column"):
        read(tmp_path, text)
    market = read(tmp_path, text, date_column="when", asset_column="paper", value_column="mid")
    assert market.prices.to_dict("list") == {"AAA": [10.5], "BBB": [20.5]}
    with pytest.raises(InputError, match=r"no column 'Bid'.*'Mid', 'Ask'"):
        read(tmp_path, text, value_column="Bid")


@pytest.mark.parametrize("spelling", ["aaa", "AAA.", "ＡＡＡ"])
def test_a_history_split_over_two_spellings_is_refused(tmp_path, spelling):
    text = f"date,ticker,close\n2024-01-04,AAA,1.5\n2024-01-05,{spelling},2.5\n"
    with pytest.raises(InputError, match=r"one asset.*data.aliases"):
        read(tmp_path, text)
    assert read(tmp_path, text, aliases={spelling: "AAA"}).prices["AAA"].tolist() == [1.5, 2.5]
    assert len(read(tmp_path, text, aliases={spelling: spelling}).assets) == 2


def test_prices_given_as_returns_in_a_vendor_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="give it as `prices`"):
        read(tmp_path, LAYOUTS["long"], kind="returns")
    assert_clean(read(tmp_path, CLEAN, layout="wide"))


@pytest.mark.parametrize("save_as", ["to_csv", "to_parquet"])
def test_parts_of_the_date_are_not_assets(tmp_path, save_as):
    frame = FRAME.assign(Year=2024, MONTH=1.0, DAY=FRAME["AAA"])
    market = read(tmp_path, getattr(frame, save_as)())
    assert list(market.prices) == ["AAA", "BBB", "DAY"]
    assert "left out 'Year', 'MONTH'" in " ".join(market.notes)
