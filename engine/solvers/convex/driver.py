"""A problem without discrete limits: build its program, run the solvers, check the answer."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from ..._blas import threads_for
from ..._types import Floats
from ...errors import InputError, SolverError
from ...model.objectives import Objective
from ...model.problem import Instance
from ...model.solution import Solution, WarmStart
from ...model.utilities import (
    ConcaveGainsUtility,
    KinkedUtility,
    PowerUtility,
    ProspectUtility,
)
from ...optimality.check import Certificate, Verdict, check
from ..canonical.build import Built, build
from ..canonical.losses import GainsLoss, smooth_loss
from ..canonical.program import NoFeasiblePoint, Point, Program, Ray, SolverInfo, Stalled
from . import conflicts
from .answer import answer
from .feasibility import solve_program
from .newton import solve_power, solve_smooth
from .prospect import solve_prospect
from .shadow_prices import ShadowPrices, shadow_prices
from .warm import by_name, first_weights


def solve_instance(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Solution:
    conflicts.require_room(instance)
    built = build(instance)
    if not info.crossover and _needs_exact_solves(instance, built.program):
        raise InputError(
            "crossover=False takes no caps, three-halves impact or smooth utility: they are met "
            "through exact solves. Leave crossover on."
        )
    start = first_point(instance, built, warm)
    # Dense and sparse programs reach BLAS only in the interior point, which sets its own threads.
    uses_blas = built.program.quadratic.blocks is None and built.program.quadratic.sparse is None
    with explained(instance), threads_for() if uses_blas else nullcontext():
        if isinstance(instance.objective, ProspectUtility):
            starts = [_convex_answer(instance, start, info), start]
            point = solve_prospect(built.program, instance.objective, starts, info)
        else:
            point = minimise(built.program, instance.objective, start, info)
    weights = point.x[: len(instance.target)].copy()
    certificate = certificate_of(instance, built, point)
    verdict = check(instance, weights, certificate)
    prices = prices_of(instance, built.program, point, certificate, verdict)
    return answer(instance, weights, certificate, verdict, prices, info)


def minimise(program: Program, objective: Objective, start: Point, info: SolverInfo) -> Point:
    if isinstance(objective, PowerUtility):
        return solve_power(program, objective, start, info)
    if isinstance(objective, ConcaveGainsUtility):
        return solve_smooth(program, GainsLoss(objective), start, info)
    return solve_program(program, start, info)


def first_point(instance: Instance, built: Built, warm: WarmStart | None) -> Point:
    program, rows = built.program, instance.rows
    x, y = np.zeros(len(program.linear)), np.zeros(program.matrix.shape[0])
    x[: len(instance.target)] = first_weights(instance, warm)
    y[: len(rows.names)] = by_name(rows.names, warm)
    for tail in built.tails:
        x[tail.threshold] = tail.best_threshold(x[: len(instance.target)])
    return Point(x, y, by_name([cap.name for cap in instance.caps], warm), warm is not None)


def certificate_of(instance: Instance, built: Built, point: Point) -> Certificate:
    scenarios = {owner: point.y[rows] for owner, rows in built.scenario_rows.items()}
    return Certificate(point.y[: len(instance.rows.names)], point.prices, scenarios)


def prices_of(
    instance: Instance, program: Program, point: Point, certificate: Certificate, verdict: Verdict
) -> ShadowPrices:
    def utility_gradient() -> Floats | float:
        loss, n = smooth_loss(instance.objective), len(instance.target)
        if loss is None:
            return 0.0
        slopes = loss.derivatives(loss.scenarios @ point.x[:n])[1]
        return np.pad(slopes @ loss.scenarios, (0, len(point.x) - n))

    return shadow_prices([instance], program, point, certificate, verdict, utility_gradient)


@contextmanager
def explained(*periods: Instance) -> Iterator[None]:
    """Turn the solvers' signals into errors in the user's words."""
    try:
        yield
    except NoFeasiblePoint as signal:
        raise conflicts.conflict(list(periods), signal) from None
    except Ray as ray:
        moves = ray.direction[: len(periods) * len(periods[0].target)].reshape(len(periods), -1)
        raise conflicts.unbounded(periods[0], moves[abs(moves).max(axis=1).argmax()]) from None
    except Stalled as stall:
        raise SolverError(
            f"No answer was reached: {stall}. Try another method, or rescale inputs that differ "
            "by many orders of magnitude."
        ) from None


def _needs_exact_solves(instance: Instance, program: Program) -> bool:
    smooth = isinstance(instance.objective, PowerUtility | ConcaveGainsUtility | ProspectUtility)
    return smooth or not program.is_quadratic


def _convex_answer(instance: Instance, start: Point, info: SolverInfo) -> Point:
    """The optimum of the kinked utility with the same loss aversion."""
    utility = instance.objective
    assert isinstance(utility, ProspectUtility)
    kinked = KinkedUtility(
        utility.scenarios, utility.loss_aversion, 1.0, utility.reference, utility.probabilities
    )
    program = build(replace(instance, objective=kinked)).program
    rows = np.zeros(program.matrix.shape[0])
    try:
        return start._replace(x=solve_program(program, start._replace(y=rows), info).x)
    except Ray:
        return start  # Concave gains may still bound the S shape.
