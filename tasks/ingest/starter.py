"""The commented config that `trimtab init` writes, fitted to the user's files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data_contracts.config import parse_config
from ...data_contracts.config.data import DataConfig
from ...data_contracts.market_data import MarketData
from ...data_contracts.suites.market.units import looks_like_percent, looks_like_returns
from ...engine.errors import InputError
from ...engine.estimation.fitting import WEIGHT_ROUNDING
from .holdings import read_holdings
from .joining import match_assets
from .market.assemble import ingest
from .origin import toml_text
from .weights import read_weights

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

{strategy}
[costs]
buy_bps = 10                 # basis points of the amount traded
sell_bps = 10

[portfolio]
{cash:<29}# what a backtest starts with
{lots:<29}# 1 trades whole shares, and 0 any fraction
# holdings = "positions.csv" # or start it from symbols and quantities
# flows = [{{ date = {first}, amount = 500, every = "month" }}]  # a backtest's deposits

[rebalance]
{every:<29}# "day", "week", "month", "quarter", "half_year" or "year"
{start}lag = 1                      # rows between a decision and its fill

[book]
{positions:<28} # a broker's export, from which `trimtab rebalance` makes orders

[contracts.severity]
unchanged_export = "block"   # an export that shows none of the last orders would double them
whole_export = "block"       # one that is cut short would buy its missing holdings again

[store]
path = "store"
"""

_FORECASTS = """\
[estimate]
{window:<29}# rows of returns behind each decision

[objective]
kind = "mean_variance"
risk_aversion = 5            # higher holds less risk
{horizon:<29}# rows that a trade is expected to be held for

[constraints]
min_weight = 0               # no short sales
{cap:<29}# the largest share of any one asset
"""

_TARGETS = """\
[objective]
kind = "fixed_weights"
benchmark = {benchmark}
tolerance = 0.05             # a weight within 5 points of its target is left alone,
relative_tolerance = 0.25    # if that is also within a quarter of the target

[constraints]
# max_sell = 0               # never sell: only new cash moves the mix
# do_not_sell = {kept}
"""


def starter_config(
    data_path: Path,
    config_folder: Path,
    targets: Path | Mapping[str, float] | None = None,
    positions: Path | None = None,
    /,
    **keys: Any,
) -> str:
    """The text of a config for the prices or returns at `data_path`.

    Args:
        targets: A mix to follow, or a file of its weights. Without one it trades on estimates.
        positions: A real account's export.
        keys: Keys of `[data]` that settle what the files leave ambiguous.
    """
    data_path = data_path.absolute()
    kind, market = "prices", ingest(_section({"prices": data_path, **keys}))
    if looks_like_returns(market.raw.values.to_numpy()).mean() >= 0.5:
        kind, market = "returns", ingest(_section({"returns": data_path, **keys}))
        if looks_like_percent(market.raw.values.to_numpy(), market.frequency).any():
            keys |= {"percent": True}
            market = ingest(_section({"returns": data_path, **keys}))
    source = [f"{kind} = {toml_text(_relative(data_path, config_folder))}"]
    source += [f"{key} = {_toml(value)}" for key, value in keys.items()]
    data, notes = _section({kind: data_path, **keys}), list(market.notes)
    held, export = pd.Series(dtype=float), '# positions = "export.csv"'
    if positions is not None:
        held = _held(positions, market, data, notes)
        export = f"positions = {toml_text(_relative(positions, config_folder))}"
    window, horizon, every = _HABITS[market.frequency]
    if targets is None:
        if len(market.prices) < 2 * window:
            window, every = max(2, (len(market.prices) - 1) // 2), _often(market, every)
        start, cap = _start_and_cap(market, window)
        strategy = _FORECASTS.format(
            window=f"window = {window}", horizon=f"horizon = {horizon}", cap=f"max_weight = {cap:g}"
        )
    else:
        mix = _mix(targets, market, data, notes)
        named = (
            _relative(targets, config_folder)
            if isinstance(targets, Path)
            else mix.iloc[0].to_dict()
        )
        strategy = _TARGETS.format(benchmark=_toml(named), kept=_unwanted(held, mix))
        start = _start_of_mix(market, mix)
    in_whole_shares = positions is not None and bool((held % 1 == 0).all())
    return _TEMPLATE.format(
        notes="\n".join(f"# {' '.join(note.split())}" for note in notes),
        source="\n".join(source),
        strategy=strategy,
        cash="cash = 1_000_000" if targets is None else "cash = 10_000",
        lots=f"lot_size = {int(in_whole_shares)}",
        first=market.prices.index.to_numpy("datetime64[D]")[0],
        every=f'every = "{every}"',
        start=start,
        positions=export,
    )


def _held(path: Path, market: MarketData, data: DataConfig, notes: list[str]) -> pd.Series:
    holdings = read_holdings(path, market.assets, data, rates=market.rates.ffill().iloc[-1])
    if holdings.cash is None:
        raise InputError(
            f"{path.name} has no cash row. Add one named Cash, with 0 if there is none."
        )
    notes.extend(holdings.notes)
    return holdings.quantities


def _mix(
    targets: Path | Mapping[str, float], market: MarketData, data: DataConfig, notes: list[str]
) -> pd.DataFrame:
    """A row of weights for each date that has any, over the assets that ever have one."""
    if isinstance(targets, Path):
        weights = read_weights(targets, market.assets, data)
        notes.extend(weights.attrs["notes"])
    else:
        assets = match_assets(targets, market.assets, data, "The target mix")
        weights = pd.Series(list(targets.values()), assets).groupby(level=0, sort=False).sum()
    mix = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    for total in mix.sum(axis=1).tolist():
        if not abs(total - 1) <= WEIGHT_ROUNDING:
            raise InputError(f"The targets add up to {100 * total:g}%. Make that 100%.")
    return mix.loc[:, mix.any()]


def _unwanted(held: pd.Series, mix: pd.DataFrame) -> str:
    """The value of `do_not_sell`, and its comment."""
    latest = mix.iloc[-1]
    if others := [asset for asset in held.index if not latest.get(asset, 0.0)]:
        return f"{_toml(others)}  # held, and with no target: SOLD unless this line is used"
    return '["SYMBOL"]   # holdings to keep, whatever their target'


def _start_of_mix(market: MarketData, mix: pd.DataFrame) -> str:
    """The line for `start`, where some of a fixed mix's assets have prices only from later on."""
    priced = market.prices.loc[:, mix.columns].notna().cummax().all(axis=1).to_numpy()
    if len(mix) > 1 or not priced.argmax():
        return ""
    day = market.prices.index.to_numpy("datetime64[D]")[priced.argmax()]
    return f"{f'start = {day}':<29}# before it, some targets have no prices\n"


def _section(keys: dict[str, Any]) -> DataConfig:
    return parse_config({"data": keys}, Path()).data


def _relative(path: Path, folder: Path) -> str:
    """A path that still holds when the config and the data move together."""
    near = Path(os.path.abspath(path)).is_relative_to(folder.absolute().parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _toml(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{toml_text(k)} = {_toml(v)}' for k, v in value.items())}}}"
    return str(value).lower() if isinstance(value, int | float) else toml_text(str(value))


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
