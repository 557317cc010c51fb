"""What it costs the other weights to make up for assets that jump from piece to piece."""

import numpy as np

from ...._blas import lapack
from ...._types import Floats, Ints
from ...canonical.caps import AT, LEFT, RIGHT
from ...canonical.program import Stalled
from .couplings import Face
from .envelope import Envelope
from .pieces import CURVATURE, SHARE, WEIGHT

# A jump enters Newton's system as a weight this many times stiffer than its asset, which keeps
# the system definite. The stiffness is taken off again.
_STIFFER = 30.0


def interactions(dual: Envelope, asset: Ints, options: Ints) -> Floats:
    """The Hessian of the optimum in the shares of these pieces. Raises `Stalled` if it has none."""
    own, z = asset[options], dual.now.found[options, WEIGHT]
    assets, slot = np.unique(own, return_inverse=True)
    caps = ((dual.multipliers[dual.m :] > 0) & ~dual.pieces.counts.any(axis=0)).nonzero()[0]
    hessian, jump = _hessian(dual, asset, caps, assets), z - dual.x[own]
    slot += len(caps)
    pairs = jump[:, None] * hessian[slot][:, slot] * jump
    if len(caps):
        hinges, squares = dual.program.caps.hinges[caps][..., own], dual.squares[caps][:, own]
        offsets = z - hinges[:, AT]
        used = (
            np.maximum(hinges[:, LEFT] * offsets, hinges[:, RIGHT] * offsets) + squares * z**2 / 2
        )
        crossed = used.T @ hessian[: len(caps), slot] * jump
        pairs += used.T @ hessian[: len(caps), : len(caps)] @ used - crossed - crossed.T
    return pairs


def _hessian(dual: Envelope, asset: Ints, caps: Ints, assets: Ints) -> Floats:
    """In the limits of these caps, then in weight added to these assets."""
    found, m, stiffness = dual.now.found, dual.m, _STIFFER * dual.stiffness()[assets]
    along = ((found[:, SHARE] > 0) & (found[:, CURVATURE] > 0)).nonzero()[0]
    owners, z = asset[along], found[along, WEIGHT]
    rows = dual.multipliers[:m].nonzero()[0]
    free, tight = np.concatenate([owners, assets]), len(rows) + len(caps)
    normals = np.zeros((tight + len(assets) + 1, len(free)))
    normals[:tight] = dual.pushes[np.concatenate([rows, m + caps])][:, free]
    for row, j in zip(normals[len(rows) :], caps, strict=False):
        at, left, right = dual.program.caps.hinges[j][:, owners]
        row[: len(z)] += np.where(z > at, right, left) + dual.squares[j, owners] * z
        if j in dual.deviation_caps:
            row += dual.force[free] / dual.aversion
    normals[tight:-1, len(z) :] = np.eye(len(assets))
    curvature = np.concatenate([found[along, CURVATURE] / found[along, SHARE], stiffness])
    order, still = free.argsort(kind="stable"), 0 * dual.shadow
    face = Face(free[order], curvature[order], normals.take(order, 1), dual.aversion, still, still)
    gram = dual.coupling.reduce(face)[:, :-1]
    gram = gram + np.diag(1e-9 * gram.diagonal() + 1e-100)
    _, inverse, failed = lapack.dposv(gram, np.eye(len(gram))[:, len(rows) :])
    if failed:
        raise Stalled("the jumps have no Hessian")
    return inverse[len(rows) :] - np.diag(np.concatenate([np.zeros(len(caps)), stiffness]))
