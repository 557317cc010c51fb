"""The commented config that `trimtab init` writes, fitted to the user's file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...data_contracts.config import parse_config
from ...data_contracts.market_data import MarketData
from ...data_contracts.suites.market.units import looks_like_percent, looks_like_returns
from .market.assemble import ingest
from .origin import toml_text

# For each frequency: the window and horizon in rows, and how often to rebalance.
_HABITS = {
    "daily": (252, 63, "month"),
    "weekly": (104, 13, "month"),
    "monthly": (60, 3, "quarter"),
    "quarterly": (40, 4, "year"),
    "yearly": (20, 1, "year"),
}

_TEMPLATE = """\
# Check the data with `trimtab check`, then run `trimtab backtest`, each followed by this file.
# Only [data] is required. Paths are relative to this file.
#
{notes}

[data]
{source}
# exclude = ["SYMBOL"]       # assets to leave out

[estimate]
{window:<29}# rows of returns behind each decision
covariance = "ledoit_wolf"

[objective]
kind = "mean_variance"
risk_aversion = 5            # higher holds less risk
{horizon:<29}# rows that a trade is expected to be held for

[costs]
buy_bps = 10                 # basis points of the amount traded
sell_bps = 10

[constraints]
min_weight = 0               # no short sales
{cap:<29}# the largest share of any one asset

[portfolio]
cash = 1_000_000
# holdings = "positions.csv" # symbols and quantities, or a broker's export

[rebalance]
{every:<29}# "day", "week", "month", "quarter" or "year"
{start}lag = 1                      # rows between a decision and its fill

[store]
path = "store"
"""


def starter_config(data_path: Path, config_folder: Path, **keys: Any) -> str:
    """The text of a config for the prices or returns at `data_path`.

    Args:
        keys: Keys of `[data]` that settle what the file leaves ambiguous.
    """
    data_path = data_path.absolute()
    kind, market = "prices", _read({"prices": data_path, **keys})
    if looks_like_returns(market.raw.values.to_numpy()).mean() >= 0.5:
        kind, market = "returns", _read({"returns": data_path, **keys})
        if looks_like_percent(market.raw.values.to_numpy(), market.frequency).any():
            keys |= {"percent": True}
            market = _read({"returns": data_path, **keys})
    source = [f"{kind} = {toml_text(_relative(data_path, config_folder))}"]
    source += [f"{key} = {_toml(value)}" for key, value in keys.items()]
    window, horizon, every = _HABITS[market.frequency]
    if len(market.prices) < 2 * window:
        window, every = max(2, (len(market.prices) - 1) // 2), _often(market, every)
    start, cap = _start_and_cap(market, window)
    return _TEMPLATE.format(
        start=start,
        notes="\n".join(f"# {' '.join(note.split())}" for note in market.notes),
        source="\n".join(source),
        window=f"window = {window}",
        horizon=f"horizon = {horizon}",
        cap=f"max_weight = {cap:g}",
        every=f'every = "{every}"',
    )


def _read(keys: dict[str, Any]) -> MarketData:
    return ingest(parse_config({"data": keys}, Path()).data)


def _relative(path: Path, folder: Path) -> str:
    """A path that still holds when the config and the data move together."""
    near = Path(os.path.abspath(path)).is_relative_to(folder.absolute().parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _toml(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{toml_text(k)} = {_toml(v)}' for k, v in value.items())}}}"
    return str(value).lower() if isinstance(value, int) else toml_text(str(value))


def _often(market: MarketData, usual: str) -> str:
    """A short file must still have dates to decide on after its first window."""
    return usual if len(market.prices) >= 130 else "day"


def _start_and_cap(market: MarketData, window: int) -> tuple[str, float]:
    """The line for `start`, past any rows on which few assets have a history, and a safe cap."""
    priced = market.prices.notna().to_numpy()
    eligible = (priced & (priced.cumsum(axis=0) > window)).sum(axis=1)
    if not eligible.any():
        return "", 1.0
    broad = eligible >= 0.2 * np.median(eligible[eligible > 0])
    first = int(broad.argmax())
    day = market.prices.index.to_numpy().astype("datetime64[D]")[first]
    line = f"{f'start = {day}':<29}# before it, few assets have a full window\n"
    # Twice the equal weight leaves room to choose on the date with the fewest assets.
    cap = float(np.clip(np.ceil(200 / eligible[broad].min()) / 100, 0.1, 1.0))
    return line if eligible[:first].any() else "", cap
