"""Seeded small problems with tax lots, and their optimum by trying every convex piece."""

import copy
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from benchmarks.lots import Account
from tests.support import random_problems
from trimtab import engine
from trimtab.engine import Constraints, Costs, DiscreteLimits, Problem


class Taxed(NamedTuple):
    untaxed: Problem
    asset: np.ndarray
    size: np.ndarray
    rate: np.ndarray
    in_order: bool

    def problem(self):
        taxes = Costs.tax_lots(self.asset, self.size, self.rate, self.in_order)
        return replace(self.untaxed, costs=(self.untaxed.costs or Costs()) + taxes)

    def queue(self, i):
        lots = [(s, r) for a, s, r in zip(*self[1:4], strict=True) if a == i and s > 0]
        return lots if self.in_order else sorted(lots, key=lambda lot: lot[1])

    def tax(self, i, sold):
        paid, rate = 0.0, 0.0
        for size, rate in self.queue(i):
            part = min(max(sold, 0.0), size)
            paid, sold = paid + rate * part, sold - part
        return paid + rate * max(sold, 0.0)

    def pieces(self, i):
        """Intervals of the weight on which the tax is linear and the discrete limits are met, with
        that tax as a slope and a constant, and whether the asset is held and traded there.
        """
        instance, limits = self.untaxed._instance, self.untaxed.discrete
        held, lots = instance.target[i], self.queue(i)
        edges = held - np.cumsum([0.0] + [size for size, _ in lots])[: len(lots)]
        ends = [np.inf, *edges, -np.inf]
        names, trades = [(-np.inf, np.inf, 1)], [(-np.inf, np.inf, 1)]
        if limits and (limits.max_names is not None or limits.min_position.any()):
            names = _sides(0.0, limits.min_position[0])
        if limits and (
            limits.max_trades is not None or (limits.min_trade + limits.fixed_fee).any()
        ):
            trades = _sides(held, limits.min_trade[0])
        seen = set()
        for (top, bottom), rate in zip(pairwise(ends), [0.0] + [r for _, r in lots], strict=True):
            anchor = min(top, held)
            for a, b in product(names, trades):
                low = max(bottom, instance.lower[i], a[0], b[0])
                high = min(top, instance.upper[i], a[1], b[1])
                if low <= high + 1e-13 and (low, high, a[2], b[2]) not in seen:
                    seen.add((low, high, a[2], b[2]))
                    constant = self.tax(i, held - anchor) + rate * (anchor - held)
                    yield min(low, high), high, -rate, constant, a[2], b[2]

    def optimum(self, solver=lambda problem: engine.solve(problem).objective):
        """Infinite if no piece is feasible."""
        problem, best = self.untaxed, np.inf
        limits, budget = problem.discrete or DiscreteLimits(), problem.constraints.budget
        for choice in product(*(list(self.pieces(i)) for i in range(len(problem.target)))):
            lower, upper, slope, constant, held, traded = np.array(choice).T.copy()
            counts = ((held.sum(), limits.max_names), (traded.sum(), limits.max_trades))
            if any(most is not None and count > most for count, most in counts) or (
                budget is not None and not lower.sum() - 1e-9 <= budget <= upper.sum() + 1e-9
            ):
                continue
            box = copy.copy(problem.constraints)
            box.lower, box.upper = lower, upper
            costs = (problem.costs or Costs()) + Costs.tiered([], slope[:, None])
            try:
                value = solver(replace(problem, costs=costs, constraints=box, discrete=None))
            except engine.InfeasibleError:
                continue
            best = min(best, value + constant.sum() + limits.fixed_fee[0] * traded.sum())
        return best


def _sides(centre, size):
    return [(centre, centre, 0), (centre + size, np.inf, 1), (-np.inf, centre - size, 1)]


def _objective(rng, n):
    kind = rng.integers(8)
    if kind == 0:
        return random_problems.mean_variance(rng, n)
    if kind == 1:
        return random_problems.downside(rng, n, rng.integers(2))
    if kind == 2 and rng.random() < 0.5:
        returns = random_problems.scenarios(rng, n, False)
        if rng.random() < 0.5:
            return engine.PowerUtility(returns, -4)
        return engine.ConcaveGainsUtility(returns, 2.25, 10.0)
    risk = engine.FactorCovariance(
        rng.normal(0, 0.15, (n, rng.integers(3))), rng.uniform(0.01, 0.09, n)
    )
    return engine.MeanVariance(
        rng.normal(0.05, 0.03, n) * rng.integers(2),
        risk.dense() if kind % 2 else risk,
        rng.choice([0, 1, 5, 5, 50]),
        rng.dirichlet(np.ones(n)) if rng.random() < 0.6 else None,
    )


def _limits(rng, n, objective):
    def penalty():
        return rng.choice([None, None, 0.01, 1.0])

    other = np.cov(rng.normal(0, 0.2, (n, 3 * n)))
    own = getattr(objective, "covariance", other)
    options = [
        engine.TurnoverCap(rng.choice([0.05, 0.3]), penalty=penalty()),
        engine.LeverageCap(rng.choice([1.0, 1.3]), penalty=penalty()),
        engine.VolatilityCap(own, 0.04, np.full(n, 1 / n), penalty=penalty()),
        engine.VolatilityCap(own if rng.random() < 0.5 else other, 0.16, penalty=penalty()),
        engine.CVaRCap(random_problems.scenarios(rng, n, False), 0.05, 0.8, penalty=penalty()),
        engine.LinearLimit("group", np.arange(n) % 2, 0.3, 0.4, penalty()),
    ]
    return [options[i] for i in rng.permutation(6)[: rng.choice([0, 0, 1, 1, 2])]]


