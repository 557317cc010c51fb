"""What a real account's lots say of its sales since the last run. None of it is recorded as fact.

It only keeps later decisions clear of wash sales, and within the year's budget for gains.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ..market.closes import Closes
from .lots import BOUGHT, QUANTITY, Listed, Loss, Lot, TaxLots
from .queue import LotQueue
from .rules import DAYS_TO_PLACE, WASH_DAYS, next_weekday, year_of
from .symbols import count_unseen_sales, renamed, under_new_symbols

# Two exports may round a lot's shares differently.
_ROUNDING = 2e-3
_HALF_A_CENT = 0.005


def carried_over(
    before: TaxLots, now: TaxLots, listed: Collection[int], closes: Closes, then: int, row: int
) -> TaxLots:
    """`now`, with the memory of `before` and of the lots that have gone since.

    Args:
        listed: The assets that the last run's orders sold.
        then, row: That run's row, and this one's.
    """
    last_day, today = closes.history.day(then), closes.history.day(row)
    # The export may show a sale of the next weekday. A purchase too is made after its decision,
    # so the bar on buying may start a day before that.
    latest = next_weekday(today) - 1
    splits = closes.actions.splits if closes.actions else {}
    for later in range(then + 1, row + 1):
        for column, ratio in splits.get(later, {}).items():
            before.scale(column, ratio)
    is_priced = closes.history.priced[row]
    moves = renamed(before, now, is_priced)
    listed = {moves.get(column, column) for column in listed}
    listed |= {new for old, new in moves.items() if old in before.absent_listed}
    former = {new: old for old, new in moves.items() if isinstance(old, int)}
    redone = tuple(under_new_symbols(run, renamed(run, now, is_priced)) for run in before.replaced)
    before = replace(under_new_symbols(before, moves), replaced=redone)
    # A book that does not say how many shares it listed may have listed them all.
    orders = dict.fromkeys(listed, Listed(last_day, np.inf)) | before.listed
    lots = replace(before.copy(), open=now.open, replaced=(), absent_lots={}, absent_listed={})
    count_unseen_sales(lots, before)
    # The run that remembered these could not know of a holiday after it.
    lots.losses = tuple(
        loss._replace(day=max(loss.day, _Prices(closes, loss.column, row).session(last_day) - 1))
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
        kept = [lot for lot in now.of(column) if lot.acquired <= last_day]
        prices, order = _Prices(closes, column, row, former.get(column)), orders.get(column)
        gone, is_all_listed = _realize(lots, before.of(column), kept, prices, order)
        day, earliest = latest, today - WASH_DAYS
        if order and is_all_listed:
            earliest = order.day
            if column in listed:
                day = min(max(order.day + DAYS_TO_PLACE, newest), latest)
        _bar_buying(lots, gone, prices, earliest, day, last_day)
    for column, old, kept in _bought_and_sold(before, now, last_day):
        prices = _Prices(closes, column, row)
        gone, _ = _realize(lots, old, kept, prices, None)
        _bar_buying(lots, gone, prices, today - WASH_DAYS, latest, today)
    lots.losses = tuple(loss for loss in lots.losses if today - loss.day <= WASH_DAYS)
    # An export that has not changed may be an old one, and says nothing of the orders.
    lots.listed = {
        column: order
        for column, order in lots.listed.items()
        if order.shares > _ROUNDING and (is_stale or today - order.day <= DAYS_TO_PLACE)
    }
    return lots


@dataclass(frozen=True)
class _Prices:
    """One asset's closes up to `row`, for a share of that row. `former` had its old symbol."""

    closes: Closes
    column: int
    row: int
    former: int | None = None

    @property
    def today(self) -> int:
        return self.closes.history.day(self.row)

    def session(self, day: int) -> int:
        """The next weekday after `day`, or a later day if its rows show that to be a holiday."""
        days = self.closes.history.dates[: self.row + 1].astype(np.int64)
        later = days[(days > day) & self.closes.observed[: self.row + 1, self.column]]
        first = int(later[0]) if len(later) else next_weekday(self.today)
        # A longer gap is that of weekly rows, or of a halt.
        return max(next_weekday(day), first if first - day <= DAYS_TO_PLACE else day)

    def on(self, day: int) -> float:
        return float(self.between(day, day)[0])

    def between(self, first_day: int, last_day: int) -> Floats:
        days = np.array([first_day, last_day], "datetime64[D]")
        first, last = (self.closes.history.dates.searchsorted(days, "right") - 1).clip(0, self.row)
        prices = self.closes.marks[first : self.row + 1, self.column].copy()
        if self.former is not None:
            prices = np.where(
                prices > 0, prices, self.closes.marks[first : self.row + 1, self.former]
            )
        splits = self.closes.actions.splits if self.closes.actions else {}
        for later in range(first + 1, self.row + 1):
            prices[: later - first] /= splits.get(later, {}).get(self.column, 1.0)
        # An asset's mark is 0 until it has a price.
        return np.where(prices > 0, prices, prices[-1])[: max(last - first, 0) + 1]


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
            if days and 0 < gone <= np.ceil(listed) + _ROUNDING:
                seen |= days
                then, kept = ([x for x in lots if x.acquired in days] for lots in (old, left))
                yield column, then, kept


