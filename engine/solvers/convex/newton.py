"""Smooth concave utilities, by Newton's method: each quadratic model keeps every kink exact."""

import numpy as np

from ..._types import Floats
from ...errors import InfeasibleError
from ...model.utilities import PowerUtility
from ..canonical.losses import PowerLoss
from ..canonical.program import Point, Program, Ray, ScenarioLoss, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic
from .feasibility import solve_program

_MOST_MODELS = 200
_GRADIENT_ERROR = 1e-12
# Keeps a model bounded where the utility is locally flat, and vanishes as the steps do.
_DAMPING = 1e-8


def solve_smooth(program: Program, loss: ScenarioLoss, start: Point, info: SolverInfo) -> Point:
    scenarios, n = loss.scenarios, loss.scenarios.shape[1]
    largest = max(scenarios.max(), -scenarios.min())
    point, x, merit = start, start.x, np.inf
    _, first, second = loss.derivatives(scenarios @ x[:n])
    for _ in range(_MOST_MODELS):
        scale = max(largest * abs(first).sum(), program.linear_size, 1e-3 * largest)
        damping = _DAMPING * scale / max(1.0, abs(x).max())
        hessian = _hessian(scenarios, second, len(x), damping)
        linear = np.pad(first @ scenarios, (0, len(x) - n)) - hessian.times(x)
        point = solve_program(program.plus(linear, hessian), point, info)
        # A cap is met only to rounding, which a high price makes large in the objective.
        scale = float((point.prices * program.caps.unit).max(initial=scale))

        for share in 0.5 ** np.arange(40):
            trial = point.x if share == 1 else x + share * (point.x - x)
            value, first, second = loss.derivatives(scenarios @ trial[:n])
            value += program.value(trial)
            if value <= merit + 1e-12 * (abs(merit) + scale):
                break
        else:
            raise Stalled("no step improves the utility", point)
        error = first @ scenarios - (linear + hessian.times(trial))[:n]
        if share == 1 and abs(error).max() <= _GRADIENT_ERROR * max(
            scale, largest * abs(first).sum()
        ):
            return point
        if abs(trial).max() > 1e7 * max(1.0, abs(start.x).max()):
            raise Ray(trial)
        x, merit = trial, value
    raise Stalled("Newton's method on the utility did not converge", point)


def solve_power(program: Program, utility: PowerUtility, start: Point, info: SolverInfo) -> Point:
    """Lower the floor of the loss until the optimum's wealth is above it in every scenario."""
    n, wealth = utility.scenarios.shape[1], np.zeros(1)
    for floor in (0.3, 1e-2, 1e-4, 1e-6, 1e-8):
        start = solve_smooth(program, PowerLoss(utility, floor), start, info)
        wealth = 1 + utility.scenarios @ start.x[:n]
        if wealth.min() >= floor:
            return start
    raise InfeasibleError(
        f"The limits leave no portfolio with positive wealth in every scenario: scenario "
        f"{wealth.argmin()} ends with {wealth.min():.3g}. Allow cash or less leverage, and check "
        "that the scenarios are fractions, not percent.",
        limits=["positive wealth"],
    )


def _hessian(scenarios: Floats, second: Floats, size: int, damping: float) -> Quadratic:
    diagonal, (count, n) = np.full(size, damping), scenarios.shape
    roots = np.sqrt(second)[:, None]
    if 2 * count < n:
        return Quadratic(diagonal, loadings=(roots * scenarios).T.copy()[None], loading_scale=1.0)
    matrix = np.zeros((n, n))
    for first in range(0, count, 4096):
        scaled = roots[first : first + 4096] * scenarios[first : first + 4096]
        matrix += scaled.T @ scaled
    return Quadratic(diagonal, blocks=matrix[None], block_scale=1.0)
