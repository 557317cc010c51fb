"""The natural sizes of a program's weights, gradients and terms."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats
from ..canonical.program import Point, Program


class Scales(NamedTuple):
    weight: float
    gradient: float
    norms: Floats  # The length of each term's row.

    @property
    def stiffness(self) -> float:
        return self.gradient / self.weight


def term_norms(program: Program) -> Floats:
    matrix = program.matrix
    if sparse.issparse(matrix):
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        squares = np.bincount(row, matrix.data**2, minlength=matrix.shape[0])
    else:
        squares = np.einsum("ij,ij->i", matrix, matrix)
    return np.concatenate([np.ones(len(program.linear)), np.sqrt(np.where(squares, squares, 1.0))])


def scales_at(program: Program, point: Point, norms: Floats) -> Scales:
    (x, y, prices, _), n, kinks = point, len(point.x), program.kinks
    weight = float(abs(x).max()) or 1.0
    gradient = max(
        program.linear_size, program.curvature_size * weight, float(abs(program.combined(y)).max())
    )
    gradient = float((prices * program.caps.unit).max(initial=gradient))
    if not program.is_quadratic:
        gradient = max(gradient, program.gradient_size(weight))
    steepest = float(abs(kinks.slopes[kinks.start[:n]]).max())
    return Scales(weight, gradient or steepest or 1.0, norms)


def first_scales(program: Program, x: Floats) -> Scales:
    """Before any step: the weights are as large as the start, or as feasibility needs."""
    n, kinks, norms = len(x), program.kinks, term_norms(program)
    z = program.terms(x)
    shortfall = abs(z - np.clip(z, kinks.lower, kinks.upper)) / norms
    weight = max(float(abs(x).max()), float(shortfall.max())) or 1.0
    slopes = abs(kinks.slopes[kinks.start[:-1]]) * norms
    gradient = max(program.linear_size, program.curvature_size * weight, slopes[n:].sum() / n**0.5)
    if not gradient and not program.is_quadratic:
        gradient = program.gradient_size(weight)
    return Scales(weight, float(gradient or slopes.max() or 1.0), norms)
