"""A problem in the solvers' form, a point of it, and the course of a solve."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..._blas import magnitude
from ..._types import Floats, Ints
from .kinks import Kinks, bounds, packed, values
from .quadratic import Quadratic

Method = Literal["auto", "active_set", "interior_point"]
Spline = Literal["quadratic", "cubic"]


class Impact(NamedTuple):
    """Σ coefficient·|z − centre|^1.5 over some of the terms."""

    terms: Ints
    centre: Floats
    coefficient: Floats


class CapTerm(Protocol):
    """measure(x) ≤ limit, met by adding a multiple of a convex function to the objective."""

    @property
    def name(self) -> str: ...

    @property
    def limit(self) -> float: ...

    @property
    def penalty(self) -> float: ...

    def measure(self, program: "Program", x: Floats) -> float: ...

    def added(self, program: "Program", weight: float) -> "Program": ...

    def price(self, weight: float, measure: float) -> float:
        """The multiplier of the measure that goes with this weight."""
        ...

    def weight(self, price: float) -> float:
        """The weight that goes with this multiplier, where the cap binds."""
        ...


class ScenarioLoss(Protocol):
    """Σⱼ probabilityⱼ·loss(rⱼ'x), with a loss that has a continuous slope."""

    @property
    def scenarios(self) -> Floats: ...

    def derivatives(self, returns: Floats) -> tuple[float, Floats, Floats]:
        """The sum, and its first and second derivatives in each scenario's return."""
        ...


@dataclass(frozen=True, eq=False)
class Program:
    """The model of this package, and the parts that outer loops reduce to it.

    `matrix` is CSR, or dense with contiguous columns. The two sizes say how large the entries
    of c and G are, leaving out any that were added to model market impact.
    """

    linear: Floats
    quadratic: Quadratic
    matrix: Any
    kinks: Kinks
    linear_size: float
    curvature_size: float
    impact: Impact | None = None
    caps: tuple[CapTerm, ...] = ()
    periods: int = 1  # If more, the last rows are the differences between them.

    @cached_property
    def _columns(self) -> Any:
        return self.matrix.T

    def combined(self, y: Floats) -> Floats:
        """The rows, summed with these multipliers."""
        return self._columns @ y

    def gradient(self, x: Floats, y: Floats) -> Floats:
        """Of everything but the variables' own terms, given the rows' multipliers."""
        return self.linear + self.quadratic.times(x) + self.combined(y)

    def terms(self, x: Floats) -> Floats:
        return np.concatenate([x, self.matrix @ x])

    def plus(self, linear: Floats, quadratic: Quadratic | None = None) -> "Program":
        curvature = 0.0 if quadratic is None else float(quadratic.whole_diagonal().max())
        return replace(
            self,
            linear=self.linear + linear,
            quadratic=self.quadratic if quadratic is None else self.quadratic + quadratic,
            linear_size=max(self.linear_size, magnitude(linear)),
            curvature_size=max(self.curvature_size, curvature),
        )

    def limits_only(self) -> "Program":
        """The same feasible set with a zero objective."""
        zero = np.zeros(len(self.linear))
        kinks = packed(bounds(self.kinks.lower, self.kinks.upper))
        hard = tuple(cap for cap in self.caps if cap.penalty == np.inf)
        return Program(zero, Quadratic(zero), self.matrix, kinks, 0.0, 0.0, caps=hard)

    def smooth_value(self, x: Floats) -> float:
        return float(x @ (self.linear + self.quadratic.times(x) / 2))

    def value(self, x: Floats) -> float:
        """The objective at a feasible x, up to a constant."""
        terms = self.terms(x)
        total = self.smooth_value(x) + values(self.kinks, terms).sum()
        if self.impact is not None:
            trades = terms[self.impact.terms] - self.impact.centre
            total += self.impact.coefficient @ abs(trades) ** 1.5
        for cap in self.caps:
            if cap.penalty < np.inf:
                total += cap.penalty * max(cap.measure(self, x) - cap.limit, 0.0)
        return float(total)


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

    def ran(self, method: str, iterations: int) -> None:
        self.iterations += iterations
        if method not in self.methods:
            self.methods.append(method)


class NoFeasiblePoint(Exception):
    """The bounds and rows of a program conflict."""


class Ray(Exception):
    """The program is feasible, and its objective falls without end along `direction`."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = direction


class Stalled(Exception):
    """A method stopped with neither an answer nor a proof that there is none."""

    def __init__(self, reason: str, point: Point | None = None) -> None:
        super().__init__(reason)
        self.point = point
