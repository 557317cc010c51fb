"""Exchange rates: the direction of each quote, and the base currency for a unit of each other."""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ....data_contracts.config.data import DataConfig
from ....data_contracts.currencies import HUNDREDTHS
from ....data_contracts.market_data import RatesAsRead
from ....engine.errors import InputError
from ..origin import listing, toml_text
from ..sources.files import read_files
from ..values.currencies import CODES, could_be
from .frequency import infer_frequency
from .panel import Panel

# Each gives the currency that is priced, and the one that it is priced in.
_PAIRS = (
    re.compile(r"(?P<unit>[A-Z]{3})[ /_.:-]?(?P<price>[A-Z]{3})(?:=X|=| CURNCY)?"),
    re.compile(r"(?P<unit>[A-Z]{3})[ _](?:IN|TO)[ _](?P<price>[A-Z]{3})"),
    re.compile(r"(?P<price>[A-Z]{3})[ _]PER[ _](?P<unit>[A-Z]{3})"),
)
_HOLD_ROWS = 5


@dataclass(frozen=True, eq=False)
class Rates:
    """For each currency, the base for one unit on each of the market's days, and its quotes."""

    values: dict[str, np.ndarray]
    quotes: dict[str, tuple[str, ...]]


def fixed_rates(base: str, rows: int) -> Rates:
    """The rates that need no file: the base, and its hundredth or its whole."""
    return _with_hundredths(Rates({base: np.ones(rows)}, {base: ()}))


def read_rates(
    path: Path,
    days: np.ndarray,
    needed: Collection[str],
    config: DataConfig,
    as_of: datetime.date | None,
) -> tuple[dict[str, np.ndarray], RatesAsRead, tuple[str, ...], dict[str, str]]:
    """The rates on `days`; the quotes behind the `needed` ones, for the gate; notes; hashes."""
    base = config.base_currency or ""
    panel, hashes = read_files(path, "rates", config, inherit=False)
    panel = panel.until(as_of)
    if not len(panel.days):
        raise InputError(f"{path.name} has no rate on or before {as_of}. Add earlier rows.")
    _refuse_another_base(panel, base, path)
    pairs = {name: _pair(name, base, config, path) for name in panel.assets}
    quotes = panel.frame()
    usable, jumps = _screened(quotes, panel.conflicts, config.rate_jump_factor)
    on_days = latest(panel.days, usable, days, config.max_rate_age_days)
    rates = _derive(fixed_rates(base, len(days)), pairs, dict(zip(pairs, on_days.T, strict=True)))
    for code in sorted(needed):
        if code not in rates.values or np.isnan(rates.values[code]).all():
            raise InputError(
                f"{path.name} gives no rate for {code} on the dates of the prices. It has "
                f"{listing(panel.assets, 15)}, from {panel.days[0]} to {panel.days[-1]}. Add "
                f"{HUNDREDTHS.get(code, code)}{base} for those dates."
            )
    used = sorted({name for code in needed for name in rates.quotes[code]})
    said = [f"{n!r} is {pairs[n][1]} for one {pairs[n][0]}" for n in used or panel.assets]
    notes = (*panel.notes, f"{path.name}: {listing(said)}.")
    if carried := int((~np.isin(days, panel.days) & ~np.isnan(on_days).all(axis=1)).sum()):
        notes += (f"{path.name}: {carried:,} dates have no row, and take the rate before them.",)
    read = RatesAsRead(
        quotes.loc[:, used],
        *(rows.loc[rows["asset"].isin(used)] for rows in (panel.conflicts, jumps)),
    )
    return rates.values, read, notes, hashes


