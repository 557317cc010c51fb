"""Seeded mandates that combine caps, soft limits, tiers, impact and plans on awkward data."""

import copy

import cvxpy as cp
import numpy as np

from tests.support.reference import formulate, solved
from trimtab import engine
from trimtab.engine import Constraints, Costs, Problem


def _market(rng, n, scale):
    """Synthetic returns and a covariance: plain, by factors, singular, or with a special asset."""
    loadings = rng.normal([0.15, 0, 0], 0.05, (n, 3)) * scale
    specific = (rng.uniform(0.1, 0.35, n) * scale) ** 2
    returns = rng.normal(size=(2 * n + 30, 3)) @ loadings.T
    returns += rng.normal(0, specific**0.5, returns.shape)
    kind = rng.integers(7)
    if kind == 0:
        returns[:, 0] *= rng.choice([0, 1e-4, 1e-2])
    if kind == 1:
        returns[:, 1] = returns[:, 0] + rng.choice([0, 1e-4]) * returns[:, 2]
    if kind in (2, 3):
        return returns, engine.FactorCovariance(loadings, specific)
    return returns, np.cov(returns[: n // 2 + 2 if kind == 4 else None].T)


def _costs(rng, n, scale):
    spread = [0.0, 5e-4, rng.uniform(1e-4, 5e-3, n)][rng.integers(3)]
    costs = Costs.linear(spread, spread) + Costs.borrow(rng.choice([0, 0.01]) * scale**2)
    if rng.random() < 0.3:
        costs += Costs.tiered([-0.04, -0.01, 0.01, 0.04], [-3e-3, -5e-4, 0, 5e-4, 3e-3])
    if rng.random() < 0.5:
        rates = 10 ** rng.uniform(-4, -1) * rng.random(n)
        costs += Costs.impact(rates, rng.choice([0, 0, 0.02]))
    return costs


def _limits(rng, witness, held, index, covariance, scenarios):
    """Set about what `witness` measures, so that most can be met and some only just."""

    def penalty():
        return 10.0 ** rng.integers(-3, 4) if rng.random() < 0.25 else None

    makers = {
        "turnover": lambda limit, **named: engine.TurnoverCap(limit, **named),
        "leverage": lambda limit, **named: engine.LeverageCap(max(limit, 1.0), **named),
        "volatility": lambda limit, **named: engine.VolatilityCap(covariance, limit, **named),
        "tracking": lambda limit, **named: engine.VolatilityCap(covariance, limit, index, **named),
        "tail": lambda limit, **named: engine.CVaRCap(scenarios, limit, 0.9, **named),
    }
    limits = []
    for name in rng.permutation(list(makers))[: rng.integers(1, 5)].tolist():
        measure = makers[name](1.0).measure(witness, held)
        limit = measure + rng.choice([-0.4, 0, 0, 0.05, 0.3]) * abs(measure)
        limits.append(makers[name](limit or 1e-3, name=name, penalty=penalty()))
    for j in range(rng.choice([0, 0, 1, 3])):
        members, band = 1.0 * (np.arange(len(held)) % 3 == j), rng.choice([0, 0.02, 0.1])
        centre = members @ witness + rng.choice([0, 0, 0, 0.3])
        limits.append(
            engine.LinearLimit(f"group {j}", members, centre - band, centre + band, penalty())
        )
    return limits


def mandate(seed, sizes=(3, 26)):
    """One problem per period."""
    rng = np.random.default_rng([5, seed])
    n, scale = int(rng.integers(*sizes)), rng.choice([252, 12, 1]) ** -0.5
    (returns, covariance), mean = _market(rng, n, scale), rng.normal(0.06, 0.05, n) * scale**2
    scenarios, index = np.maximum(returns - returns.mean(0) + mean, -0.6), np.full(n, 1 / n)
    witness = rng.dirichlet(np.full(n, 2.0))
    held = [witness, index, rng.dirichlet(np.full(n, 0.5)), np.zeros(n)][rng.integers(4)]
    limits = _limits(rng, witness, held, index, covariance, scenarios)
    lower, upper = rng.choice([0, 0, -0.1]), rng.choice([1, witness.max(), 1.5 * witness.max()])
    constraints, costs = Constraints(lower, upper, limits=limits), _costs(rng, n, scale)
    if (kind := rng.integers(10)) < 3:
        objective = [
            engine.CVaR(scenarios, 0.9, return_weight=1.0),
            engine.KinkedUtility(scenarios, 3.0),
            engine.PowerUtility(scenarios, rng.choice([0, -4])),
        ][kind]
        return [Problem(objective, held, costs, constraints)]
    mean, aversion = mean * (rng.random() < 0.8), rng.choice([0, 0, 1e-4, 1, 5, 50, 1e5])
    is_plan = rng.random() < 0.3 and "tail" not in [limit.name for limit in limits]
    return [
        Problem(engine.MeanVariance(left * mean, covariance, aversion), held, costs, constraints)
        for left in ([1, 0.7, 0.5] if is_plan else [1])
    ]


def loosened(problem, relaxation):
    """The problem with each named limit, or bound such as "upper bound of asset 3", looser."""
    given, n = problem.constraints, len(problem.target)
    ends = {
        kind: np.broadcast_to(end, n) + 0.0
        for kind, end in {
            "lower bound": given.lower,
            "upper bound": given.upper,
            "max_buy": given.max_buy,
            "max_sell": given.max_sell,
        }.items()
    }
    limits = {limit.name: copy.copy(limit) for limit in given.limits}
    for name, amount in relaxation.items():
        kind, _, asset = name.partition(" of asset ")
        if name in limits:
            limits[name].lower -= amount
            limits[name].upper += amount
        else:
            own, kind = int(asset) if asset else slice(None), kind.replace("bounds", "bound")
            ends[kind][own] += (-amount if kind == "lower bound" else amount) / (1 if asset else n)
    constraints = Constraints(
        *(ends["lower bound"], ends["upper bound"], given.budget),
        max_buy=ends["max_buy"],
        max_sell=ends["max_sell"],
        limits=limits.values(),
    )
    return Problem(problem.objective, problem.target, problem.costs, constraints)


def reference_plan(problems):
    """The status and the optimal value, by the independent solver."""
    total, limits, previous = 0, [], np.asarray(problems[0].target, float)
    for problem in problems:
        x = cp.Variable(previous.size)
        value, more = formulate(problem, x, previous)
        total, limits, previous = total + value, limits + more, x
    return solved(total, limits)
