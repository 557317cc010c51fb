"""From a checked point to the `Solution` that the user reads."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._compile import of_asset, plain_entry
from ..._types import Floats, Ints
from ...errors import SolverError
from ...model.problem import Instance
from ...model.solution import Degeneracy, Solution, Status, WarmStart
from ...model.utilities import ProspectUtility
from ...optimality.check import TOLERANCE, Certificate, Verdict
from ..canonical.program import SolverInfo
from .conflicts import BOUND_KINDS
from .shadow_prices import ShadowPrices

# An interior point meets the limits only in the limit; this is how nearly it must.
_NEARLY_FEASIBLE = 1e-7


def answer(
    instance: Instance,
    weights: Floats,
    certificate: Certificate,
    verdict: Verdict,
    prices: ShadowPrices,
    info: SolverInfo,
) -> Solution:
    names = instance.rows.names + tuple([cap.name for cap in instance.caps])
    values = certificate.rows.tolist() + certificate.prices.tolist()
    multipliers = dict(zip(names, values, strict=True))
    if instance.constraints.budget is not None:
        _add_funding(verdict.buy_margin, verdict.sell_margin)
    value_at_risk, cvar = verdict.tail or (None, None)
    return Solution(
        weights=labelled(instance, weights),
        objective=verdict.objective,
        status=_status(instance, verdict, info),
        residual=verdict.residual,
        method="+".join(info.methods),
        iterations=info.iterations,
        degeneracy=_degeneracy(instance, weights, info),
        multipliers=multipliers,
        binding=_binding(instance, names, prices, TOLERANCE * verdict.gradient_size),
        buy_margin=labelled(instance, verdict.buy_margin),
        sell_margin=labelled(instance, verdict.sell_margin),
        warm_start=WarmStart(weights[None].copy(), instance.target, instance.labels, multipliers),
        gap=info.error_bound,
        value_at_risk=value_at_risk,
        cvar=cvar,
    )


def labelled(instance: Instance, values: Floats) -> Any:
    if instance.index is None:
        return values
    if values.ndim == 1:
        return pd.Series(values, instance.index.view(), copy=False)
    return pd.DataFrame(values, columns=instance.index.view())


def require_optimal(residual: float, info: SolverInfo) -> None:
    if not residual <= TOLERANCE:
        raise SolverError(
            f"The answer of {'+'.join(info.methods)} fails the optimality check, with a residual "
            f"of {residual:.2g} against {TOLERANCE:g}. Try another method, or rescale inputs that "
            "differ by many orders of magnitude."
        )


def _status(instance: Instance, verdict: Verdict, info: SolverInfo) -> Status:
    if info.error_bound is not None and verdict.infeasibility <= _NEARLY_FEASIBLE:
        return "approximate"
    require_optimal(verdict.residual, info)
    return "local_optimum" if isinstance(instance.objective, ProspectUtility) else "optimal"


def _degeneracy(instance: Instance, weights: Floats, info: SolverInfo) -> Degeneracy:
    if not np.count_nonzero(weights != instance.target):
        return "proved_no_trade"
    return "found_direction" if info.degenerate_start else "not_needed"


def _binding(
    instance: Instance, names: tuple[str, ...], prices: ShadowPrices, noise: float
) -> dict[str, float]:
    limits, labels = instance.constraints, instance.labels
    binding = {}
    for name, price in zip(names, prices.limits, strict=True):
        if abs(price) > noise and name != "budget":
            binding[name] = abs(price)
    ends, gains = (limits.lower, limits.upper, limits.max_sell, limits.max_buy), prices.bounds
    found = np.empty(len(gains), np.int64)
    for code in found[: _pressed(gains, noise, instance.target, *ends, found)].tolist():
        i, kind = code >> 2, code & 3
        name = _bound_name(code) if labels is None else f"{BOUND_KINDS[kind]} of {labels[i]}"
        binding[name] = abs(gains.item(i))
    return binding


@lru_cache(maxsize=4096)
def _bound_name(code: int) -> str:
    return f"{BOUND_KINDS[code & 3]} of asset {code >> 2}"


@plain_entry
def _pressed(
    pressure: Floats,
    noise: float,
    target: Floats,
    lower: Floats,
    upper: Floats,
    max_sell: Floats,
    max_buy: Floats,
    found: Ints,
) -> int:
    """Counts the assets that press on an end. Writes 4 × each, plus its place in `BOUND_KINDS`.

    Leaves out the floor of a long-only portfolio, where most assets are, frozen assets, and an end
    that a bound and a trade limit both set, since loosening one gains nothing.
    """
    count = 0
    for i in range(len(target)):
        floor, sold = of_asset(lower, i), target[i] - of_asset(max_sell, i)
        cap, bought = of_asset(upper, i), target[i] + of_asset(max_buy, i)
        low, is_upper = max(floor, sold), pressure[i] > 0.0
        beyond = cap - bought if is_upper else sold - floor
        is_priced = abs(pressure[i]) > noise and (is_upper or low != 0.0)
        if is_priced and low < min(cap, bought) and beyond != 0.0:
            found[count], count = 4 * i + int(is_upper) + 2 * int(beyond > 0.0), count + 1
    return count


@plain_entry
def _add_funding(buy: Floats, sell: Floats) -> None:
    """Under a budget a buy needs a sale of another asset, so the nearest one's margin is added."""
    least_buy = next_buy = least_sell = next_sell = np.inf
    for i in range(len(buy)):
        least_buy, next_buy = min(least_buy, buy[i]), min(next_buy, max(least_buy, buy[i]))
        least_sell, next_sell = min(least_sell, sell[i]), min(next_sell, max(least_sell, sell[i]))
    for i in range(len(buy)):
        other_buy = next_buy if buy[i] == least_buy else least_buy
        buy[i] += next_sell if sell[i] == least_sell else least_sell
        sell[i] += other_buy
