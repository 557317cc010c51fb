"""The same problems in cvxpy, as an independent solver."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from trimtab import engine


def _root(covariance):
    values, vectors = np.linalg.eigh(covariance.dense())
    kept = values > 1e-13 * max(values.max(), 1e-300)
    return (vectors * np.sqrt(np.where(kept, values, 0))).T


def _cvar(owner, x):
    threshold = cp.Variable()
    beyond = cp.pos(-owner.scenarios @ x - threshold)
    return threshold + owner.probabilities @ beyond / (1 - owner.level)


def _objective(objective, x, limits):
    if isinstance(objective, engine.MeanVariance):
        active = x if objective.benchmark is None else x - objective.benchmark
        risk = objective.risk_aversion / 2 * cp.sum_squares(_root(objective.covariance) @ active)
        return risk - objective.mean @ x if objective.risk_aversion else -objective.mean @ x
    returns, chance = objective.scenarios @ x, np.array(objective.probabilities)
    if isinstance(objective, engine.CVaR):
        if objective.min_return is not None:
            limits.append(chance @ returns >= objective.min_return)
        return _cvar(objective, x) - objective.return_weight * chance @ returns
    if isinstance(objective, engine.PowerUtility):
        if objective.gamma == 0:
            return -chance @ cp.log(1 + returns)
        return -chance @ cp.power(1 + returns, objective.gamma) / objective.gamma
    if isinstance(objective, engine.ConcaveGainsUtility):
        gains, losses = (cp.Variable(len(chance), nonneg=True) for _ in range(2))
        limits.append(gains - losses == returns - objective.reference)
        rate = objective.curvature
        return chance @ ((cp.exp(-rate * gains) - 1) / rate + objective.loss_slope * losses)
    total = -(chance * objective.slopes[:, -1]) @ (returns - objective.kinks[:, -1])
    for kink, drop in zip(objective.kinks.T, -np.diff(objective.slopes, axis=1).T, strict=True):
        total += (chance * drop) @ cp.pos(kink - returns)
    return total


def _cost(costs, x, trade):
    n = trade.size
    edges = np.broadcast_to(costs.breakpoints, (n, costs.breakpoints.shape[1]))
    slopes = np.broadcast_to(costs.slopes, (n, costs.slopes.shape[1]))
    total = slopes[:, 0] @ trade
    for edge, jump in zip(edges.T, np.diff(slopes, axis=1).T, strict=True):
        total += jump @ (cp.pos(trade - edge) - np.maximum(-edge, 0))
    for rate, amount in (
        (costs.three_halves, cp.power(cp.abs(trade), 1.5)),
        (costs.quadratic, cp.square(trade)),
        (costs.borrow_fee, cp.neg(x)),
    ):
        if rate is not None:
            total += np.broadcast_to(rate, n) @ amount
    return total


def _measure(limit, x, trade):
    if isinstance(limit, engine.LinearLimit):
        return np.broadcast_to(limit.coefficients, x.size) @ x
    if isinstance(limit, engine.TurnoverCap):
        return cp.norm1(trade) / 2
    if isinstance(limit, engine.LeverageCap):
        return cp.norm1(x)
    if isinstance(limit, engine.VolatilityCap):
        return cp.norm(_root(limit.covariance) @ (x - np.broadcast_to(limit.benchmark, x.size)))
    return _cvar(limit, x)


def _within(values, lower, upper):
    lower, upper = np.broadcast_to(lower, values.size), np.broadcast_to(upper, values.size)
    low, high = np.isfinite(lower), np.isfinite(upper)
    return [values[low] >= lower[low]] * int(low.any()) + [values[high] <= upper[high]] * int(
        high.any()
    )


def formulate(problem, x, previous):
    """The objective and limits of `problem` for the weights x, trading from `previous`."""
    given, trade = problem.constraints or engine.Constraints(), x - previous
    limits = _within(x, given.lower, given.upper) + _within(trade, -given.max_sell, given.max_buy)
    total = _objective(problem.objective, x, limits) + _cost(
        problem.costs or engine.Costs(), x, trade
    )
    if given.budget is not None:
        limits.append(cp.sum(x) == given.budget)
    if given.A_eq is not None:
        limits.append(sparse.csr_array(given.A_eq) @ x == given.b_eq)
    if given.A_ub is not None:
        limits.append(sparse.csr_array(given.A_ub) @ x <= given.b_ub)
    for limit in given.limits:
        measure = _measure(limit, x, trade)
        excesses = [measure - limit.upper] if limit.upper < np.inf else []
        excesses += [limit.lower - measure] if limit.lower > -np.inf else []
        for excess in excesses:
            if limit.penalty is None:
                limits.append(excess <= 0)
            else:
                total += limit.penalty * cp.pos(excess)
    return total, limits


def solved(total, limits):
    """The status and the optimal value: by simplex for a linear program, else by Clarabel."""
    model = cp.Problem(cp.Minimize(total), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if model.is_lp():
            exact = dict.fromkeys(
                ["primal_feasibility_tolerance", "dual_feasibility_tolerance"], 1e-10
            )
            model.solve(cp.HIGHS, presolve="off", **exact)
        else:
            for tolerance in (1e-12, 1e-10, 1e-9, 1e-8):
                tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
                try:
                    model.solve(cp.CLARABEL, warm_start=False, **tight)
                except cp.SolverError:
                    continue
                if "inaccurate" not in model.status:
                    break
            if model.status is None:
                model.solve(cp.SCS, eps=1e-10)
    return model.status.removesuffix("_inaccurate"), model.value


def reference(problem):
    """The status, the optimal value and the weights."""
    n = problem.objective.size
    x, target = cp.Variable(n), np.zeros(n) if problem.target is None else problem.target
    return *solved(*formulate(problem, x, np.asarray(target, float))), x.value
