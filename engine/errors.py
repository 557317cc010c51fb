"""Every error that trimtab raises on purpose descends from `TrimtabError`."""

from collections.abc import Mapping, Sequence


class TrimtabError(Exception):
    """The root error. Its message names the cause and the remedy."""


class InputError(TrimtabError, ValueError):
    """An argument, a config or a file cannot be used as given."""


class ShapeError(InputError):
    """Inputs disagree in size or in their labels."""


class NonFiniteError(InputError):
    """An input holds NaN, or infinity where a number is needed."""


class NonConvexCostsError(InputError):
    """A cost schedule's slopes fall, or its breakpoints are out of order."""


class IndefiniteCovarianceError(InputError):
    """A covariance is asymmetric, or gives some portfolio a negative variance."""


class InfeasibleError(TrimtabError):
    """No portfolio meets all the limits.

    Attributes:
        limits: The names of the limits that conflict.
        relaxation: For each limit to be loosened, by how much, in the limit's own unit. The
            amounts are needed together.
    """

    def __init__(
        self,
        message: str,
        limits: Sequence[str] = (),
        relaxation: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.limits = tuple(limits)
        self.relaxation = dict(relaxation or {})


class UnboundedError(TrimtabError):
    """The objective improves without end along some trade."""


class SolverError(TrimtabError):
    """A solver stopped without an answer that passes the optimality check."""
