"""A strategy's tax settings, joined to the market. Days are counted from 1970."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._types import Bools, Ints
from ...errors import InputError
from ...estimation.labels import local_dates, require_known
from ...model.inputs import floats, listing
from ..settings import TaxKeys

WASH_DAYS = 30
# An order that was listed, and that the next export shows done, is taken to be this prompt.
DAYS_TO_PLACE = 5
_US_DEDUCTION = 3000.0


class Related(NamedTuple):
    """A trade in a related account: a purchase, or with negative shares a sale at a loss."""

    day: int
    column: int
    shares: float


class TaxRules:
    """`group` has one number for the assets that count as identical."""

    def __init__(self, settings: TaxKeys[Any], assets: Sequence[str]) -> None:
        self.settings, self.assets = settings, assets
        self.columns = {asset: i for i, asset in enumerate(assets)}
        self.has_wash_sales = settings.regime == "us"
        self.is_pooled = settings.regime == "average_cost"
        self.group = np.arange(len(assets))
        for names in settings.identical:
            require_known(names, assets, "tax.identical")
            joined = self.group[[self.columns[name] for name in names]]
            self.group[np.isin(self.group, joined)] = joined.min(initial=len(assets))
        self.related = [] if settings.related is None else self._related(settings.related)

    def _related(self, table: pd.DataFrame) -> list[Related]:
        """One entry for each date, asset and direction. Assets without prices are not ours."""
        table = with_asset_column(table, ("date", "quantity"), "tax.related")
        days = day_numbers(table["date"], "tax.related")
        shares = floats("The quantities of tax.related", table["quantity"])
        if np.isnan(shares).any():
            raise InputError("tax.related has a row with no quantity. Fill it in.")
        totals: dict[tuple[int, int, bool], float] = {}
        for day, asset, quantity in zip(
            days.tolist(), table["asset"], shares.tolist(), strict=True
        ):
            if asset in self.columns:
                key = day, self.columns[asset], quantity > 0
                totals[key] = totals.get(key, 0.0) + quantity
        return [Related(day, column, total) for (day, column, _), total in sorted(totals.items())]

    def members(self, column: int) -> list[int]:
        return np.flatnonzero(self.group == self.group[column]).tolist()

    def spread(self, columns: Sequence[int]) -> Bools:
        """By asset, whether it is one of `columns` or identical to one."""
        return np.isin(self.group, self.group[list(columns)])


def with_asset_column(table: pd.DataFrame, others: Sequence[str], where: str) -> pd.DataFrame:
    """The symbols as text, under `asset`."""
    if "symbol" in table:
        table = table.rename(columns={"symbol": "asset"})
    if absent := [name for name in ("asset", *others) if name not in table]:
        raise InputError(
            f"{where} needs the columns symbol, {', '.join(others)}; it lacks {listing(absent)}."
        )
    is_text = table["asset"].dtype == "str"
    return table if is_text else table.assign(asset=table["asset"].astype("str"))


def day_numbers(dates: pd.Series, where: str) -> Ints:
    try:
        index = pd.Index(dates) if pd.api.types.is_numeric_dtype(dates) else pd.DatetimeIndex(dates)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} has a date that cannot be read: {error}") from None
    return local_dates(index, where).astype(np.int64) if len(index) else np.zeros(0, np.int64)


def is_long_term(acquired: Any, sold: Any) -> Any:
    """Held for more than a year, which begins on the day after the purchase."""
    acquired, sold = np.broadcast_arrays(acquired, sold)
    # Calendar arithmetic is slow, and decides only where a leap day can.
    is_long, is_near = np.array(sold - acquired > 366), sold - acquired == 366
    start = (acquired[is_near] + 1).astype("datetime64[D]")
    month = start.astype("datetime64[M]")
    is_long[is_near] = sold[is_near].astype("datetime64[D]") >= (month + 12) + (start - month)
    return is_long


def next_weekday(day: int, count: int = 1) -> int:
    return int(np.busday_offset(np.datetime64(day, "D"), count, roll="backward").astype(int))


def year_of(day: int) -> int:
    return int(np.datetime64(day, "D").astype("datetime64[Y]").astype(int)) + 1970


@dataclass(frozen=True)
class TaxYear:
    """The gains are net of the year's losses. Losses that are deducted or carried are positive."""

    year: int
    short_gain: float
    long_gain: float
    deducted: float
    carried_short: float
    carried_long: float
    tax: float


def tax_years(
    gains: Mapping[int, Sequence[float]], years: range, settings: TaxKeys[Any]
) -> list[TaxYear]:
    """Net each year's short and long gains, after the losses that are carried into it."""
    usual = _US_DEDUCTION if settings.regime == "us" else 0.0
    most = usual if settings.deduction is None else settings.deduction
    carried, found = (settings.carried_short, settings.carried_long), []
    for year in years:
        own = gains.get(year, (0.0, 0.0))
        short, long = own[0] - carried[0], own[1] - carried[1]
        if short * long < 0:
            short, long = (short + long, 0.0) if abs(short) > abs(long) else (0.0, short + long)
        from_short = min(max(-short, 0.0), most)
        from_long = min(max(-long, 0.0), most - from_short)
        carried = max(-short, 0.0) - from_short, max(-long, 0.0) - from_long
        deducted, (short_rate, long_rate) = from_short + from_long, settings.rates
        tax = short_rate * (max(short, 0.0) - deducted) + long_rate * max(long, 0.0)
        found.append(TaxYear(year, own[0], own[1], deducted, *carried, tax))
    return found
