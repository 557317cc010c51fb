"""The store step."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from ...data_contracts.suites import Validation
from ...engine.errors import InputError
from .._results import Approved, AuditTrail, ValidatedEstimates, ValidatedMarket, require, result
from .._step import Step
from .estimates import span_tables
from .files import StoreError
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
    return _stored(approved, dry_run)


@Step
def store_refusal(trail: AuditTrail, kind: str, status: str, message: str, dry_run: bool) -> Run:
    """Record a run that was refused or infeasible: its checks, and no weights or orders."""
    return _stored(Refusal(trail, kind, status, message), dry_run)


@result
class Refusal:
    """`status` is "refused" or "infeasible"."""

    trail: AuditTrail
    kind: str
    status: str
    message: str


def store_each(ends: Sequence[Approved | Refusal], dry_run: bool) -> list[Run | StoreError]:
    """Publish the runs of one store in a batch. Each appears whole or not at all, by itself."""
    runs = [_new_run(end) for end in ends]
    if dry_run or not runs:
        return [UnstoredRun.of(run) for run in runs]
    if runs[0].config.contracts.gx_project is not None:
        runs = [_to_gx_project(run, end.trail) for run, end in zip(runs, ends, strict=True)]
    return Store(runs[0].config.store.path).publish_each(runs)


def _stored(end: Approved | Refusal, dry_run: bool) -> Run:
    (run,) = store_each([end], dry_run)
    if isinstance(run, StoreError):
        raise run
    return Run(run.folder) if run.stored else run


def _new_run(end: Approved | Refusal) -> NewRun:
    trail = end.trail
    checks = [gate.table for gate in by_gate(trail.validations)]
    run = NewRun(
        end.kind,
        trail.config,
        as_of=trail.as_of,
        tables={"checks": pa.concat_tables(checks)} if checks else {},
        prices=trail.prices,
        inputs=trail.inputs,
        details={**trail.details, "notes": list(trail.notes)},
        book=trail.config.book.name if end.kind == "rebalance" else None,
    )
    if isinstance(end, Approved):
        return replace(run, tables={**end.tables, **run.tables}, files=end.files, run_id=end.run_id)
    # A refused run replaces nothing.
    details = {**run.details, "replaces": None}
    return replace(run, status=end.status, message=end.message, details=details)


def by_gate(validations: tuple[Validation, ...]) -> list[Validation]:
    """A gate that judged several spans counts as one."""
    gates = dict.fromkeys(validation.gate for validation in validations)
    return [Validation.merge([v for v in validations if v.gate == gate]) for gate in gates]


def _to_gx_project(run: NewRun, trail: AuditTrail) -> NewRun:
    """A fault of the user's project must not cost the run."""
    from ...data_contracts.suites.project import publish_validations

    run = replace(run, run_id=run.new_id())
    try:
        docs = publish_validations(run.config.contracts, run.run_id, trail.validations)
    except InputError as error:
        return run.noting([f"The validation results were not published: {error}"])
    return run.noting([f"Data Docs: {docs}"])
