"""Small synthetic files for the readers' tests."""

import numpy as np
import pandas as pd

from trimtab.data_contracts.config.data import DataConfig
from trimtab.tasks.ingest import ingest

CLEAN = """\
Date,AAA,BBB
2024-01-11,100.5,1234.56
2024-01-12,101.25,1240.1
2024-01-15,99.5,1250.75
"""
DAYS = ["2024-01-11", "2024-01-12", "2024-01-15"]
PRICES = {"AAA": [100.5, 101.25, 99.5], "BBB": [1234.56, 1240.1, 1250.75]}

# Each holds 40 KLM, 8 XYZ and 75.50 in cash.
EXPORTS = {
    "trades below": """\
Account,Symbol,Shares,Total Value,
71,KLM,40,500.00,
71,XYZ,8,200.00,
71,Cash,,75.50,


Account,Trade Date,Transaction Type,Symbol,Shares,Net Amount,
71,03/14/2024,Buy,KLM,5,-62.50,
""",
    "tagged tables": """\
Report,Header,Field,Text
Report,Data,Title,A synthetic statement
Money,Header,Line,Currency,Total
Money,Data,Starting Cash,All,9.00
Money,Data,Ending Cash,All,75.50
Held,Header,Level,Symbol,Quantity,Close Price,Value
Held,Data,Summary,KLM,40,12.5,500
Held,Data,Lot,KLM,15,12.5,187.5
Held,Data,Lot,KLM,25,12.5,312.5
Held,Data,Summary,XYZ,8,25,200
Held,Total,,,,,700
Lent,Header,Symbol,Quantity
Lent,Data,KLM,3
""",
    "lots under their position": """\
Symbol,Quantity,Value $
KLM,40,500.00
   02/14/2023,15,187.50
   05/15/2023,25,312.50
XYZ,8,200.00
CASH,,75.50,
TOTAL,,775.50,
""",
    "summary and lots": """\
Symbol,Date Acquired,Quantity
KLM,Various,40
KLM,02/14/2023,15
KLM,05/15/2023,25
XYZ,05/15/2023,8
Cash,,75.50
""",
    "headings and subtotals": """\
Symbol/CUSIP,Description,Quantity,Ending Value
X00000071,,,
Stocks,,,
KLM,KLM CORP,40,500.00
Subtotal of Stocks,,,500.00
Mutual Funds,,,
XYZ,XYZ FUND,8,200.00
Subtotal of Mutual Funds,,,200.00
Cash,,,75.50
Total,,,775.50
""",
    "a table for each class": """\
Stocks
Symbol,Quantity,Value
KLM,40,500

Funds
Name,Symbol,Units,Market Value
XYZ FUND,XYZ,8,200
Cash,,,75.5
""",
    "cash and margin": """\
Symbol,Quantity,Current Value,Type
SWPXX**,,$75.50,Cash
KLM,30,$375.00,Cash
KLM,10,$125.00,Margin
XYZ,8,$200.00,Cash

"A notice, with commas, of course.
It goes on, and on, and on, for a while."
""",
    "values in one currency": """\
Product,Symbool,Aantal,Lokale waarde,,Waarde in EUR
CASH FUND (EUR),,,EUR,"25,50","25,50"
CASH FUND (USD),,,USD,"55,00","50,00"
KLM NV,KLM,40,EUR,"500,00","500,00"
XYZ NV,XYZ,8,EUR,"200,00","200,00"
""",
    "totals in other words": """\
Account total,775.50

Symbol,Quantity,Price,Value
KLM,40,12.50,500
XYZ,8,25.00,200
Total stocks,,,700
Cash,1,75.50,
Cash total,,,75.50
""",
    "repeats that the total proves": """\
Symbol,Quantity,Value
KLM,20,250
KLM,20,250
XYZ,8,200
Cash,,75.50
Total,,775.50
""",
}


def save(folder, content, name="prices.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, name="prices.csv", kind="prices", as_of=None, **keys):
    return ingest(DataConfig(**{kind: save(folder, content, name)}, **keys), as_of)


def settings(**keys):
    """A `[data]` section for the readers of other tables, which never open its prices."""
    return DataConfig(prices="prices.csv", **keys)


def days_of(frame):
    return list(frame.index.strftime("%Y-%m-%d"))


def assert_clean(market):
    assert days_of(market.prices) == DAYS
    assert market.prices.to_dict("list") == PRICES


def clean_frame():
    return pd.DataFrame(PRICES, pd.DatetimeIndex(DAYS, name="Date"))


def bars(seed=0, rows=40):
    """One synthetic asset's daily fields, with a dividend of 3% half way."""
    random = np.random.default_rng(seed)
    close = 50 * (1 + seed) * np.exp(random.normal(0, 0.015, rows).cumsum())
    opens = np.append(close[0], close[:-1]) * np.exp(random.normal(0, 0.003, rows))
    up, down = np.exp(np.abs(random.normal(0, 0.005, (2, rows))))
    fields = {
        "Open": opens,
        "High": np.maximum(opens, close) * up,
        "Low": np.minimum(opens, close) / down,
        "Close": close,
        "Adj Close": close * np.where(np.arange(rows) < rows // 2, 0.97, 1),
        "Volume": np.exp(random.normal(13, 0.5, rows)).astype(int),
    }
    return pd.DataFrame(fields, pd.bdate_range("2024-01-01", periods=rows, name="Date")).round(4)
