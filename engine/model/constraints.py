"""The limits that a portfolio must keep: convex ones, and discrete ones."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..errors import InputError, NonFiniteError, ShapeError
from .inputs import PerAsset, floats, labels_of, listing, number, order_for
from .limits import Limit


class Constraints(PerAsset):
    """Convex limits on the weights x. Bounds are numbers, or have shape (assets,).

    Args:
        lower, upper: Bounds on each weight.
        budget: What the weights sum to. None drops the row.
        A_ub, b_ub: Rows A_ub·x ≤ b_ub, shapes (rows, assets) and (rows,), dense or sparse.
        A_eq, b_eq: Rows A_eq·x = b_eq. Redundant rows are allowed.
        max_buy, max_sell: The most weight that may be added to, or taken from, each asset.
        limits: Named limits, such as `LinearLimit` and `TurnoverCap`.
    """

    _asset_axes = (
        ("lower", 0),
        ("upper", 0),
        ("max_buy", 0),
        ("max_sell", 0),
        ("A_ub", 1),
        ("A_eq", 1),
        ("limits", 0),
    )

    def __init__(
        self,
        lower: Any = 0.0,
        upper: Any = np.inf,
        budget: float | None = 1.0,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        max_buy: Any = np.inf,
        max_sell: Any = np.inf,
        limits: Iterable[Limit] = (),
    ) -> None:
        self.lower = self._vector("lower", -np.inf if lower is None else lower, infinite=True)
        self.upper = self._vector("upper", np.inf if upper is None else upper, infinite=True)
        if np.count_nonzero(self.lower == np.inf) or np.count_nonzero(self.upper == -np.inf):
            raise NonFiniteError("lower cannot be +inf, nor upper −inf. Swap them.")
        self.budget = None if budget is None else number("budget", budget)
        self.A_ub, self.b_ub, self.ub_names = self._rows("ub", A_ub, b_ub)
        self.A_eq, self.b_eq, self.eq_names = self._rows("eq", A_eq, b_eq)
        self.max_buy = self._vector("max_buy", max_buy, least=0, infinite=True)
        self.max_sell = self._vector("max_sell", max_sell, least=0, infinite=True)
        self.limits: tuple[Limit, ...] = tuple(self._limit(limit) for limit in limits)
        names = [limit.name for limit in self.limits] + ["budget"] * (budget is not None)
        if len(set(names)) < len(names):
            repeated = sorted({name for name in names if names.count(name) > 1})
            raise InputError(f"Several limits are named {listing(repeated)}. Name each its own.")

    def _limit(self, limit: Limit) -> Limit:
        if not isinstance(limit, Limit):
            raise InputError(f"limits holds a {type(limit).__name__}, not a LinearLimit or a cap.")
        return self._part(limit.name, limit)

    def _rows(self, kind: str, matrix: Any, sides: Any) -> tuple[Any, Floats, tuple[str, ...]]:
        name, side_name = f"A_{kind}", f"b_{kind}"
        if matrix is None and sides is None:
            return None, np.zeros(0), ()
        if matrix is None or sides is None:
            raise ShapeError(f"{name} and {side_name} go together. Give both.")
        rows = self._matrix(name, matrix, axis=1)
        values = np.array(floats(side_name, sides), ndmin=1)
        if values.shape != (rows.shape[0],):
            raise ShapeError(
                f"{name} has {rows.shape[0]} rows, but {side_name} has shape {values.shape}. "
                "Give one value per row."
            )
        if not (np.isfinite(values) | ((values > 0) & (kind == "ub"))).all():
            raise NonFiniteError(f"{side_name} holds NaN or infinity. Give finite numbers.")
        row_labels, side_labels = labels_of(name, matrix), labels_of(side_name, sides)
        if row_labels is not None and side_labels is not None:
            order = order_for(side_name, side_labels, row_labels)
            values = values if order is None else values[order]
        named = isinstance(matrix, pd.DataFrame) and not isinstance(matrix.index, pd.RangeIndex)
        names = map(str, matrix.index) if named else (f"{name}[{j}]" for j in range(len(values)))
        return rows, values, tuple(names)


class DiscreteLimits(PerAsset):
    """Either-or limits, met by branch and bound. Sizes are weights, shared or one per asset.

    Args:
        max_names: The most assets that may be held.
        max_trades: The most assets that may be traded.
        min_position: A holding, long or short, is zero or at least this large.
        min_trade: A trade is zero or at least this large.
        fixed_fee: Paid for each asset traded, as a share of the portfolio.
        node_limit: The search stops after this many subproblems, with the same answer each time.
        time_limit: It also stops after this many seconds.
    """

    _asset_axes = (("min_position", 0), ("min_trade", 0), ("fixed_fee", 0))

    def __init__(
        self,
        max_names: int | None = None,
        max_trades: int | None = None,
        min_position: Any = 0.0,
        min_trade: Any = 0.0,
        fixed_fee: Any = 0.0,
        node_limit: int = 2000,
        time_limit: float | None = None,
    ) -> None:
        self.max_names = None if max_names is None else whole_number("max_names", max_names, 0)
        self.max_trades = None if max_trades is None else whole_number("max_trades", max_trades, 0)
        self.min_position = self._vector("min_position", min_position, least=0)
        self.min_trade = self._vector("min_trade", min_trade, least=0)
        self.fixed_fee = self._vector("fixed_fee", fixed_fee, least=0)
        self.node_limit = whole_number("node_limit", node_limit, 1)
        self.time_limit = None if time_limit is None else number("time_limit", time_limit, 0)

    def _limits_anything(self) -> bool:
        sizes = (self.min_position, self.min_trade, self.fixed_fee)
        counts = (self.max_names, self.max_trades)
        return any(size.any() for size in sizes) or any(count is not None for count in counts)


def whole_number(name: str, value: int, least: int) -> int:
    count = number(name, value, least)
    if not count.is_integer():
        raise InputError(f"{name} must be a whole number, not {count:g}.")
    return int(count)
