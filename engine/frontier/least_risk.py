"""`LeastRisk` problems: from the user's statement to checked portfolios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats
from ..canonical.program import Point, Run
from ..errors import InfeasibleError, InputError
from ..model.inputs import listing, spread
from ..model.objectives import LeastRisk, MeanVariance
from ..model.problem import Instance, Rows
from ..model.solution import Solution, WarmStart
from ..optimality.check import Certificate, Verdict
from ..optimality.self_financing import Claims, Financing, Verdicts, check_all
from ..solving import conflicts
from ..solving.answer import answer, require_optimal
from ..solving.convex import explained, solve_instance
from ..solving.warm import in_new_universe
from .scaled import Found, Scaled

# A required return this little above the highest, relatively, is the highest as it was printed.
_PRINTED = 1e-7


class Checked(NamedTuple):
    claims: Claims
    verdicts: Verdicts


class SelfFinancing:
    def __init__(self, instance: Instance) -> None:
        objective, budget = instance.objective, instance.constraints.budget
        assert isinstance(objective, LeastRisk)
        buy, sell = _rates(instance)
        if budget is None or budget <= 0:
            raise InputError(
                "LeastRisk needs a positive budget, which the weights and costs use up."
            )
        conflicts.require_room(instance)
        self.instance, self.objective, rows = (
            instance,
            objective,
            _rows(instance, objective, budget),
        )
        problem = Financing(objective.covariance, instance.target, buy, sell, budget, rows.matrix)
        self.scaled = Scaled(problem, rows, instance.lower, instance.upper)

    def start(self, warm: WarmStart | None) -> Point:
        """The previous optimum, or else the safest asset, so that few weights are free."""
        variances = self.objective.covariance.diagonal()
        shares = (np.arange(len(variances)) == variances.argmin()).astype(float)
        if warm is not None:
            previous = in_new_universe(warm, self.instance)[0][0]
            shares = previous / previous.sum() if previous.sum() > 0 else shares
        return self.scaled.start_at(shares)

    def at(self, floor: float, start: Point) -> tuple[float, Found]:
        """The floor that was met, and the least risk that meets it."""
        found = self.scaled.least_risk(floor, start)
        if found is not None:
            return floor, found
        unfloored = self.scaled.least_risk(-np.inf, start)
        if unfloored is None:
            raise self._conflict()
        highest = self.scaled.highest_return(unfloored.point)
        if floor - highest <= _PRINTED * abs(highest):
            found = self.scaled.least_risk(highest, unfloored.point)
        if found is None:
            raise InfeasibleError(
                f"The required return is {floor:.6g}, but after costs and within the limits the "
                f"highest is {highest:.8g}. Ask for no more than that.",
                ["required_return"],
                {"required_return": floor - highest},
            )
        return highest, found

    def _conflict(self) -> InfeasibleError:
        instance = self.instance
        free = replace(instance, objective=MeanVariance(None, self.objective.covariance))
        try:
            solve_instance(free, None, Run())
        except InfeasibleError as error:
            return error
        names = [*self.scaled.rows.names[1:], "bounds"]
        return InfeasibleError(
            f"No portfolio pays its own costs and meets {listing(names)}. Loosen them.", names
        )

    def checked(self, floors: list[float], found: list[Found]) -> Checked:
        scaled, instance, n = self.scaled, self.instance, self.scaled.n
        points, holdings = [each.point for each in found], instance.target
        x = np.array([point.x[:n] / point.x[-1] for point in points])
        # Dividing by the scale leaves rounding on what the solver held exactly.
        for mark in (holdings, instance.lower, instance.upper):
            x = np.where(abs(x - mark) <= 1e-11 * scaled.problem.budget, mark, x)
        buys, sales = scaled.pair(np.arange(n))
        closed = np.array([each.box.upper for each in found]) == 0
        row_lower = np.tile(scaled.rows.lower, (len(x), 1))
        row_lower[:, 0] = floors
        claims = Claims(
            x,
            np.maximum(instance.lower, np.where(closed[:, sales], holdings, -np.inf)),
            np.minimum(instance.upper, np.where(closed[:, buys], holdings, np.inf)),
            row_lower,
            scaled.rows.upper,
            *scaled.multipliers(points),
        )
        verdicts = check_all(scaled.problem, claims)
        require_optimal(float(verdicts.residual.max()), scaled.run)
        return Checked(claims, verdicts)


def method_of(found: Found) -> str:
    return "active_set+branch_and_bound" if found.searched else "active_set"


def solve_least_risk(instance: Instance, warm: WarmStart | None, run: Run) -> Solution:
    if run.method == "interior_point":
        raise InputError('LeastRisk is solved by the active set. Leave method as "auto".')
    problem = SelfFinancing(instance)
    required = problem.objective.required_return
    with explained(instance):
        floor, found = problem.at(-np.inf if required is None else required, problem.start(warm))
    claims, verdicts = problem.checked([floor], [found])
    verdict = Verdict(
        residual=float(verdicts.residual[0]),
        infeasibility=0.0,
        objective=float(verdicts.variance[0]),
        gradient_size=float(problem.objective.covariance.diagonal().max()),
        sell_margin=verdicts.sell_margin[0],
        buy_margin=verdicts.buy_margin[0],
        pressure=np.zeros(len(instance.target)),
    )
    certificate = Certificate(claims.multipliers[0], np.zeros(0), {})
    with_rows = replace(instance, rows=problem.scaled.rows)
    solution = answer(with_rows, claims.weights[0], certificate, verdict, problem.scaled.run)
    return replace(
        solution,
        method=method_of(found),
        gap=found.gap if found.searched else None,
        status="feasible" if found.gap else "optimal",
    )


def _rates(instance: Instance) -> tuple[Floats, Floats]:
    costs, n = instance.costs, len(instance.target)
    extras = (costs.three_halves, costs.quadratic, costs.borrow_fee, instance.discrete)
    is_soft = (instance.rows.penalty < np.inf).any()
    if (
        costs.breakpoints.any()
        or any(each is not None for each in extras)
        or instance.caps
        or is_soft
    ):
        raise InputError(
            "LeastRisk takes proportional costs, bounds and hard linear limits. For tiers, impact, "
            "fees, caps, soft or discrete limits, use MeanVariance with a floor on the return."
        )
    buy, sell = spread(costs.slopes[:, -1], n), spread(-costs.slopes[:, 0], n)
    if sell.max() >= 1 or min(buy.min(), sell.min()) < 0:
        raise InputError("Costs must be fractions from 0 to below 1: 0.001 is 10 bp.")
    return buy, sell


def _rows(instance: Instance, objective: LeastRisk, budget: float) -> Rows:
    """The return, then the limits. The budget's row becomes the cap on the costs, if there is one."""
    rows = instance.rows
    matrix = rows.matrix.toarray() if sparse.issparse(rows.matrix) else rows.matrix
    lower, upper = np.append(-np.inf, rows.lower), np.append(np.inf, rows.upper)
    lower[1], upper[1] = budget - (objective.max_cost or 0.0), np.inf
    kept = np.flatnonzero((np.arange(len(lower)) != 1) | (objective.max_cost is not None))
    names = ("required_return", "max_cost", *rows.names[1:])
    return Rows(
        np.vstack([objective.mean, matrix])[kept],
        lower[kept],
        upper[kept],
        np.full(len(kept), np.inf),
        tuple(names[j] for j in kept),
    )
