"""Small synthetic files for the readers' tests."""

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
