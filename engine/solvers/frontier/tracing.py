"""Following the long-only frontier from one point to the next, face by face.

On a face every asset is sold out, being sold, left alone or being bought, so the costs are linear
and the scaled program is one small linear system. All assets that fail the optimality test change
face together. Where that does not settle, the step in return is halved; a point that still does
not is left to the general method.
"""

import numpy as np

from ..._compile import add_scaled, dot, entry, fill, kernel
from ..._types import Floats, Ints

SOLD_OUT, SELLING, LEFT, BUYING = range(4)  # The odd ones are free to move.
_CHANGES, _HALVINGS = 8, 10
_NOISE = 1e-13


@kernel
def _solve_in_place(system: Floats, size: int) -> bool:
    """Gaussian elimination with pivoting. The right side, then the answer, is column `size`."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        if system[pivot, k] == 0.0:
            return False
        for j in range(k, size + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, size):
            add_scaled(system[i, k:], -system[i, k] / system[k, k], system[k, k:], size + 1 - k)
    for k in range(size - 1, -1, -1):
        system[k, size] /= system[k, k]
        for i in range(k):
            system[i, size] -= system[i, k] * system[k, size]
    return True


@kernel
def _face_optimum(
    covariance: Floats, data: Floats, faces: Ints, floor: float, system: Floats, found: Floats
) -> bool:
    """Fills `found` with y, then t and the multipliers of the sum, the return and the spending.

    The assets that are left alone move together, as one asset of size t.
    """
    mean, holdings, buy, sell, pull = data[0], data[1], data[2], data[3], data[4]
    n, free, kept, kept_return, spending = len(mean), 0, 0.0, -floor, -1.0
    fill(pull, 0.0, n)
    for i in range(n):
        if faces[0, i] != LEFT:
            spending -= (buy[i] if faces[0, i] == BUYING else -sell[i]) * holdings[i]
        elif holdings[i] != 0.0:
            add_scaled(pull, 2 * holdings[i], covariance[i], n)
            kept, kept_return = kept + holdings[i], kept_return + mean[i] * holdings[i]
        if faces[0, i] % 2:
            faces[2, free] = i
            free += 1
    size, kept_risk = free + 4, 0.0
    for i in range(n):
        kept_risk += pull[i] * holdings[i] if faces[0, i] == LEFT else 0.0
    for p in range(size):
        fill(system[p], 0.0, size + 1)
    for p in range(free + 1):
        column = kept_risk, kept, -kept_return, spending
        if p < free:
            i = faces[2, p]
            column = pull[i], 1.0, -mean[i], buy[i] if faces[0, i] == BUYING else -sell[i]
            for q in range(free):
                system[p, q] = 2 * covariance[i, faces[2, q]]
        for q in range(4):
            system[p, free + q] = system[free + q, p] = column[q]
    system[free + 1, size], system[free + 3, size] = 1.0, -1.0
    if not _solve_in_place(system, size):
        return False
    for q in range(4):
        found[n + q] = system[free + q, size]
    for i in range(n):
        found[i] = found[n] * holdings[i] if faces[0, i] == LEFT else 0.0
    for p in range(free):
        found[faces[2, p]] = system[p, size]
    return True


@kernel
def _change_faces(covariance: Floats, data: Floats, faces: Ints, found: Floats) -> int:
    mean, holdings, buy, sell = data[0], data[1], data[2], data[3]
    n, changes = len(mean), 0
    scale, level, reward, price = found[n], found[n + 1], found[n + 2], found[n + 3]
    for i in range(n):
        face, kink = faces[0, i], scale * holdings[i]
        if face % 2:
            low, high = (0.0, kink) if face == SELLING else (kink, np.inf)
            step = int(found[i] > high + _NOISE) - int(found[i] < low - _NOISE)
        else:
            wanted = reward * mean[i] - level - 2 * dot(covariance[i], found, n)
            noise = _NOISE * (abs(level) + covariance[i, i])
            rises = wanted > price * (buy[i] if face == LEFT else -sell[i]) + noise
            step = int(rises) - int(face == LEFT and kink > 0 and wanted < -price * sell[i] - noise)
        faces[0, i] += step
        changes += abs(step)
    return changes


@entry
def trace(covariance: Floats, data: Floats, faces: Ints, reached: float, floors: Floats) -> Floats:
    """The optimum at each of the rising `floors`, from the faces of the one that returns `reached`.

    `data` has the rows mean, holdings, buy, sell and a spare; `faces` has those faces and two
    spares. Returns a row per floor as `_face_optimum` fills it, with t = 0 if it was not found.
    """
    n = len(covariance)
    points, system = np.empty((len(floors), n + 4)), np.empty((n + 4, n + 5))
    for k in range(len(floors)):
        found, step, halvings = points[k], floors[k] - reached, 0
        while True:
            floor, settled = min(reached + step, floors[k]), False
            for i in range(n):
                faces[1, i] = faces[0, i]
            for _ in range(_CHANGES):
                if settled or not _face_optimum(covariance, data, faces, floor, system, found):
                    break
                settled = _change_faces(covariance, data, faces, found) == 0
            if settled and found[n] > 0 and min(found[n + 2], found[n + 3]) >= -_NOISE:
                reached, step = floor, 2 * step
                if floors[k] - floor <= _NOISE * _NOISE:
                    break
                continue
            for i in range(n):
                faces[0, i] = faces[1, i]
            step, halvings = (floor - reached) / 4, halvings + 1
            if halvings > _HALVINGS:
                fill(found, 0.0, n + 4)
                break
    return points
