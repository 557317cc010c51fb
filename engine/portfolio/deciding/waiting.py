"""Deciding while some trades must wait, from what would be decided if they need not.

A trade waits for a missing price. One toward a target also waits until it makes no wash sale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats
from ...model.inputs import listing
from ...model.solution import Solution
from .choice import Choice
from .limits import Wish
from .recheck import NO_EXCESS, TRIFLE
from .simulator import Simulator
from .snapshot import Snapshot
from .taxes import TaxTerms

Best = Callable[[list[Wish] | None, Floats | None], Choice]
"""The choice under the first wish that can be granted, and for targets nearest to some weights."""


class MustWaitError(Exception):
    """Any orders within the limits would send money to one target for want of another's price."""


def as_if_known(simulator: Simulator, snapshot: Snapshot) -> Snapshot:
    unknown, volume = snapshot.unknown, snapshot.volume
    unwanted = simulator.mandate.unwanted(snapshot.row)[snapshot.universe.columns]
    return replace(
        snapshot,
        frozen=snapshot.frozen & ~unknown,
        leaving=snapshot.leaving | (unknown & unwanted),
        volume=None if volume is None else np.where(unknown & (volume == 0), np.inf, volume),
    )


def while_waiting(
    simulator: Simulator, snapshot: Snapshot, ideal: Choice, best: Best, tax: TaxTerms | None
) -> Choice:
    """What `ideal` buys and cannot be bought today goes to no other asset.

    Args:
        tax: The terms against wash sales, if `ideal` was chosen without them.
    """
    strategy, held, wanted = simulator.strategy, snapshot.target, np.asarray(ideal.weights)
    today, held_up = _allowed_today(ideal, snapshot, tax)
    if not (strategy.follows_targets or held_up.any()):
        return best(None, None)
    waiting, (least, most) = float((wanted - today).sum()), strategy.constraints.invested
    if strategy.constraints.max_cash is not None:
        # Only what waits for a price may exceed the cap on cash.
        least -= max(float((wanted - today) @ snapshot.unknown), 0.0)
        waiting = min(waiting, max(float(wanted.sum()) - least, 0.0))
    else:
        least = min(0.0, most)
    wishes = _on_the_way_to(ideal, snapshot, today, waiting, (least, most))
    choice = best(wishes, wanted if waiting > NO_EXCESS or not held_up.any() else None)
    if not held_up.any():
        return replace(choice, reason=ideal.reason, purpose=ideal.purpose)
    weights, reason = np.asarray(choice.weights), _hindrances(simulator, snapshot, held_up)
    more, less = _beyond(weights, held, wanted), _beyond(-weights, -held, -wanted)
    # A debt cannot wait, and sales that pay it need no other reason.
    credit = simulator.ledger.buying_power(snapshot.cash, snapshot.quote.value)
    owes = max(snapshot.cash, credit) < -TRIFLE * snapshot.quote.value * strategy.may_borrow_cash
    less &= not owes
    for which, word in ((more, "more"), (less & ~more.any(), "less")):
        if which.any():
            reason += f", and the limits need {word} of {listing(snapshot.universe.names(which))}"
    can_wait = strategy.names_targets and not owes and (held_up & snapshot.unknown).any()
    if can_wait and (more | less).any():
        raise MustWaitError(
            f"{reason} in its place. If that is for good, list it in constraints.do_not_trade."
        )
    cash = wanted.sum() - weights.sum()
    waits = f", and {100 * cash:.3g}% waits in cash" * bool(cash > NO_EXCESS)
    reason = f"{reason}{waits}. {ideal.reason}".rstrip()
    solution = _with_margins_of(ideal, choice)
    return replace(choice, reason=reason, solution=solution, cash_waits=bool(waits))


def _beyond(weights: Floats, held: Floats, wanted: Floats) -> Bools:
    return weights > np.maximum(held, wanted) + NO_EXCESS


def _allowed_today(ideal: Choice, snapshot: Snapshot, tax: TaxTerms | None) -> tuple[Floats, Bools]:
    """Each of the ideal weights, or as near to it as may be; and those whose own trade waits."""
    held, wanted = snapshot.target, np.asarray(ideal.weights)
    own = weights = wanted
    if tax is not None and ideal.limits is not None:
        bounds = ideal.limits.constraints
        lower, upper = tax.within(bounds.lower, bounds.upper, held)
        own = np.clip(wanted, lower, upper)
        # Identical assets stand in for each other: they trade less by what one of them cannot.
        gap = np.bincount(tax.groups, wanted - own)[tax.groups]
        back = (np.clip(held, lower, upper) - own) * ~snapshot.unknown
        back *= back * gap > 0
        total = np.bincount(tax.groups, back)[tax.groups]
        weights = own + back * np.divide(gap, total, 0 * gap, where=total != 0).clip(max=1)
    own, weights = (np.where(snapshot.unknown, held, x) for x in (own, weights))
    return weights, abs(wanted - own) > NO_EXCESS


def _hindrances(simulator: Simulator, snapshot: Snapshot, held_up: Bools) -> str:
    price = "a trusted price" + " and volume" * simulator.cost_model.uses_volume
    return ", ".join(
        f"{listing(snapshot.universe.names(which))} cannot be traded without {what}"
        for which, what in (
            (held_up & snapshot.unknown, price),
            (held_up & ~snapshot.unknown, "a wash sale"),
        )
        if which.any()
    )


def _on_the_way_to(
    choice: Choice, snapshot: Snapshot, today: Floats, waiting: float, invested: tuple[float, float]
) -> list[Wish]:
    """Nothing is sold to pay for what waits, or in its place, or only to be traded back.

    Args:
        today: As far as each asset can go toward `choice`.
        waiting: What `choice` buys beyond that; negative if it sells.
        invested: The least and the most that the weights may add up to, if limits force them.
    """
    held, (least, most) = snapshot.target, invested
    now, ideal = float(held.sum()), float(np.asarray(choice.weights).sum())
    low, high = np.minimum(held, today), np.maximum(held, today)
    if waiting > NO_EXCESS:
        # What the mandate's bounds force out waits in cash too.
        upper = np.inf if choice.limits is None else choice.limits.constraints.upper
        room = float(np.where(snapshot.frozen, held, np.minimum(high, upper)).sum())
        total = max(ideal - waiting, min(now, ideal, room))
    else:
        total = max(ideal, min(now, ideal - waiting, most))
    wishes, fewer = [Wish(low, high, (total, total))], (min(least, ideal - waiting, total), total)
    if waiting <= NO_EXCESS and total < now - NO_EXCESS:
        # The cash that their sale would have raised is owed, which is no reason to buy.
        wishes.append(Wish(np.minimum(held, 0.0), held, (total, total)))
    if fewer[0] < total - NO_EXCESS:
        # A limit on several assets may force sales as well: as few as it can.
        wishes.append(Wish(low, high, fewer, is_greedy=True))
        wishes.append(Wish(-np.inf, high, fewer, is_greedy=True, on_the_way=today))
    ranges = (total, total), (total, max(most, total))
    return [*wishes, *(Wish(invested=each, on_the_way=today) for each in ranges)]


def _with_margins_of(ideal: Choice, choice: Choice) -> Solution | None:
    """Bounds that only follow the ideal weights would put every asset out of reach."""
    if ideal.solution is None or choice.solution is None:
        return choice.solution
    buy, sell = ideal.solution.buy_margin, ideal.solution.sell_margin
    return replace(choice.solution, buy_margin=buy, sell_margin=sell)
