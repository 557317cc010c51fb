"""Clarabel, Moreau and QOCO on mean-variance problems and plans with caps and impact.

cvxpy lays out the cones, untimed; each solver is then called directly. Impact is offered both as
power cones and as second-order cones. The objective is in percent, at which their default
tolerances reach the agreement that is asked for.
"""

from collections.abc import Callable, Iterator
from typing import Any

import clarabel
import cvxpy as cp
import moreau_cpu
import numpy as np
import qoco
from scipy import sparse

from trimtab.engine import FactorCovariance, LeverageCap, Problem, TurnoverCap, VolatilityCap

from .generators import Floats
from .peers import Call

_AGREEMENT = 1e-5


def _period(problem: Problem, x: Any, before: Any, power_cones: bool) -> tuple[Any, list[Any]]:
    given, n = problem._instance, x.size
    objective, costs, rows, limits = given.objective, given.costs, given.rows, []
    covariance, traded, short = objective.covariance, cp.Variable(n), cp.Variable(n)
    is_factor = isinstance(covariance, FactorCovariance)
    root = covariance.loadings if is_factor else np.linalg.cholesky(covariance.dense())
    exposures = cp.Variable(root.shape[1])
    limits += [exposures == root.T @ x, traded >= x - before, traded >= before - x]

    def risks(centre: Any) -> Any:
        centre = np.broadcast_to(0.0 if centre is None else centre, n)
        own = [cp.multiply(covariance.specific_variance**0.5, x - centre)] if is_factor else []
        return cp.hstack([exposures - centre @ root, *own])

    total = np.broadcast_to(costs.slopes[:, -1], n) @ traded - objective.mean @ x
    if objective.risk_aversion:
        centre = np.zeros(n) if objective.benchmark is None else objective.benchmark
        variance = cp.sum_squares(exposures) - 2 * covariance.times(centre) @ x
        variance += covariance.specific_variance @ cp.square(x) if is_factor else 0.0
        total += objective.risk_aversion / 2 * variance
    if costs.three_halves is not None:
        total += costs.three_halves / n**1.5 @ cp.power(n * traded, 1.5, approx=not power_cones)
    if costs.borrow_fee is not None:
        total += np.broadcast_to(costs.borrow_fee, n) @ short
        limits += [short >= 0, short >= -x]
    equal = rows.lower == rows.upper
    limits += [x >= given.lower, x <= given.upper]
    if equal.any():
        limits.append(rows.matrix[equal] @ x == rows.lower[equal])
    if not equal.all():
        values = rows.matrix[~equal] @ x
        limits += [values >= rows.lower[~equal], values <= rows.upper[~equal]]
    for cap in given.caps:
        if isinstance(cap, VolatilityCap):
            measure = cp.norm(risks(cap.benchmark))
        elif isinstance(cap, TurnoverCap):
            measure = cp.sum(traded) / 2
        else:
            assert isinstance(cap, LeverageCap) and costs.borrow_fee is not None
            measure = cp.sum(x) + 2 * cp.sum(short)
        if cap.penalty is None:
            limits.append(measure <= cap.upper)
        else:
            total += cap.penalty * cp.pos(measure - cap.upper)
    return total, limits


class _Cones:
    """min q'z + ½z'Pz with b − Az in the cones."""

    def __init__(self, problems: list[Problem], power_cones: bool) -> None:
        before, total, limits = problems[0]._instance.target, 0.0, []
        plan = [cp.Variable(len(before)) for _ in problems]
        for problem, x in zip(problems, plan, strict=True):
            value, more = _period(problem, x, before, power_cones)
            before, total, limits = x, total + value, limits + more
        data = cp.Problem(cp.Minimize(100 * total), limits).get_problem_data("CLARABEL")[0]
        self.q, self.b, self.dims = data["c"], data["b"], data["dims"]
        self.A = sparse.csc_matrix(data["A"])
        self.P = sparse.csc_matrix(data.get("P", (len(self.q), len(self.q))))
        firsts = [data["param_prob"].var_id_to_col[x.id] for x in plan]
        self.plan = np.add.outer(firsts, np.arange(plan[0].size))

    def clarabel(self) -> Call:
        dims, settings = self.dims, clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
        cones += [*map(clarabel.SecondOrderConeT, dims.soc), *map(clarabel.PowerConeT, dims.p3d)]
        data = sparse.triu(self.P, format="csc"), self.q, self.A, self.b, cones, settings
        return lambda: np.array(clarabel.DefaultSolver(*data).solve().x)[self.plan]

    def moreau(self) -> Call:
        dims, hessian, rows = self.dims, self.P.tocsr(), self.A.tocsr()
        cones = moreau_cpu.Cones(dims.zero, dims.nonneg, dims.soc, 0, list(dims.p3d))
        patterns = hessian.indptr, hessian.indices, rows.indptr, rows.indices
        settings = moreau_cpu.DefaultSettings()
        settings.verbose = False

        def call() -> Floats:
            solver = moreau_cpu.Solver(len(self.q), len(self.b), *patterns, cones, settings)
            solver.setup(hessian.data, rows.data)
            return np.ravel(solver.solve(self.q, self.b)["x"])[self.plan]

        return call

    def qoco(self) -> Call:
        dims, equal = self.dims, self.dims.zero
        sizes = len(self.q), len(self.b) - equal, equal
        rows = self.A[:equal], self.b[:equal], self.A[equal:], self.b[equal:]

        def call() -> Floats:
            solver = qoco.QOCO()
            solver.setup(*sizes, self.P, self.q, *rows, dims.nonneg, len(dims.soc), dims.soc)
            return np.array(solver.solve().x)[self.plan]

        return call


def conic_peers(problems: list[Problem]) -> Iterator[tuple[str, Call]]:
    form = _Cones(problems, power_cones=False)
    yield "Moreau", form.moreau()
    yield "Clarabel", form.clarabel()
    yield "QOCO", form.qoco()
    if problems[0]._instance.costs.three_halves is not None:
        form = _Cones(problems, power_cones=True)
        yield "Moreau, power cones", form.moreau()
        yield "Clarabel, power cones", form.clarabel()


def agrees_on_plan(problems: list[Problem], optimum: float) -> Callable[[Floats], bool]:
    def test(plan: Floats) -> bool:
        total, excess, before = 0.0, 0.0, problems[0]._instance.target
        for problem, x in zip(problems, np.atleast_2d(plan), strict=True):
            given = Problem(problem.objective, before, problem.costs, problem.constraints)._instance
            hard = [limit for limit in given.constraints.limits if limit.penalty is None]
            budget = given.constraints.budget
            excess = max(
                excess,
                *(given.lower - x),
                *(x - given.upper),
                *(limit.excess(x, before) for limit in hard),
                0.0 if budget is None else abs(x.sum() - budget),
            )
            total, before = total + given.total(x), x
        return excess <= _AGREEMENT and abs(total - optimum) <= _AGREEMENT * abs(optimum)

    return test
