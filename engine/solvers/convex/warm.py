"""Where a solve starts: at the target, or at a previous optimum carried to the new problem."""

import numpy as np

from ..._compile import plain_entry
from ..._types import Floats
from ...errors import InputError, ShapeError
from ...model.problem import Instance
from ...model.solution import Solution, WarmStart


def as_warm_start(value: Solution | WarmStart | None) -> WarmStart | None:
    if isinstance(value, Solution):
        return value.warm_start
    if value is None or isinstance(value, WarmStart):
        return value
    raise InputError(f"warm_start must be a Solution or a WarmStart, not {type(value).__name__}.")


def in_new_universe(warm: WarmStart, instance: Instance) -> tuple[Floats, Floats]:
    """The previous plan and target. An asset that is new starts at its target."""
    target, labels = instance.target, instance.labels
    if labels is None or warm.labels is None or labels is warm.labels or labels == warm.labels:
        if len(warm.target) != len(target):
            raise ShapeError(
                f"The warm start has {len(warm.target)} assets and the problem {len(target)}. To "
                "match them across a changed universe, label both: use pandas inputs or assets=."
            )
        return warm.plan, warm.target
    position = {label: i for i, label in enumerate(warm.labels)}
    old = np.array([position.get(label, -1) for label in labels])
    plan = np.ascontiguousarray(np.where(old >= 0, warm.plan[:, old], target))
    return plan, np.where(old >= 0, warm.target[old], target)


def first_weights(instance: Instance, warm: WarmStart | None) -> Floats:
    target = instance.target
    if warm is None:
        return target
    plan, old_target = in_new_universe(warm, instance)
    if not instance.costs.breakpoints.size and instance.costs.three_halves is None:
        return plan[0]
    if _has_followed(plan[0], target, old_target):
        return target
    return np.where(plan[0] == old_target, target, plan[0])


@plain_entry
def _has_followed(optimum: Floats, target: Floats, old_target: Floats) -> bool:
    """If the target followed the optimum, its trades were made, and most will not be repeated."""
    left = 0.0
    for i in range(len(target)):
        left += 2 * abs(optimum[i] - target[i]) - abs(optimum[i] - old_target[i])
    return left <= 0.0


def by_name(names: list[str] | tuple[str, ...], warm: WarmStart | None) -> Floats:
    if warm is None or not names:
        return np.zeros(len(names))
    return np.array([warm.multipliers.get(name, 0.0) for name in names], dtype=np.float64)
