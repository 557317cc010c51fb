"""Planning several periods at once, with trading costs between them.

The trade into a later period is a row x[t] − x[t − 1], whose term is that period's cost. So the
plan is one more program of the same model, with a block-tridiagonal system.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Floats
from ..errors import InfeasibleError, InputError, ShapeError
from ..model.costs import Costs
from ..model.inputs import spread
from ..model.limits import CVaRCap, TurnoverCap
from ..model.objectives import MeanVariance
from ..model.problem import Instance, Problem
from ..model.solution import Solution, WarmStart
from ..optimality.check import Certificate, check
from .canonical.build import build, with_smooth_costs
from .canonical.caps import AbsoluteSum, Deviation
from .canonical.kinks import Tiers, joined, packed, selected
from .canonical.program import CapTerm, Method, NoFeasiblePoint, Point, Program, SolverInfo
from .canonical.quadratic import Quadratic
from .convex import conflicts
from .convex.answer import answer, labelled
from .convex.caps import CapConflict, solve_with_caps
from .convex.driver import explained, solve_instance
from .convex.warm import as_warm_start, by_name, in_new_universe
from .solve import new_info, solve


def solve_ahead(
    problems: Sequence[Problem],
    method: Method = "auto",
    warm_start: Solution | WarmStart | None = None,
) -> Solution:
    """Minimise the sum of several periods' objectives and costs, each trading from the one before.

    Args:
        problems: One `MeanVariance` problem per period, on the same assets in the same order.
            Only the first one's target is used.
        method: As for `solve`.
        warm_start: The previous date's answer. Its plan is shifted by one period.

    Returns:
        The first period's solution, with the whole plan's `objective` and its weights in `plan`.
    """
    instances = _periods(problems)
    first, n = instances[0], len(instances[0].target)
    if len(instances) == 1:
        single = solve(problems[0], method, warm_start)
        return replace(single, plan=labelled(first, np.array(single.weights, ndmin=2)))
    info, warm = new_info(method), as_warm_start(warm_start)
    row_names = [_named(name, t) for t, each in enumerate(instances) for name in each.rows.names]
    cap_names = [_named(cap.name, t) for t, each in enumerate(instances) for cap in each.caps]
    conflicts.require_room(first)
    program = _stacked(instances)
    y = np.pad(by_name(row_names, warm), (0, n * (len(instances) - 1)))
    start = Point(_first_plan(instances, warm).ravel(), y, by_name(cap_names, warm), bool(warm))
    with explained(first):
        try:
            point = solve_with_caps(program, start, info)
        except (NoFeasiblePoint, CapConflict):
            raise _conflict(instances) from None

    plan = _without_dust(point.x.reshape(-1, n), instances)
    solution = _checked(instances, plan, point, info)
    values = [*point.y[: len(row_names)].tolist(), *point.prices.tolist()]
    multipliers = dict(zip(row_names + cap_names, values, strict=True))
    return replace(
        solution,
        plan=labelled(first, plan),
        warm_start=WarmStart(plan.copy(), first.target, first.labels, multipliers),
    )


def _periods(problems: Sequence[Problem]) -> list[Instance]:
    if not len(problems) or not all(isinstance(problem, Problem) for problem in problems):
        raise InputError("solve_ahead takes a list with one Problem per period.")
    instances = [problem._instance for problem in problems]
    for period, each in enumerate(instances if len(instances) > 1 else [], 1):
        has_tail = any(isinstance(cap, CVaRCap) for cap in each.caps)
        if not isinstance(each.objective, MeanVariance) or each.is_discrete or has_tail:
            raise InputError(
                f"Period {period}: look-ahead takes MeanVariance objectives, with no discrete "
                "limits, fixed fees or CVaR cap. Plan one period to use those."
            )
        same_labels = each.labels is None or each.labels == instances[0].labels
        if len(each.target) != len(instances[0].target) or not same_labels:
            raise ShapeError(f"Period {period} must have the first one's assets, in their order.")
    return instances


def _named(name: str, period: int) -> str:
    return f"{name} (period {period + 1})" if period else name


def _position_only(instance: Instance) -> Instance:
    """A later period, without what depends on the weights that it trades from."""
    n, limits, costs = len(instance.target), instance.constraints, Costs()
    costs.borrow_fee = instance.costs.borrow_fee
    return replace(
        instance, costs=costs, lower=spread(limits.lower, n), upper=spread(limits.upper, n)
    )


def _stacked(instances: list[Instance]) -> Program:
    n, periods = len(instances[0].target), len(instances)
    later = [_position_only(each) for each in instances[1:]]
    for each in later:
        conflicts.require_room(each)
    programs = [build(each).program for each in (instances[0], *later)]
    terms = [selected(each.kinks, np.arange(n)) for each in programs]
    terms += [selected(each.kinks, n + np.arange(each.matrix.shape[0])) for each in programs]
    for each in instances[1:]:
        limits, costs = each.constraints, each.costs
        ends = spread(-limits.max_sell, n), spread(limits.max_buy, n)
        terms.append(packed(Tiers(*ends, np.zeros(n), costs.breakpoints, costs.slopes)))
    matrix = _stacked_rows(programs, n)
    # The terms of each period's trades: its weights for the first, its differences for the rest.
    end = len(programs) * n + matrix.shape[0]
    trades = [np.arange(n), *np.arange(end - n * (periods - 1), end).reshape(-1, n)]
    program = Program(
        np.concatenate([each.linear for each in programs]),
        Quadratic.stacked([each.quadratic for each in programs]),
        matrix,
        joined(*terms),
        max(each.linear_size for each in programs),
        max(each.curvature_size for each in programs),
        programs[0].impact,
        tuple(
            _moved(term, isinstance(cap, TurnoverCap), t, periods, trades[t])
            for t, (instance, each) in enumerate(zip(instances, programs, strict=True))
            for cap, term in zip(instance.caps, each.caps, strict=True)
        ),
        periods,
    )
    for each, links in zip(instances[1:], trades[1:], strict=True):
        program = with_smooth_costs(program, each.costs, links, np.zeros(n))
    return program


def _stacked_rows(programs: list[Program], n: int) -> Any:
    """Each period's own rows, then the differences between periods."""
    size, entries, columns, lengths = n * len(programs), [], [], [[0]]
    for t, each in enumerate(programs):
        rows = each.matrix.toarray() if sparse.issparse(each.matrix) else each.matrix
        entries.append(rows[rows != 0])
        columns.append(rows.nonzero()[1] + t * n)
        lengths.append(np.count_nonzero(rows, axis=1))
    entries.append(np.tile([-1.0, 1.0], size - n))
    columns.append((np.arange(size - n)[:, None] + [0, n]).ravel())
    starts = np.cumsum(np.concatenate([*lengths, np.full(size - n, 2)]))
    parts = np.concatenate(entries), np.concatenate(columns), starts
    return sparse.csr_array(parts, shape=(len(starts) - 1, size))


