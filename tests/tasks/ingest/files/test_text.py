import pytest

from tests.support.reading import CLEAN, assert_clean, read
from trimtab.engine.errors import InputError

HEADER, *ROWS = CLEAN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


SAVINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "european": CLEAN.replace(",", ";").replace(".", ","),
    "european under a title with commas": "Kurse, täglich, in Euro\n"
    + CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": lines(*('"' + r.replace(",", '", "') + '"' for r in [HEADER, *ROWS])),
    "separator after each line": CLEAN.replace("\n", ",\n"),
    "separator after each row": lines(HEADER, *(row + "," for row in ROWS)),
    "separator after the header": lines(HEADER + ",", *ROWS),
    "separator after one row": lines(HEADER, ROWS[0], ROWS[1] + ",", ROWS[2]),
    "titles": lines("Synthetic prices", "Date,2024-02-01", "", HEADER, *ROWS),
    "titles saved by excel": lines("Synthetic prices,,", "2024-02-01,,", ",,", HEADER, *ROWS),
    "group names": lines(",Funds,", HEADER, *ROWS),
    "units": lines(HEADER, ",USD,USD", *ROWS),
    "units under no date name": lines(",AAA,BBB", ",USD,USD", *ROWS),
    "blank rows": lines(HEADER, ROWS[0], "", "  ", ",,", *ROWS[1:], "", ""),
    "total": lines(HEADER, *ROWS, "Total,301.25,3725.41"),
    "footers": lines(
        HEADER, *ROWS, "", "Rows:,3", "Source: a vendor, all rights reserved, no advice, ever"
    ),
    "joined exports": lines(HEADER, ROWS[0], HEADER, *ROWS[1:]),
    "printed pages": lines(HEADER, ROWS[0], "Page two", HEADER, *ROWS[1:]),
    "newest first": lines(HEADER, *ROWS[::-1]),
    "a row twice": lines(HEADER, *ROWS, ROWS[0]),
    "columns reversed": lines(*(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS])),
    "row numbers": lines("," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS))),
    "remarks": lines(HEADER + ",Remarks", *(row + ',"checked,\nagain"' for row in ROWS)),
    "dates along the top": lines(
        *map(",".join, zip(*(r.split(",") for r in [HEADER, *ROWS]), strict=True))
    ),
}


@pytest.mark.parametrize("form", SAVINGS)
def test_a_resaved_file_gives_the_same_prices(tmp_path, form):
    assert_clean(read(tmp_path, SAVINGS[form]))


REFUSALS = {
    "it is empty": "\n \n",
    "header and no rows": HEADER,
    "no header": lines(*ROWS),
    "web page": "<!DOCTYPE html>\n<html>Too many requests</html>",
    "not a table in text": bytes(range(256)) * 4 + bytes(300),
    "one column.*separator": CLEAN.replace(",", ":"),
    "line 2.*Commas seem to serve both": CLEAN.replace(".", ","),
    "line 3: it has 2 fields": lines(HEADER, ROWS[0], "2024-01-12,1240.1", ROWS[2]),
    "line 4.*cut short": CLEAN[:-10],
    "line 3: a quote opens": lines(
        HEADER + ",Note", ROWS[0] + ",a", ROWS[1] + ',"b', ROWS[2] + ",c"
    ),
    "line 2: '2024-O1-11' is not a date": CLEAN.replace("2024-01-11", "2024-O1-11"),
    "line 4: 'today' is not a date": CLEAN.replace("2024-01-15", "today"),
    "line 3: there are numbers and no date": CLEAN.replace("2024-01-12", ""),
    "line 3: another table": lines(HEADER, ROWS[0], "Date,BBB,AAA", *ROWS[1:]),
    "column 3 has values and no name": CLEAN.replace("BBB", ""),
    "'AAA' heads two columns": CLEAN.replace("BBB", "AAA"),
    "lists positions": "Symbol,Quantity\nAAA,10\n",
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_broken_file_is_refused_for_the_true_reason(tmp_path, reason):
    with pytest.raises(InputError, match=f"prices.csv.*{reason}"):
        read(tmp_path, REFUSALS[reason])


def test_skipped_lines_are_told(tmp_path):
    assert "prices.csv: skipped line 5 ('Total')." in read(tmp_path, SAVINGS["total"]).notes


def test_each_of_several_tables_can_be_read(tmp_path):
    text = lines("Monthly", ",A", "202401,1.5", "202402,2.5", "", "Annual", ",A,B", "2024,3.5,4.5")
    first = read(tmp_path, text)
    assert first.prices.to_dict("list") == {"A": [1.5, 2.5]}
    assert any("`table = 2`" in note for note in first.notes)
    assert read(tmp_path, text, table=2).prices.to_dict("list") == {"A": [3.5], "B": [4.5]}
    with pytest.raises(InputError, match="no table after number 2"):
        read(tmp_path, text, table=3)


def test_western_names_are_read_from_a_code_page_with_a_note(tmp_path):
    market = read(tmp_path, CLEAN.replace("BBB", "Société").encode("cp1252"))
    assert market.assets == ("AAA", "Société")
    assert any("cp1252" in note for note in market.notes)


@pytest.mark.parametrize(
    ("header", "page"),
    [("Data;Zamknięcie", "cp1250"), ("Дата;Закрытие", "cp1251"), ("日付;終値", "cp932")],
)
def test_a_known_header_settles_the_code_page(tmp_path, header, page):
    market = read(tmp_path, f"{header}\n2024-01-11;10,5\n".encode(page), "AAA.csv")
    assert market.prices.to_dict("list") == {"AAA": [10.5]}


def test_symbols_in_an_unknown_code_page_are_asked_about(tmp_path):
    data = CLEAN.replace("BBB", "Газпром").encode("cp1251")
    with pytest.raises(InputError, match="encoding = "):
        read(tmp_path, data)
    assert read(tmp_path, data, encoding="cp1251").assets == ("AAA", "Газпром")
    with pytest.raises(InputError, match="not valid utf-8"):
        read(tmp_path, data, encoding="utf-8")


def test_an_unknown_code_page_in_a_title_does_no_harm(tmp_path):
    assert_clean(read(tmp_path, ("Котировки\n" + CLEAN).encode("cp1251")))
