"""What all pipelines share: the gates, and storing a run whether it passes or is refused."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import pandas as pd

from ...data_contracts.config import Config
from ...data_contracts.market_data import MarketData
from ...data_contracts.suites import Check, ContractError, Finding, Validation
from ...engine.errors import InfeasibleError, TrimtabError
from ...engine.portfolio import Market, UnusableEstimatesError
from ...tasks.ingest import TransientError, ingest
from ...tasks.optimize.book.dates import date_notes, last_date, last_full_date
from ...tasks.optimize.book.orders import book_files
from ...tasks.optimize.simulation import Plan, Simulation
from ...tasks.optimize.strategy import build_market
from ...tasks.report import write_report
from ...tasks.store import NewRun, Run, Store, StoreError
from ...tasks.store.runs import UnstoredRun
from ...tasks.validate import (
    validate_estimates,
    validate_market,
    validate_orders,
    validate_portfolios,
)
from ..runtime.artifacts import publish_artifacts
from ...tasks._step import Retry, is_orchestrated, step
from ..runtime.webhook import notify

P = ParamSpec("P")

_UNUSABLE_REMEDY = "Correct the data, the forecasts or the estimator that gave these estimates."


@dataclass(frozen=True)
class Outcome:
    """How a command ended.

    Attributes:
        run: The stored run.
        report: The HTML report, unless it could not be written.
        notes: What the user should know that the run itself does not record.
        repeated: The date had been run before: `run` is that earlier run, and nothing changed.
    """

    run: Run
    report: Path | None = None
    notes: tuple[str, ...] = ()
    repeated: bool = False


@dataclass
class Attempt:
    """A run in the making. It gathers all that must be stored, however the run ends."""

    config: Config
    kind: str
    dry_run: bool = False
    as_of: date | None = None
    prices: pd.DataFrame | None = None
    validations: list[Validation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def store(self) -> Store:
        return Store(self.config.store.path)

    def ingest(self, as_of: date | None = None) -> MarketData:
        schedule = self.config.schedule
        delays = tuple(schedule.retry_seconds * 2**n for n in range(schedule.retries))
        data = step(ingest, Retry(TransientError, delays))(self.config.data, as_of)
        self.prices, self.as_of = data.prices, last_date(data)
        self.notes = list(data.notes)
        self.inputs |= data.hashes
        self.details |= {
            "assets": len(data.assets),
            "rows": len(data.prices),
            "first_date": str(data.prices.index[0].date()),
            "frequency": data.frequency,
        }
        return data

    def ingest_current(self, as_of: date | None) -> MarketData:
        """The data to trade on: up to `as_of`, or else up to its last full row."""
        data = self.ingest(as_of)
        ends = last_date(data)
        if as_of is None and (full := last_full_date(data, self.config.contracts)) < ends:
            data = self.ingest(full)
        self.notes += date_notes(last_date(data), as_of, ends)
        return data

    def gate(self, check: Callable[P, Validation], *args: P.args, **kwargs: P.kwargs) -> Validation:
        """Run a gate as a step that fails if a blocking contract does."""

        @wraps(check)
        def enforced() -> Validation:
            validation = check(*args, **kwargs)
            self.validations.append(validation)
            validation.enforce()
            return validation

        return step(enforced)()

    def gate_market(self, data: MarketData, fresh_on: date | None = None) -> Market:
        validation = self.gate(validate_market, data, self.config.contracts, fresh_on)
        return build_market(data, validation.quarantine)

    def follow(self, plan: Plan) -> None:
        self.notes += plan.notes
        self.inputs |= plan.inputs
        self.details |= plan.details

    @contextmanager
    def gating_estimates(self) -> Iterator[None]:
        """Let the contract word the refusal, when estimates are too broken to optimize on."""
        try:
            yield
        except UnusableEstimatesError as error:
            self.gate(validate_estimates, error.estimates, self.config.contracts)
            # No severity can let such a run go on, and its checks must not all read as passed.
            found = Finding(None, None, None, str(error))
            check = Check("usable_estimates", "block", _UNUSABLE_REMEDY, (found,))
            self.validations.append(Validation("estimates", (check,)))
            raise ContractError(self.validations[-1]) from error

    def gate_and_store(self, plan: Plan, simulation: Simulation) -> Run:
        result, contracts = simulation.result, self.config.contracts
        self.notes += result.notes
        self.as_of = simulation.last_date
        if len(result.solves):
            self.gate(validate_estimates, result.estimates, contracts)
            self.gate(validate_portfolios, result.portfolios, contracts)
            self.gate(validate_orders, result.orders, result.portfolios, contracts)
        files = book_files(simulation) if self.kind == "rebalance" else {}
        return self.save(tables=simulation.tables(), files=files, run_id=plan.run_id)

    def save(self, **content: Any) -> Run:
        """Store what was gathered, with further fields of `NewRun`."""
        run = NewRun(
            self.kind,
            self.config,
            as_of=self.as_of,
            prices=self.prices,
            inputs=self.inputs,
            details=self.details | {"notes": list(dict.fromkeys(self.notes))},
            book=self.config.book.name if self.kind == "rebalance" else None,
            **content,
        )
        if self.validations:
            checks = pd.concat(validation.frame() for validation in self.validations)
            run = replace(run, tables={**run.tables, "checks": checks})
        return UnstoredRun.of(run) if self.dry_run else step(store)(self.store, run)

    def save_failure(self, error: Exception) -> Run | None:
        """Record a refused or infeasible run: its checks, and no weights or orders."""
        if not isinstance(error, ContractError | InfeasibleError):
            return None
        return self.save(status=_event(error), message=str(error))

    def announce(self, run: Run, repeated: bool = False) -> Outcome:
        """Write the report and the artifacts. The run is stored, so neither may fail it."""
        notes, report = [], None
        try:
            report = step(write_report)(self.store, run)
        except Exception as error:
            notes.append(f"The report was not written: {error}")
        if is_orchestrated() and not repeated:
            try:
                publish_artifacts(run)
            except Exception as error:
                notes.append(f"The Prefect artifacts were not published: {error}")
        return Outcome(run, report, tuple(notes), repeated)


def store(target: Store, run: NewRun) -> Run:
    return target.publish(run)


@contextmanager
def attempting(config: Config, kind: str, dry_run: bool = False) -> Iterator[Attempt]:
    """An attempt whose failure is stored and sent to the webhook before it is raised."""
    attempt = Attempt(config, kind, dry_run)
    try:
        Store(config.store.path)  # A store of a newer format is refused before any work.
        yield attempt
    except Exception as error:
        try:
            if (run := attempt.save_failure(error)) and (report := attempt.announce(run).report):
                error.add_note(f"No weights or orders were published. Report: {report}")
        except StoreError as unstored:
            error.add_note(str(unstored))
        message = str(error) if isinstance(error, TrimtabError) else repr(error)
        if not dry_run and (unsent := notify(config, kind, _event(error), message)):
            error.add_note(unsent)
        raise


def _event(error: Exception) -> str:
    if isinstance(error, ContractError):
        return "refused"
    return "infeasible" if isinstance(error, InfeasibleError) else "failed"
