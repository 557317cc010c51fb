"""Seeded small problems, rich in ties, bounds and singular data, and their comparison."""

import numpy as np
import pytest
from scipy import sparse

from tests.support.reference import reference
from trimtab import engine
from trimtab.engine import Constraints, Costs, Problem


def _rounded(rng, values, step):
    """Half of the time on a coarse grid, which makes ties."""
    return np.round(values / step) * step if rng.random() < 0.5 else values


def covariance(rng, n):
    kind = rng.integers(6)
    loadings = _rounded(rng, rng.normal(0, 0.15, (n, rng.integers(1, n + 3))), 0.1)
    if kind == 0:
        return engine.FactorCovariance(loadings[:, :3], rng.choice([0, 0.01, 0.04], n))
    if kind == 1:
        loadings[rng.integers(n)] = 0
        loadings[-1] = loadings[0]
    if kind == 2:
        loadings *= rng.random(loadings.shape) < 0.3
        return sparse.csr_array(loadings @ loadings.T)
    return loadings @ loadings.T + (kind == 3) * 0.02 * np.eye(n)


def target(rng, n):
    kind = rng.integers(6)
    if kind == 0:
        return np.zeros(n)
    if kind == 1:
        return np.eye(n)[0]
    if kind == 2:
        return rng.normal(1 / n, 0.3, n)
    weights = np.ones(n) if kind == 3 else rng.random(n) * (rng.random(n) < 0.6) + np.eye(n)[0]
    return weights / weights.sum()


def costs(rng, n, unit=0.02):
    kind = rng.integers(5)
    if kind == 0:
        return None
    if kind == 1:
        return Costs.linear(*rng.choice([0, unit / 2, 5 * unit], 2))
    if kind == 2:
        return Costs.linear(*_rounded(rng, rng.random((2, n)) * 2 * unit, unit))
    count = rng.integers(1, 4)
    shape = (n, count) if kind == 3 else (count,)
    edges = np.cumsum(_rounded(rng, rng.random(shape) * 0.2, 0.05), axis=-1)
    slopes = np.cumsum(_rounded(rng, rng.random((*shape[:-1], count + 1)) * unit, unit / 2), -1)
    return Costs.tiered(
        np.concatenate([-edges[..., ::-1], 0 * edges[..., :1], edges], axis=-1),
        np.concatenate([-slopes[..., ::-1], slopes], axis=-1),
    )


def constraints(rng, n, held, limits=()):
    """Rows pass through the target or through equal weights, so most can be met."""
    inside = held if rng.random() < 0.5 and held.min() >= 0 and held.any() else np.full(n, 1 / n)
    options = {
        "lower": rng.choice([0, 0, 0, -0.25, -np.inf]),
        "upper": rng.choice([np.inf, 1, 0.5, 2 / n, 1 / n]),
        "budget": None if rng.random() < 0.15 else 1.0,
    }
    if rng.random() < 0.2:
        options |= {"max_buy": rng.choice([0, 0.25, 1], n), "max_sell": rng.choice([0.25, 1], n)}
    if rng.random() < 0.5:
        rows = _rounded(rng, rng.normal(0, 1, (rng.integers(1, n + 3), n)), 1.0)
        options |= {"A_ub": rows, "b_ub": rows @ inside + rng.choice([0, 0, 0.1], len(rows))}
    if rng.random() < 0.35:
        rows = rng.integers(0, 2, (rng.integers(1, 3), n)).astype(float)
        rows = np.vstack([rows, 2 * rows[0], 1 - rows[0]])
        options |= {"A_eq": sparse.csr_array(rows), "b_eq": rows @ inside}
    return Constraints(**options, limits=limits)


def mean_variance(rng, n):
    mean = _rounded(rng, rng.normal(0.05, 0.05, n), 0.05)
    return engine.MeanVariance(mean, covariance(rng, n), rng.choice([0, 1, 1, 5, 50]))


def scenarios(rng, n, degenerate):
    returns = rng.normal(0.005, 0.05, (rng.integers(3, 60), n))
    if degenerate:
        returns = returns[rng.integers(len(returns), size=len(returns))]
        returns = _rounded(rng, returns, 0.05)
        if rng.random() < 0.5:
            returns[:, 0] = 0
    return returns


