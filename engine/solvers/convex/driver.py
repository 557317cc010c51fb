"""A problem without discrete limits: build its program, run the solvers, check the answer."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._blas import threads_for
from ..._compile import largest, plain_entry
from ..._types import Floats
from ...errors import InputError, SolverError
from ...model.objectives import MeanVariance, Objective
from ...model.problem import Instance
from ...model.solution import Solution, WarmStart
from ...model.utilities import (
    ConcaveGainsUtility,
    KinkedUtility,
    PowerUtility,
    ProspectUtility,
)
from ...optimality.check import TOLERANCE, Certificate, Verdict, check
from ..active_set.state import ON_KNOT
from ..canonical.build import Built, build
from ..canonical.losses import GainsLoss, smooth_loss
from ..canonical.program import NoFeasiblePoint, Point, Program, Ray, SolverInfo, Stalled
from . import budget_only, conflicts
from .answer import answer
from .feasibility import solve_program
from .newton import solve_power, solve_smooth
from .prospect import solve_prospect
from .shadow_prices import ShadowPrices, shadow_prices, under_a_budget
from .warm import by_name, first_weights

T = TypeVar("T")
_ANY_THREADS = nullcontext()


def solve_instance(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Solution:
    return warm_or_cold(_solved, instance, warm, info)


def warm_or_cold(
    solver: Callable[[T, WarmStart | None, SolverInfo], Solution],
    problem: T,
    warm: WarmStart | None,
    info: SolverInfo,
) -> Solution:
    """A warm start is only a hint. Its rounding can swamp an optimum that is far smaller."""
    method = info.method
    try:
        return solver(problem, warm, info)
    except SolverError:
        if warm is None:
            raise
    return solver(problem, None, replace(info, method=method, is_retry=False, methods=[]))


def _solved(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Solution:
    if info.method == "auto" and (point := budget_only.solve(instance, warm, info)):
        certificate = Certificate(point.y, point.prices, {})
        weights, verdict = _checked(instance, point, certificate)
        if verdict.residual <= TOLERANCE:
            return answer(
                instance, weights, certificate, verdict, under_a_budget(certificate, verdict), info
            )
    conflicts.require_room(instance)
    built = build(instance)
    if not info.crossover and _needs_exact_solves(instance, built.program):
        raise InputError(
            "crossover=False takes no caps, three-halves impact or smooth utility, for which the "
            "gap bounds nothing. Leave crossover on."
        )
    start = first_point(instance, built, warm)
    # The solvers that reach BLAS set their own threads; scenarios reach it between the solves too.
    has_scenarios = built.scenario_rows or not isinstance(instance.objective, MeanVariance)
    with explained(instance), threads_for() if has_scenarios else _ANY_THREADS:
        if isinstance(instance.objective, ProspectUtility):
            starts = [_convex_answer(instance, start, info), start]
            point = solve_prospect(built.program, instance.objective, starts, info)
        else:
            point = minimise(built.program, instance.objective, start, info)
        certificate = certificate_of(instance, built, point)
        weights, verdict = _checked(instance, point, certificate)
        if verdict.residual > TOLERANCE and info.crossover and _is_convex(instance):
            info.retry_by_active_set()
            start = _at(built, point.x[: len(weights)], point)
            point = minimise(built.program, instance.objective, start, info)
            certificate = certificate_of(instance, built, point)
            weights, verdict = _checked(instance, point, certificate)
        prices = prices_of(instance, built.program, point, certificate, verdict)
    return answer(instance, weights, certificate, verdict, prices, info)


def _checked(instance: Instance, point: Point, certificate: Certificate) -> tuple[Floats, Verdict]:
    weights = np.empty(len(instance.target))
    write_without_dust(point.x, instance.target, instance.lower, instance.upper, weights)
    return weights, check(instance, weights, certificate)


@plain_entry
def write_without_dust(
    x: Floats, target: Floats, lower: Floats, upper: Floats, weights: Floats
) -> None:
    """Where no kink holds a weight at its target, rounding alone may have moved it."""
    near = ON_KNOT * max(largest(target, len(target)), largest(x, len(target)))
    for i in range(len(weights)):
        stays = abs(x[i] - target[i]) <= near and lower[i] < x[i] < upper[i]
        weights[i] = min(max(target[i], lower[i]), upper[i]) if stays else x[i]


def minimise(program: Program, objective: Objective, start: Point, info: SolverInfo) -> Point:
    if isinstance(objective, PowerUtility):
        return solve_power(program, objective, start, info)
    if isinstance(objective, ConcaveGainsUtility):
        return solve_smooth(program, GainsLoss(objective), start, info)
    return solve_program(program, start, info)


def first_point(instance: Instance, built: Built, warm: WarmStart | None) -> Point:
    weights, y = first_weights(instance, warm), by_name(instance.rows.names, warm)
    if built.scenario_rows:
        y = np.concatenate([y, np.zeros(built.program.matrix.shape[0] - len(y))])
    prices = by_name([cap.name for cap in instance.caps], warm)
    return _at(built, weights, Point(weights, y, prices, warm is not None))


def _at(built: Built, weights: Floats, like: Point) -> Point:
    """With these weights, and each CVaR's threshold at their value at risk."""
    if not built.tails:
        return like
    x = np.concatenate([weights, np.zeros(len(built.tails))])
    rows = built.program.terms(x)[len(x) :]
    x[len(weights) :] = [tail.best_threshold(rows[tail.rows]) for tail in built.tails]
    return like._replace(x=x)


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


class explained(AbstractContextManager[None]):
    """Turns the solvers' signals into errors in the user's words."""

    def __init__(self, *periods: Instance) -> None:
        self.periods = list(periods)

    def __exit__(self, kind: object, signal: BaseException | None, traceback: object) -> None:
        first, count = self.periods[0], len(self.periods)
        if isinstance(signal, NoFeasiblePoint):
            try:
                raise conflicts.conflict(self.periods, signal) from None
            except Stalled as stall:
                signal = stall
        if isinstance(signal, Ray):
            moves = signal.direction[: count * len(first.target)].reshape(count, -1)
            raise conflicts.unbounded(first, moves[abs(moves).max(axis=1).argmax()]) from None
        if isinstance(signal, Stalled):
            raise SolverError(
                f"No answer was reached: {signal}. Try another method, or rescale inputs that "
                "differ by many orders of magnitude."
            ) from None


def _is_convex(instance: Instance) -> bool:
    return not isinstance(instance.objective, ProspectUtility)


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
