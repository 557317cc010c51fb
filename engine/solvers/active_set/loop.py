"""The main loop: hold what sits on a kink, take Newton steps in the rest, release what fails."""

import numpy as np

from ..._compile import entry, fill, inlined, kernel, largest, poll_signals
from ..._types import Floats
from .along import advance, aim
from .curvature import newton_direction
from .degeneracy import DESCENT, NO_ROOM, PROVED, general_step, pair_steps
from .factors import Factors, copy
from .lagrangian import (
    MET,
    UNMET,
    Lagrangian,
    Risks,
    begin,
    is_needed,
    measure,
    reprice,
    settle,
)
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
    Hessian,
    Model,
    Work,
)
from .working_set import (
    breach,
    find_direction,
    find_multipliers,
    reduced_gradient,
    release,
    worst_held,
)

OPTIMAL, UNBOUNDED, NEEDS_ROOM, GAVE_UP, RUNAWAY = range(5)
# Updated values are trusted for this many steps; an answer after more is computed afresh.
_TRUSTED_STEPS = 50
# With fewer loadings than this, pair steps are as cheap as on a dense covariance.
_CHEAP_PRODUCT = 10_000


@inlined
def _iterate(
    model: Model, work: Work, f: Factors, lagrangian: Lagrangian, patience: int, limit: int
) -> int:
    """Every step that moves lowers the objective, and after `patience` steps that do not, the
    degeneracy step ends the solve or gives one that does. So the method cannot cycle.
    """
    stalls, unchecked, bends = 0, 1 + work.counts[ITERATIONS] // 10, is_needed(lagrangian)
    while work.counts[ITERATIONS] < limit:
        poll_signals()
        if bends:
            reprice(model, work, lagrangian)
        update_tolerance(model, work, f)
        residual, worst = reduced_gradient(work, f), -1
        is_stationary = residual <= work.size[TOLERANCE]
        # A curved face takes several steps to finish, so a clearly wrong one is left early.
        if is_stationary or (bends and not stalls):
            find_multipliers(model, work, f)
            worst = worst_held(model, work, f)
            if worst >= 0 and not is_stationary and breach(work, worst) < 3 * residual:
                worst = -1
        if is_stationary and worst < 0:
            is_trusted = not bends and unchecked < _TRUSTED_STEPS and rows_are_exact(model, work, f)
            if unchecked and not is_trusted:
                violated = work.counts[VIOLATED]
                refresh(model, work, f)
                forgive_rows(model, work)
                measure(model, work, lagrangian)
                unchecked = _TRUSTED_STEPS if work.counts[VIOLATED] < violated else 0
                continue
            outcome = MET if work.counts[VIOLATED] else settle(work, lagrangian)
            if outcome != UNMET:
                return OPTIMAL if outcome == MET else RUNAWAY
            work.counts[ITERATIONS] += 1
            continue
        if is_stationary and stalls >= patience:
            outcome, slope = general_step(model, work, f)
            if outcome == PROVED:
                continue
            if outcome != DESCENT:
                return NEEDS_ROOM if outcome == NO_ROOM else GAVE_UP
        else:
            if worst >= 0:
                if work.counts[FREE] == len(f.free):
                    return NEEDS_ROOM
                release(model, work, f, worst)
            if bends:
                slope = newton_direction(model, work, f, lagrangian, worst)
            else:
                if worst >= 0:
                    reduced_gradient(work, f)
                slope = find_direction(model, work, f, True)
        length, size = largest(f.direction, work.counts[FREE]), work.size[WEIGHT_SIZE]
        if bends:
            aim(model, work, f, lagrangian)
        step = search(model, work, f, lagrangian, slope)
        work.counts[ITERATIONS] += 1
        if step == np.inf:
            return UNBOUNDED
        if bends:
            advance(work, lagrangian, step)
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
def _solve(
    model: Model, work: Work, f: Factors, lagrangian: Lagrangian, patience: int, limit: int
) -> int:
    place_variables(model, work)
    smooth_gradient(model, work)
    update_tolerance(model, work, f)
    n = len(model.linear)
    if _has_only_a_budget(model) and not is_needed(lagrangian):
        work.counts[DEGENERATE] = _free_variables(work, n) == 0
        if pair_steps(model, work, f, model.hessian.loadings.size < _CHEAP_PRODUCT):
            return OPTIMAL
    if _free_variables(work, n) > len(f.free):
        return NEEDS_ROOM
    place_rows(model, work, f)
    measure(model, work, lagrangian)
    begin(work, lagrangian)
    status = _iterate(model, work, f, lagrangian, patience, limit)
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
    hessian: tuple,
    parts: tuple,
    nonlinear: tuple,
    risks: tuple,
    x: Floats,
    y: Floats,
    new_x: Floats,
    new_y: Floats,
    ray: Floats,
    capacity: int,
    patience: int,
    limit: int,
) -> tuple[int, int, bool, bool]:
    """Solve from (x, y) with room for `capacity` free variables.

    Writes the point reached, and the ray if there is one. Returns the status, the steps taken,
    whether the start was degenerate, and whether a row is still violated.
    """
    model, lagrangian = Model(Hessian(*hessian), *parts), Lagrangian(Risks(*risks), *nonlinear)
    (n, m), (periods, loadings, _) = model.columns.shape, model.hessian.loadings.shape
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
        ray,
        np.empty(max(periods * loadings, lagrangian.risks.loadings.shape[1])),
        terms[10],
        places[1],
        np.empty(6, np.int64),
        np.empty(6),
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
    status = _solve(model, work, factors, lagrangian, patience, limit)
    settle_variables(model, work)
    copy(new_x, work.z, n)
    copy(new_y, work.multiplier[n:], m)
    counts = work.counts
    return status, counts[ITERATIONS], counts[DEGENERATE] > 0, counts[VIOLATED] > 0
