"""Direct use of BLAS and LAPACK, and how many threads they get."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from scipy import linalg
from threadpoolctl import ThreadpoolController

from ._types import Floats

# SciPy creates these wrappers at import, so a type checker cannot see them.
blas: Any = linalg.blas
lapack: Any = linalg.lapack


def magnitude(a: Floats) -> float:
    """The largest magnitude in a vector, several times faster than abs(a).max() on a short one."""
    return abs(a.item(blas.idamax(a))) if len(a) else 0.0


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def threads_for(order: int = 0) -> Iterator[None]:
    """One thread, unless dense matrices of this order are to be factored and it is large.

    On small matrices threads gain nothing, and on a busy machine they wait for each other so long
    that a solve takes thirty times longer.
    """
    counts = ((library, library.get_num_threads()) for library in _libraries() if order < 2000)
    before = [(library, count) for library, count in counts if count > 1]
    for library, _ in before:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)
