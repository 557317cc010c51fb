"""A rebalancing problem as the user states it, and the same with its inputs joined."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._compile import of_asset, plain_entry
from .._types import Floats
from ..errors import InputError, ShapeError
from .constraints import Constraints, DiscreteLimits
from .costs import Costs
from .inputs import Labels, PerAsset, index_of, spread
from .limits import Cap, LinearLimit
from .objectives import Objective
from .utilities import CVaR


class Rows(NamedTuple):
    """All linear limits, lower ≤ matrix·x ≤ upper. A hard one has an infinite penalty."""

    matrix: Any
    lower: Floats
    upper: Floats
    penalty: Floats
    names: tuple[str, ...]
    norms: Floats  # The largest coefficient of each.

    @classmethod
    def of(
        cls, matrix: Any, lower: Floats, upper: Floats, penalty: Floats, names: Sequence[str]
    ) -> "Rows":
        norms = abs(matrix).max(axis=1)
        norms = norms if isinstance(norms, np.ndarray) else norms.toarray().ravel()
        return cls(matrix, lower, upper, penalty, tuple(names), norms)

    @property
    def has_soft(self) -> bool:
        return min(self.penalty.tolist(), default=np.inf) < np.inf


@dataclass(eq=False)  # Not frozen, which would triple the time to build one.
class Instance:
    """A problem in plain arrays of one asset order. Solvers and the check both start from it.

    `lower` and `upper` are the bounds together with the limits on buying and selling.
    """

    objective: Objective
    target: Floats
    costs: Costs
    constraints: Constraints
    lower: Floats
    upper: Floats
    rows: Rows
    caps: tuple[Cap, ...]
    discrete: DiscreteLimits | None
    labels: Labels | None
    index: pd.Index | None  # Of the answers, if any input was a pandas object.

    @property
    def is_discrete(self) -> bool:
        return self.discrete is not None and self.discrete._limits_anything()

    def total(self, weights: Floats) -> float:
        """The objective with costs and the penalties of soft limits, but without fixed fees."""
        costs, total = self.costs, self.objective.value(weights)
        total += costs._total(weights - self.target)
        if costs.borrow_fee is not None:
            total += (costs.borrow_fee * np.maximum(-weights, 0)).sum()
        for limit in self.constraints.limits:
            if limit.penalty:
                total += limit.penalty * limit.excess(weights, self.target)
        return float(total)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the objective plus the costs of trading away from `target`, within the limits.

    Attributes:
        objective: `MeanVariance`, `CVaR`, a utility, or `LeastRisk`.
        target: The weights held now, shape (assets,). They may break any limit. None is all cash.
        costs: What trading costs. None is free.
        constraints: The default is long-only and fully invested.
        discrete: Either-or limits, such as the most names held.
        assets: Labels for array inputs, used in messages and to match a warm start.
    """

    objective: Objective
    target: Any = None
    costs: Costs | None = None
    constraints: Constraints | None = None
    discrete: DiscreteLimits | None = None
    assets: Sequence[Hashable] | None = None
    _instance: Instance = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_instance", _joined(self))


_FREE = Costs()
_LONG_ONLY = Constraints()


def _joined(problem: Problem) -> Instance:
    join, objective, discrete = PerAsset(), problem.objective, problem.discrete
    objective = _part(join, "objective", objective, Objective, "one such as MeanVariance(...)")
    size = join.size or 0
    target = spread(join._vector("target", _or(problem.target, 0.0)), size)
    costs, limits = _or(problem.costs, _FREE), _or(problem.constraints, _LONG_ONLY)
    costs = _part(join, "costs", costs, Costs, "such as Costs.linear(buy, sell)")
    limits = _part(join, "constraints", limits, Constraints, "Constraints")
    discrete = discrete and _part(join, "discrete", discrete, DiscreteLimits, "DiscreteLimits")
    labels = _labels(problem.assets, join.labels, size)
    lower, upper = np.empty(size), np.empty(size)
    _write_ends(target, limits.lower, limits.upper, limits.max_sell, limits.max_buy, lower, upper)
    return Instance(
        objective,
        target,
        costs._with_lots_placed(join, labels),
        limits,
        lower,
        upper,
        _rows(limits, objective, size),
        tuple([limit for limit in limits.limits if isinstance(limit, Cap)]),
        discrete,
        labels,
        None if join.labels is None else index_of(join.labels),
    )


def _part(join: PerAsset, name: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {example}, not {type(value).__name__}.")
    return join._part(name, value)


@plain_entry
def _write_ends(
    target: Floats,
    floors: Floats,
    caps: Floats,
    max_sell: Floats,
    max_buy: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    for i in range(len(target)):
        lower[i] = max(of_asset(floors, i), target[i] - of_asset(max_sell, i))
        upper[i] = min(of_asset(caps, i), target[i] + of_asset(max_buy, i))


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _labels(assets: Sequence[Hashable] | None, found: Labels | None, size: int) -> Labels | None:
    if assets is None:
        return found
    labels = tuple(assets)
    if len(labels) != size or len(set(labels)) != size:
        raise ShapeError(f"assets must be {size} different labels, one per asset.")
    if found is not None and found != labels:
        raise ShapeError("assets differs from the labels of the pandas inputs. Leave it out.")
    return labels


@lru_cache(maxsize=8)
def _budget_alone(budget: float, size: int) -> Rows:
    """The commonest rows, shared between problems."""
    side = np.array([budget])
    return Rows.of(np.ones((1, size)), side, side, np.array([np.inf]), ["budget"])


def _rows(constraints: Constraints, objective: Objective, size: int) -> Rows:
    has_floor = isinstance(objective, CVaR) and objective.min_return is not None
    has_rows = constraints.limits or constraints.ub_names or constraints.eq_names or has_floor
    if constraints.budget is not None and not has_rows:
        return _budget_alone(constraints.budget, size)
    blocks: list[Any] = []
    sides: list[tuple[float, float, float]] = []
    names: list[str] = []

    def add(name: str, row: Floats, lower: float, upper: float, penalty: float | None) -> None:
        blocks.append(row[None, :])
        sides.append((lower, upper, _or(penalty, np.inf)))
        names.append(name)

    if constraints.budget is not None:
        add("budget", np.ones(size), constraints.budget, constraints.budget, None)
    if constraints.A_eq is not None:
        blocks.append(constraints.A_eq)
        sides += [(side, side, np.inf) for side in constraints.b_eq]
        names += constraints.eq_names
    if constraints.A_ub is not None:
        blocks.append(constraints.A_ub)
        sides += [(-np.inf, side, np.inf) for side in constraints.b_ub]
        names += constraints.ub_names
    for limit in constraints.limits:
        if isinstance(limit, LinearLimit):
            row = spread(limit.coefficients, size)
            add(limit.name, row, limit.lower, limit.upper, limit.penalty)
    if isinstance(objective, CVaR) and objective.min_return is not None:
        mean = objective.probabilities @ objective.scenarios
        add("min_return", mean, objective.min_return, np.inf, None)

    if sparse.issparse(constraints.A_eq) or sparse.issparse(constraints.A_ub):
        matrix = sparse.csr_array(sparse.vstack([sparse.csr_array(block) for block in blocks]))
    else:
        matrix = np.concatenate(blocks) if blocks else np.zeros((0, size))
    lower, upper, penalty = np.array(sides, dtype=np.float64).reshape(-1, 3).T.copy()
    return Rows.of(matrix, lower, upper, penalty, names)
