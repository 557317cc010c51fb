"""What a real account's lots say of its sales since the last run. None of it is recorded as fact.

It only keeps later decisions clear of wash sales, and within the year's budget for gains.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..market.closes import Closes
from .listing import still_open, unmatched
from .lots import BOUGHT, QUANTITY, Counted, Listed, Lot, TaxLots
from .prices import SharePrices
from .rules import DAYS_TO_PLACE, WASH_DAYS, next_weekday, year_of
from .sold import (
    ROUNDING,
    growth,
    has_come_back,
    left_of_a_pool,
    sold_between,
    unstated_split,
    what_is_left,
)
from .symbols import count_unseen_sales, exchange_ratio, renamed, under_new_symbols

# A larger change to a past price is a correction, or a split.
_MOST_ADJUSTED = 1.45
_NEVER = -(10**6)


def carried_over(
    before: TaxLots,
    now: TaxLots,
    listed: Collection[int],
    closes: Closes,
    then: int,
    row: int,
    exported: int | None = None,
) -> TaxLots:
    """`now`, with the memory of `before` and of the lots that have gone since.

    Args:
        listed: The assets that the last run's orders sold.
        then, row: That run's row, and this one's.
        exported: The day of `now`, if its export states one.
    """
    last_day, today = closes.history.day(then), closes.history.day(row)
    # A purchase too is made after its decision, so the bar on buying may start a day early.
    latest, seen = _last_sale(before, today, exported) - 1, max(today, exported or today)
    splits = closes.actions.splits if closes.actions else {}
    for later in range(then + 1, row + 1):
        for column, ratio in splits.get(later, {}).items():
            before.scale(column, ratio)
    is_priced = closes.history.priced[row]
    moves = renamed(before, now, is_priced)
    listed = {moves.get(column, column) for column in listed}
    listed |= {new for old, new in moves.items() if old in before.absent_listed}
    former = {
        new: (old, exchange_ratio(before, now, old, new))
        for old, new in moves.items()
        if isinstance(old, int) and new not in before.open
    }
    redone = tuple(
        under_new_symbols(run, renamed(run, now, is_priced), now) for run in before.replaced
    )
    before = replace(under_new_symbols(before, moves, now), replaced=redone)
    now = with_purchase_days(now, before, last_day)
    unadjusted = _follow_stock_dividends(before, now, closes, row)
    # A book that does not say how many shares it listed may have listed them all.
    orders = dict.fromkeys(listed, Listed(last_day, np.inf)) | before.listed
    lots = replace(before.copy(), open=now.open, replaced=(), absent_lots={}, absent_listed={})
    count_unseen_sales(lots, before)
    _take_back_losses(lots, before, today)
    # The run that remembered these could not know of a holiday after it.
    lots.losses = tuple(
        loss._replace(
            day=max(loss.day, SharePrices(closes, loss.column, row).session(last_day) - 1)
        )
        if loss.day >= last_day
        else loss
        for loss in lots.losses
    )
    is_stale = before.open.keys() == now.open.keys()
    # Any of the orders may have been placed as late as the newest purchase.
    newest = max((int(own[-1, BOUGHT]) for own in now.open.values()), default=0)
    for column, old in before.open.items():
        if np.array_equal(old, now.open.get(column, ())):
            continue
        is_stale = False
        prices, order = SharePrices(closes, column, row, former.get(column)), orders.get(column)
        if order and column in unadjusted:
            prices = replace(prices, split=(order.day, unadjusted[column]))
        order = order and _before_the_redone(order, before, column)
        was, has = before.of(column), now.of(column)
        if now.rules.is_pooled and len(was) == len(has) == 1:
            kept = left_of_a_pool(was[0], has[0], order, prices.lowest(last_day, today))
        else:
            kept = what_is_left(was, has, order, last_day)
        gone, is_all_listed = _realize(lots, was, kept, prices, order, seen)
        day, earliest = latest, today - WASH_DAYS
        if order and is_all_listed:
            earliest = order.day
            if column in listed:
                placed = max(order.day + DAYS_TO_PLACE, prices.session(order.day) - 1)
                day = min(max(placed, newest), latest)
        _bar_buying(lots, gone, prices, earliest, day, last_day)
    for column, old, kept in _bought_and_sold(before, now, last_day):
        prices = SharePrices(closes, column, row)
        gone, _ = _realize(lots, old, kept, prices, None, seen)
        _bar_buying(lots, gone, prices, today - WASH_DAYS, latest, today)
    lots.losses = tuple(loss for loss in lots.losses if today - loss.day <= WASH_DAYS)
    # An export that has not changed may be an old one, and says nothing of the orders.
    lots.listed = {
        column: still_open(order, exported)
        for column, order in lots.listed.items()
        if order.shares > ROUNDING and (is_stale or today - order.day <= DAYS_TO_PLACE)
    }
    return lots


def _follow_stock_dividends(
    before: TaxLots, now: TaxLots, closes: Closes, row: int
) -> dict[int, float]:
    """Those that would hide a listed sale. Returns the ratios that the prices lack."""
    unadjusted = {}
    for column, order in before.listed.items():
        if (was := before.of(column)) != (has := now.of(column)):
            restated = order.price / SharePrices(closes, column, row).highest(order.day, order.day)
            before.scale(column, ratio := unstated_split(was, has, order, restated))
            if ratio > 1 and order.price and abs(restated - 1) < abs(restated - ratio):
                unadjusted[column] = ratio
    return unadjusted


def with_purchase_days(now: TaxLots, before: TaxLots, day: int) -> TaxLots:
    """A broker may date a purchase back, for a washed loss, or add it to an older lot.

    Args:
        day: That of the run which saw `before`.
    """
    columns, runs = now.rules.columns, (before, *before.replaced)
    buys = {columns[a]: d for run in runs for a, d in run.buying.items() if a in columns}
    lately = {i for i, own in before.open.items() if own[-1, BOUGHT] >= day - WASH_DAYS}
    held = dict(now.open)
    for column in lately.union(buys).intersection(held) if now.rules.has_wash_sales else ():
        old, lots = before.of(column), now.of(column)
        known, grown = {x.acquired: x.bought for x in old}, {x.acquired for x in growth(old, lots)}
        gone = [known[date] for date in known.keys() - {lot.acquired for lot in lots}]
        moved = max((bought for bought in gone if bought >= day - WASH_DAYS), default=_NEVER)
        if column in buys and lots[-1].bought < buys[column]:
            moved = next_weekday(buys[column])
        days = known | {date: max(known.get(date, moved), moved) for date in grown}
        lots = [x._replace(bought=max(x.bought, days.get(x.acquired, moved))) for x in lots]
        held[column] = np.array(sorted(lots, key=lambda lot: lot.bought), float)
    return replace(now, open=held)


def _last_sale(before: TaxLots, today: int, exported: int | None) -> int:
    """The last day whose sales an export may show. One with no date may follow any order."""
    if exported is not None:
        return max(next_weekday(today), exported)
    orders = (order for run in (before, *before.replaced) for order in run.listed.values())
    return next_weekday(max([today, *(order.day for order in orders)]))


def _take_back_losses(lots: TaxLots, before: TaxLots, today: int) -> None:
    """Or they would count again when their lots leave again."""
    counted, lots.counted = lots.counted, ()
    for loss in (loss for loss in counted if year_of(loss.day) >= year_of(today)):
        column = lots.rules.columns.get(loss.asset, -1)
        if has_come_back(loss, before.of(column), lots.of(column)):
            lots.realize(loss.day, loss.acquired, loss.amount)
        else:
            lots.counted = (*lots.counted, loss)


def _before_the_redone(order: Listed, before: TaxLots, column: int) -> Listed | None:
    """Shares that a replaced run still saw, and listed again, may have been sold on its date."""
    held = before.open[column][:, QUANTITY].sum()
    for run in (run for run in before.replaced if column in run.listed and column in run.open):
        if run.listed[column].day > order.day:
            done = float(held - run.open[column][:, QUANTITY].sum())
            order = order._replace(shares=min(order.shares, done))
    return order if order.shares > ROUNDING else None


def _bought_and_sold(
    before: TaxLots, now: TaxLots, last_day: int
) -> Iterator[tuple[int, list[Lot], list[Lot]]]:
    """By asset, the lots that only replaced runs saw and may have sold, and what is left of them.

    If more shares have gone than those runs listed, the export that had them was wrong.
    """
    for column in sorted({column for run in before.replaced for column in run.listed}):
        listed = sum(run.listed[column].shares for run in before.replaced if column in run.listed)
        own = {lot.acquired for lot in before.of(column)}
        left, seen = now.of(column), set(own)
        for run in before.replaced:
            old = run.of(column)
            gone = sum(lot.quantity for lot in old) - sum(lot.quantity for lot in left)
            days = {lot.acquired for lot in old}
            # An older lot was transferred in or admitted, unless it only has a new date.
            days = {day for day in days if own <= days or day >= last_day} - seen
            if days and 0 < gone <= np.ceil(listed) + ROUNDING:
                seen |= days
                then, kept = ([x for x in lots if x.acquired in days] for lots in (old, left))
                yield column, then, kept


def _bar_buying(
    lots: TaxLots, gone: list[Lot], prices: SharePrices, earliest: int, day: int, last_day: int
) -> None:
    """The day of the sale is not known, so a loss on any that it may have been bars buying."""
    spans = (earliest, day), (last_day, last_day), (prices.today, prices.today)
    lowest = min(prices.lowest(*span) for span in spans)
    for lot in gone if lots.rules.has_wash_sales else ():
        if lowest * lot.quantity < lot.basis:
            lots.losses = (*lots.losses, unmatched(day, prices.column, lot.acquired))


def _realize(
    lots: TaxLots,
    old: list[Lot],
    new: list[Lot],
    prices: SharePrices,
    order: Listed | None,
    seen: int,
) -> tuple[list[Lot], bool]:
    """Count one asset's gains. Returns the lots that lost shares, and whether `order` covers that.

    What no order explains may be a gift, a transfer or a wrong export, so its loss makes no room.
    Its gain counts in the year of the day on which it is `seen`.
    """
    is_pooled, today = lots.rules.is_pooled, prices.today
    gone, shares, gain = sold_between(old, new, prices.highest(today, today), is_pooled)
    if not gone:
        return [], False
    ordered = 0.0
    if order:
        ordered = 1.0 if shares <= np.ceil(order.shares) + ROUNDING else order.shares / shares
        # It was filled between these closes, and the budget is to hold for either.
        price = prices.highest(order.day, filled := prices.session(order.day))
        if 1 < (adjusted := order.price / prices.highest(order.day, order.day)) < _MOST_ADJUSTED:
            price *= adjusted
        if order.earlier < _MOST_ADJUSTED * price:
            price = max(price, order.earlier)
        listed = ordered * sold_between(old, new, price, is_pooled)[2]
        # Of two lots of one date, either may have gone.
        lot = [*growth(new, old), *gone][0]
        lots.realize(filled, lot.acquired, listed)
        if listed < 0:
            asset, cost = lots.rules.assets[prices.column], lot.basis / lot.quantity
            lots.counted = (*lots.counted, Counted(asset, filled, lot.acquired, cost, -listed))
        if prices.column in lots.listed:
            left = order.shares - shares
            lots.listed[prices.column] = order._replace(
                shares=left, gain=order.gain * left / order.shares
            )
    if rest := (1 - ordered) * gain:
        lots.realize(seen, gone[0].acquired, max(rest, 0.0))
        gains, losses = lots.unlisted.get(year_of(seen), (0.0, 0.0))
        lots.unlisted[year_of(seen)] = gains + max(rest, 0.0), losses + max(-rest, 0.0)
    return gone, ordered == 1


def restate_lots(
    lots: TaxLots, column: int, ratio: float, seen: Mapping[str, float], price: float
) -> None:
    """Follow a split that the vendor has adjusted for, unless the export already had it.

    Args:
        seen: By date, the prices up to the export's as they were then. The last is now `price`.
    """
    moved = np.log(list(seen.values())[-1] / price)
    if abs(moved - np.log(ratio)) < abs(moved):
        lots.scale(column, ratio)


def as_replaced(lots: TaxLots, listed: Mapping[int, float], now: TaxLots, day: int) -> TaxLots:
    """What still counts of a run that is redone: its memory, and the lots that it may have sold.

    Args:
        listed: The shares that it sold. If more are gone `now`, its own export was wrong.
    """
    losses = tuple(loss for loss in lots.losses if not loss.day == loss.acquired >= day)
    sold = {
        i: own
        for i, own in lots.open.items()
        if i in listed
        and own[:, QUANTITY].sum() - sum(x.quantity for x in now.of(i))
        <= np.ceil(listed[i]) + ROUNDING
    }
    kept = {i: own for i, own in now.open.items() if i in lots.open}
    return replace(lots, open=kept | sold, losses=losses)


def most_cautious(memories: Sequence[TaxLots]) -> TaxLots:
    """Of those that several replaced runs give, oldest first. Any one's export may be wrong."""
    lots = max(reversed(memories), key=lambda lots: sum(map(sum, lots.realized.values())))
    losses = dict.fromkeys(loss for each in memories for loss in each.losses)
    buying = {asset: day for each in memories for asset, day in each.buying.items()}
    return replace(lots, losses=tuple(losses), buying=buying)
