"""The optimality conditions of least risk per unit invested, for many portfolios at once."""

from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..model.covariance import Covariance


class Financing(NamedTuple):
    """Minimise x'Cx / (Σx)² with Σx + costs = budget, and lower ≤ rows·x ≤ upper."""

    covariance: Covariance
    holdings: Floats
    buy: Floats
    sell: Floats
    budget: float
    rows: Floats


class Claims(NamedTuple):
    """One row per portfolio. `spending` is the multiplier of the budget."""

    weights: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    multipliers: Floats
    spending: Floats


class Verdicts(NamedTuple):
    residual: Floats
    variance: Floats
    cost: Floats
    buy_margin: Floats
    sell_margin: Floats


def check_all(problem: Financing, claims: Claims) -> Verdicts:
    x, y, spending = claims.weights, claims.multipliers, claims.spending[:, None]
    trades, invested = x - problem.holdings, x.sum(axis=1, keepdims=True)
    cost = np.maximum(problem.buy * trades, -problem.sell * trades).sum(axis=1)
    risk = problem.covariance.times_each(x) / invested**2
    variance = (risk * x).sum(axis=1, keepdims=True)
    wanted = 2 * (variance / invested - risk) - y @ problem.rows - spending

    left = spending * np.where(trades > 0, problem.buy, -problem.sell)
    right = spending * np.where(trades < 0, -problem.sell, problem.buy)
    sell_margin = np.where(x > claims.lower, wanted - left, np.inf)
    buy_margin = np.where(x < claims.upper, right - wanted, np.inf)
    norms, values = abs(problem.rows).max(axis=1) + 1e-300, x @ problem.rows.T
    above, below = (claims.row_upper - values) / norms, (values - claims.row_lower) / norms
    misplaced = abs(y) * norms * (np.where(y > 0, above, below) > 1e-9)
    breach = np.maximum(-np.minimum(sell_margin, buy_margin).min(axis=1), misplaced.max(axis=1))
    scale = np.maximum(2 * problem.covariance.largest_variance * abs(x).max(axis=1), abs(y) @ norms)

    unspent = abs(invested + cost[:, None] - problem.budget)
    excess = np.concatenate([claims.lower - x, x - claims.upper, -above, -below, unspent], 1).max(1)
    residual = np.maximum(breach / np.where(scale > 0, scale, 1.0), excess / problem.budget)
    return Verdicts(residual, np.maximum(variance[:, 0], 0), cost, buy_margin, sell_margin)
