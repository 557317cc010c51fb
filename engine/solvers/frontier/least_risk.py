"""`LeastRisk` problems: from the user's statement to checked portfolios."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Floats
from ...errors import InfeasibleError, InputError
from ...model.constraints import DiscreteLimits
from ...model.inputs import listing, spread
from ...model.objectives import LeastRisk, MeanVariance
from ...model.problem import Instance, Rows
from ...model.solution import Solution, WarmStart
from ...optimality.check import TOLERANCE, Certificate, Verdict
from ...optimality.self_financing import Claims, Financing, Verdicts, check_all
from ..canonical.program import Point, SolverInfo
from ..convex import conflicts
from ..convex.answer import answer
from ..convex.driver import explained, solve_instance
from ..convex.shadow_prices import ShadowPrices
from ..convex.warm import in_new_universe
from . import plain
from .scaled import Found, Scaled

# A required return this little above the highest, relatively, is the highest as it was printed.
_PRINTED = 1e-7
_SEARCH_LIMITS = DiscreteLimits()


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
        self.instance, self.objective, self.rows = (
            instance,
            objective,
            _rows(instance, objective, budget),
        )
        self.financing = Financing(
            objective.covariance, instance.target, buy, sell, budget, self.rows.matrix
        )

    @cached_property
    def scaled(self) -> Scaled:
        instance = self.instance
        effort = instance.discrete or _SEARCH_LIMITS
        return Scaled(self.financing, self.rows, instance.lower, instance.upper, effort)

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
        highest = self.highest_return(unfloored.point)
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

    def highest_return(self, start: Point) -> float:
        if plain.is_long_only(self.instance, self.financing):
            return plain.highest_return(self.financing)
        return self.scaled.highest_return(start)

    def _conflict(self) -> InfeasibleError:
        instance = self.instance
        free = replace(instance, objective=MeanVariance(None, self.objective.covariance))
        try:
            solve_instance(free, None, SolverInfo())
        except InfeasibleError as error:
            return error
        names = [*self.rows.names[1:], "bounds"]
        return InfeasibleError(
            f"No portfolio pays its own costs and meets {listing(names)}. Loosen them.", names
        )

    def no_claims(self, floors: Floats) -> Claims:
        """Room for one portfolio per floor, whose weights are NaN until they are known."""
        count, (rows, n) = len(floors), self.rows.matrix.shape
        weights, lower, upper = np.empty((3, count, n))
        weights[:], lower[:], upper[:] = np.nan, self.instance.lower, self.instance.upper
        row_lower, multipliers = np.zeros((2, count, rows))
        row_lower[:], row_lower[:, 0] = self.rows.lower, floors
        return Claims(
            weights, lower, upper, row_lower, self.rows.upper, multipliers, np.zeros(count)
        )

    def claim(self, claims: Claims, index: int, start: Point, known: Found | None = None) -> Found:
        """Solve for one of the floors, unless it is `known`. A search's answer is checked on its
        own face.
        """
        scaled, holdings, found = self.scaled, self.instance.target, known
        if found is None:
            claims.row_lower[index, 0], found = self.at(claims.row_lower[index, 0], start)
        claims.weights[index] = found.point.x[: scaled.n] / found.point.x[-1]
        claims.multipliers[index], claims.spending[index] = scaled.multipliers(found.point)
        no_buy, no_sale = (
            found.box.upper[terms] == 0 for terms in scaled.pair(np.arange(scaled.n))
        )
        claims.lower[index] = np.maximum(self.instance.lower, np.where(no_sale, holdings, -np.inf))
        claims.upper[index] = np.minimum(self.instance.upper, np.where(no_buy, holdings, np.inf))
        return found

    def verdicts(self, claims: Claims) -> Verdicts:
        # Dividing by the scale leaves rounding on what the solver held exactly.
        x, near = claims.weights, 1e-11 * self.financing.budget
        for mark in (self.instance.target, self.instance.lower, self.instance.upper):
            np.copyto(x, mark, where=abs(x - mark) <= near)
        return check_all(self.financing, claims)


def method_of(found: Found) -> str:
    return "active_set+branch_and_bound" if found.searched else "active_set"


def solve_least_risk(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Solution:
    if info.method == "interior_point":
        raise InputError('LeastRisk is solved by the active set. Leave method as "auto".')
    problem = SelfFinancing(instance)
    required = problem.objective.required_return
    claims = problem.no_claims(np.array([-np.inf if required is None else required]))
    with explained(instance):
        found = problem.claim(claims, 0, problem.start(warm))
    verdicts = problem.verdicts(claims)
    verdict = Verdict(
        residual=float(verdicts.residual[0]),
        infeasibility=0.0,
        objective=float(verdicts.variance[0]),
        gradient_size=float(problem.objective.covariance.diagonal().max()),
        sell_margin=np.maximum(verdicts.sell_margin[0], 0),
        buy_margin=np.maximum(verdicts.buy_margin[0], 0),
        pressure=np.zeros(len(instance.target)),
    )
    certificate = Certificate(claims.multipliers[0], np.zeros(0), {})
    with_rows = replace(instance, rows=problem.rows)
    gains = problem.scaled.shadow_prices(found, TOLERANCE * verdict.gradient_size)
    prices = ShadowPrices(gains.tolist(), verdict.pressure)
    solution = answer(
        with_rows, claims.weights[0], certificate, verdict, prices, problem.scaled.info
    )
    return replace(
        solution,
        method=method_of(found),
        gap=found.gap if found.searched else None,
        status="feasible" if found.gap else "optimal",
    )


def _rates(instance: Instance) -> tuple[Floats, Floats]:
    costs, n = instance.costs, len(instance.target)
    extras = (costs.three_halves, costs.quadratic, costs.borrow_fee)
    if (
        costs.breakpoints.any()
        or any(each is not None for each in extras)
        or instance.caps
        or instance.rows.has_soft
        or instance.is_discrete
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
    """The return, then the limits. The budget's row becomes the cap on costs, if any."""
    rows = instance.rows
    matrix = rows.matrix.toarray() if sparse.issparse(rows.matrix) else rows.matrix
    first = int(objective.max_cost is None)
    lower, upper = [-np.inf, *rows.lower[first:]], [np.inf, *rows.upper[first:]]
    if objective.max_cost is not None:
        lower[1], upper[1] = budget - objective.max_cost, np.inf
    return Rows.of(
        np.concatenate([objective.mean[None], matrix[first:]]),
        *np.array([lower, upper, [np.inf] * len(lower)]),
        names=("required_return", *("max_cost", *rows.names[1:])[first:]),
    )
