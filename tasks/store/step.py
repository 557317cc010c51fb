"""The store step."""

from dataclasses import replace

import pandas as pd

from ...data_contracts.suites import Validation
from ...engine.errors import InputError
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
    return _published(approved, dry_run)


@Step
def store_refusal(trail: AuditTrail, kind: str, status: str, message: str, dry_run: bool) -> Run:
    """Record a run that was refused or infeasible: its checks, and no weights or orders."""
    return _published(Approved(trail, kind), dry_run, status, message)


def new_run(approved: Approved, status: str = "completed", message: str = "") -> NewRun:
    trail, tables = approved.trail, dict(approved.tables)
    # A refused run replaces nothing.
    details = trail.details if status == "completed" else {**trail.details, "replaces": None}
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
        details={**details, "notes": list(trail.notes)},
        book=trail.config.book.name if approved.kind == "rebalance" else None,
        run_id=approved.run_id,
    )


def by_gate(validations: tuple[Validation, ...]) -> list[Validation]:
    """A gate that judged several spans counts as one."""
    gates = dict.fromkeys(validation.gate for validation in validations)
    return [Validation.merge([v for v in validations if v.gate == gate]) for gate in gates]


def _published(
    approved: Approved, dry_run: bool, status: str = "completed", message: str = ""
) -> Run:
    run = new_run(approved, status, message)
    if dry_run:
        return UnstoredRun.of(run)
    if run.config.contracts.gx_project is not None:
        run = replace(run, run_id=run.new_id())
        notes = [*run.details["notes"], _to_gx_project(run, approved.trail.validations)]
        run = replace(run, details={**run.details, "notes": notes})
    return Store(run.config.store.path).publish(run)


def _to_gx_project(run: NewRun, validations: tuple[Validation, ...]) -> str:
    """A fault of the user's project must not cost the run."""
    from ...data_contracts.suites.project import publish_validations

    try:
        return f"Data Docs: {publish_validations(run.config.contracts, run.run_id, validations)}"
    except InputError as error:
        return f"The validation results were not published: {error}"
