"""An index's level, to compare a portfolio with."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...data_contracts.config.data import DataConfig
from ...data_contracts.currencies import currency_code
from ...data_contracts.market_data import MarketData
from .market.adjusting import with_stated_returns
from .market.rates import latest
from .origin import Origin, listing
from .sources.files import read_files
from .values.currencies import SHARED_SIGNS, could_be

# An index is closed over Easter, and on holidays that the assets do not have.
_LONGEST_CLOSURE_DAYS = 4


def read_index_series(
    path: Path, market_data: MarketData, config: DataConfig | None, currency: str | None = None
) -> pd.Series:
    """The level on the market's dates, in its base currency. NaN where no level or rate is known.

    The file is in any layout that prices take. `attrs` has its "notes" and its "hashes".
    """
    origin = Origin.of_table(path, config)
    panel, hashes = read_files(path, "prices", config or DataConfig(), inherit=False)
    if len(panel.assets) > 1:
        problem = f"it has several series: {listing(map(repr, panel.assets))}. Keep one."
        raise origin.error(problem, setting='value_column = "NAME", if each has a column,')
    panel.refuse_conflicts(origin)
    levels = (with_stated_returns(panel) if "returns" in panel.fields else panel).fields["values"]
    given = ~np.isnan(levels[:, 0])
    dates, levels = panel.days[given], levels[given, 0]
    for row in np.flatnonzero(np.isinf(levels) | (levels <= 0))[:1]:
        problem = f"{levels[row]:g} on {dates[row]} is not a level. Give levels, and not returns."
        raise origin.error(problem)
    days = market_data.prices.index.to_numpy().astype("datetime64[D]")
    levels = latest(dates, levels, days, _LONGEST_CLOSURE_DAYS) if len(dates) else levels
    if np.isnan(levels).all():
        raise origin.error(f"it has no level on the dates of the prices, {days[0]} to {days[-1]}.")
    stated = panel.currencies.get(panel.assets[0])
    base = market_data.base_currency
    if currency is None and stated in SHARED_SIGNS and base and not could_be(stated, base):
        raise origin.error(
            f"its levels are marked {stated}, and the base currency is {base}. Name theirs in "
            "report.index_currency."
        )
    code = currency or (None if stated in SHARED_SIGNS else stated)
    rates, note = _rates(code, market_data, origin, must_convert=currency is not None)
    series = pd.Series(levels * rates, market_data.prices.index, name=panel.assets[0])
    series.attrs = {"notes": (*panel.notes, f"{origin.name}: {note}."), "hashes": hashes}
    return series


def _rates(
    currency: str | None, market: MarketData, origin: Origin, must_convert: bool
) -> tuple[np.ndarray | float, str]:
    base, code = market.base_currency, currency_code(currency or "")
    if currency is None or (base and code == base) or (base is None and not must_convert):
        return 1.0, "its levels are taken to be in the currency of the portfolio"
    if code not in market.rates:
        raise origin.error(
            f"it is in {currency}, for which there is no exchange rate. Set base_currency under "
            f"[data], and if that is another, rates with a column for {currency}."
        )
    return market.rates[code].to_numpy(), f"its levels are converted from {code} to {base}"
