"""A problem in the solvers' form, a point of it, and the course of a solve."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..._blas import magnitude
from ..._compile import add_scaled, entry
from ..._types import Floats
from .caps import NO_CAPS, Caps
from .kinks import Kinks, bounds, cut, packed, values
from .quadratic import Quadratic

Method = Literal["auto", "active_set", "interior_point"]
Spline = Literal["quadratic", "cubic"]

CENTRE, THREE_HALVES, CURVATURE = range(3)  # Rows of `Program.impact`.
NO_IMPACT = np.zeros((3, 0))
_RUNAWAY = 1e3


class ScenarioLoss(Protocol):
    """Σⱼ probabilityⱼ·loss(rⱼ'x), with a loss that has a continuous slope."""

    @property
    def scenarios(self) -> Floats: ...

    def derivatives(self, returns: Floats) -> tuple[float, Floats, Floats]:
        """The sum, and its first and second derivatives in each scenario's return."""
        ...


@dataclass(eq=False)  # Not frozen, which would triple the time to build one.
class Program:
    """The model of this package.

    Attributes:
        matrix: CSR, or dense with contiguous columns.
        kinks: With a knot wherever a cap's hinge bends or an impact is centred; see `with_knots`.
        linear_size, curvature_size: How large the entries of c and G are.
        impact: Empty, or a column per term, which pays THREE_HALVES·|t|^1.5 + CURVATURE·t²/2 on
            t = z − CENTRE. Only rows have a curvature; that of a variable is in G.
        periods: For a plan, each period's part of G. The last rows are their differences.
    """

    linear: Floats
    quadratic: Quadratic
    matrix: Any
    kinks: Kinks
    linear_size: float
    curvature_size: float
    impact: Floats = field(default_factory=lambda: NO_IMPACT)
    caps: Caps = NO_CAPS
    periods: tuple[Quadratic, ...] = ()

    @cached_property
    def _columns(self) -> Any:
        return self.matrix.T

    @property
    def is_quadratic(self) -> bool:
        """Whether it has neither caps nor impact."""
        return not (self.impact.size or len(self.caps))

    @property
    def is_curved(self) -> bool:
        """Whether the Hessian of its Lagrangian changes from point to point."""
        return bool(self.impact.size or self.caps.deviations)

    def combined(self, y: Floats) -> Floats:
        """The rows, summed with these multipliers."""
        return self._columns @ y

    def gradient(self, x: Floats, y: Floats) -> Floats:
        """Of c, G and the rows, given the rows' multipliers."""
        return self.linear + self.quadratic.times(x) + self.combined(y)

    def terms(self, x: Floats) -> Floats:
        if isinstance(columns := self._columns, np.ndarray) and columns.flags.carray:
            return _terms(columns, x)
        return np.concatenate([x, self.matrix @ x])

    def hessians(self, aversions: Floats) -> list[Quadratic]:
        """G period by period, with each deviation's covariance at its cap's entry of these."""
        parts = list(self.periods or [self.quadratic])
        size = len(parts[0].diagonal)
        for each in self.caps.deviations:
            parts[each.first // size] += each.covariance.scaled(float(aversions[each.cap]))
        return parts

    def with_knots(self) -> "Program":
        if self.is_quadratic:
            return self
        return replace(self, kinks=cut(self.kinks, self.caps.hinges, self.impact))

    def plus(self, linear: Floats, quadratic: Quadratic | None = None) -> "Program":
        curvature = 0.0 if quadratic is None else float(quadratic.whole_diagonal().max())
        return replace(
            self,
            linear=self.linear + linear,
            quadratic=self.quadratic if quadratic is None else self.quadratic + quadratic,
            linear_size=max(self.linear_size, magnitude(linear)),
            curvature_size=max(self.curvature_size, curvature),
        )

    def limits_only(self, caps: Caps = NO_CAPS) -> "Program":
        """The same bounds and hard rows, with a zero objective and these caps."""
        zero = np.zeros(len(self.linear))
        kinks = packed(bounds(self.kinks.lower, self.kinks.upper))
        periods = tuple(Quadratic(np.zeros(len(each.diagonal))) for each in self.periods)
        program = Program(zero, Quadratic(zero), self.matrix, kinks, 0.0, 0.0)
        return replace(program, caps=caps, periods=periods).with_knots()

    def gradient_size(self, weight: float) -> float:
        """Of the objective at weights of this size; failing that, of what else is charged."""
        if size := max(self.linear_size, self.curvature_size * weight):
            return size
        slopes, caps = self.kinks.slopes, self.caps
        costs = abs(slopes[: self.kinks.start[len(self.linear)]])
        impact = self.impact[THREE_HALVES] * weight**0.5
        for sizes in (np.append(costs, impact), caps.penalty * caps.unit, abs(slopes)):
            if size := float(sizes[sizes < np.inf].max(initial=0.0)):
                return size
        return 1.0

    def runaway_prices(self, gradient: float) -> Floats:
        """Beyond these the hard caps probably conflict, given the objective's gradient size."""
        caps = self.caps
        if not caps.may_conflict:
            return np.full(len(caps), np.inf)
        slopes = np.concatenate([abs(self.kinks.slopes), caps.penalty * caps.unit])
        return _RUNAWAY * slopes.max(initial=gradient, where=slopes < np.inf) / caps.unit

    def smooth_value(self, x: Floats) -> float:
        return float(x @ (self.linear + self.quadratic.times(x) / 2))

    def value(self, x: Floats) -> float:
        """The objective at a feasible x, up to a constant."""
        terms, caps = self.terms(x), self.caps
        total = self.smooth_value(x) + values(self.kinks, terms).sum()
        if self.impact.size:
            trades = abs(terms - self.impact[CENTRE])
            total += self.impact[THREE_HALVES] @ trades**1.5
            total += self.impact[CURVATURE] @ trades**2 / 2
        if (soft := caps.penalty < np.inf).any():
            total += caps.penalty[soft] @ np.maximum(caps.measures(terms) - caps.limit, 0.0)[soft]
        return float(total)


@entry
def _terms(columns: Floats, x: Floats) -> Floats:
    """Reads only the columns of the assets that are held, a cache's worth of rows at a time."""
    n, m = columns.shape
    z = np.empty(n + m)
    for k in range(n + m):
        z[k] = x[k] if k < n else 0.0
    for first in range(0, m, 2048):
        for i in range(n):
            if x[i] != 0.0:
                add_scaled(z[n + first :], x[i], columns[i, first:], min(m - first, 2048))
    return z


class Point(NamedTuple):
    """Values of the variables, with the multipliers of the rows and the prices of the caps."""

    x: Floats
    y: Floats
    prices: Floats = np.zeros(0)
    warm: bool = True  # Whether it is expected to be near the optimum.


@dataclass
class SolverInfo:
    """How a solve was asked to proceed, and what the solvers did on the way to its answer."""

    method: Method = "auto"
    crossover: bool = True
    spline: Spline = "quadratic"
    smoothing: float = 0.0
    methods: list[str] = field(default_factory=list)
    iterations: int = 0
    degenerate_start: bool | None = None
    error_bound: float | None = None  # Set when the answer is an interior point.
    is_retry: bool = False  # Whether `method` was chosen after a failed check, not by the user.

    def retry_by_active_set(self) -> None:
        """Its tolerances follow the weights most closely, so it has the last word."""
        self.method, self.is_retry = "active_set", True

    def ran(self, method: str, iterations: int) -> None:
        self.iterations += iterations
        if method not in self.methods:
            self.methods.append(method)


class NoFeasiblePoint(Exception):
    """The limits of a program conflict."""


class PricesRunAway(Exception):
    """The prices of hard caps have grown so large that the caps probably cannot be met."""


class Ray(Exception):
    """The bounds and rows can be met, and the objective falls without end along `direction`."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = direction


class Stalled(Exception):
    """A method stopped with neither an answer nor a proof that there is none."""

    def __init__(self, reason: str, point: Point | None = None) -> None:
        super().__init__(reason)
        self.point = point
