"""The dense blocks of a plan, in compiled loops. At the sizes of most plans LAPACK spends several
times longer on an inverse than its arithmetic takes.
"""

from math import sqrt

from ...._compile import add_scaled, dot, fill, plain_entry, vectorised
from ...._types import Floats, Ints

PANEL = 8


@plain_entry
def assemble(
    matrix: Floats,
    scale: float,
    diagonal: Floats,
    rows: Floats,
    weights: Floats,
    link: Floats,
    before: Floats,
    out: Floats,
) -> None:
    """The lower triangle of a period's block, less what eliminating the one `before` takes."""
    for i in range(len(out)):
        own, source, earlier = out[i], matrix[i], before[i]
        for j in range(i + 1):
            own[j] = scale * source[j] - link[i] * earlier[j] * link[j]
        own[i] += diagonal[i]
        for r in range(len(rows)):
            if rows[r, i] != 0.0:
                add_scaled(own, weights[r] * rows[r, i], rows[r], i + 1)


@vectorised
def _subtract_panel(row: Floats, u: Floats, i: int, count: int) -> None:
    a, b, c, d = u[0, i], u[1, i], u[2, i], u[3, i]
    e, f, g, h = u[4, i], u[5, i], u[6, i], u[7, i]
    for j in range(count):
        first = a * u[0, j] + b * u[1, j] + c * u[2, j] + d * u[3, j]
        row[j] -= first + e * u[4, j] + f * u[5, j] + g * u[6, j] + h * u[7, j]


@plain_entry
def invert(square: Floats, scale: Floats, u: Floats) -> None:
    """Replace a definite matrix, given by its lower triangle, with its whole inverse.

    On a unit diagonal, Gauss and Jordan's sweep of pivot k subtracts uu' / pivot, where u is row k
    less one in place k. All n sweeps leave 2I less the inverse. `u` holds a panel of them.
    """
    n = len(square)
    for i in range(n):
        scale[i], own = 1 / sqrt(abs(square[i, i]) + 1e-300), square[i]
        for j in range(i + 1):
            own[j] *= scale[i] * scale[j]
        fill(own[i + 1 :], 0.0, n - i - 1)
    for first in range(0, n, PANEL):
        for c in range(PANEL):
            k, own = first + c, u[c]
            fill(own, 0.0, n)
            if k >= n:
                continue
            add_scaled(own, 1.0, square[k], k)
            for j in range(k, n):
                own[j] = square[j, k]
            for earlier in range(c):
                add_scaled(own, -u[earlier, k], u[earlier], n)
            # Huge weights can round a pivot to zero or below. Raising it only damps the step.
            pivot = max(abs(own[k]), 1e-14)
            own[k], shrink = pivot - 1, 1 / sqrt(pivot)
            for j in range(n):
                own[j] *= shrink
        for i in range(n):
            _subtract_panel(square[i], u, i, min((i | (PANEL - 1)) + 1, n))
    for i in range(n):
        square[i, i] -= 2.0
        for j in range(i + 1):
            square[j, i] = square[i, j] = -square[i, j] * scale[i] * scale[j]


@plain_entry
def solve_chain(
    inverses: Floats,
    rows: Floats,
    period_of: Ints,
    weights: Floats,
    offsets: Floats,
    x: Floats,
    dy: Floats,
    own: Floats,
) -> None:
    """`x` comes as the right side and leaves as dx, by period. `own` is room for one period."""
    (periods, n), first = x.shape, len(rows)
    for r in range(first):
        add_scaled(x[period_of[r]], weights[r] * offsets[r], rows[r], n)
    for t in range(periods):
        into, out = first + (t - 1) * n, first + t * n
        for i in range(n):
            own[i] = x[t, i] + (weights[into + i] * (offsets[into + i] + x[t - 1, i]) if t else 0.0)
            own[i] -= weights[out + i] * offsets[out + i] if t + 1 < periods else 0.0
        for i in range(n):
            x[t, i] = dot(inverses[t, i], own, n)
    for t in range(periods - 2, -1, -1):
        out = first + t * n
        for i in range(n):
            own[i] = weights[out + i] * x[t + 1, i]
        for i in range(n):
            x[t, i] += dot(inverses[t, i], own, n)
            dy[out + i] = weights[out + i] * (x[t + 1, i] - x[t, i] - offsets[out + i])
    for r in range(first):
        dy[r] = weights[r] * (dot(rows[r], x[period_of[r]], n) - offsets[r])
