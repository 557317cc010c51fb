"""General solvers, called directly on each formulation that suits them.

Only a peer's own set-up and solve are timed, never the building of its matrices. Its answer counts
only if it is feasible and its objective agrees with ours; a first-order method is run at the
loosest of its tolerances that achieves this.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import clarabel
import daqp
import highspy
import numpy as np
import osqp
import piqp
from scipy import sparse

from trimtab.engine import FactorCovariance, Problem, solve

from .generators import Floats
from .harness import Figure, duration, timed

AGREEMENT = 1e-6
Call = Callable[[], Floats]


class Lifted(NamedTuple):
    """min q'z + ½z'Pz with low ≤ Az ≤ high and lower ≤ z ≤ upper.

    The weights are offset + Wz, or for a dual program the prices of its first `priced` rows.
    """

    P: Any
    q: Floats
    A: Any
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    W: Any = None
    offset: Any = 0.0
    priced: int = 0

    def weights(self, z: Any, prices: Any = None) -> Floats:
        if self.priced:
            return np.asarray(prices)[: self.priced]
        return self.offset + self.W @ np.asarray(z)


def tier_variables(problem: Problem) -> tuple[Any, Floats, Floats, Floats, Floats]:
    """A variable for each tier within the bounds: weights = start + pieces·z."""
    instance = problem._instance
    n, costs = len(instance.target), instance.costs
    start = np.clip(instance.target, instance.lower, instance.upper)
    edges = np.hstack([np.full((n, 1), -np.inf), instance.target[:, None] + costs.breakpoints])
    edges = np.hstack([edges, np.full((n, 1), np.inf)])
    edges = np.clip(edges, instance.lower[:, None], instance.upper[:, None]) - start[:, None]
    used = edges[:, 1:] > edges[:, :-1]
    left, right = edges[:, :-1][used], edges[:, 1:][used]
    nearest, count = np.clip(0, left, right), used.sum()
    pieces = sparse.csr_array((np.ones(count), (used.nonzero()[0], np.arange(count))), (n, count))
    slopes = np.broadcast_to(costs.slopes, used.shape)[used]
    return pieces, slopes, left - nearest, right - nearest, start


def in_trades(problem: Problem) -> Lifted:
    """The weights are eliminated, which leaves few rows and a dense Hessian."""
    objective, rows = problem._instance.objective, problem._instance.rows
    pieces, slopes, lower, upper, start = tier_variables(problem)
    hessian, held = objective.risk_aversion * objective.covariance.dense(), rows.matrix @ start
    q = slopes + (hessian @ start - objective.mean) @ pieces
    sides = rows.lower - held, rows.upper - held
    matrix = sparse.csr_array(rows.matrix @ pieces)
    return Lifted(pieces.T @ hessian @ pieces, q, matrix, *sides, lower, upper, pieces, start)


def in_weights(problem: Problem) -> Lifted:
    """The weights beside their tiers (PTW 4.1), and the exposures of a factor model."""
    objective, rows = problem._instance.objective, problem._instance.rows
    pieces, slopes, lower, upper, start = tier_variables(problem)
    covariance, (n, count) = objective.covariance, pieces.shape
    if isinstance(covariance, FactorCovariance):
        hessian, loadings = sparse.diags_array(covariance.specific_variance), covariance.loadings
    else:
        hessian, loadings = sparse.csr_array(covariance.matrix), np.zeros((n, 0))
    k, eye = loadings.shape[1], sparse.eye_array
    blocks = [hessian, eye(k), sparse.csr_array((count, count))]
    matrix = sparse.block_array(
        [
            [eye(n), None, -pieces],
            [sparse.csr_array(loadings.T), -eye(k), None],
            [sparse.csr_array(rows.matrix), None, None],
        ],
        format="csr",
    )
    free = np.full(n + k, np.inf)
    return Lifted(
        objective.risk_aversion * sparse.block_diag(blocks, format="csc"),
        np.concatenate([-objective.mean, np.zeros(k), slopes]),
        matrix,
        np.concatenate([start, np.zeros(k), rows.lower]),
        np.concatenate([start, np.zeros(k), rows.upper]),
        np.concatenate([-free, lower]),
        np.concatenate([free, upper]),
        eye(n, n + k + count, format="csr"),
    )


def _upper_triangle(matrix: Any) -> Any:
    return sparse.csc_matrix(sparse.triu(sparse.coo_array(matrix)))


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def with_piqp(form: Lifted, dense: bool = False, tolerance: float = 1e-8) -> Call:
    equal = form.low == form.high
    convert = (lambda m: np.asfortranarray(_dense(m))) if dense else sparse.csc_matrix
    data = (
        convert(form.P) if dense else _upper_triangle(form.P),
        form.q,
        convert(form.A[equal]),
        form.low[equal],
        convert(form.A[~equal]),
        form.low[~equal],
        form.high[~equal],
        form.lower,
        form.upper,
    )

    def call() -> Floats:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.setup(*data)
        solver.solve()
        return form.weights(solver.result.x, -solver.result.y)

    return call


def _with_bounds_as_rows(form: Lifted) -> tuple[Any, Floats, Floats]:
    bounded = np.isfinite(form.lower) | np.isfinite(form.upper)
    matrix = sparse.vstack([form.A, sparse.eye_array(len(form.q), format="csr")[bounded]], "csr")
    return (
        matrix,
        np.append(form.low, form.lower[bounded]),
        np.append(form.high, form.upper[bounded]),
    )


def with_clarabel(form: Lifted) -> Call:
    matrix, low, high = _with_bounds_as_rows(form)
    equal = low == high
    capped, floored = ~equal & (high < np.inf), ~equal & (low > -np.inf)
    rows = sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[capped], -matrix[floored]]))
    sides, hessian = (
        np.concatenate([high[equal], high[capped], -low[floored]]),
        _upper_triangle(form.P),
    )
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(sides) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def call() -> Floats:
        result = clarabel.DefaultSolver(hessian, form.q, rows, sides, cones, settings).solve()
        return form.weights(result.x, -np.asarray(result.z))

    return call


def with_osqp(form: Lifted, tolerance: float, start: Floats | None = None) -> Call:
    matrix, low, high = _with_bounds_as_rows(form)
    hessian, rows = _upper_triangle(form.P), sparse.csc_matrix(matrix)

    def call() -> Floats:
        solver = osqp.OSQP()
        accuracy = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 50_000}
        solver.setup(hessian, form.q, rows, low, high, polishing=True, verbose=False, **accuracy)
        if start is not None:
            solver.warm_start(x=start)
        return form.weights(solver.solve(raise_error=False).x)

    return call


def with_daqp(form: Lifted, proximal: float) -> Call:
    """The Hessian in trades is singular, which DAQP meets with proximal iterations."""
    high = np.minimum(np.append(form.upper, form.high), 1e30)
    low = np.maximum(np.append(form.lower, form.low), -1e30)
    sense = np.where(low == high, 5, 0).astype(np.intc)
    data = np.ascontiguousarray(form.P), form.q, np.ascontiguousarray(_dense(form.A)), high, low
    options = {"eps_prox": proximal, "primal_tol": 1e-9, "iter_limit": 100_000}
    return lambda: form.weights(daqp.solve(*data, sense.copy(), **options)[0])


def with_highs(form: Lifted, method: str, bases: list[Any] | None = None) -> Call:
    """Given a list of `bases`, it starts from the last one and appends its own."""
    lp, matrix = highspy.HighsLp(), sparse.csc_array(form.A)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = form.q, form.lower, form.upper
    lp.row_lower_, lp.row_upper_ = form.low, form.high
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data

    def call() -> Floats:
        solver = highspy.Highs()
        for option, value in (("output_flag", False), ("solver", method), ("presolve", "off")):
            solver.setOptionValue(option, value)
        solver.passModel(lp)
        if bases:
            solver.setBasis(bases[-1])
        solver.run()
        if bases is not None:
            bases.append(solver.getBasis())
        solution = solver.getSolution()
        if form.priced:
            return form.weights(None, solution.row_dual)
        return form.weights(solution.col_value)

    return call


def quadratic_peers(
    problem: Problem, dense: bool, warm: bool = False
) -> Iterator[tuple[str, Call]]:
    """The likeliest to win come first, so that the others can be stopped early."""
    lifted = in_weights(problem)
    trades = in_trades(problem) if dense else lifted
    if dense:
        yield "PIQP dense", with_piqp(trades, dense=True)
    yield "Clarabel", with_clarabel(lifted)
    yield "PIQP", with_piqp(lifted)
    start = problem.target @ lifted.W if warm else None
    for tolerance in (1e-4, 1e-6, 1e-8):
        yield "OSQP", with_osqp(lifted, tolerance, start)
    for proximal in (1e-2, 1e-4) if dense else ():
        yield f"DAQP at {proximal:g}", with_daqp(trades, proximal)


def against(
    work: str,
    problem: Problem,
    at_least: float | None,
    peers: Iterator[tuple[str, Call]],
    **options: Any,
) -> Figure:
    """Our default solve of `problem`, as a ratio to the fastest of `peers`.

    Peers get twice the time that the target allows them, and at least 1.5 s. If none has finished
    by then, the ratio is a lower bound.
    """
    solve(problem, **options)
    ours, solution = timed(lambda: solve(problem, **options))
    patience = max(1.5, 2 * (at_least or 1) * ours)
    theirs, name = fastest(peers, agrees(problem, solution.objective), patience)
    detail = f"{duration(ours)} against {duration(theirs)}, {name or 'when all peers were stopped'}"
    return Figure(work, theirs / ours, "×", at_least, detail=detail, is_lower_bound=not name)


def agrees(problem: Problem, optimum: float) -> Callable[[Floats], bool]:
    instance = problem._instance

    def test(weights: Floats) -> bool:
        values, rows = instance.rows.matrix @ weights, instance.rows
        excess = [
            instance.lower - weights,
            weights - instance.upper,
            rows.lower - values,
            values - rows.upper,
        ]
        error = abs(instance.total(weights) - optimum)
        return np.concatenate(excess).max() <= AGREEMENT and error <= AGREEMENT * abs(optimum)

    return test


def _in_child(call: Call, limit: float) -> tuple[float, Floats] | None:
    """A child process can be stopped once it has lost, whatever the solver's own options."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def measure() -> None:
        first = timed(call, budget=0)
        sender.send(first)
        sender.send(timed(call) if first[0] < 0.3 else first)

    child = context.Process(target=measure)
    child.start()
    sender.close()
    try:
        if not receiver.poll(limit):
            return None
        return min(receiver.recv(), receiver.recv(), key=lambda result: result[0])
    finally:
        child.kill()
        child.join()


def fastest(
    peers: Iterator[tuple[str, Call]], accept: Callable[[Floats], bool], patience: float
) -> tuple[float, str]:
    """The least time of any peer that agrees, and its name; or `patience` and no name."""
    best, winner, overran = patience, "", set[str]()
    for name, call in peers:
        # A name comes again with a tighter tolerance, which cannot be faster.
        result = None if name in overran else _in_child(call, 1.05 * best + 0.05)
        if result is None or result[0] >= patience:
            overran.add(name)
        elif result[0] < best and accept(result[1]):
            best, winner = result[0], name
    if not winner and not overran:
        raise AssertionError("no peer agrees with our optimum")
    return best, winner
