import numpy as np
import pytest

from tests.support.reading import read
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest.values import numbers


def column(folder, cells, separator=";", name="AAA", **keys):
    rows = (f'2024-01-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells, 1))
    market = read(folder, "\n".join([f"Date{separator}{name}", *rows]), **keys)
    return market.raw.values.iloc[-len(cells) :, 0].tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1\u202f234\u202f567,5", 1234567.5),
        ("1’234.5", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("$318.89", 318.89),
        ("-$0.06", -0.06),
        ("$(1,200.50)", -1200.5),
        ("(12.5)", -12.5),
        ("12,5-", -12.5),
        ("−2.5", -2.5),
        ("44,58 €", 44.58),
        ("CHF 12.50", 12.5),
        ("R$ 7,45", 7.45),
        ("39.48M", 39_480_000),
        ("7,77K", 7770),
        ("1.1B", 1_100_000_000),
        ("+4.12%", 0.0412),
        ("25 bps", 0.0025),
        ("1,5E+03", 1500),
        ("１２.５", 12.5),
        (".5", 0.5),
        (" Infinity", np.inf),
    ],
)
def test_each_spelling_gives_the_exact_number(tmp_path, cell, value):
    assert column(tmp_path, [cell, "1"]) == [value, 1]


@pytest.mark.parametrize("cell", ["", "null", "#N/A", "n/a", "--", ".", "NaN", "-99.99", "#DIV/0!"])
def test_marks_of_no_value_are_blank(tmp_path, cell):
    np.testing.assert_equal(column(tmp_path, ["1.5", cell, "2.5"]), [1.5, np.nan, 2.5])


@pytest.mark.parametrize(
    "cell", ["about 5", "1.2.3", "12,34.5", "(5", "--5", "5 5", "1-2", "12 XYZ"]
)
def test_what_is_no_number_is_refused_with_its_line(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 3: .* under 'AAA' is not a number.*missing = "):
        column(tmp_path, ["1.5", cell, "2.5"])


def test_a_column_in_an_unknown_form_is_refused_and_not_left_out(tmp_path):
    with pytest.raises(InputError, match=r"'12\.50 XYZ' under 'BBB'"):
        read(tmp_path, "Date,AAA,BBB\n2024-01-02,1.5,12.50 XYZ\n")


def test_the_user_can_declare_a_mark_of_no_value(tmp_path):
    values = column(tmp_path, ["1.5", "halted", "0"], missing=["halted", "0"])
    np.testing.assert_equal(values, [1.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1.234", "1.5"], ";", [1.234, 1.5]),
        (["1.234", "1,5"], ";", [1234, 1.5]),
        (["1,234", "1,5"], ",", [1.234, 1.5]),
        (["1,234", "1.5"], ",", [1234, 1.5]),
        (["1.234", "1.235"], ",", [1.234, 1.235]),
        (["1,200", "30"], ",", [1200, 30]),
        (["1.200", "30"], ";", [1200, 30]),
    ],
)
def test_the_whole_column_settles_the_decimal_mark(tmp_path, cells, separator, values):
    assert column(tmp_path, cells, separator) == values


def test_a_column_that_is_not_read_can_settle_it(tmp_path):
    market = read(tmp_path, "Datum;Schluss;Hoch\n2024-01-02;1.234;1.240,5\n")
    assert market.prices.iloc[0, 0] == 1234


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ("1,234", ";"), ("1,234", ",")])
def test_an_open_decimal_mark_is_asked_for(tmp_path, cell, separator):
    with pytest.raises(InputError, match=r"could be 1234 or 1.234.*decimal = "):
        column(tmp_path, [cell], separator)
    assert column(tmp_path, [cell], separator, decimal=cell[1]) == [1.234]


def test_two_decimal_marks_in_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: '2,5' under 'AAA' does not fit the decimal mark"):
        column(tmp_path, ["1.5", "2,5", "3.5"])


def test_percent_is_applied_once(tmp_path):
    assert column(tmp_path, ["2.5", "2.5%"], kind="returns", percent=True) == [0.025, 0.025]
    assert column(tmp_path, ["2.5", "-1"], kind="returns", name="Return (%)") == [0.025, -0.01]


def test_the_mark_of_no_value_is_found_among_percent(tmp_path):
    for cells in (["2.5", "-99.99"], ["2.5%", "-99.99"]):
        np.testing.assert_equal(
            column(tmp_path, cells, kind="returns", percent=True), [0.025, np.nan]
        )


def test_batches_keep_every_number_and_line_in_place(tmp_path, monkeypatch):
    monkeypatch.setattr(numbers, "_BATCH_CELLS", 4)
    assert column(tmp_path, [f"${n}.5" for n in range(11)]) == [n + 0.5 for n in range(11)]
    with pytest.raises(InputError, match="line 11: 'x9'"):
        column(tmp_path, [*"123456789", "x9"])
