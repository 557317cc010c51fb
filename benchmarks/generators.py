"""Seeded synthetic problems, after the descriptions in the papers. Tests use them too."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trimtab.engine import Constraints, Costs, FactorCovariance, MeanVariance, Problem

Floats = NDArray[np.float64]


def best_hlouskova(n: int, rates: list[float], seed: int) -> list[Problem]:
    """The problems of Best and Hlouskova's Table 4.1, one for each cost."""
    rng = np.random.default_rng(seed)
    root = rng.uniform(-1, 1, (n, n))
    objective = MeanVariance(rng.uniform(0, 1.3, n), root.T @ root / 1000)
    target = rng.uniform(1e-10, 1 / n - 1e-10, n)
    cap = 1 - target[2:].sum() - rng.uniform(0, target[1]) + 1e-10
    limits = Constraints(upper=cap)
    return [Problem(objective, target, Costs.linear(rate, rate), limits) for rate in rates]


def daily_returns(days: int, n: int, seed: int) -> Floats:
    """A market factor, nine smaller ones and fat-tailed specific noise."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([rng.normal(0.01, 0.003, n), rng.normal(0, 0.002, (9, n))])
    specific = rng.standard_t(5, (days, n)) * rng.uniform(0.006, 0.018, n)
    return rng.normal(0.0004, 0.0002, n) + rng.normal(size=(days, 10)) @ loadings + specific


def rebalance(returns: Floats, target: Floats, shrinkage: float = 0.0) -> Problem:
    """Sample estimates over 63 days, a risk aversion of 5, 10 bp a side and 5% a name.

    Shrinking the means toward their average spreads the optimum over more names.
    """
    mean = returns.mean(axis=0)
    mean += shrinkage * (mean.mean() - mean)
    objective = MeanVariance(63 * mean, np.cov(returns.T), 5 * 63)
    return Problem(objective, target, Costs.linear(0.001, 0.001), Constraints(upper=0.05))


def factor_model(n: int, seed: int, factors: int = 50, sectors: int = 0) -> Problem:
    """Annual figures, from equal weights, with each name capped at 25 times its share."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.02, (n, factors))
    loadings[:, 0] = rng.normal(0.15, 0.04, n)
    covariance = FactorCovariance(loadings, rng.uniform(0.15, 0.4, n) ** 2)
    rows = {}
    if sectors:
        members = np.eye(sectors)[rng.integers(sectors, size=n)].T
        rows = {"A_ub": members, "b_ub": np.full(sectors, 1.05 / sectors)}
    objective = MeanVariance(rng.normal(0.06, 0.02, n), covariance, 5.0)
    limits = Constraints(upper=25 / n, **rows)
    return Problem(objective, np.full(n, 1 / n), Costs.linear(0.001, 0.001), limits)


def even_tiers(count: int, widest: float, steepest: float) -> Costs:
    """Potapchik, Tunçel and Wolkowicz (6.1): evenly spaced breakpoints and slopes."""
    slopes = np.linspace(-steepest, steepest, count + 1)
    return Costs.tiered(np.linspace(-widest, widest, count), slopes)


def dense_tiers(n: int, m: int, breakpoints: int, seed: int) -> Problem:
    """Their dense data of type 1. The paper gives no range for the breakpoints; ours spans the
    optimal weights.
    """
    rng = np.random.default_rng(seed)
    root = rng.uniform(-0.5, 0.5, (n, n))
    objective = MeanVariance(rng.uniform(1, 1.3, n), root.T @ root)
    rows, sides = rng.uniform(-0.5, 0.5, (m, n)), rng.uniform(-0.5, 0.5, m)
    limits = Constraints(-np.inf, A_ub=rows, b_ub=sides)
    return Problem(objective, np.zeros(n), even_tiers(breakpoints, 0.1, 0.5), limits)


def _random_entries(rng: np.random.Generator, shape: tuple[int, int], density: float) -> tuple:
    count = int(density * shape[0] * shape[1])
    return rng.integers(shape[0], size=count), rng.integers(shape[1], size=count)


def sparse_tiers(
    n: int,
    m: int,
    breakpoints: int,
    seed: int,
    block: int | None = None,
    overlap: int = 0,
    density: float = 0.1,
    row_density: float = 0.1,
) -> Problem:
    """Their sparse data: overlapping sparse blocks, or no structure if `block` is None.

    The paper does not say how its matrices were made definite; ours are diagonally dominant.
    """
    rng, size = np.random.default_rng(seed), n if block is None else block + overlap
    places = [
        np.minimum(np.add(_random_entries(rng, (size, size), density / 2), first), n - 1)
        for first in range(0, n, block or n)
    ]
    row, column = np.hstack(places)
    half = sparse.csr_array((rng.normal(size=len(row)), (row, column)), shape=(n, n))
    matrix = half + half.T
    matrix = matrix + sparse.diags_array(abs(matrix).sum(axis=1) + 1)
    matrix *= n / 10 / matrix.diagonal().mean()
    entries = _random_entries(rng, (m, n), row_density)
    rows = sparse.csr_array((rng.uniform(-0.5, 0.5, len(entries[0])), entries), shape=(m, n))
    sides = rng.uniform(0, 0.3, m) * np.sqrt(row_density / n)
    objective = MeanVariance(rng.uniform(1, 1.3, n), matrix)
    limits = Constraints(-1.5 / n, 3 / n, A_ub=rows, b_ub=sides + rows.sum(axis=1) / n)
    return Problem(objective, np.zeros(n), even_tiers(breakpoints, 1.4 / n, 0.05), limits)


def monthly_scenarios(count: int, n: int, seed: int) -> Floats:
    """Student-t draws of a market factor and specific returns."""
    rng = np.random.default_rng(seed)
    betas, deviations = rng.normal(0.035, 0.012, n), rng.uniform(0.04, 0.1, n)
    means, scenarios = rng.normal(0.008, 0.004, n), rng.standard_normal((count, n))
    for part in np.array_split(scenarios, max(1, count // 10_000)):
        part *= deviations
        part += np.outer(rng.standard_normal(len(part)), betas)
        part /= np.sqrt(rng.chisquare(6, (len(part), 1)) / 6)
        part += means
    return scenarios
