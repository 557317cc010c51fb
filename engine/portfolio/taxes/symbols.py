"""A real account's assets that have changed their symbol, or have left the market data."""

from dataclasses import replace
from itertools import product
from math import isclose

import numpy as np

from ..._types import Bools, Floats
from .lots import BOUGHT, QUANTITY, Listed, Lot, TaxLots
from .rules import next_weekday
from .sold import ROUNDING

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
            known = {lot.acquired for lot in before.of(new)}
            arrived = [lot for lot in now.of(new) if lot.acquired not in known]
            pairs = product(arrived, (Lot(*lot) for lot in lots.tolist()) if arrived else ())
            if any(_is_same(a, b, has_ended, is_sold) for b, a in pairs):
                found[old] = new
                break
    return found


def _is_same(old: Lot, new: Lot, has_ended: bool, is_sold: bool) -> bool:
    """Two funds may well have been bought on one day for one amount."""
    if old.acquired != new.acquired:
        return False
    shares = isclose(old.quantity, new.quantity, abs_tol=ROUNDING)
    basis = isclose(old.basis, new.basis, abs_tol=0.01)
    each = isclose(old.basis / old.quantity, new.basis / new.quantity, rel_tol=_SAME_COST)
    # A sale keeps the basis a share, a merger the basis, and a new average cost the shares.
    return (shares and basis) or (has_ended and (each or (not is_sold and (shares or basis))))


def under_new_symbols(lots: TaxLots, moves: dict[int | str, int]) -> TaxLots:
    """A loss stays with the old symbol too, in case that comes back."""
    if not moves:
        return lots
    places = {old: old for old in (*lots.open, *lots.absent_lots)} | moves
    held: dict[int | str, Floats] = {}
    for old, own in [*lots.open.items(), *lots.absent_lots.items()]:
        new = places[old]
        both = np.vstack([held[new], own]) if new in held else own
        held[new] = both[np.argsort(both[:, BOUGHT], kind="stable")]
    orders = [*lots.listed.items(), *lots.absent_listed.items()]
    listed = {moves.get(old, old): order for old, order in orders}
    losses = (loss for loss in (*lots.losses, *lots.absent_losses) if loss.column in moves)
    return replace(
        lots,
        open={key: own for key, own in held.items() if isinstance(key, int)},
        listed={key: own for key, own in listed.items() if isinstance(key, int)},
        absent_lots={key: own for key, own in held.items() if isinstance(key, str)},
        absent_listed={key: own for key, own in listed.items() if isinstance(key, str)},
        losses=(*lots.losses, *(loss._replace(column=moves[loss.column]) for loss in losses)),
    )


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
