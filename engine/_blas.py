"""SciPy's BLAS and LAPACK wrappers, which it creates at import and does not declare."""

from typing import Any

from scipy import linalg

from ._types import Floats

blas: Any = linalg.blas
lapack: Any = linalg.lapack


def magnitude(a: Floats) -> float:
    """The largest magnitude in a vector, several times faster than abs(a).max() on a short one."""
    return abs(a.item(blas.idamax(a))) if len(a) else 0.0