def _pair(name: str, base: str, config: DataConfig, path: Path) -> tuple[str, str]:
    """The currency that a quote prices, and the one that it is in."""
    text = name.upper()
    for pattern in _PAIRS:
        found = pattern.fullmatch(text)
        # Any word of six letters would pass for a pair.
        if found and (len(text) > 6 or not CODES.isdisjoint(found.groups())):
            return found["unit"], found["price"]
    if found := re.fullmatch(r"([A-Z]{3})=X", text):  # Yahoo leaves out the dollar.
        return "USD", found[1]
    if not re.fullmatch("[A-Z]{3}", text):
        raise InputError(
            f"{path.name}: {name!r} is no pair of currencies. Under [data.aliases], name it as "
            f'{toml_text(name)} = "EURUSD" would name dollars for one euro, or remove it.'
        )
    whole = HUNDREDTHS.get(base, base)
    if config.rates_quote is None:
        raise InputError(
            f"{path.name}: {name!r} could be {whole} for one {text}, or {text} for one {whole}. "
            'Set rates_quote = "base_per_unit" for the first, or "units_per_base", under [data].'
        )
    return (text, whole) if config.rates_quote == "base_per_unit" else (whole, text)


def _refuse_another_base(panel: Panel, base: str, path: Path) -> None:
    """A bare code is quoted against the base, unless the file itself shows otherwise."""
    whole = HUNDREDTHS.get(base, base)
    for name, quotes in zip(panel.assets, panel.fields["values"].T, strict=True):
        code, against = name.upper(), panel.currencies.get(name, whole)
        is_other = against != code and not could_be(against, whole)
        if len(code) == 3 and (is_other or (code == whole and (np.abs(quotes - 1) > 1e-9).any())):
            shown = f"is quoted against {against}" if is_other else "is not 1"
            raise InputError(
                f"{path.name}: {name!r} {shown}, so its rates are not against the base currency "
                f"{whole}. Name each by its pair in the file, as EURUSD for dollars for one euro."
            )


def _screened(
    quotes: pd.DataFrame, conflicts: pd.DataFrame, factor: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """The quotes without the impossible, the conflicting and the suspect, and the jumps found."""
    values = quotes.to_numpy(copy=True)
    values[~np.isfinite(values) | (values <= 0)] = np.nan
    twice = quotes.index.get_indexer(pd.Index(conflicts["date"]))
    values[twice, quotes.columns.get_indexer(pd.Index(conflicts["asset"]))] = np.nan
    days = quotes.index.to_numpy().astype("datetime64[D]")
    before = pd.DataFrame(values).ffill().shift().to_numpy()
    dated = np.where(np.isnan(values), np.nan, days.astype(float)[:, None])
    weeks = np.maximum((dated - pd.DataFrame(dated).ffill().shift().to_numpy()) / 7, 1)
    rows, columns = np.nonzero(np.abs(np.log(values / before)) > np.log(factor) * np.sqrt(weeks))
    found = {"value": values[rows, columns], "before": before[rows, columns]}
    jumps = pd.DataFrame({"date": quotes.index[rows], "asset": quotes.columns[columns], **found})
    hold = _HOLD_ROWS if infer_frequency(days) == "daily" else 1
    for row, column in zip(rows, columns, strict=True):
        values[row : row + hold, column] = np.nan
    return values, jumps


def latest(dates: np.ndarray, values: np.ndarray, days: np.ndarray, max_age: int) -> np.ndarray:
    """For each of `days`, the last row of `values` on or before it, unless that is too old."""
    rows = np.searchsorted(dates, days, "right") - 1
    found = values[rows]
    found[(rows < 0) | ((days - dates[rows]).astype(int) > max_age)] = np.nan
    return found


def _derive(
    rates: Rates, pairs: dict[str, tuple[str, str]], quotes: dict[str, np.ndarray]
) -> Rates:
    """Every currency that the quotes connect with the base, each by the fewest of them."""
    while True:
        known = set(rates.values)
        for name, (unit, price) in pairs.items():
            for new, old, power in ((unit, price, 1), (price, unit, -1)):
                if old in known and new not in rates.values:
                    rates.values[new] = rates.values[old] * quotes[name] ** power
                    rates.quotes[new] = (*rates.quotes[old], name)
        if len(_with_hundredths(rates).values) == len(known):
            return rates


def _with_hundredths(rates: Rates) -> Rates:
    for small, whole in HUNDREDTHS.items():
        for new, old, scale in ((small, whole, 0.01), (whole, small, 100.0)):
            if old in rates.values and new not in rates.values:
                rates.values[new], rates.quotes[new] = scale * rates.values[old], rates.quotes[old]
    return rates
