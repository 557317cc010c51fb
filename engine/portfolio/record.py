"""What a run leaves behind: gathered as arrays in the date loop, and made into frames after it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from ..estimation.diagnostics import BLANK_REPORT
from ..estimation.estimator import Estimates, scaled
from ..estimation.history import History
from ..estimation.scenarios import ScenarioSet
from .accounting.book import Book
from .accounting.ledger import Fills
from .accounting.shares import Applied
from .deciding.decide import Decision
from .deciding.review import BLANK_REVIEW, reason, review
from .deciding.snapshot import Snapshot
from .frames import frame_of, labelled, texts
from .strategy import Strategy
from .taxes.tables import with_adjustments_applied

_no_rows = partial(pd.DataFrame().copy, deep=False)


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """The closing book, and a frame of each kind of record. docs/backtests.md lists the columns.

    Attributes:
        weights, orders, solves, binding: By decision date.
        trades, ledger: By the date of the fill or the close.
        margins: For the last decision, how far each asset is from being worth trading.
        differences: Between the book and the positions that it was reconciled with.
        scenarios: Only when `scenarios.store` is set.
        estimates, portfolios: One row a decision, for the contracts.
        moments: The mean and the volatility of each asset, per row, that a decision was made on.
        targets: By decision, each asset's weight in the benchmark, its band, and what was held.
        actions: The splits and dividends of what was held.
        gains, tax_lots, lot_sales, taxes: With `[tax]`; docs/taxes.md lists their columns.
        last_estimates: Those of the last decision, without scenarios.
        decided_from: A paper book as it stood before the orders of its last date.
    """

    book: Book
    notes: tuple[str, ...]
    weights: pd.DataFrame
    orders: pd.DataFrame
    trades: pd.DataFrame
    ledger: pd.DataFrame
    solves: pd.DataFrame
    binding: pd.DataFrame
    margins: pd.DataFrame
    differences: pd.DataFrame
    scenarios: pd.DataFrame
    estimates: pd.DataFrame
    portfolios: pd.DataFrame
    _: KW_ONLY
    moments: pd.DataFrame = field(default_factory=pd.DataFrame)
    targets: pd.DataFrame = field(default_factory=pd.DataFrame)
    actions: pd.DataFrame = field(default_factory=pd.DataFrame)
    gains: pd.DataFrame = field(default_factory=_no_rows)
    tax_lots: pd.DataFrame = field(default_factory=_no_rows)
    lot_sales: pd.DataFrame = field(default_factory=_no_rows)
    taxes: pd.DataFrame = field(default_factory=_no_rows)
    last_estimates: Estimates | None = None
    decided_from: Book | None = None


def joined(parts: Sequence[SimulationResult]) -> SimulationResult:
    """The result of one run, from those of its spans."""
    if len(parts) == 1:
        return parts[0]
    frames: dict[str, Any] = {
        t: pd.concat([getattr(p, t) for p in parts], ignore_index=True) for t in _COLUMNS
    }
    margins = frames["margins"]
    last = margins["date"] == frames["solves"]["date"].max()
    frames["margins"] = margins.loc[last].reset_index(drop=True)
    if parts[-1].book.tax:
        frames["gains"] = with_adjustments_applied(pd.concat([part.gains for part in parts]))
        frames |= {name: getattr(parts[-1], name) for name in ("tax_lots", "lot_sales", "taxes")}
    return SimulationResult(parts[-1].book, (), **frames)


def _numbers(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), float)


# Every frame starts with `date`. A column of type `_ASSET` is recorded as the market's columns.
_ASSET = np.int64
_COLUMNS: dict[str, dict[str, type]] = {
    "weights": {"asset": _ASSET, **_numbers("target optimal")},
    "orders": {
        "asset": _ASSET,
        **_numbers("quantity price value estimated_cost weight_before weight_after"),
    },
    "trades": {"asset": _ASSET, **_numbers("quantity price cost"), "kind": str},
    "ledger": _numbers("value cash owed flow costs traded financing"),
    "solves": {
        "method": str,
        "iterations": int,
        **_numbers("residual seconds"),
        "status": str,
        "gap": float,
        "degeneracy": str,
        **_numbers("objective value_at_risk cvar"),
        "reason": str,
    },
    "binding": {"limit": str, "shadow_price": float},
    "margins": {
        "asset": _ASSET,
        **_numbers("target optimal buy_margin sell_margin"),
        "frozen": bool,
    },
    "differences": {"asset": str, **_numbers("book actual")},
    "scenarios": {"scenario": int, "probability": float, "asset": _ASSET, "return": float},
    "moments": {"asset": _ASSET, **_numbers("mean volatility")},
    "targets": {"asset": _ASSET, **_numbers("benchmark band weight")},
    "actions": {"asset": _ASSET, **_numbers("split dividend"), "source": str},
    "estimates": {name: type(blank) for name, blank in BLANK_REPORT.items()},
    "portfolios": {name: type(blank) for name, blank in BLANK_REVIEW.items()},
}
# Most frames of one date's run are empty.
_EMPTY: dict[str, pd.DataFrame] = {}


class Recorder:
    def __init__(self, history: History, strategy: Strategy) -> None:
        self._history, self._strategy = history, strategy
        self._chunks: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        self._last_estimates: Estimates | None = None

    def add(self, table: str, row: int, *values: Any) -> None:
        """One record, or a column of values each for several."""
        self._chunks[table].append((row, *values))

    def close(self, row: int, fills: list[Fills], **sums: float) -> None:
        costs = traded = 0.0
        for done in fills:
            kinds = [done.kind] * len(done.columns)
            self.add("trades", row, done.columns, done.quantities, done.prices, done.costs, kinds)
            costs += float(done.costs.sum())
            traded += float(abs(done.quantities) @ done.prices) if done.kind == "order" else 0.0
        self.add_named("ledger", row, sums | {"costs": costs, "traded": traded})

    def actions(self, row: int, applied: Applied | None) -> None:
        if applied is not None:
            self.add("actions", row, *vars(applied).values())

    def decision(self, decision: Decision) -> None:
        snapshot, choice, orders = decision.snapshot, decision.choice, decision.orders
        row, columns = snapshot.row, snapshot.universe.columns
        if choice.estimates is not None:
            self.estimates(row, choice.estimates)
        optimal = snapshot.target if choice.weights is None else choice.weights
        shown = (snapshot.target != 0) | (optimal != 0)
        self.add("weights", row, columns[shown], snapshot.target[shown], optimal[shown])
        if (aim := choice.benchmark) is not None:
            band = np.full(len(aim), np.nan) if choice.band is None else choice.band
            shown = (aim != 0) | (snapshot.weights != 0)
            self.add("targets", row, *(x[shown] for x in (columns, aim, band, snapshot.weights)))
        costs = np.zeros(len(columns))
        if orders is not None and orders.quantities.any():
            costs = snapshot.quote.cost(orders.quantities)
            self._orders(snapshot, orders.quantities, costs)
        self._solve(decision, reason(decision, costs))
        self.add_named("portfolios", row, review(decision, costs, self._strategy))

    def estimates(self, row: int, estimates: Estimates) -> None:
        """Of several dates' covariances, only the last is kept."""
        self.add_named("estimates", row, estimates.report)
        volatilities = np.sqrt(estimates.covariance.diagonal())
        self.add("moments", row, estimates.universe.columns, estimates.means[0], volatilities)
        self._last_estimates = estimates
        if estimates.scenarios is not None and self._strategy.scenarios.store:
            self._scenarios(row, estimates.universe.columns, estimates.scenarios)

    def frame(self, table: str) -> pd.DataFrame:
        kinds, chunks = _COLUMNS[table], self._chunks[table]
        if not chunks and table in _EMPTY:
            return _EMPTY[table].copy(deep=False)
        rows, *columns = zip(*chunks, strict=True) if chunks else [()] * (len(kinds) + 1)
        several = bool(chunks) and np.ndim(chunks[0][1]) > 0
        rows = np.repeat(np.array(rows, int), [len(part) for part in columns[0]] if several else 1)
        arrays: dict[str, Any] = {"date": self._history.dates[rows].astype("datetime64[s]")}
        for (name, kind), parts in zip(kinds.items(), columns, strict=True):
            if kind is str:
                arrays[name] = texts(
                    [text for part in parts for text in part] if several else parts
                )
                continue
            values = np.asarray(np.concatenate(parts) if several else parts, dtype=kind)
            arrays[name] = labelled(self._history.assets, values) if kind is _ASSET else values
        frame = frame_of(arrays)
        if not chunks:
            _EMPTY[table] = frame.copy()
        return frame

    def result(self, book: Book) -> SimulationResult:
        frames: dict[str, Any] = {table: self.frame(table) for table in _COLUMNS}
        return SimulationResult(book, (), **frames, last_estimates=self._kept_estimates())

    def _kept_estimates(self) -> Estimates | None:
        """Apart from the block of memory that a span's estimates share."""
        if (last := self._last_estimates) is None:
            return None
        return replace(last, covariance=scaled(last.covariance, 1.0), scenarios=None)

    def add_named(self, table: str, row: int, values: Mapping[str, Any]) -> None:
        self.add(table, row, *(values[name] for name in _COLUMNS[table]))

    def _orders(self, snapshot: Snapshot, quantities: Floats, costs: Floats) -> None:
        order = np.concatenate([np.flatnonzero(quantities < 0), np.flatnonzero(quantities > 0)])
        shares, prices = quantities[order], snapshot.quote.prices[order]
        before = snapshot.weights[order]
        after = before + shares * prices / snapshot.quote.value
        after[shares == -snapshot.held[order]] = 0.0
        columns = snapshot.universe.columns[order]
        self.add(
            "orders",
            snapshot.row,
            columns,
            shares,
            prices,
            shares * prices,
            costs[order],
            before,
            after,
        )

    def _solve(self, decision: Decision, why: str) -> None:
        snapshot, choice, solution = decision.snapshot, decision.choice, decision.choice.solution
        unsolved = {"method": "none", "iterations": 0, "degeneracy": "not_needed"}
        values = dict.fromkeys(_COLUMNS["solves"], math.nan) | unsolved
        self._chunks["margins"].clear()
        if solution is not None:
            values = {name: getattr(solution, name, None) for name in values}
            self.add("binding", snapshot.row, list(choice.binding), list(choice.binding.values()))
            weights = snapshot.target, solution.weights
            margins = solution.buy_margin, solution.sell_margin
            self.add(
                "margins",
                snapshot.row,
                snapshot.universe.columns,
                *weights,
                *margins,
                snapshot.frozen,
            )
        known = {"seconds": choice.seconds, "status": choice.status, "reason": why}
        self.add_named("solves", snapshot.row, values | known)

    def _scenarios(self, row: int, columns: Ints, drawn: ScenarioSet) -> None:
        count, assets = drawn.returns.shape
        chances = np.full(count, 1 / count) if drawn.probabilities is None else drawn.probabilities
        self.add(
            "scenarios",
            row,
            np.repeat(np.arange(count), assets),
            np.repeat(chances, assets),
            np.tile(columns, count),
            drawn.returns.ravel(),
        )
