"""A taxable account's lots and recent trades, as the pre-trade check takes them."""

import datetime as dt
from collections import defaultdict

import pandas as pd

from ....data_contracts.suites.pretrade import LotTicket
from ....engine.portfolio.taxes.lots import Loss, Lot
from ....engine.portfolio.taxes.rules import WASH_DAYS, with_asset_column
from ....engine.portfolio.taxes.storing import lot_table
from ..._results import Portfolio

_NO_SALES = pd.DataFrame(columns=["asset", "acquired", "quantity", "basis"], dtype=float)
_EPOCH = dt.date(1970, 1, 1)


def lot_ticket(portfolio: Portfolio) -> LotTicket | None:
    (result,), settings, day = portfolio.parts, portfolio.strategy.tax, portfolio.market.last_date
    if settings.regime is None:
        return None
    sales = result.lot_sales if len(result.lot_sales) else _NO_SALES
    is_real = portfolio.export is not None
    lots = lot_table(settings.lots) if is_real and settings.lots is not None else None
    if settings.regime != "us" or not settings.avoid_wash_sales:
        return LotTicket(sales, lots, None, {}, ())
    bought, sold = defaultdict(set), defaultdict(set)
    kept, since = result.book.tax or {}, (day - _EPOCH).days - WASH_DAYS
    for asset, own in kept.get("lots", {}).items():
        for lot in (Lot(*lot) for lot in own if lot[1] >= since):
            if _replaces(sales, asset, lot):
                bought[asset].add(_EPOCH + dt.timedelta(lot.bought))
    for loss in (Loss(*loss) for loss in kept.get("losses", ())):
        if (date := _EPOCH + dt.timedelta(loss.day)) < day:
            sold[str(loss.column)].add(date)
    if settings.related is not None:
        related = with_asset_column(settings.related, ("date", "quantity"), "tax.related")
        for asset, date, shares in related[["asset", "date", "quantity"]].to_numpy():
            (bought if shares > 0 else sold)[asset].add(pd.Timestamp(date).date())
    return LotTicket(sales, lots, bought, sold, settings.identical)


def _replaces(sales: pd.DataFrame, asset: str, lot: Lot) -> bool:
    """A purchase washes no sale of its own shares, and none at all once it is sold."""
    own = sales.loc[sales["asset"].to_numpy() == asset] if len(sales) else sales
    if own.empty:
        return True
    is_same = own["acquired"].to_numpy("datetime64[D]").astype(int) == lot.acquired
    return not (is_same.all() or own["quantity"].to_numpy()[is_same].sum() >= lot.quantity)
