"""The store step."""

import pandas as pd

from ...data_contracts.suites import Validation
from .._results import Approved, AuditTrail, ValidatedEstimates, ValidatedMarket, require
from .._step import Step
from .estimates import span_tables
from .runs import NewRun, Run, UnstoredRun
from .store import Store


@Step
def store_run(
    approved: Approved | ValidatedEstimates | ValidatedMarket, dry_run: bool = False
) -> Run:
    """Publish what a gate has passed, whole or not at all. A dry run is kept in memory."""
    if isinstance(approved, ValidatedMarket):
        approved = Approved(approved.trail, "check")
    elif isinstance(approved, ValidatedEstimates):
        approved = Approved(approved.trail, "estimate", span_tables(approved.estimates))
    require(approved, Approved, "store_run", "validate_orders")
    return _published(new_run(approved), dry_run)


@Step
def store_refusal(trail: AuditTrail, kind: str, status: str, message: str, dry_run: bool) -> Run:
    """Record a run that was refused or infeasible: its checks, and no weights or orders."""
    return _published(new_run(Approved(trail, kind), status, message), dry_run)


def new_run(approved: Approved, status: str = "completed", message: str = "") -> NewRun:
    trail, tables = approved.trail, dict(approved.tables)
    if trail.validations:
        tables["checks"] = pd.concat(gate.frame() for gate in by_gate(trail.validations))
    return NewRun(
        approved.kind,
        trail.config,
        status,
        message,
        as_of=trail.as_of,
        tables=tables,
        files=approved.files,
        prices=trail.prices,
        inputs=trail.inputs,
        details={**trail.details, "notes": list(trail.notes)},
        book=trail.config.book.name if approved.kind == "rebalance" else None,
        run_id=approved.run_id,
    )


def by_gate(validations: tuple[Validation, ...]) -> list[Validation]:
    """A gate that judged several spans counts as one."""
    return list(validations)


def _published(run: NewRun, dry_run: bool) -> Run:
    return UnstoredRun.of(run) if dry_run else Store(run.config.store.path).publish(run)
