"""How kernels are compiled, and the vector loops that they share."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, event
from numba.extending import intrinsic, overload

from ._types import Floats

F = TypeVar("F", bound=Callable[..., Any])


class _CompileClock(event.Listener):
    """Numba takes its compiler lock both to compile and to load from disk, and takes it nested."""

    seconds, _depth, _started = 0.0, 0, 0.0

    def on_start(self, event: event.Event) -> None:
        if not self._depth:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, event: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._started


_CLOCK = _CompileClock()
event.register("numba:compiler_lock", _CLOCK)


def compile_seconds() -> float:
    """The time that this process has so far spent compiling kernels, or loading them from disk."""
    return _CLOCK.seconds


def _compiler(**options: Any) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        return cast(Any, njit)(error_model="numpy", no_cfunc_wrapper=True, **options)(function)

    return decorate


# Callable from Python and cached on disk. Numba notices edits to the entry's own file only.
entry = _compiler(cache=True)

# The same, for one that allocates nothing. Reference counts would slow its loops several times.
plain_entry = _compiler(cache=True, _nrt=False)

# Called by kernels only, and allocates nothing. Without reference counts and Python wrappers
# these compile several times faster.
kernel = _compiler(_nrt=False, no_cpython_wrapper=True)

# For a large kernel with one caller. Numba optimises a callee again inside every caller, so a
# level less of calls saves seconds of compiling.
inlined = _compiler(_nrt=False, no_cpython_wrapper=True, inline="always")

# Sums may be reordered so that they vectorise. Full fastmath would assume away infinite slopes.
vectorised = _compiler(_nrt=False, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})


def poll_signals() -> None:
    """In a kernel, run Python's signal handlers, so that Ctrl-C stops a long loop."""


@intrinsic
def _check_signals(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
        with builder.if_then(cgutils.is_not_null(builder, builder.call(check, [])), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(), generate


@overload(poll_signals, jit_options=cast(Any, {"_nrt": False}))
def _poll_signals() -> Callable[[], None]:
    return lambda: _check_signals()  # pyright: ignore[reportCallIssue]


@vectorised
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@vectorised
def signed_and_absolute(a: Floats, b: Floats) -> tuple[float, float]:
    """a·b and |a|·|b|."""
    total = size = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
        size += abs(a[i] * b[i])
    return total, size


@vectorised
def dot_and_add(a: Floats, b: Floats, out: Floats, factor: float) -> float:
    """a·b, and out += factor·a, in one pass over a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
        out[i] += factor * a[i]
    return total


@vectorised
def add_scaled(out: Floats, factor: float, a: Floats, count: int) -> None:
    for i in range(count):
        out[i] += factor * a[i]


@vectorised
def add_rows(out: Floats, factors: Floats, rows: Floats) -> None:
    """out += factors·rows, four rows to a pass."""
    last = len(rows) - 1
    for r in range(0, len(rows), 4):
        a, b, c, d = rows[r], rows[min(r + 1, last)], rows[min(r + 2, last)], rows[min(r + 3, last)]
        p, q = factors[r], factors[r + 1] if r < last else 0.0
        s, t = factors[r + 2] if r + 1 < last else 0.0, factors[r + 3] if r + 2 < last else 0.0
        for i in range(rows.shape[1]):
            out[i] += p * a[i] + q * b[i] + s * c[i] + t * d[i]


@vectorised
def rotate(a: Floats, b: Floats, cosine: float, sine: float, count: int) -> None:
    """A Givens rotation: (a, b) becomes (c·a + s·b, c·b − s·a)."""
    for i in range(count):
        first, second = a[i], b[i]
        a[i] = cosine * first + sine * second
        b[i] = cosine * second - sine * first


@kernel
def of_asset(values: Floats, i: int) -> float:
    """From one value for each asset, or a single one that they share."""
    return values[i if len(values) > 1 else 0]


@kernel
def fill(out: Floats, value: float, count: int) -> None:
    for i in range(count):
        out[i] = value


@kernel
def largest(a: Floats, count: int) -> float:
    """The largest magnitude among the first `count` entries."""
    best = 0.0
    for i in range(count):
        size = abs(a[i])
        if size > best:
            best = size
    return best
