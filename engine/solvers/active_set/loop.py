"""The main loop: hold what sits on a kink, take Newton steps in the rest, release what fails."""

import numpy as np

from ..._compile import entry, fill, inlined, kernel, largest
from ..._types import Floats, Ints
from .degeneracy import DESCENT, NO_ROOM, PROVED, general_step, pair_steps
from .factors import Factors
from .line_search import search
from .start import (
    forgive_rows,
    place_rows,
    place_variables,
    refresh,
    rows_are_exact,
    settle_variables,
    smooth_gradient,
    update_tolerance,
)
from .state import (
    DEGENERATE,
    FREE,
    ITERATIONS,
    ON_KNOT,
    TOLERANCE,
    VIOLATED,
    WEIGHT_SIZE,
    Model,
    Work,
)
from .working_set import find_direction, find_multipliers, reduced_gradient, release, worst_held

OPTIMAL, UNBOUNDED, NEEDS_ROOM, GAVE_UP = range(4)
# Updated values are trusted for this many steps; an answer after more is computed afresh.
_TRUSTED_STEPS = 50


@inlined
def _iterate(model: Model, work: Work, f: Factors, patience: int, limit: int) -> int:
    """Every step that moves lowers the objective, and after `patience` steps that do not, the
    degeneracy step ends the solve or gives one that does. So the method cannot cycle.
    """
    stalls, unchecked = 0, 1 + work.counts[ITERATIONS] // 10
    while work.counts[ITERATIONS] < limit:
        update_tolerance(model, work, f)
        if reduced_gradient(work, f) > work.size[TOLERANCE]:
            slope = find_direction(model, work, f, True)
        else:
            find_multipliers(model, work, f)
            worst = worst_held(model, work, f)
            if worst < 0:
                if not unchecked or (unchecked < _TRUSTED_STEPS and rows_are_exact(model, work, f)):
                    return OPTIMAL
                violated = work.counts[VIOLATED]
                refresh(model, work, f)
                forgive_rows(model, work)
                unchecked = _TRUSTED_STEPS if work.counts[VIOLATED] < violated else 0
                continue
            if stalls >= patience:
                outcome, slope = general_step(model, work, f)
                if outcome == PROVED:
                    continue
                if outcome != DESCENT:
                    return NEEDS_ROOM if outcome == NO_ROOM else GAVE_UP
            elif work.counts[FREE] == len(f.free):
                return NEEDS_ROOM
            else:
                release(model, work, f, worst)
                reduced_gradient(work, f)
                slope = find_direction(model, work, f, True)
        length, size = largest(f.direction, work.counts[FREE]), work.size[WEIGHT_SIZE]
        step = search(model, work, f, slope)
        work.counts[ITERATIONS] += 1
        if step == np.inf:
            return UNBOUNDED
        stalls = stalls + 1 if step * length <= ON_KNOT * size else 0
        unchecked += _TRUSTED_STEPS if step * length > 10 * size else 1
        if work.counts[VIOLATED]:
            forgive_rows(model, work)
            if not work.counts[VIOLATED]:
                refresh(model, work, f)
    return GAVE_UP


@kernel
def _has_only_a_budget(model: Model) -> bool:
    n, m = model.columns.shape
    ones = 0
    for i in range(n if m == 1 else 0):
        ones += model.columns[i, 0] == 1.0
    return ones == n


@inlined
def _solve(model: Model, work: Work, f: Factors, patience: int, limit: int) -> int:
    place_variables(model, work)
    smooth_gradient(model, work)
    update_tolerance(model, work, f)
    n = len(model.linear)
    if _has_only_a_budget(model):
        work.counts[DEGENERATE] = _free_variables(work, n) == 0
        if pair_steps(model, work, f, len(model.loadings) == 0):
            return OPTIMAL
    if _free_variables(work, n) > len(f.free):
        return NEEDS_ROOM
    place_rows(model, work, f)
    status = _iterate(model, work, f, patience, limit)
    if status == UNBOUNDED:
        fill(work.product, 0.0, n)
        for p in range(work.counts[FREE]):
            work.product[f.free[p]] = f.direction[p]
    for k in range(n, len(work.z)):
        work.multiplier[k] = min(max(work.multiplier[k], work.left[k]), work.right[k])
    return status


@kernel
def _free_variables(work: Work, n: int) -> int:
    free = 0
    for i in range(n):
        free += not work.held[i]
    return free


@entry
def run(
    parts: tuple, x: Floats, y: Floats, capacity: int, patience: int, limit: int
) -> tuple[int, Floats, Floats, Floats, Ints]:
    """Solve from (x, y) with room for `capacity` free variables.

    Returns the status, the terms' values, their multipliers, the ray if there is one, and counts.
    """
    model = Model(*parts)
    n, m = model.columns.shape
    terms, tight, width = np.empty((11, n + m)), min(capacity, m) + 1, capacity | 1
    places, vectors = np.empty((2, n + m + 1), np.int64), np.empty((3, width + 2))
    work = Work(
        terms[0],
        np.empty(n + m, np.bool_),
        places[0],
        terms[1],
        terms[2],
        terms[3],
        terms[4],
        terms[5],
        terms[6],
        terms[7],
        terms[8],
        terms[9],
        np.empty(n),
        np.empty(n),
        np.empty(model.loadings.shape[1]),
        terms[10],
        places[1],
        np.empty(6, np.int64),
        np.empty(5),
    )
    factors = Factors(
        np.empty(capacity, np.int64),
        np.empty(tight, np.int64),
        np.empty((tight, n)),
        np.empty((capacity, width)),
        np.empty((tight, width)),
        np.empty((tight, tight)),
        np.empty((capacity, width)),
        vectors[0],
        vectors[1],
        vectors[2],
    )
    for k in range(n + m):
        work.z[k], work.multiplier[k] = (x[k], 0.0) if k < n else (0.0, y[k - n])
    for slot in range(len(work.counts)):
        work.counts[slot] = 0
    fill(work.size, 0.0, len(work.size))
    status = _solve(model, work, factors, patience, limit)
    settle_variables(model, work)
    return status, work.z, work.multiplier, work.product, work.counts
