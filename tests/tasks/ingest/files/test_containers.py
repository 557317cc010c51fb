import bz2
import datetime
import gzip
import hashlib
import io
import lzma
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.support.reading import (
    CLEAN,
    DAYS,
    PRICES,
    assert_clean,
    clean_frame,
    days_of,
    read,
    save,
)
from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import TransientError, hash_file, ingest, limits, read_table

ROWS = [
    ["Date", *PRICES],
    *([datetime.date.fromisoformat(d), *p] for d, *p in zip(DAYS, *PRICES.values(), strict=True)),
]


def zipped(data, names=("prices.csv",)):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_told_by_content_and_damage_is_refused(tmp_path, packer):
    data = PACKERS[packer](CLEAN.encode())
    assert_clean(read(tmp_path, data))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, data[:-12])


@pytest.mark.parametrize("packer", PACKERS)
def test_decompression_stops_at_the_limit(tmp_path, monkeypatch, packer):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes once decompressed"):
        read(tmp_path, PACKERS[packer](CLEAN.encode() * 1000))


@pytest.mark.parametrize(
    ("limit", "unit"),
    [("FILE_BYTES", "bytes"), ("ROWS", "rows"), ("ASSETS", "assets"), ("CELLS", "cells")],
)
def test_each_limit_is_named(tmp_path, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"limit of 1 {unit}"):
        read(tmp_path, CLEAN)


def test_an_archive_of_several_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"2 files \(a.csv, b.csv\)"):
        read(tmp_path, zipped(CLEAN, ["a.csv", "b.csv", "__MACOSX/._a.csv"]))


def test_the_hash_is_of_the_file_as_stored(tmp_path):
    data = gzip.compress(CLEAN.encode())
    digest = hashlib.sha256(data).hexdigest()
    assert read(tmp_path, data).hashes == {str(tmp_path / "prices.csv"): digest}
    assert hash_file(tmp_path / "prices.csv") == digest


def test_a_missing_file_suggests_its_neighbour_and_is_not_retried(tmp_path):
    save(tmp_path, CLEAN)
    with pytest.raises(InputError, match=r"Did you mean prices\.csv") as caught:
        ingest(DataConfig(prices=tmp_path / "price.csv"))
    assert not isinstance(caught.value, TransientError)


def test_a_file_that_is_being_written_is_a_passing_fault(tmp_path, monkeypatch):
    whole = Path.read_bytes

    def read_then_grow(path):
        data = whole(path)
        path.write_bytes(data + b"2024-01-16,1,2\n")
        return data

    monkeypatch.setattr(Path, "read_bytes", read_then_grow)
    with pytest.raises(TransientError, match="changed while it was read"):
        read(tmp_path, CLEAN)


def test_a_workbook_is_read_past_its_cover_and_margins(tmp_path):
    sheet = [[], [None, "Synthetic prices"], *([None, *row] for row in ROWS)]
    assert_clean(read(tmp_path, workbook(Cover=[["About"]], Prices=sheet), "prices.xlsx"))


def test_one_of_two_sheets_must_be_chosen(tmp_path):
    data = workbook(Old=ROWS[:2], New=ROWS)
    with pytest.raises(InputError, match=r"'Old', 'New'.*sheet = "):
        read(tmp_path, data)
    assert_clean(read(tmp_path, data, sheet="New"))
    with pytest.raises(InputError, match="no sheet 'Next'"):
        read(tmp_path, data, sheet="Next")


def test_a_true_number_in_a_workbook_never_gains_a_thousands_mark(tmp_path):
    rows = [["Date", 7203], [DAYS[0], "12,5"], [DAYS[1], "12,75"], [DAYS[2], 12.625]]
    with pytest.raises(InputError, match=r"line 4.*'7203'.*decimal"):
        read(tmp_path, workbook(Prices=rows))


def test_a_stray_cell_in_a_far_corner_is_refused(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Prices=ROWS)))
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "prices.xlsx")
    with pytest.raises(InputError, match="cells in a sheet"):
        ingest(DataConfig(prices=tmp_path / "prices.xlsx"))


PARQUETS = {
    "named index": lambda frame: frame,
    "unnamed index": lambda frame: frame.rename_axis(None),
    "zoned": lambda frame: frame.tz_localize("Asia/Tokyo"),
    "dates as text": lambda frame: frame.set_axis(DAYS),
    "two levels": lambda frame: pd.concat({"Close": frame, "Open": frame + 1}, axis=1),
    "long with categories": lambda frame: (
        frame.reset_index()
        .melt("Date", var_name="ticker", value_name="close")
        .astype({"ticker": "category"})
    ),
}


@pytest.mark.parametrize("form", PARQUETS)
def test_parquet_as_pandas_writes_it(tmp_path, form):
    assert_clean(read(tmp_path, PARQUETS[form](clean_frame()).to_parquet(), "prices.parquet"))


def test_parquet_periods_end_on_their_last_day(tmp_path):
    frame = clean_frame().set_axis(pd.period_range("2024-01", periods=3, freq="M"))
    assert days_of(read(tmp_path, frame.to_parquet()).prices)[1] == "2024-02-29"


def test_parquet_decimals_and_whole_number_dates(tmp_path):
    columns = {name: [Decimal(str(p)) for p in prices] for name, prices in PRICES.items()}
    table = pa.table({"date": [20240111, 20240112, 20240115], **columns})
    pyarrow.parquet.write_table(table, tmp_path / "prices.parquet")
    assert_clean(ingest(DataConfig(prices=tmp_path / "prices.parquet")))


def test_a_cut_parquet_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path, clean_frame().to_parquet()[:-40])


@pytest.mark.parametrize("name", ["clean.xls", "clean.ods"])
def test_older_and_open_workbooks_are_read_and_damage_is_refused(tmp_path, name):
    """The files hold the synthetic CLEAN with typed dates, as xlwt and odfpy save it."""
    data = Path(__file__).with_name(name).read_bytes()
    assert_clean(read(tmp_path, data, name))
    with pytest.raises(InputError, match=name):
        read(tmp_path, data[: len(data) // 3], name)


def caps(folder, data, name, column="max"):
    return read_table(save(folder, data, name), numbers=[column])[column].tolist()


def test_a_cell_that_shows_a_percentage_is_one_whatever_its_header(tmp_path):
    formats = {"0%": 0.25, "0.0%": 0.01125, '0.0"%"': 0.5, "General": 30}
    book = openpyxl.load_workbook(io.BytesIO(workbook(Caps=[["symbol", "max (%)"]])))
    for row, (form, value) in enumerate(formats.items(), 2):
        book.active.append([f"S{row}", value])
        book.active.cell(row, 2).number_format = form
    book.save(data := io.BytesIO())
    assert caps(tmp_path, data.getvalue(), "caps.xlsx") == [0.25, 0.01125, 0.005, 0.3]


def test_so_is_one_in_an_open_workbook(tmp_path):
    data, clean = io.BytesIO(), Path(__file__).with_name("clean.ods")
    with zipfile.ZipFile(clean) as old, zipfile.ZipFile(data, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"AAA", b"max (%)")
            new.writestr(name, part.replace(b'"float"', b'"percentage"'))
    assert caps(tmp_path, data.getvalue(), "caps.ods") == PRICES["AAA"]


def test_an_older_workbook_does_not_show_which_is_meant(tmp_path):
    with pytest.raises(InputError, match=r"fractions or percentages\. Save the file as xlsx"):
        caps(tmp_path, workbook(Caps=[["symbol", "max (%)"], ["A", 0.25]]), "caps.xls")
