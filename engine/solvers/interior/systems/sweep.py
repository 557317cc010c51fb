"""The dense blocks of a plan, in compiled loops. At the sizes of most plans LAPACK spends several
times longer on an inverse than its arithmetic takes.

A block has its period's n weights and then its rows, with −1 / weight on their diagonal. Added to
the weights' part instead, a stiff row would cost an explicit inverse most of its digits.
Rows of zeros fill it up to a whole number of panels.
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
    n = len(diagonal)
    for i in range(n):
        own, source, earlier = out[i], matrix[i], before[i]
        for j in range(i + 1):
            own[j] = scale * source[j] - link[i] * earlier[j] * link[j]
        own[i] += diagonal[i]
    for r in range(len(out) - n):
        fill(out[n + r], 0.0, len(out))
        out[n + r, n + r] = -1 / max(weights[r], 1e-200) if r < len(rows) else -1.0
        if r < len(rows):
            add_scaled(out[n + r], 1.0, rows[r], n)


@vectorised
def _subtract_panel(square: Floats, u: Floats, signed: Floats, i: int, count: int) -> None:
    """From rows i and i + 1, which share the loads of the panel."""
    upper, lower, s, k = square[i], square[i + 1], signed, i + 1
    a = s[0, i], s[1, i], s[2, i], s[3, i], s[4, i], s[5, i], s[6, i], s[7, i]
    b = s[0, k], s[1, k], s[2, k], s[3, k], s[4, k], s[5, k], s[6, k], s[7, k]
    for j in range(count):
        first, second = upper[j], lower[j]
        for c in range(PANEL):
            first, second = first - a[c] * u[c, j], second - b[c] * u[c, j]
        upper[j], lower[j] = first, second


@plain_entry
def invert(square: Floats, n: int, room: Floats) -> None:
    """Replace a block, given by its lower triangle, with its whole inverse.

    Gauss and Jordan's sweep of pivot k subtracts uu' / pivot, where u is row k less one in place k.
    All sweeps leave 2I less the inverse. The pivots are first scaled to about one in size.
    """
    size, scale, u, signed = len(square), room[0], room[1 : 1 + PANEL], room[1 + PANEL :]
    for i in range(size):
        own = square[i]
        for j in range(i):
            own[j] *= scale[j]
        scale[i] = 1 / sqrt(abs(own[i]) + (dot(own, own, n) if i >= n else 1e-300))
        own[i] *= scale[i]
        for j in range(i + 1):
            own[j] *= scale[i]
        fill(own[i + 1 :], 0.0, size - i - 1)
    for first in range(0, size, PANEL):
        for c in range(PANEL):
            k, own, other = first + c, u[c], signed[c]
            fill(own, 0.0, size)
            add_scaled(own, 1.0, square[k], k)
            for j in range(k, size):
                own[j] = square[j, k]
            for earlier in range(c):
                add_scaled(own, -signed[earlier, k], u[earlier], size)
            # Huge weights can round a pivot to zero or past it. Restoring it only damps the step.
            pivot = max(abs(own[k]), 1e-14) * (1.0 if k < n else -1.0)
            square[k, k] += pivot - own[k]
            own[k], inverse = pivot - 1, 1 / pivot
            for j in range(size):
                other[j] = inverse * own[j]
        for i in range(0, size, 2):
            _subtract_panel(square, u, signed, i, (i | (PANEL - 1)) + 1)
    for i in range(size):
        square[i, i] -= 2.0
        for j in range(i + 1):
            square[j, i] = square[i, j] = -square[i, j] * scale[i] * scale[j]


@plain_entry
def solve_chain(
    inverses: Floats,
    period_of: Ints,
    place_of: Ints,
    weights: Floats,
    offsets: Floats,
    dx: Floats,
    dy: Floats,
    room: Floats,
) -> None:
    """`dx` comes as the right side, by period. `room` has a row for each block, and one more."""
    (periods, n), size, first, own = dx.shape, inverses.shape[1], len(period_of), room[-1]
    for t in range(periods):
        fill(room[t], 0.0, size)
    for r in range(first):
        room[period_of[r], place_of[r]] = offsets[r]
    for t in range(periods):
        into, out = first + (t - 1) * n, first + t * n
        for i in range(size):
            own[i] = dx[t, i] if i < n else room[t, i]
        for i in range(n):
            own[i] += weights[into + i] * (offsets[into + i] + room[t - 1, i]) if t else 0.0
            own[i] -= weights[out + i] * offsets[out + i] if t + 1 < periods else 0.0
        for i in range(size):
            room[t, i] = dot(inverses[t, i], own, size)
    for t in range(periods - 1, -1, -1):
        if t + 1 < periods:
            out = first + t * n
            for i in range(n):
                own[i] = weights[out + i] * dx[t + 1, i]
            for i in range(size):
                room[t, i] += dot(inverses[t, i], own, n)
            for i in range(n):
                dy[out + i] = weights[out + i] * (dx[t + 1, i] - room[t, i] - offsets[out + i])
        for i in range(n):
            dx[t, i] = room[t, i]
    for r in range(first):
        dy[r] = room[period_of[r], place_of[r]]
