"""The fast path for a frontier that is long-only, with no other limit."""

import numpy as np

from ..._types import Floats
from ...model.covariance import DenseCovariance
from ...model.problem import Instance
from ...optimality.self_financing import Financing
from ..active_set import driver as active_set
from ..canonical.kinks import bounds, packed
from ..canonical.program import Point, Program, SolverInfo
from ..canonical.quadratic import Quadratic
from . import tracing
from .scaled import amount_invested


def is_long_only(instance: Instance, problem: Financing) -> bool:
    return (
        len(problem.rows) == 1
        and problem.budget == 1
        and problem.holdings.min() >= 0
        and problem.holdings.sum() <= 1 + 1e-9
        and not instance.lower.any()
        and instance.upper.min() == np.inf
    )


def can_be_traced(problem: Financing) -> bool:
    return isinstance(problem.covariance, DenseCovariance) and problem.rows[0].max() > 0


def safest(problem: Financing) -> Floats:
    """Risk per unit invested ignores the costs: these are the usual least-variance weights."""
    n, covariance, one = len(problem.holdings), problem.covariance, np.ones(1)
    zero = np.zeros(n)
    terms = packed(bounds(zero, np.full(n, np.inf)), bounds(one, one))
    risk = Quadratic.of(covariance, 1.0, n)
    program = Program(zero, risk, np.ones((1, n)), terms, 0.0, covariance.largest_variance)
    shares = active_set.solve(program, Point(zero, np.zeros(1)), SolverInfo()).x
    return amount_invested(problem, shares) * shares


def highest_return(problem: Financing) -> float:
    """Appendix B.1: move to one asset all that earns more there, after both costs.

    If all returns are negative, paying costs loses less than holding, so any asset may be the one.
    """
    mean, holdings = problem.rows[0], problem.holdings
    gains, best = mean / (1 + problem.buy), -np.inf
    for bought in [gains.argmax()] if gains.max() > 0 else range(len(mean)):
        earned = np.maximum(mean, (1 - problem.sell) * gains[bought])
        earned[bought] = mean[bought]
        best = max(best, float(holdings @ earned + (1 - holdings.sum()) * gains[bought]))
    return best


def _top(problem: Financing) -> tuple[Floats, float, float]:
    """The portfolio of highest return, with the least multipliers that make it optimal.

    Its face has too few free assets to determine them, so the trace cannot reach it.
    """
    mean, holdings, buy, sell = problem.rows[0], problem.holdings, problem.buy, problem.sell
    best = int((mean / (1 + buy)).argmax())
    gain = mean[best] / (1 + buy[best])
    x = np.where(mean < (1 - sell) * gain, 0.0, holdings)
    x[best] += (1 - holdings.sum() + (1 - sell).dot(holdings - x)) / (1 + buy[best])
    risk = problem.covariance.times(x) / x.sum() ** 2
    wanted = 2 * (risk.dot(x) / x.sum() - risk)
    price = wanted[best] / (1 + buy[best])
    # No asset may want to rise, and none that is held to fall. Each test is linear in the reward.
    reward = max(0.0, -price / gain)
    for sign, rates, tested in (
        (1, np.where(x < holdings, 1 - sell, 1 + buy), True),
        (-1, 1 - sell, x > 0),
    ):
        slack, growth = sign * (price * rates - wanted), sign * (gain * rates - mean)
        bites = (growth > 1e-12 * gain) & tested
        reward = (-slack[bites] / growth[bites]).max(initial=reward)
    return x, -reward, price + reward * gain


def follow(
    problem: Financing, start: Floats, highest: float, floors: Floats
) -> tuple[Floats, Floats, Floats]:
    """The weights at each rising floor, and the multipliers of the return and of the budget.

    The weights are NaN where the trace did not settle.
    """
    mean, holdings, n = problem.rows[0], problem.holdings, len(start)
    faces = np.empty((3, n), dtype=np.int64)
    faces[0] = tracing.LEFT + np.sign(start - holdings) - ((start == 0) & (holdings > 0))
    data = np.array([mean, holdings, problem.buy, problem.sell, mean])
    lowest, matrix = (
        float(mean @ start),
        np.require(problem.covariance.dense(), requirements=["C", "W"]),
    )
    first = floors.searchsorted(lowest, side="right")
    end = max(first, floors.searchsorted(highest))
    weights, (reward, price) = np.empty((len(floors), n)), np.zeros((2, len(floors)))
    weights[:first] = start
    points = tracing.trace(matrix, data, faces, lowest, floors[first:end])
    scale = np.where(points[:, n] > 0, points[:, n], np.nan)
    weights[first:end] = points[:, :n] / scale[:, None]
    reward[first:end], price[first:end] = -points[:, n + 2] * scale, points[:, n + 3] * scale
    if end < len(floors):
        weights[end:], reward[end:], price[end:] = _top(problem)
    return weights, reward, price
