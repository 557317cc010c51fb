"""The check must refuse wrong answers, not only pass right ones."""

import numpy as np
import pytest

from tests.support import random_problems
from trimtab.engine import (
    Constraints,
    Costs,
    LeastRisk,
    MeanVariance,
    Problem,
    SolverError,
    TrimtabError,
    solve,
)
from trimtab.engine.optimality.check import TOLERANCE, check
from trimtab.engine.solvers.active_set import driver
from trimtab.engine.solvers.canonical.program import Point
from trimtab.engine.solvers.convex import driver as convex


@pytest.mark.parametrize("make", ["quadratic_problem", "downside_problem", "mandate_problem"])
def test_a_worse_point_fails_with_the_optimums_multipliers(make, monkeypatch):
    calls, refused = [], 0
    monkeypatch.setattr(convex, "check", lambda *given: calls.append(given) or check(*given))
    for seed in range(60):
        try:
            solution = solve(getattr(random_problems, make)(seed))
        except TrimtabError:
            continue
        instance, x, certificate = calls[-1]
        assert solution.objective == pytest.approx(instance.total(x), abs=1e-13)
        moved = x + 1e-4 * (np.roll(x, 1) - x)
        if abs(instance.total(moved) - solution.objective) > 1e-9:
            assert check(instance, moved, certificate).residual > TOLERANCE, seed
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    "spoil",
    [
        lambda point: point._replace(x=point.x * (1 + 1e-7)),
        lambda point: point._replace(y=point.y * (1 + 1e-6)),
        lambda point: point._replace(y=point.y * np.nan),
    ],
)
@pytest.mark.parametrize("kind", [MeanVariance, LeastRisk])
def test_a_spoilt_answer_is_an_error(kind, spoil, monkeypatch):
    honest = driver.solve

    def spoilt(*given):
        point = honest(*given)
        changed = spoil(point)
        # The scale of a self-financing portfolio is its last variable; spoil only its weights.
        changed.x[3:] = point.x[3:]
        return changed

    monkeypatch.setattr(driver, "solve", spoilt)
    objective = kind([0.1, 0.05, 0.02], np.diag([0.3, 0.2, 0.1]), 0.07)
    monkeypatch.setattr(convex.budget_only, "solve", lambda *given: None)
    with pytest.raises(SolverError, match="optimality check"):
        solve(
            Problem(objective, [0.2, 0.3, 0.5], Costs.linear(0.001, 0.001), Constraints(upper=0.9))
        )


def test_a_spoilt_answer_of_the_short_path_is_not_returned(monkeypatch):
    problem = Problem(MeanVariance([0.1, 0.05], np.diag([0.3, 0.2])))
    right = solve(problem).weights
    monkeypatch.setattr(
        convex.budget_only, "solve", lambda *_: Point(right[::-1].copy(), np.zeros(1))
    )
    assert solve(problem).weights == pytest.approx(right)
