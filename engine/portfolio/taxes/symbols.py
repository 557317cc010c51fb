"""A real account's assets that have changed their symbol, or have left the market data."""

from dataclasses import replace
from itertools import product, starmap
from math import isclose

import numpy as np

from ..._types import Bools, Floats
from .lots import BOUGHT, QUANTITY, Listed, Lot, TaxLots
from .rules import next_weekday
from .sold import ROUNDING, growth

# A cost a share is the quotient of two rounded numbers.
_SAME_COST = 1e-3


def renamed(before: TaxLots, now: TaxLots, is_priced: Bools) -> dict[int | str, int]:
    """The columns in which lots turn up again, by their old column, or else their old name."""
    gone: dict[int | str, Floats] = {i: own for i, own in before.open.items() if i not in now.open}
    orders = {**before.listed, **before.absent_listed}
    found: dict[int | str, int] = {}
    for old, lots in [*gone.items(), *before.absent_lots.items()]:
        has_ended = isinstance(old, str) or not is_priced[old]
        is_sold = old in orders and orders[old].shares >= lots[:, QUANTITY].sum() - ROUNDING
        # A merger may be into an asset that is held already.
        for new in sorted(now.open.keys() - (() if has_ended else before.open.keys())):
            pairs = _pairs(before, now, old, new, with_rest=has_ended)
            if any(_is_same(a, b, has_ended, is_sold) for a, b in pairs):
                found[old] = new
                break
    return found


def _pairs(
    before: TaxLots, now: TaxLots, old: int | str, new: int, with_rest: bool
) -> list[tuple[Lot, Lot]]:
    """Each lot of `old` with each of its date that has arrived in `new`.

    Args:
        with_rest: Also each lot as it would be if the listed sale had left only a part of it.
    """
    was, has = before.of(new), now.of(new)
    if not (changed := [lot for lot in has if lot not in was]):
        return []
    lots = [Lot(*lot) for lot in {**before.open, **before.absent_lots}[old].tolist()]
    known = {lot.acquired for lot in was}
    # Both may have been bought on one day, and their lots may then be shown as one.
    shared = [lot for lot in growth(was, has) if lot.acquired in known]
    known -= {lot.acquired for lot in shared}
    arrived = shared + [lot for lot in changed if lot.acquired not in known or lot in lots]
    if with_rest and (order := {**before.listed, **before.absent_listed}.get(old)):
        rest = sum(lot.quantity for lot in lots) - order.shares
        lots += [lot.part(rest) for lot in lots if ROUNDING < rest < lot.quantity]
    return [(a, b) for a, b in product(lots, arrived) if a.acquired == b.acquired]


def _is_same(old: Lot, new: Lot, has_ended: bool, is_sold: bool) -> bool:
    """Two funds may well have been bought on one day for one amount."""
    shares, basis = isclose(old.quantity, new.quantity, abs_tol=ROUNDING), _has_basis(old, new)
    # A sale keeps the basis a share, a merger the basis, and a new average cost the shares.
    is_kept = _has_cost(old, new) or (not is_sold and (shares or basis))
    return (shares and basis) or (has_ended and is_kept)


def _has_basis(old: Lot, new: Lot) -> bool:
    return isclose(old.basis, new.basis, abs_tol=0.01)


def _has_cost(old: Lot, new: Lot) -> bool:
    return isclose(old.basis / old.quantity, new.basis / new.quantity, rel_tol=_SAME_COST)


def exchange_ratio(before: TaxLots, now: TaxLots, old: int | str, new: int) -> float:
    """The new shares for one of the old, by the largest lot that has kept its basis."""
    pairs = [(a, b) for a, b in _pairs(before, now, old, new, with_rest=True) if a.basis]
    kept = [(a.quantity, b.quantity) for a, b in pairs if _has_basis(a, b)]
    was, has = (1.0, 1.0) if any(starmap(_has_cost, pairs)) else max(kept, default=(1.0, 1.0))
    return has / was


def under_new_symbols(lots: TaxLots, moves: dict[int | str, int], now: TaxLots) -> TaxLots:
    """In the shares of `now`. A loss stays with the old symbol too, in case that comes back."""
    if not moves:
        return lots
    orders = {**lots.listed, **lots.absent_listed}
    held: dict[int | str, Floats] = {}
    listed: dict[int | str, Listed] = {}
    for old, own in [*lots.open.items(), *lots.absent_lots.items()]:
        new, ratio = old, 1.0
        if old in moves:
            new, ratio = moves[old], exchange_ratio(lots, now, old, moves[old])
        scaled = own * Lot(1, 1, ratio, 1, True)
        both = np.vstack([held[new], scaled]) if new in held else scaled
        held[new] = both[np.argsort(both[:, BOUGHT], kind="stable")]
        if old in orders:
            listed[new] = _joined(orders[old].scaled(ratio), listed.get(new))
    losses = (loss for loss in (*lots.losses, *lots.absent_losses) if loss.column in moves)
    names = lots.rules.assets
    symbols = {
        old if isinstance(old, str) else names[old]: names[new] for old, new in moves.items()
    }
    buying = sorted((day, symbols.get(asset, asset)) for asset, day in lots.buying.items())
    return replace(
        lots,
        buying={asset: day for day, asset in buying},
        open={key: own for key, own in held.items() if isinstance(key, int)},
        listed={key: own for key, own in listed.items() if isinstance(key, int)},
        absent_lots={key: own for key, own in held.items() if isinstance(key, str)},
        absent_listed={key: own for key, own in listed.items() if isinstance(key, str)},
        losses=(*lots.losses, *(loss._replace(column=moves[loss.column]) for loss in losses)),
    )


def _joined(a: Listed, b: Listed | None) -> Listed:
    """Both sides of a merger may have had an order."""
    if b is None:
        return a
    prices = max(a.price, b.price), max(a.earlier, b.earlier)
    return Listed(max(a.day, b.day), a.shares + b.shares, a.gain + b.gain, *prices)


def count_unseen_sales(lots: TaxLots, before: TaxLots) -> None:
    """No export will show whether the sales of absent assets were made, so a loss makes no room."""
    for asset in sorted({name for run in (before, *before.replaced) for name in run.absent_listed}):
        orders = [before.absent_listed[asset]] if asset in before.absent_listed else []
        if runs := [run for run in before.replaced if asset in run.absent_listed]:
            run = max(runs, key=lambda run: run.absent_listed[asset].gain)
            # It listed again whatever its export did not show as done.
            then, later = (
                x.absent_lots[asset][:, QUANTITY].sum() for x in (before if orders else run, run)
            )
            orders = [_part(order, float(then - later)) for order in orders]
            orders.append(run.absent_listed[asset])
        for order in orders:
            if order.gain > 0:
                lots.realize(next_weekday(order.day), order.day, order.gain)


def _part(order: Listed, shares: float) -> Listed:
    return order._replace(gain=order.gain * min(max(shares / order.shares, 0.0), 1.0))