def _bar_buying(
    lots: TaxLots, gone: list[Lot], prices: _Prices, earliest: int, day: int, last_day: int
) -> None:
    """The day of the sale is not known, so a loss on any that it may have been bars buying."""
    lowest = min(prices.between(earliest, day).min(), prices.on(last_day), prices.on(prices.today))
    for lot in gone if lots.rules.has_wash_sales else ():
        if lowest * lot.quantity < lot.basis:
            lots.losses = (*lots.losses, _unmatched(day, prices.column, lot.acquired))


def _realize(
    lots: TaxLots, old: list[Lot], new: list[Lot], prices: _Prices, order: Listed | None
) -> tuple[list[Lot], bool]:
    """Count one asset's gains. Returns the lots that lost shares, and whether `order` covers that.

    What no order explains may be a gift, a transfer or a wrong export, so its loss makes no room.
    """
    is_pooled, today = lots.rules.settings.regime == "average_cost", prices.today
    gone, shares, gain = _sold(old, new, prices.on(today), is_pooled)
    if not gone:
        return [], False
    ordered = 0.0
    if order:
        ordered = 1.0 if shares <= np.ceil(order.shares) + _ROUNDING else order.shares / shares
        # It was filled between these closes, and the budget is to hold for either.
        price = prices.between(order.day, filled := prices.session(order.day)).max()
        lots.realize(filled, gone[0].acquired, ordered * _sold(old, new, price, is_pooled)[2])
        if prices.column in lots.listed:
            left = order.shares - shares
            lots.listed[prices.column] = Listed(order.day, left, order.gain * left / order.shares)
    if rest := (1 - ordered) * gain:
        lots.realize(today, gone[0].acquired, max(rest, 0.0))
        gains, losses = lots.unlisted.get(year_of(today), (0.0, 0.0))
        lots.unlisted[year_of(today)] = gains + max(rest, 0.0), losses + max(-rest, 0.0)
    return gone, ordered == 1


def _sold(
    old: list[Lot], new: list[Lot], price: float, is_pooled: bool
) -> tuple[list[Lot], float, float]:
    """The lots of one asset that a sale has taken from, its shares, and its gain at `price`.

    A sale takes both shares and basis. Shares alone change in a split, basis alone in a
    correction, and a wash sale moves basis to another lot, which it may give another date.
    """
    then, now = _by_date(old), _by_date(new)
    less = {day: then[day] - now[day] for day in sorted({*then, *now})}
    traded = {
        day: (shares, basis)
        for day, (shares, basis) in less.items()
        if abs(shares) > min(_ROUNDING, _ROUNDING * then[day][0])
        and (abs(basis) >= _HALF_A_CENT or not then[day][1])
    }
    gone = [lot for lot in old if lot.acquired in traded and traded[lot.acquired][0] > 0]
    shares, basis = np.array([(0.0, 0.0), *traded.values()]).sum(axis=0).tolist()
    if not gone or (abs(shares) <= _ROUNDING and abs(basis) < _HALF_A_CENT):
        return [], 0.0, 0.0
    if is_pooled:
        return gone, shares, shares * (price - old[0].basis / old[0].quantity)
    # What a correction took from the basis besides is no loss.
    sold = sum(max(shares, 0.0) for shares, _ in traded.values())
    least = sold * (price - max(lot.basis / lot.quantity for lot in gone))
    gain = max(shares * price - basis, least)
    added = sum(max(-basis, 0.0) for day, (_, basis) in less.items() if day not in traded)
    return gone, sold, min(gain + added, 0.0) if gain < 0 else gain


def _by_date(lots: list[Lot]) -> defaultdict[int, Floats]:
    """The shares and the basis."""
    totals = defaultdict[int, Floats](lambda: np.zeros(2))
    for lot in lots:
        totals[lot.acquired] += lot.quantity, lot.basis
    return totals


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
    losses = tuple(loss for loss in lots.losses if not loss.day == loss.acquired == day)
    sold = {
        i: own
        for i, own in lots.open.items()
        if i in listed
        and own[:, QUANTITY].sum() - sum(x.quantity for x in now.of(i))
        <= np.ceil(listed[i]) + _ROUNDING
    }
    kept = {i: own for i, own in now.open.items() if i in lots.open}
    return replace(lots, open=kept | sold, losses=losses)


def note_listed_losses(
    lots: TaxLots, queue: LotQueue, columns: Ints, sold: Floats, day: int
) -> None:
    """Remember the sales and their losses, which may be made before any export shows it."""
    gains = queue.taken(sold) / queue.quantity * (queue.value - queue.basis)
    gains = np.bincount(queue.asset, gains, len(sold))
    lots.listed = {
        int(columns[i]): Listed(day, float(sold[i]), float(gains[i]))
        for i in np.flatnonzero(sold > 0)
    }
    if lots.rules.has_wash_sales:
        at_a_loss = queue.asset[(queue.taken(sold) > 0) & (queue.gain < 0)]
        listed = (_unmatched(day, int(columns[i]), day) for i in sorted(set(at_a_loss.tolist())))
        lots.losses = (*lots.losses, *listed)


def _unmatched(day: int, column: int, acquired: int) -> Loss:
    """Its amount is the broker's to know."""
    return Loss(0, day, column, acquired, acquired, 1.0, 0.0)
