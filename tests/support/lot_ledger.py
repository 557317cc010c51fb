"""A ledger of tax lots, written from the manual. It shares no code with trimtab.

It reads a run's trades afterwards, and so can wash a loss at once, against purchases to come.
"""

import datetime as dt
from dataclasses import dataclass, replace

import pandas as pd

WINDOW = dt.timedelta(days=30)


@dataclass
class Lot:
    bought: dt.date
    acquired: dt.date
    shares: float
    each: float
    has_absorbed: bool = False


def is_long(acquired, sold):
    first = acquired + dt.timedelta(days=1)
    if (first.month, first.day) == (2, 29):
        first += dt.timedelta(days=1)
    return sold >= first.replace(year=first.year + 1)


def gains_of(
    trades, regime, short_rate, long_rate, min_loss=None, avoid_wash_sales=True, lots=None
):
    rows = []
    for asset, own in trades.groupby("asset"):
        events = [
            (pd.Timestamp(t.date).date(), t.quantity, t.price, t.cost) for t in own.itertuples()
        ]
        opening = [] if lots is None else lots[lots["symbol"] == asset].itertuples()
        held = [Lot(*[x.acquired.date()] * 2, x.quantity, x.basis / x.quantity) for x in opening]
        held.sort(key=lambda lot: lot.bought)
        coming = [Lot(day, day, q, price + cost / q) for day, q, price, cost in events if q > 0]
        for day, quantity, price, cost in events:
            while coming and coming[0].bought <= day and quantity > 0:
                held.append(coming.pop(0))
            if regime == "average_cost":
                average = sum(x.each * x.shares for x in held) / sum(x.shares for x in held)
                for lot in held:
                    lot.each = average
            if quantity > 0:
                continue
            is_recent = any(day - lot.bought <= WINDOW for lot in held)

            def rank(lot, day=day, price=price, is_recent=is_recent):
                tax = (long_rate if is_long(lot.acquired, day) else short_rate) * (
                    1 - lot.each / price
                )
                tax = round(tax, 12)
                is_washed = tax < 0 and is_recent
                counts = (
                    min_loss is not None and price <= lot.each * (1 - min_loss) and not is_washed
                )
                return is_washed and avoid_wash_sales, tax if counts else max(tax, 0), tax

            sold, left = [], -quantity
            for lot in sorted(held[::-1], key=rank) if regime == "us" else held:
                shares = min(left, lot.shares)
                if shares > -1e-9 * quantity:
                    sold.append(replace(lot, shares=shares))
                    lot.shares, left = lot.shares - shares, left - shares
            held = [lot for lot in held if lot.shares > -1e-9 * quantity]
            net = price + cost / quantity
            for lot in sorted(sold, key=lambda lot: lot.acquired):
                washed = _wash(lot, lot.each - net, day, (held, coming)) if regime == "us" else 0
                term = "long" if is_long(lot.acquired, day) else "short"
                amounts = lot.shares, lot.shares * net, lot.shares * lot.each, washed
                rows.append((pd.Timestamp(day), asset, pd.Timestamp(lot.acquired), term, *amounts))
    names = ["date", "asset", "acquired", "term", "quantity", "proceeds", "basis", "disallowed"]
    gains = pd.DataFrame(rows, columns=names)
    return gains.assign(gain=gains["proceeds"] - gains["basis"] + gains["disallowed"])


def _wash(sold, loss_each, day, queues):
    left = sold.shares if loss_each > 0 else 0
    washed = 0
    for queue in queues:
        for lot in list(queue):
            is_near = abs(lot.bought - day) <= WINDOW and lot.bought != sold.bought
            if left > 1e-9 * sold.shares and is_near and not lot.has_absorbed:
                shares = min(left, lot.shares)
                if shares < lot.shares * (1 - 1e-9):
                    place = next(i for i, other in enumerate(queue) if other is lot)
                    queue.insert(place + 1, replace(lot, shares=lot.shares - shares))
                    lot.shares = shares
                lot.each, lot.has_absorbed = lot.each + loss_each, True
                lot.acquired -= day - sold.acquired
                left, washed = left - shares, washed + shares * loss_each
    return washed


def assert_same_gains(found, expected):
    """Sale by sale, with any adjustment added to the sale that it is of."""
    keys, amounts = (
        ["date", "asset", "acquired", "term"],
        ["quantity", "proceeds", "basis", "disallowed", "gain"],
    )
    totals = (
        table.astype({"date": "datetime64[s]", "acquired": "datetime64[s]"})
        .groupby(keys)[amounts]
        .sum()
        for table in (found, expected)
    )
    pd.testing.assert_frame_equal(*totals, rtol=1e-7, atol=1e-5, check_dtype=False)