def taxed_problem(seed, discrete=False):
    rng = np.random.default_rng([6, seed, discrete])
    n = 3 if discrete else int(rng.integers(2, 5))
    held = rng.dirichlet(np.ones(n)) if seed % 4 else random_problems.target(rng, n)
    asset = rng.permutation(np.repeat(np.arange(n), rng.choice([0, 1, 2, 2, 3], n)))
    size = rng.choice([0.0, 1, 1, 1, rng.random(), rng.random()], len(asset))
    size *= abs(held)[asset] / np.maximum(np.bincount(asset, size, n), 1e-9)[asset]
    size *= rng.choice([1, 1, 0.9, 1.1])
    rate = rng.normal(-0.01, 0.05, len(asset))
    rate = rate.round(1) / 2 if rng.random() < 0.3 else rate
    rate *= rng.choice([1, 1, 1, 1, 0.05, 1e3, 1e7])

    objective = _objective(rng, n)
    lower = rng.choice([0, 0, 0, -0.3]) + np.zeros(n)
    if rng.random() < 0.2 and len(asset):
        lower[asset[0]] = held[asset[0]] - size[0]
    is_curved = getattr(objective, "risk_aversion", 0) and rate.max(initial=0) < 1
    if is_curved and isinstance(objective.covariance, engine.FactorCovariance) and seed % 7 == 0:
        lower = None if objective.covariance.specific_variance.all() else lower
    max_buy, max_sell = np.where(rng.random((2, n)) < [[0.15], [0.05]], 0.0, np.inf)
    box = Constraints(
        lower,
        rng.choice([np.inf, np.inf, 0.6]),
        max_buy=max_buy,
        max_sell=max_sell,
        limits=_limits(rng, n, objective),
    )
    costs = random_problems.costs(rng, n, 0.002)
    if rng.random() < 0.3:
        costs = (costs or Costs()) + Costs.borrow(rng.choice([0, 0.01]))
        costs += Costs.impact(rng.choice([0, 0.02]) * rng.random(n), rng.choice([0, 0.05]))
    kinds = {"max_names": 2, "max_trades": 2, "min_position": 0.2, "min_trade": 0.1}
    kinds["fixed_fee"] = rng.choice([0.001, 0.01])
    chosen = {name: value for name, value in kinds.items() if rng.random() < 0.4}
    limits = DiscreteLimits(**chosen) if discrete else None
    return Taxed(Problem(objective, held, costs, box, limits), asset, size, rate, seed % 3 == 0)


def taxed_account(seed, n):
    """A harvesting account under a random mandate, on a factor or a dense covariance."""
    rng, account = np.random.default_rng([7, seed]), Account.synthetic(n, 3, seed)
    scale = np.ones(n)
    scale[0] = {5: 0.0, 6: 0.003}.get(seed % 7, 1.0)  # Cash, or nearly so.
    risk = engine.FactorCovariance(scale[:, None] * account.loadings, scale**2 * account.specific)
    if seed % 2:
        risk = 0.7 * risk.dense() + 0.3 * np.cov(scale[:, None] * rng.normal(0, 0.25, (n, n + 5)))
    kept = rng.random(len(account.size)) < 0.4
    asset, size, rate = account.asset[kept], 2.4 * account.size[kept], account.rate[kept]
    rate = (rate - rng.choice([0, 0.1])) * rng.choice([1, 1, 1, 0.1, 1e4, 1e7])
    costs = Costs.linear(5e-4, 5e-4) + Costs.impact(rng.choice([0, 0, 0.05]))
    if seed % 5:
        costs += Costs.tax_lots(asset, size, rate, in_order=seed % 3 == 0)
    error, group = 0.15 / n**0.5, np.arange(n) % 2
    options = [
        engine.TurnoverCap(0.25, penalty=rng.choice([None, 0.01])),
        engine.VolatilityCap(risk, error, account.index, penalty=rng.choice([None, 0.1, 3.0])),
        engine.CVaRCap(rng.normal(0, 0.1, (30, n)), 0.25 / n**0.5, 0.8),
        engine.LinearLimit("group", group, 0.4, 0.6, rng.choice([None, 0.05])),
    ]
    box = Constraints(
        upper=np.maximum(3 / n, account.index),
        max_buy=np.where(rng.random(n) < 0.1, 0.0, np.inf),
        limits=[limit for limit in options if rng.random() < 0.3],
    )
    kinds = {"max_names": 3 * n // 4, "max_trades": n // 2, "min_position": 0.3 / n}
    kinds |= {"min_trade": 0.2 / n, "fixed_fee": 1e-3 / n}
    chosen = {
        name: value for name, value in kinds.items() if rng.random() < (0.1 if seed % 5 else 0.5)
    }
    mean = rng.normal(0, 0.01, n) * rng.integers(2)
    objective = engine.MeanVariance(mean, risk, rng.choice([0.3, 5, 100]), account.index)
    return Problem(objective, account.held, costs, box, DiscreteLimits(**chosen))
