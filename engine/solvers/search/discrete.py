"""Limits on names and trades, smallest sizes, fixed fees, and tax lots that are not convex."""

import copy
from dataclasses import replace

import numpy as np

from ..._blas import threads_for
from ...errors import InfeasibleError, InputError, SolverError
from ...model.constraints import DiscreteLimits
from ...model.inputs import listing
from ...model.problem import Instance
from ...model.solution import Solution, WarmStart
from ...model.utilities import ProspectUtility
from ...optimality.check import TOLERANCE, check
from ..canonical.build import Built, build
from ..canonical.program import Point, SolverInfo
from ..convex import conflicts
from ..convex.answer import answer
from ..convex.driver import (
    certificate_of,
    explained,
    first_point,
    minimise,
    prices_of,
    solve_instance,
)
from .edges import Edges
from .effort import Stages
from .nodes import PlainTree
from .rules import Node, Rule, rules_of
from .tree import Search

_DEFAULT_EFFORT = DiscreteLimits()


def solve_discrete(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Solution:
    limits, rules = instance.discrete or _DEFAULT_EFFORT, rules_of(instance)
    conflicts.require_room(instance)
    built = build(instance)
    edges = Edges.of(built.program.kinks, len(instance.target))
    if not rules and not len(edges.at):
        return solve_instance(instance, warm, info)  # The bounds leave only convex costs.
    if isinstance(instance.objective, ProspectUtility) or not info.crossover:
        raise InputError(
            "Discrete limits and tax lots at a loss need proved optima to bound the search, so "
            "they take neither ProspectUtility nor crossover=False."
        )
    _require_enough_names(instance, limits.max_names)
    root, search = _root(instance, rules, edges), Search[Node](limits.node_limit, limits.time_limit)
    proof = PlainTree(instance, built.program, rules, edges, root, info)
    with explained(instance), threads_for():
        open_bound = Stages(proof, search, first_point(instance, built, warm)).run()
        if search.best is None:
            raise _nothing_found(rules, search, open_bound)
        solution = _checked(proof, built, search.best.point)
    gap = max(solution.objective - open_bound, 0.0) if search.gap(open_bound) else 0.0
    return replace(
        solution,
        gap=gap,
        status="feasible" if gap > proof.tolerance(solution.objective) else "optimal",
        method=f"{solution.method}+branch_and_bound",
    )


def _require_enough_names(instance: Instance, most: int | None) -> None:
    """The commonest conflict, which a search would take for ever to prove."""
    budget, reach = instance.constraints.budget, np.cumsum(np.sort(instance.upper)[::-1])
    if most is None or budget is None or budget <= 0 or reach.max() < budget:
        return
    needed = 1 + int(np.argmax(reach >= budget * (1 - 1e-10)))
    if needed > most:
        raise InfeasibleError(
            f"max_names is {most}, but under the upper bounds the budget needs {needed} names. "
            "Allow that many, or raise the bounds.",
            ["max_names", "upper bounds", "budget"],
            {"max_names": needed - most},
        )


def _root(instance: Instance, rules: list[Rule], edges: Edges) -> Node:
    """The budget caps each weight too, which gives a hull a slope where no bound does."""
    lower, upper, budget = instance.lower, instance.upper, instance.constraints.budget
    has_hulls = len(edges.at) or rules[-1].fee.any()
    if budget is not None and np.isfinite(lower).all() and has_hulls:
        upper = np.minimum(upper, lower + max(budget - lower.sum(), 0) * (1 + 1e-9))
    return Node(lower, upper, tuple(np.zeros(len(lower), dtype=bool) for _ in rules))


def _checked(tree: PlainTree, built: Built, point: Point) -> Solution:
    """The answer must keep the discrete limits, and be optimal among those of its pattern."""
    instance, n = tree.instance, len(tree.root.lower)
    leaf = tree.piece_around(point.x[:n])
    program = tree.restricted_to(leaf)
    bounds = copy.copy(instance.constraints)
    bounds.lower, bounds.upper = leaf.lower, leaf.upper
    # It is solved again only if it must be, and then the active set has the last word.
    for method in (tree.info.method, "active_set", None):
        weights, certificate = point.x[:n].copy(), certificate_of(instance, built, point)
        verdict = check(replace(instance, constraints=bounds), weights, certificate)
        if verdict.residual <= TOLERANCE or method is None:
            break
        tree.info.method = method
        point = minimise(program, instance.objective, point, tree.info)
    if not all(rule.holds(weights) for rule in tree.rules):
        raise SolverError("The search's answer breaks a discrete limit. Try another method.")
    is_users = np.where(
        verdict.pressure > 0, leaf.upper == instance.upper, leaf.lower == instance.lower
    )
    verdict = verdict._replace(
        objective=verdict.objective + tree.fees(weights),
        pressure=verdict.pressure * is_users,
    )
    prices = prices_of(instance, program, point, certificate, verdict)
    return answer(instance, weights, certificate, verdict, prices, tree.info)


def _nothing_found(rules: list[Rule], search: Search[Node], open_bound: float) -> Exception:
    names = [name for rule in rules for name in rule.names]
    if open_bound < np.inf:
        return SolverError(
            f"No portfolio that meets {listing(names) or 'the limits'} was found in {search.nodes} "
            "subproblems, though one may exist. Raise node_limit or time_limit, or loosen those "
            "limits."
        )
    return InfeasibleError(
        f"No portfolio meets {listing(names)} together with the bounds and the other limits, "
        "which can all be met without them. Allow more names or trades, or smaller sizes.",
        names,
    )
