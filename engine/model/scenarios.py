"""Return scenarios with their probabilities, and the tail of their losses."""

from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._blas import magnitude
from .._types import Floats
from ..errors import InputError, NonFiniteError, ShapeError
from .inputs import PerAsset, floats, labels_of, number, order_for


class OverScenarios(PerAsset):
    _asset_axes = (("scenarios", 1),)

    def __init__(self, scenarios: Any, probabilities: Any = None) -> None:
        matrix = self._matrix("scenarios", scenarios, axis=1)
        self.scenarios: Floats = matrix.toarray() if sparse.issparse(matrix) else matrix
        count = len(self.scenarios)
        if not self.scenarios.size:
            raise ShapeError("scenarios is empty. Give a row per scenario and a column per asset.")
        self._row_labels = scenarios.index if isinstance(scenarios, pd.DataFrame) else None
        self.probabilities = self._per_scenario(
            "probabilities", 1 / count if probabilities is None else probabilities
        )
        total = self.probabilities.sum()
        if self.probabilities.min() < 0 or abs(total - 1) > 1e-9:
            raise InputError(
                f"probabilities must be at least 0 and add up to 1; they add up to {total:.10g} "
                f"and the least is {self.probabilities.min():g}."
            )
        self.probabilities = self.probabilities / total

    @cached_property
    def largest_return(self) -> float:
        return magnitude(self.scenarios.ravel(order="K"))

    def _per_scenario(self, name: str, value: Any, columns: int | None = None) -> Floats:
        """Shape (scenarios,), or (scenarios, columns), from a shared or a per-scenario input."""
        array = floats(name, value)
        shape = (len(self.scenarios),) if columns is None else (len(self.scenarios), columns)
        if array.shape not in (shape, shape[1:]):
            raise ShapeError(
                f"{name} has shape {array.shape}. Give shape {shape}, one per scenario, "
                "or one that they all share."
            )
        if not np.isfinite(array).all():
            raise NonFiniteError(f"{name} holds NaN or infinity. Give finite numbers.")
        rows = self._row_labels
        labelled = isinstance(value, pd.Series | pd.DataFrame) and array.shape == shape
        if labelled and rows is not None and not rows.equals(value.index):
            order = order_for(name, labels_of(name, value) or (), tuple(rows))
            array = array if order is None else array[order]
        return np.broadcast_to(array, shape)


def tail_level(level: float) -> float:
    level = number("level", level, least=0)
    if level >= 1:
        raise InputError(f"level must be below 1, not {level:g}: 0.95 is the worst 5%.")
    return level


def value_at_risk(losses: Floats, probabilities: Floats, level: float) -> float:
    # The margin keeps rounding in the running sum from moving the quantile by one scenario.
    reached, last = level - 1e-10, len(losses) - 1
    if not np.count_nonzero(probabilities != probabilities[0]):
        rank, losses = min(max(ceil(reached * len(losses)) - 1, 0), last), losses.copy()
        losses.partition(rank)
        return losses.item(rank)
    order = np.argsort(losses)
    return losses.item(order[min(np.cumsum(probabilities[order]).searchsorted(reached), last)])


def tail_risk(losses: Floats, probabilities: Floats, level: float) -> tuple[float, float]:
    """The value at risk and the conditional value at risk of `losses` at `level`."""
    quantile = value_at_risk(losses, probabilities, level)
    beyond = float(probabilities.dot(np.maximum(losses - quantile, 0.0)))
    return quantile, quantile + beyond / (1 - level)
