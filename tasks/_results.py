"""What each step hands to the next. Each result carries the run's audit trail up to there."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self, TypeVar, dataclass_transform

import pandas as pd
import pyarrow as pa

from ..data_contracts.config import Config
from ..data_contracts.market_data import MarketData
from ..data_contracts.suites import ContractError, Validation
from ..data_contracts.suites.pretrade import Export, LastRun, ObservedPrices
from ..engine.errors import InputError
from ..engine.portfolio import (
    Book,
    EstimateSpan,
    Market,
    RollingEstimates,
    SimulationResult,
    Strategy,
)
from ..engine.portfolio.mandate.schedule import last_row

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def result(cls: type[T]) -> type[T]:
    """A frozen record. Prefect would search a dataclass for futures, which takes seconds."""
    made = dataclass(frozen=True, eq=False, repr=False)(cls)
    delattr(made, "__dataclass_fields__")
    return made


def changed(record: T, **fields: Any) -> T:
    return type(record)(**vars(record) | fields)


@result
class AuditTrail:
    """All that is stored of a run besides its results, whether it passes or is refused.

    Attributes:
        inputs: A hash of each input.
        details: What the summary and the report say beyond the tables; plain JSON values.
    """

    config: Config
    as_of: date | None = None
    prices: pd.DataFrame | None = None
    validations: tuple[Validation, ...] = ()
    notes: tuple[str, ...] = ()
    inputs: Mapping[str, str] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)

    def adding(
        self,
        *validations: Validation,
        notes: Iterable[str] = (),
        inputs: Mapping[str, str] | None = None,
        **details: Any,
    ) -> Self:
        return changed(
            self,
            validations=(*self.validations, *validations),
            notes=tuple(dict.fromkeys((*self.notes, *notes))),
            inputs={**self.inputs, **(inputs or {})},
            details={**self.details, **details},
        )

    def passing(self, *validations: Validation) -> Self:
        """The trail with these gates on it, unless one of them refuses the run."""
        trail = self.adding(*validations)
        for validation in validations:
            if validation.blocks:
                raise failed_at(ContractError(validation), trail)
        return trail


@result
class IngestedMarket:
    """`fresh_on` is the date that the data is meant to reach, if one was asked for."""

    trail: AuditTrail
    data: MarketData
    fresh_on: date | None


@result
class ValidatedMarket:
    """The data; its `arrays` for the engine; and its last date, as the pre-trade check sees it."""

    trail: AuditTrail
    data: MarketData
    arrays: Market
    observed: ObservedPrices

    @property
    def last_date(self) -> date:
        return self.arrays.dates[-1].item()


@result
class LoadedStrategy:
    """The config's strategy with its files read, and the book that `[portfolio]` opens."""

    trail: AuditTrail
    market: ValidatedMarket
    settings: Strategy
    opening: Book
    estimator: RollingEstimates

    @property
    def last_date(self) -> date:
        """The market's, or the last one by `rebalance.end`."""
        market = self.market.arrays
        return market.dates[last_row(market, self.settings, None)].item()


@result
class MarketEstimates:
    """Means, covariances and scenarios on `dates`. No optimizer takes them before their gate."""

    trail: AuditTrail
    market: Market
    key: str
    dates: tuple[date, ...]
    span: EstimateSpan


@result
class ValidatedEstimates:
    """`validation` is None where the strategy needed no estimates."""

    trail: AuditTrail
    estimates: MarketEstimates
    validation: Validation | None

    def release(self) -> None:
        """Free their memory now. Prefect holds on to a task's result until the flow ends."""
        self.estimates.span.by_row = {}


@result
class Portfolio:
    """A book on its way through the market.

    Attributes:
        kind: "backtest" or "rebalance".
        book: Where it starts.
        dates: The dates that are still to be decided, which need estimates.
        raise_only: Those of them on which only a withdrawal's cash is raised.
        instructions: Further arguments of `simulate`.
        export, last_run: For a real account, what the pre-trade check compares its positions with.
        parts: The spans that have been simulated so far.
        is_done: Whether they reach the end.
        run_id: Given where a run must not be stored twice.
        cash_by_currency: The cash whose currency a real account's export names.
        variants: By name, the `parts` of each variant of a backtest's strategy.
    """

    trail: AuditTrail
    kind: str
    market: ValidatedMarket
    strategy: Strategy
    book: Book
    dates: Sequence[date]
    instructions: Mapping[str, Any] = field(default_factory=dict)
    raise_only: frozenset[date] = frozenset()
    export: Export | None = None
    last_run: LastRun | None = None
    parts: tuple[SimulationResult, ...] = ()
    baselines: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    is_done: bool = False
    run_id: str = ""
    cash_by_currency: Mapping[str, float] = field(default_factory=dict)
    variants: Mapping[str, tuple[SimulationResult, ...]] = field(default_factory=dict)


@result
class Approved:
    """What has passed its last gate, as the store takes it.

    Attributes:
        tables: By view name, each without its `run_id` column.
        files: Other files of the run's folder, by name.
    """

    trail: AuditTrail
    kind: str
    tables: Mapping[str, pd.DataFrame | pa.Table] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    run_id: str = ""


def require(value: Any, kind: type, step: str, earlier: str) -> None:
    """A flow of the user's own must not be able to skip a gate."""
    if not isinstance(value, kind):
        raise InputError(f"{step} takes the result of {earlier}, not {type(value).__name__}.")


def failed_at(error: Exception, trail: AuditTrail) -> Exception:
    vars(error)["audit_trail"] = trail
    return error


def trail_of(error: BaseException) -> AuditTrail | None:
    """How far the run had come."""
    return vars(error).get("audit_trail")


def note_failure(error: Exception, arguments: Iterable[Any]) -> None:
    """Give the error of a step the trail of the first result that the step was called with."""
    for trail in (getattr(argument, "trail", None) for argument in arguments):
        if isinstance(trail, AuditTrail) and trail_of(error) is None:
            failed_at(error, trail)


def attempted(work: Callable[..., T], *arguments: Any) -> T | Exception:
    """The result or the error, for one run of a batch that must not sink the others."""
    try:
        return work(*arguments)
    except Exception as error:
        note_failure(error, arguments)
        return error
