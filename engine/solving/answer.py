"""From a checked point to the `Solution` that the user reads."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..canonical.program import Run
from ..errors import SolverError
from ..model.limits import CVaRCap
from ..model.problem import Instance
from ..model.scenarios import tail_risk
from ..model.solution import Degeneracy, Solution, Status, WarmStart
from ..model.utilities import CVaR, ProspectUtility
from ..optimality.check import TOLERANCE, Certificate, Verdict
from .conflicts import bound_name

# An interior point meets the limits only in the limit; this is how nearly it must.
_NEARLY_FEASIBLE = 1e-7


def answer(
    instance: Instance, weights: Floats, certificate: Certificate, verdict: Verdict, run: Run
) -> Solution:
    names = (*instance.rows.names, *(cap.name for cap in instance.caps))
    values = certificate.rows.tolist() + certificate.prices.tolist()
    multipliers = dict(zip(names, values, strict=True))
    value_at_risk, cvar = _tail_risk(instance, weights)
    return Solution(
        weights=labelled(instance, weights),
        objective=verdict.objective,
        status=_status(instance, verdict, run),
        residual=verdict.residual,
        method="+".join(run.methods),
        iterations=run.iterations,
        degeneracy=_degeneracy(instance, weights, run),
        multipliers=multipliers,
        binding=_binding(instance, multipliers, verdict),
        buy_margin=labelled(instance, np.maximum(verdict.buy_margin, 0)),
        sell_margin=labelled(instance, np.maximum(verdict.sell_margin, 0)),
        warm_start=WarmStart(
            np.array(weights, ndmin=2), instance.target, instance.labels, multipliers
        ),
        gap=run.error_bound,
        value_at_risk=value_at_risk,
        cvar=cvar,
    )


def labelled(instance: Instance, values: Floats) -> Any:
    if not instance.as_pandas:
        return values
    labels = pd.Index(instance.labels)
    return pd.Series(values, labels) if values.ndim == 1 else pd.DataFrame(values, columns=labels)


def require_optimal(residual: float, run: Run) -> None:
    if not residual <= TOLERANCE:
        raise SolverError(
            f"The answer of {'+'.join(run.methods)} fails the optimality check, with a residual of "
            f"{residual:.2g} against {TOLERANCE:g}. Try another method, or rescale inputs that "
            "differ by many orders of magnitude."
        )


def _status(instance: Instance, verdict: Verdict, run: Run) -> Status:
    if run.error_bound is not None and verdict.infeasibility <= _NEARLY_FEASIBLE:
        return "approximate"
    require_optimal(verdict.residual, run)
    return "local_optimum" if isinstance(instance.objective, ProspectUtility) else "optimal"


def _degeneracy(instance: Instance, weights: Floats, run: Run) -> Degeneracy:
    if (weights == instance.target).all():
        return "proved_no_trade"
    return "found_direction" if run.degenerate_start else "not_needed"


def _binding(
    instance: Instance, multipliers: dict[str, float], verdict: Verdict
) -> dict[str, float]:
    noise, pressure = TOLERANCE * verdict.gradient_size, verdict.pressure
    binding = {
        name: abs(y) for name, y in multipliers.items() if abs(y) > noise and name != "budget"
    }
    # The floor of a long-only portfolio binds for most assets, and a frozen asset has no choice.
    pressed = (pressure > noise) | ((pressure < -noise) & (instance.lower != 0))
    for i in (pressed & (instance.lower < instance.upper)).nonzero()[0].tolist():
        binding[bound_name(instance, i, pressure[i] > 0)] = abs(float(pressure[i]))
    return binding


def _tail_risk(instance: Instance, weights: Floats) -> tuple[float | None, float | None]:
    for owner in (instance.objective, *instance.caps):
        if isinstance(owner, CVaR | CVaRCap):
            return tail_risk(-(owner.scenarios @ weights), owner.probabilities, owner.level)
    return None, None
