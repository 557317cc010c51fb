"""A 21-point cost frontier, against Clarabel called on the convex form once for each point.

Our time includes stating the problem, finding both ends and checking every point. Clarabel is
handed the required returns.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from trimtab.engine import cost_frontier

from .generators import Floats, daily_returns
from .harness import Figure, duration, timed
from .peers import Lifted, with_clarabel

_RATE = 0.005


def _convex_form(mean: Floats, covariance: Floats, holdings: Floats, required: float) -> Lifted:
    """In the scaled weights y, the scaled buys u and the scale t."""
    n, eye = len(mean), sparse.eye_array(len(mean))
    ones, zeros = np.ones(n), np.zeros(n)
    rows = [
        [*ones, *zeros, 0],
        [*mean, *zeros, -required],
        [*(_RATE * ones), *(-2 * _RATE * ones), 1 - _RATE * holdings.sum()],
    ]
    matrix = sparse.vstack([np.array(rows), sparse.hstack([-eye, eye, holdings[:, None]])], "csr")
    return Lifted(
        sparse.block_diag([2 * covariance, sparse.csr_array((n + 1, n + 1))]),
        np.zeros(2 * n + 1),
        matrix,
        np.array([1, 0, 1, *zeros]),
        np.append(1, np.full(n + 2, np.inf)),
        np.zeros(2 * n + 1),
        np.full(2 * n + 1, np.inf),
        sparse.eye_array(n, 2 * n + 1),
    )


def run() -> Iterator[Figure]:
    for n in (30, 500):
        returns, holdings = daily_returns(1260, n, seed=n), np.full(n, 1 / n)
        inputs = 252 * returns.mean(axis=0), 252 * np.cov(returns.T), holdings
        ours, points = timed(lambda i=inputs: cost_frontier(*i, _RATE, _RATE), least=3)
        theirs = 0.0
        for point in points:
            seconds, y = timed(with_clarabel(_convex_form(*inputs, point.required_return)), 0.02)
            assert abs(y @ inputs[1] @ y - point.variance) <= 1e-5 * point.variance
            theirs += seconds
        detail = f"{duration(ours)} against {duration(theirs)}"
        yield Figure(f"Frontier, {n} assets", theirs / ours, "×", at_least=10, detail=detail)
