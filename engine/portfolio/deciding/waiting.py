"""Deciding while some prices are missing, from what would be decided if they were not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...model.inputs import listing
from ...model.solution import Solution
from .choice import Choice
from .limits import Wish
from .recheck import NO_EXCESS
from .simulator import Simulator
from .snapshot import Snapshot

Best = Callable[[list[Wish] | None, Floats | None], Choice]
"""The choice under the first wish that can be granted, and for targets nearest to some weights."""


class MustWaitError(Exception):
    """Any orders within the limits would send the money for one target to another."""


def as_if_known(simulator: Simulator, snapshot: Snapshot) -> Snapshot:
    unknown, volume = snapshot.unknown, snapshot.volume
    unwanted = simulator.mandate.unwanted(snapshot.row)[snapshot.universe.columns]
    return replace(
        snapshot,
        frozen=snapshot.frozen & ~unknown,
        leaving=snapshot.leaving | (unknown & unwanted),
        volume=None if volume is None else np.where(unknown & (volume == 0), np.inf, volume),
    )


def while_waiting(simulator: Simulator, snapshot: Snapshot, ideal: Choice, best: Best) -> Choice:
    """What `ideal` buys of the assets without a price goes to no other asset."""
    strategy, held, wanted = simulator.strategy, snapshot.target, np.asarray(ideal.weights)
    waiting = float((wanted - held) @ snapshot.unknown)
    held_up = snapshot.unknown & (abs(wanted - held) > NO_EXCESS)
    if not (strategy.follows_targets or (held_up & (wanted > held)).any()):
        return best(None, None)
    wishes = _on_the_way_to(ideal, snapshot, waiting, strategy.constraints.invested[1])
    choice = best(wishes, wanted if waiting > NO_EXCESS or not held_up.any() else None)
    if not held_up.any():
        return replace(choice, reason=ideal.reason, purpose=ideal.purpose)
    weights = np.asarray(choice.weights)
    lacking = "a trusted price" + " and volume" * simulator.cost_model.uses_volume
    reason = f"{listing(snapshot.universe.names(held_up))} cannot be traded without {lacking}"
    if (instead := weights > np.maximum(held, wanted) + NO_EXCESS).any():
        reason += f", and the limits need more of {listing(snapshot.universe.names(instead))}"
        # Its decision is made again when the price comes. A debt cannot wait.
        if strategy.names_targets and snapshot.cash >= 0 and waiting > NO_EXCESS:
            raise MustWaitError(f"{reason} in its place.")
    cash = wanted.sum() - weights.sum()
    waits = f", and {100 * cash:.3g}% waits in cash" * bool(cash > NO_EXCESS)
    reason = f"{reason}{waits}. {ideal.reason}".rstrip()
    return replace(choice, reason=reason, solution=_with_margins_of(ideal, choice))


def _on_the_way_to(choice: Choice, snapshot: Snapshot, waiting: float, most: float) -> list[Wish]:
    """Nothing is sold to pay for what waits, or in its place, or only to be traded back.

    Args:
        waiting: What `choice` buys of the assets without a price; negative if it sells them.
        most: What the mandate lets the weights add up to.
    """
    held, wanted = snapshot.target, np.asarray(choice.weights)
    now, ideal = float(held.sum()), float(wanted.sum())
    low, high = np.minimum(held, wanted), np.maximum(held, wanted)
    if waiting > NO_EXCESS:
        # What the mandate's bounds force out waits in cash too.
        upper = np.inf if choice.limits is None else choice.limits.constraints.upper
        room = float(np.where(snapshot.frozen, held, np.minimum(high, upper)).sum())
        total = max(ideal - waiting, min(now, ideal, room))
    else:
        total = max(ideal, min(now, ideal - waiting, most))
    wishes = [Wish(low, high, (total, total))]
    if waiting > NO_EXCESS:
        # A limit on several assets may force sales as well.
        wishes.append(Wish(low, high, (ideal - waiting, total)))
    elif total < now - NO_EXCESS:
        # The cash that their sale would have raised is owed, which is no reason to buy.
        wishes.append(Wish(np.minimum(held, 0.0), held, (total, total)))
    return [*wishes, Wish(invested=(total, total)), Wish(invested=(total, max(most, total)))]


def _with_margins_of(ideal: Choice, choice: Choice) -> Solution | None:
    """Bounds that only follow the ideal weights would put every asset out of reach."""
    if ideal.solution is None or choice.solution is None:
        return choice.solution
    buy, sell = ideal.solution.buy_margin, ideal.solution.sell_margin
    return replace(choice.solution, buy_margin=buy, sell_margin=sell)
