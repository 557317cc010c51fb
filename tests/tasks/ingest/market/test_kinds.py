"""Files that are known by their structure and their values, whatever their headers say."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support.reading import CLEAN, assert_clean, bars, days_of, read, save
from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest

BARS = bars().drop(columns="Adj Close")
FINNISH = ["Avaus", "Ylin", "Alin", "Päätös", "Vaihto"]


def test_one_assets_fields_are_never_five_assets(tmp_path):
    frame = BARS.set_axis(FINNISH, axis=1).rename_axis("Päivä")
    market = read(tmp_path, frame.iloc[::-1, ::-1].to_csv(), "A.csv")
    assert market.prices.to_dict("list") == {"A": BARS["Close"].tolist()}
    assert "A.csv: left out 'Vaihto', 'Alin', 'Ylin', 'Avaus'." in market.notes
    for columns in (FINNISH[1:4], FINNISH[3:]):
        text = frame[columns].to_csv()
        with pytest.raises(InputError, match=r"behave as one asset's.*value_column"):
            read(tmp_path, text)
        assert read(tmp_path, text, value_column="Päätös").prices.shape == (len(BARS), 1)
        assert read(tmp_path, text, layout="wide").prices.shape == (len(BARS), len(columns))


@pytest.mark.parametrize("rows", [3, 12, 300])
@pytest.mark.parametrize("own", [0.0003, 0.01])
def test_assets_that_start_level_or_track_one_index_stay_assets(tmp_path, rows, own):
    random = np.random.default_rng(rows)
    for _ in range(15):
        moves = random.normal(0, 0.01, (rows, 1)) + random.normal(0, own, (rows, 4))
        days = pd.bdate_range("2024-01-01", periods=rows)
        frame = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days, list("ABCD"))
        assert read(tmp_path, frame.to_csv()).assets == tuple("ABCD")


BLOCKS = "2024-01-11,1.5,{0}2024-01-12,7.5\n2024-01-12,2.5,{0}2024-01-15,8.5\n,,{0}2024-01-16,9.5\n"


@pytest.mark.parametrize(
    "text",
    [
        "Date,K,Date,L\n" + BLOCKS.format(""),
        "Day,K,,Päivä,L\n" + BLOCKS.format(","),
        "K,,,L,\nDate,PX_LAST,,Date,PX_LAST\n" + BLOCKS.format(","),
        ",K,,L\nDates,PX_LAST,Dates.1,PX_LAST.1\n" + BLOCKS.format(""),
    ],
)
def test_each_asset_keeps_its_own_dates(tmp_path, text):
    prices = read(tmp_path, text).prices
    assert list(prices) == ["K", "L"]
    np.testing.assert_equal(
        prices.T.to_numpy(), [[1.5, 2.5, np.nan, np.nan], [np.nan, 7.5, 8.5, 9.5]]
    )


def test_another_date_among_one_assets_fields_is_left_out(tmp_path):
    market = read(tmp_path, "Date,Close,Settles,Volume\n" + BLOCKS.format("").split("\n,")[0])
    assert market.prices.iloc[:, 0].tolist() == [1.5, 2.5]
    assert "prices.csv: left out 'Settles'." in market.notes


def test_own_dates_that_cannot_be_sorted_out_are_refused(tmp_path):
    with pytest.raises(InputError, match="no title above it"):
        read(tmp_path, "Date,Close,Date,Close\n" + BLOCKS.format(""))
    typed = pd.read_csv(io.StringIO("Date,K,Other,L\n" + BLOCKS.format("")), parse_dates=[0, 2])
    with pytest.raises(InputError, match=r"hold different dates.*date_column"):
        read(tmp_path, typed[:2].to_parquet())


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace("Date", name) for name in ("...1", "Unnamed: 0", "DATE1")),
        CLEAN.replace("Date,", ""),
        "Date,AAA,BBB\n" + "".join(f"{n},{r}\n" for n, r in enumerate(CLEAN.split()[1:], 1)),
        pd.read_csv(io.StringIO(CLEAN.replace("Date", "Kun")))
        .assign(x="a", y="b")[["x", "AAA", "Kun", "BBB", "y"]]
        .to_csv(index=False),
    ],
)
def test_dates_are_found_by_what_a_column_holds(tmp_path, text):
    assert_clean(read(tmp_path, text))


def test_a_decimal_comma_is_no_column_of_row_names(tmp_path):
    with pytest.raises(InputError, match="Commas seem"):
        read(tmp_path, "Kun,AAA\n2024-01-11,10,5\n2024-01-12,10,75\n")


@pytest.mark.parametrize(("first", "count"), [(1967, 3), (1926, 99), (1999, 3)])
def test_two_digit_years_are_history(tmp_path, first, count):
    rows = "".join(f"12/31/{(first + n) % 100:02},1.5\n" for n in range(count))
    days = days_of(read(tmp_path, "Date,A\n" + rows, date_order="month_first").prices)
    assert days == [f"{first + n}-12-31" for n in range(count)]


def test_a_row_in_the_future_is_refused(tmp_path):
    with pytest.raises(InputError, match="2124-01-15, which is in the future"):
        read(tmp_path, CLEAN.replace("2024-01-15", "2124-01-15"))


SECURITIES = """\
PERMNO,date,TICKER,PRC,RET
70001,20240311,KLM,60.00,C
70001,20240312,KLM,-61.20,0.020000
70001,20240313,KLM,30.60,0.000000
70002,20240311,XYZ,8.00,0.010000
70002,20240312,XYZ,8.40,0.050000
70002,20240313,XYZ,8.82,0.050000
"""


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_total_return_beats_an_unadjusted_price(tmp_path, kind):
    market = read(tmp_path, SECURITIES, kind=kind)
    np.testing.assert_allclose(market.prices["KLM"].pct_change()[-2:], [0.02, 0], atol=1e-12)
    assert market.traded["KLM"][-3:].tolist() == [60, 61.2, 30.6]


def test_a_permanent_identifier_beats_a_ticker_that_changed_hands(tmp_path):
    reused = SECURITIES.replace("13,XYZ", "13,KLM").replace("13,KLM,30", "13,NEW,30")
    assert read(tmp_path, reused).assets == ("70001", "70002")
    rows = pd.read_csv(io.StringIO(reused))
    for day, part in rows.groupby(rows["date"] == 20240313):
        save(tmp_path, part.to_csv(index=False), f"years/{day}.csv")
    assert ingest(DataConfig(prices=tmp_path / "years")).assets == ("70001", "70002")
    with pytest.raises(InputError, match='asset_column = "ISIN"'):
        read(tmp_path, reused.replace("PERMNO", "ISIN"))
    assert read(tmp_path, reused.replace("PERMNO", "ISIN"), asset_column="ISIN").prices.shape == (
        3,
        2,
    )


def test_an_unknown_column_that_could_be_the_better_price_is_asked_about(tmp_path):
    text = bars().rename(columns={"Adj Close": "Oikaistu"}).to_csv()
    with pytest.raises(InputError, match='value_column = "Oikaistu" and traded_column = "Close"'):
        read(tmp_path, text)
    market = read(tmp_path, text, value_column="Oikaistu", traded_column="Close")
    assert market.prices.iloc[:, 0].tolist() == bars()["Adj Close"].tolist()
    text = SECURITIES.replace("RET", "Tuotto").replace(",C", ",")
    with pytest.raises(InputError, match='return_column = "Tuotto"'):
        read(tmp_path, text)
    assert read(tmp_path, text, return_column="Tuotto").prices["KLM"].iloc[-1] == 61.2


def workbook(**cells):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in CLEAN.split():
        book.active.append(row.split(","))
    for place, value in cells.items():
        book.active[place] = value
    book.save(data)
    return data.getvalue()


def test_a_stray_cell_is_named(tmp_path):
    with pytest.raises(InputError, match="stray cell at Z1048576"):
        read(tmp_path, workbook(Z1048576="x"))


def test_a_workbook_whose_archive_disagrees_with_itself_on_times(tmp_path):
    data = bytearray(workbook())
    for member in zipfile.ZipFile(io.BytesIO(data)).infolist():
        data[member.header_offset + 10] ^= 1
    assert_clean(read(tmp_path, bytes(data)))


def test_too_many_assets_are_refused_before_the_file_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("trimtab.tasks.ingest.files.delimited._parse", None)
    text = "Date," + ",".join(f"S{n}" for n in range(100_001)) + "\n2024-01-11" + ",1.5" * 100_001
    with pytest.raises(InputError, match="limit of 100,000 assets"):
        read(tmp_path, text)


def test_few_rows_of_bars_are_asked_about_though_their_close_is_unclear(tmp_path):
    rows = ["10.1,10.9,10.0,10.8", "10.2,10.8,10.1,10.2", "10.9,11.0,10.3,10.4"] * 2
    days = pd.bdate_range("2024-01-01", periods=6).date
    text = "Päivä,Avaus,Ylin,Alin,Päätös\n" + "\n".join(map("{},{}".format, days, rows))
    with pytest.raises(InputError, match="behave as one asset's"):
        read(tmp_path, text)
    rebased = text.replace("10.1,10.9,10.0,10.8", "10,10,10,10", 1)
    assert len(read(tmp_path, rebased).assets) == 4


def test_titles_are_named_and_a_header_may_scale_its_numbers(tmp_path):
    market = read(tmp_path, "Daily report\nDate,Close,Volume (000s)\n2024-01-11,1.5,12\n")
    assert market.volumes.iloc[0, 0] == 12_000
    assert "prices.csv: skipped line 1 ('Daily report')." in market.notes


@pytest.mark.parametrize("name", ["Return (log)", "log_return"])
def test_logarithms_are_no_simple_returns(tmp_path, name):
    with pytest.raises(InputError, match="logarithms"):
        read(tmp_path, f"Date,{name}\n2024-01-11,0.1\n", kind="returns")