def _moved(cap: CapTerm, on_trades: bool, period: int, periods: int, trades: np.ndarray) -> CapTerm:
    n = len(trades)
    if isinstance(cap, AbsoluteSum):
        terms = trades if on_trades else cap.terms + period * n
        return replace(cap, terms=terms, centre=np.zeros(n) if period else cap.centre)
    assert isinstance(cap, Deviation)
    parts = [cap.covariance if t == period else Quadratic(np.zeros(n)) for t in range(periods)]
    return replace(cap, covariance=Quadratic.stacked(parts), centre=np.tile(cap.centre, periods))


def _first_plan(instances: list[Instance], warm: WarmStart | None) -> Floats:
    """What was planned for the next period starts this one, unless no trade was planned."""
    target = instances[0].target
    if warm is None:
        return np.tile(target, (len(instances), 1))
    plan, _ = in_new_universe(warm, instances[0])
    shifted = plan[np.minimum(np.arange(len(instances)) + 1, len(plan) - 1)]
    return np.where(shifted == plan[0], target, shifted)


def _without_dust(plan: Floats, instances: list[Instance]) -> Floats:
    """A held row is zero only to rounding; a period without a trade should repeat exactly."""
    plan, near = plan.copy(), 1e-12 * abs(plan).max()
    for before, weights, each in zip(plan, plan[1:], instances[1:], strict=False):
        on_bound = (weights == each.constraints.lower) | (weights == each.constraints.upper)
        np.copyto(weights, before, where=(abs(weights - before) <= near) & ~on_bound)
    return plan


def _checked(instances: list[Instance], plan: Floats, point: Point, info: SolverInfo) -> Solution:
    *rows, links = np.split(point.y, np.cumsum([len(each.rows.names) for each in instances]))
    prices = np.split(point.prices, np.cumsum([len(each.caps) for each in instances]))
    trades: list[Any] = [None, *links.reshape(len(plan) - 1, -1), None]
    for t, each in enumerate(instances[1:], 1):
        if each.costs.quadratic is not None:  # The solvers had this part of the cost in G.
            trades[t] = trades[t] + 2 * each.costs.quadratic * (plan[t] - plan[t - 1])
    certificates = [
        Certificate(rows[t], prices[t], {}, *trades[t : t + 2]) for t in range(len(plan))
    ]
    targets = [instances[0].target, *plan]
    size = max(abs(plan).max(), abs(targets[0]).max())
    verdicts = [
        check(replace(each, target=targets[t]), plan[t], certificates[t], size)
        for t, each in enumerate(instances)
    ]
    # The periods are one problem, so a period of small gradients is judged on the plan's scale.
    scale = max(verdict.gradient_size for verdict in verdicts)
    residuals = [max(v.infeasibility, v.residual * v.gradient_size / scale) for v in verdicts]
    whole = verdicts[0]._replace(
        residual=float(np.max(residuals)), objective=sum(v.objective for v in verdicts)
    )
    return answer(instances[0], plan[0].copy(), certificates[0], whole, info)


def _conflict(instances: list[Instance]) -> InfeasibleError:
    """Follow the periods one at a time, and report the first that cannot be met."""
    held = instances[0].target
    for period, each in enumerate(instances, 1):
        problem = Problem(each.objective, held, each.costs, each.constraints, assets=each.labels)
        try:
            held = np.asarray(solve_instance(problem._instance, None, SolverInfo()).weights)
        except InfeasibleError as error:
            return InfeasibleError(f"In period {period}: {error}", error.limits, error.relaxation)
    return InfeasibleError("The limits of the periods leave no room between them. Loosen them.")
