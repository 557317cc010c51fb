"""A taxable account's lots and recent trades, as the pre-trade check takes them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....data_contracts.suites.pretrade import LotChanges, LotTicket
from ....engine.portfolio.taxes.lots import Listed, Loss
from ....engine.portfolio.taxes.rules import WASH_DAYS, with_asset_column
from ....engine.portfolio.taxes.storing import lot_table
from ..._results import Portfolio

_EPOCH = dt.date(1970, 1, 1)


def lot_ticket(portfolio: Portfolio) -> LotTicket | None:
    (result,), settings, day = portfolio.parts, portfolio.strategy.tax, portfolio.market.last_date
    if settings.regime is None or (kept := result.book.tax) is None:
        return None
    sales, is_real = result.lot_sales, portfolio.export is not None
    lots = lot_table(settings.lots) if is_real and settings.lots is not None else None
    if settings.regime != "us" or not settings.avoid_wash_sales:
        return LotTicket(sales, lots, None, {}, ())
    bought, sold = _replacements(kept, sales, day), defaultdict(set)
    # On paper, this list may have filled already. The check judges its own losses by their prices.
    filled = set() if is_real or sales.empty else set(sales["asset"].tolist())
    for loss in (Loss(*loss) for loss in kept["losses"]):
        if (date := _EPOCH + dt.timedelta(loss.day)) < day or loss.column not in filled:
            sold[str(loss.column)].add(date)
    if settings.related is not None:
        related = with_asset_column(settings.related, ("date", "quantity"), "tax.related")
        for asset, date, shares in related[["asset", "date", "quantity"]].to_numpy():
            (bought if shares > 0 else sold)[asset].add(pd.Timestamp(date).date())
    return LotTicket(sales, lots, bought, sold, settings.identical)


def lot_changes(portfolio: Portfolio) -> LotChanges | None:
    """For a real account. None if its decisions depend on no earlier trade."""
    settings, kept = portfolio.strategy.tax, portfolio.book.tax
    remembers = settings.regime == "us" and settings.avoid_wash_sales
    if not (kept and (remembers or settings.gain_budget is not None)):
        return None
    then = pd.DataFrame(kept["lots"]).assign(asset=_assets(kept))
    now = then[:0] if settings.lots is None else lot_table(settings.lots)
    selling = {asset: Listed(*order).shares for asset, order in kept.get("listed", {}).items()}
    return LotChanges(then, now, selling, settings.regime == "average_cost")


def _assets(kept: Mapping[str, Any]) -> np.ndarray:
    """That of each lot."""
    return np.repeat(np.array(list(kept["counts"]), object), list(kept["counts"].values()))


def _replacements(
    kept: Mapping[str, Any], sales: pd.DataFrame, day: dt.date
) -> dict[str, set[dt.date]]:
    """Recent purchases. One washes no sale of its own shares, and none at all once it is sold."""
    lots, found = kept["lots"], defaultdict(set)
    recent = np.flatnonzero(np.array(lots["bought"]) >= (day - _EPOCH).days - WASH_DAYS)
    selling = defaultdict[str, dict[int, float]](lambda: defaultdict(float))
    if len(recent) and len(sales):
        days = sales["acquired"].to_numpy("datetime64[D]").astype(int).tolist()
        for asset, acquired, shares in zip(
            sales["asset"].tolist(), days, sales["quantity"], strict=True
        ):
            selling[asset][acquired] += shares
    assets = _assets(kept)
    for i in recent.tolist():
        own, acquired = selling[assets[i]], lots["acquired"][i]
        if own.keys() != {acquired} and own.get(acquired, 0.0) < lots["quantity"][i]:
            found[assets[i]].add(_EPOCH + dt.timedelta(lots["bought"][i]))
    return found
