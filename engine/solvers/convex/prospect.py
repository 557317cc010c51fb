"""The S-shaped utility, by smoothing and a trust region, from several starts (Cheung, ch. 4)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..._types import Floats
from ...model.utilities import ProspectUtility
from ..canonical.kinks import restricted
from ..canonical.losses import ProspectLoss
from ..canonical.program import Point, Program, Ray, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic
from .feasibility import solve_program

_MOST_STEPS = 400
_CORNERS = 6
_HOPS, _RESTARTS = 3, 3
_REACHES = (1.0, 0.3, 0.1, 0.03)
_GRADIENT_ERROR = 1e-10


def solve_prospect(
    program: Program, utility: ProspectUtility, starts: list[Point], info: SolverInfo
) -> Point:
    """The best of the local optima reached from `starts` and from concentrated portfolios.

    Each start is refined twice: from a wide spline, which skips the small ripples that single
    scenarios cause, and from a narrow one, which keeps to its own basin. The best answer
    then hops to the most promising of many points around it.
    """
    n, spread = utility.scenarios.shape[1], float(utility.scenarios.std()) or 1.0
    found: list[Point] = []

    def value(point: Point) -> float:
        return utility.value(point.x[:n]) + program.value(point.x)

    def refine(point: Point, widest: float) -> None:
        with suppress(Stalled):
            for width in widest * 0.1 ** np.arange(8):
                if width > 3 * utility.smoothing:
                    point = _descend(program, ProspectLoss(utility, width), point, info, 1e-5)
            loss = ProspectLoss(utility, utility.smoothing)
            found.append(_descend(program, loss, point, info, _GRADIENT_ERROR))

    anchors = [_nearest(program, start, info) for start in (*starts, *_corners(utility, starts[0]))]
    for anchor in anchors:
        refine(anchor, 0.3 * spread)
        refine(anchor, 3e-3 * spread)
    if not found:
        raise Stalled("the trust region did not converge from any start")
    rng = np.random.default_rng(0)
    for _ in range(_HOPS):
        best = min(found, key=value)
        for reach in _REACHES:
            for mix in sorted(_mixes(best, anchors, reach, rng), key=value)[:_RESTARTS]:
                refine(mix, 1e-3 * spread)
        if min(map(value, found)) > value(best) - 1e-12:
            break
    return min(found, key=value)


def _mixes(
    best: Point, anchors: list[Point], reach: float, rng: np.random.Generator
) -> list[Point]:
    """Points this share of the way to the anchors. They are feasible, as the limits are convex."""
    # Sampling can cover a space of few assets, and is of little use in a large one.
    shares = rng.dirichlet(np.full(len(anchors), 0.2), max(30, 1500 // len(best.x)))
    steps = reach * (shares @ [each.x for each in anchors] - best.x)
    return [best._replace(x=best.x + step) for step in steps]


def _corners(utility: ProspectUtility, like: Point) -> Iterator[Point]:
    """All in one of the best single assets, and equal weights."""
    n, total = utility.scenarios.shape[1], like.x[: utility.scenarios.shape[1]].sum() or 1.0
    alone = [utility.probabilities @ utility.utility(total * r) for r in utility.scenarios.T]
    for asset in np.argsort(alone)[::-1][:_CORNERS]:
        yield like._replace(x=total * (np.arange(len(like.x)) == asset))
    yield like._replace(x=np.where(np.arange(len(like.x)) < n, total / n, 0.0))


def _nearest(program: Program, start: Point, info: SolverInfo) -> Point:
    hard = program.caps.only(program.caps.penalty == np.inf)
    distance = program.limits_only(hard).plus(-start.x, Quadratic(np.ones(len(start.x))))
    nearest = solve_program(distance, Point(start.x, np.zeros(len(start.y))), info)
    return Point(nearest.x, nearest.y)


def _descend(
    program: Program, loss: ProspectLoss, point: Point, info: SolverInfo, tolerance: float
) -> Point:
    scenarios, size = loss.scenarios, len(program.linear)
    n, largest = scenarios.shape[1], float(abs(scenarios).max())
    radius = 0.1 * (abs(point.x).max() or 1.0)
    value, first, second = loss.derivatives(scenarios @ point.x[:n])
    rest = program.value(point.x)
    for _ in range(_MOST_STEPS):
        x, scale = point.x, largest * abs(first).sum()
        gradient = np.pad(first @ scenarios, (0, size - n))
        hessian = Quadratic(np.zeros(size), _convexified(program, x, scenarios, second)[None], 1.0)
        lower, upper = program.kinks.lower, program.kinks.upper
        lower[:n] = np.clip(x[:n] - radius, lower[:n], upper[:n])
        upper[:n] = np.clip(x[:n] + radius, lower[:n], upper[:n])
        model = program.plus(gradient - hessian.times(x), hessian)
        # A narrow spline's curvature dwarfs the gradient, and must not set the tolerance alone.
        model = replace(
            model,
            kinks=restricted(model.kinks, lower, upper),
            linear_size=max(program.linear_size, scale),
            curvature_size=1e-3 * model.curvature_size,
        )
        trial = solve_program(model, point, info)

        step, trial_rest = trial.x - x, program.value(trial.x)
        bend = hessian.times(step)
        predicted = rest - trial_rest - step @ (gradient + bend / 2)
        trial_value, trial_first, trial_second = loss.derivatives(scenarios @ trial.x[:n])
        achieved, length = value + rest - trial_value - trial_rest, abs(step[:n]).max()
        inside = length < 0.999 * radius
        error = abs(trial_first @ scenarios - (gradient + bend)[:n]).max()
        if inside and error <= tolerance * scale:
            return trial
        if achieved >= 0.1 * predicted - 1e-12 * scale:
            point, value, first, second, rest = (
                trial,
                trial_value,
                trial_first,
                trial_second,
                trial_rest,
            )
            radius *= 1.0 if inside or achieved < 0.7 * predicted else 3.0
        else:
            radius = length / 4
        if radius < 1e-11 * abs(point.x).max():
            break
        if radius > 1e6:
            raise Ray(point.x)
    raise Stalled("the trust region did not converge", point)


def _convexified(program: Program, x: Floats, scenarios: Floats, second: Floats) -> Floats:
    """The true Hessian along the directions that no kink or row holds, less its negative part,
    and a safely positive one across them. So convergence stays quadratic at a strict optimum.
    """
    n, kinks = scenarios.shape[1], program.kinks
    z = np.repeat(program.terms(x), np.diff(kinks.start))
    held = np.logical_or.reduceat(abs(z - kinks.knots) < 1e-11 * abs(x).max(), kinks.start[:-1])
    free, rows = np.flatnonzero(~held[:n]), program.matrix[held[len(x) :]]
    rows = (rows.toarray() if sparse.issparse(rows) else rows)[:, free]
    along = np.zeros((n, 0))
    if len(free):
        basis = linalg.null_space(rows) if len(rows) else np.eye(len(free))
        along = np.zeros((n, basis.shape[1]))
        along[free] = basis
    moves = scenarios @ along
    values, vectors = np.linalg.eigh(moves.T @ (second[:, None] * moves))
    curved = along @ vectors * np.sqrt(np.maximum(values, 0))
    across = float(np.median(abs(second)) * np.einsum("ij,ij->", scenarios, scenarios)) / n
    return curved @ curved.T + across * (np.eye(n) - along @ along.T)
