import csv
import io

import pandas as pd

from trimtab.data_contracts.config.orders import OrdersConfig
from trimtab.tasks.optimize.book.orders import order_files


def rows_of(assets, quantities):
    orders = pd.DataFrame(
        {"date": pd.Timestamp("2024-01-02"), "asset": assets, "quantity": quantities}
    )
    text = order_files(orders, None, pd.DataFrame(), OrdersConfig(), {})["orders.csv"].decode()
    return list(csv.DictReader(io.StringIO(text)))


def test_a_formula_stays_text_and_other_symbols_are_unchanged():
    formulas, plain = ["=1+1", "+A", "-A", "@A", " =A"], ["NA", "TRUE", "0700", "BRK-B", 'A,"B']
    listed = [row["asset"] for row in rows_of(formulas + plain, 1.0)]
    assert listed == [f"'{formula}" for formula in formulas] + plain


def test_numbers_keep_every_digit_and_have_no_exponent():
    rows = rows_of(["A", "B", "C"], [-5.0, 1e-7, 1 / 3])
    assert [(row["side"], row["shares"], row["quantity"]) for row in rows[:2]] == [
        ("SELL", "5", "-5"),
        ("BUY", "0.0000001", "0.0000001"),
    ]
    assert float(rows[2]["quantity"]) == 1 / 3
    assert rows[0]["date"] == "2024-01-02"
