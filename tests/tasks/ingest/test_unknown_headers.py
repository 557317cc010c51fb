"""With any of its headers renamed to unknown words, a file gives its right reading or a refusal."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.support.lots_file import read_lots
from tests.support.reading import EXPORTS, bars, read, save
from tests.support.seeds import seed_blocks
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings, read_weights

ASSETS = ["KLM", "XYZ"]
LONG = pd.concat({"KLM": bars(0), "XYZ": bars(1)}, names=["Ticker"]).reset_index()
RETURNS = LONG.groupby("Ticker")["Adj Close"].pct_change().round(6)
SECURITIES = pd.DataFrame(
    {
        "PERMNO": np.repeat([70001, 70002], 40),
        "date": LONG["Date"].dt.strftime("%Y%m%d"),
        "TICKER": LONG["Ticker"].mask(LONG.index > 60, "NEW"),
        "COMNAM": LONG["Ticker"] + np.where(LONG.index % 40 < 9, " CO", " INC"),
        "PRC": LONG["Close"],
        "RET": RETURNS,
    }
)
SIDES = "Symbol,Position Type,Quantity,Currency\nKLM,Long,40,USD\nXYZ,Short,8,USD\nCash,,75.5,USD\n"
MIXED = "Symbol,Quantity,Value,Currency\nKLM,40,500,USD\nCash,5,5,USD\nCash,900,900,JPY\n"
LOTS = "Symbol,Acquired,Quantity,Cost Basis,Price,Value\nKLM,2023-01-17,30,300,12,360\n"
FUND = "Ticker,Name,Shares,Price,Weight (%)\nKLM,K CO,60,9.5,70.5\nXYZ,X CO,40,6,29.5\n"
ACTIONS = "Ex-Date,Pay Date,Ticker,Split,Dividend\n2024-01-29,2024-02-05,KLM,1,1.5\n"


def prices(folder, text, **keys):
    market = read(folder, text, **keys)
    traded = market.prices if market.traded is None else market.traded
    both = np.stack([market.prices / market.prices.bfill().iloc[0], traded])
    return list(market.prices.index), np.round(both, 4).tolist()


def actions(folder, text):
    keys = {"actions": save(folder, text, "actions.csv")}
    return read(folder, LONG.to_csv(index=False), **keys).actions.to_numpy().tolist()


def positions(folder, text):
    book = read_holdings(save(folder, text), ASSETS)
    return book.quantities.to_dict(), book.cash


def lots(folder, text):
    return read_lots(save(folder, text), ASSETS).to_numpy().tolist()


def weights(folder, text):
    return read_weights(save(folder, text), ASSETS).round(12).to_dict()


FILES = {
    "one asset": (prices, bars().to_csv()),
    "one price": (prices, bars().drop(columns="Adj Close").to_csv()),
    "close and volume": (prices, bars()[["Close", "Volume"]].to_csv()),
    "long": (prices, LONG.to_csv(index=False)),
    "long and plain": (prices, LONG[["Date", "Ticker", "Close"]].to_csv(index=False)),
    "securities": (prices, SECURITIES.to_csv(index=False)),
    "two levels": (prices, LONG.pivot(index="Date", columns="Ticker").to_csv()),
    "actions": (actions, ACTIONS),
    "sides": (positions, SIDES),
    "mixed cash": (positions, MIXED),
    "lots": (lots, LOTS),
    "fund": (weights, FUND),
    **{name: (positions, text) for name, text in EXPORTS.items()},
}


def renamed(text, random):
    """Some cells of the lines that have several words and no number or asset, made unknown."""
    rows = [line.split(",") for line in text.split("\n")]
    headers = [
        row
        for row in rows
        if len(row) > 2 and row[1] and not re.search(r'\d|KLM|"|Data| and ', ",".join(row))
    ]
    share, spell = random.choice([0.25, 0.5, 1]), random.choice([str.title, str.upper, str.lower])
    words = {
        name: spell("".join(random.choice(list("qwxzjvyö"), random.integers(4, 9))))
        for row in headers
        for name in row
        if name not in ("", row[0] * (row[1] == "Header")) and random.random() < share
    }
    for row in headers:
        row[:] = [words.get(name, name) for name in row]
    return "\n".join(map(",".join, rows))


def reading(reader, folder, text):
    try:
        return reader(folder, text)
    except InputError:
        return None


@seed_blocks(quick=12, thorough=200, size=200)
@pytest.mark.parametrize("name", FILES)
def test_never_another_reading(tmp_path, name, seeds):
    reader, text = FILES[name]
    right = reading(reader, tmp_path, text)
    assert (right is None) == (name == "mixed cash")
    variants = {renamed(text, np.random.default_rng(seed)) for seed in seeds} - {text}
    assert variants
    for variant in sorted(variants):
        assert reading(reader, tmp_path, variant) in (None, right), variant[:200]


@pytest.mark.parametrize("rows", [10, 20])
def test_a_short_bar_with_no_volume_is_not_four_assets(tmp_path, rows):
    for seed in range(8):
        frame = bars(seed, rows).iloc[:, :4].set_axis(["Otv", "Maks", "Minim", "Zatv"], axis=1)
        with pytest.raises(InputError, match="behave as one asset's high, low and close"):
            read(tmp_path, frame.to_csv())