def downside(rng, n, degenerate):
    returns = scenarios(rng, n, degenerate)
    count, kind = len(returns), rng.integers(5)
    chances = None if rng.random() < 0.7 else rng.dirichlet(np.ones(count))
    if kind == 0:
        return engine.KinkedUtility(returns, rng.choice([1, 2.25, 10]), probabilities=chances)
    if kind == 1:
        reference_points = rng.choice([0, 0.01], count)
        return engine.KinkedUtility(returns, 1 + 3 * rng.random(count), 0.5, reference_points)
    if kind == 2:
        return engine.KinkedUtility.piecewise(returns, [-0.05, 0, 0.02], [5, 2, 1, 0.5], chances)
    floor = returns.mean() if rng.random() < 0.3 else None
    return engine.CVaR(returns, rng.choice([0.5, 0.8, 0.95]), chances, rng.choice([0, 0, 3]), floor)


def quadratic_problem(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 16))
    held = target(rng, n)
    return Problem(mean_variance(rng, n), held, costs(rng, n), constraints(rng, n, held))


def downside_problem(seed):
    """Odd seeds are degenerate: duplicate scenarios, ties, a riskless asset on the reference."""
    rng = np.random.default_rng([1, seed])
    n = int(rng.integers(2, 12))
    held = target(rng, n)
    objective = downside(rng, n, seed % 2)
    return Problem(objective, held, costs(rng, n, 0.002), constraints(rng, n, held))


def mandate_problem(seed):
    """Any convex objective, with impact, borrow fees, caps and soft limits."""
    rng = np.random.default_rng([2, seed])
    n = int(rng.integers(2, 9))
    held, returns = target(rng, n), scenarios(rng, n, seed % 2)
    objective = [
        lambda: mean_variance(rng, n),
        lambda: engine.MeanVariance(None, covariance(rng, n), 2.0, np.full(n, 1 / n)),
        lambda: downside(rng, n, seed % 2),
        lambda: engine.PowerUtility(returns, rng.choice([-4, 0, 0.5])),
        lambda: engine.ConcaveGainsUtility(returns, 2.25, 10.0),
    ][rng.integers(5)]()

    def penalty():
        return rng.choice([None, None, 0.01, 1.0])

    risk = np.cov(rng.normal(0, 0.2, (n, 3 * n)))
    options = [
        engine.TurnoverCap(rng.choice([0.05, 0.3, 0.6]), penalty=penalty()),
        engine.LeverageCap(rng.choice([1.0, 1.3, 2.0]), penalty=penalty()),
        engine.VolatilityCap(risk, 0.15, penalty=penalty()),
        engine.VolatilityCap(risk, 0.04, np.full(n, 1 / n), penalty=penalty()),
        engine.CVaRCap(returns, 0.05, 0.8, penalty=penalty()),
        engine.LinearLimit("group", np.arange(n) % 2, 0.3, 0.4, penalty()),
    ]
    limits = [options[i] for i in rng.permutation(6)[: rng.integers(4)]]
    cost = (costs(rng, n, 0.002) or Costs()) + Costs.borrow(rng.choice([0, 0.01]))
    cost += Costs.impact(rng.choice([0, 0.02]) * rng.random(n), rng.choice([0, 0.05]))
    box = Constraints(rng.choice([0, -0.5]), rng.choice([1, 0.6]), limits=limits)
    return Problem(objective, held, cost, box)


def neighbour(problem, seed):
    """An answer to other data on the same assets, to start from."""
    rng, n = np.random.default_rng([3, seed]), problem.objective.size
    other = Problem(mean_variance(rng, n), problem.target, problem.costs, Constraints(upper=2 / n))
    return engine.solve(other)


def assert_agrees(problem, seed, tolerance=1e-9, methods=("active_set", "interior_point")):
    """Cold by each method and warm, the answer or the error is the independent solver's."""
    status, value, _ = reference(problem)
    attempts = [(method, None) for method in methods] + [("auto", neighbour(problem, seed))]
    for method, warm in attempts:
        if status != "optimal":
            error = {"infeasible": engine.InfeasibleError, "unbounded": engine.UnboundedError}
            with pytest.raises(error[status]):
                engine.solve(problem, method, warm)
            continue
        solution = engine.solve(problem, method, warm)
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(value, rel=tolerance, abs=tolerance), method
        assert_no_dust(problem, solution.weights)
    return status


def assert_no_dust(problem, weights):
    """A weight is exactly on a bound or on a kink of its costs, or clearly off it."""
    given, held = problem.constraints, problem.target
    assert (weights >= given.lower).all() and (weights <= given.upper).all()
    marks = [np.broadcast_to(bound, len(held))[:, None] for bound in (given.lower, given.upper)]
    if problem.costs is not None:
        edges = held[:, None] + problem.costs.breakpoints
        marks.append(np.where(np.diff(problem.costs.slopes) > 0, edges, np.inf))
    nearest = abs(np.hstack(marks) - weights[:, None]).min(axis=1)
    assert not ((nearest > 0) & (nearest < 1e-13)).any()
