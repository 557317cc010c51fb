"""A run's validation results, added to the user's own Great Expectations project."""

import copy
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pandas as pd
from filelock import FileLock

from ...engine.errors import InputError
from ..config.contracts import ContractsConfig, Gate
from ..config.redaction import redact
from .expectations import as_text, expectation_of, measures_of, suite_name, wording
from .findings import Check, Measures, OwnResult, Validation
from .session import RESULT_FORMAT, batch_of, own_context, restoring_context

_PLACE = ("date", "asset")
_WAIT_SECONDS = 600


def publish_validations(
    config: ContractsConfig, run_name: str, validations: Iterable[Validation]
) -> Path | None:
    """Add a result for each gate to `contracts.gx_project`, if set, and update its Data Docs.

    Returns the index page of the Data Docs, where they have one on this disk.
    """
    folder = config.gx_project
    if folder is None:
        return None
    gates: dict[Gate, list[Validation]] = {}
    for validation in validations:
        gates.setdefault(validation.gate, []).append(validation)
    results: dict[Gate, list[Any]] = {
        gate: [result for check in Validation.merge(parts).checks for result in _results(check)]
        for gate, parts in gates.items()
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".trimtab.lock", timeout=_WAIT_SECONDS), restoring_context():
            return _add_to(_open(folder), run_name, results)
    except Exception as error:  # The project's stores and sites are the user's, of any kind.
        raise InputError(
            redact(f"The validation results were not added to {folder}: {error}")
            + " Mend that Great Expectations project, or change contracts.gx_project."
        ) from error


def _open(folder: Path) -> Any:
    """`folder` may be the project's root, or the folder in it that holds its settings."""
    import great_expectations as gx

    if (folder / "great_expectations.yml").exists():
        return gx.get_context(mode="file", context_root_dir=folder)
    return gx.get_context(mode="file", project_root_dir=folder)


def _add_to(context: Any, run_name: str, results: dict[Gate, list[Any]]) -> Path | None:
    import great_expectations as gx
    from great_expectations.data_context.types import resource_identifiers as keys

    run = gx.RunIdentifier(run_name, datetime.now(UTC))
    added = []
    for gate, found in results.items():
        name = suite_name(gate)
        expectations = [result.expectation_config.to_domain_obj() for result in found]
        context.suites.add_or_update(gx.ExpectationSuite(name, expectations))
        suite = keys.ExpectationSuiteIdentifier(name)
        key = keys.ValidationResultIdentifier(suite, run, gate)
        context.validation_results_store.set(key, _suite_result(gate, run, found))
        added += [suite, key]
    pages = [urlsplit(url) for url in context.build_data_docs(resource_identifiers=added).values()]
    return next((Path(url2pathname(page.path)) for page in pages if page.scheme == "file"), None)


def _suite_result(gate: Gate, run: Any, results: list[Any]) -> Any:
    import great_expectations as gx
    from great_expectations.core import ExpectationSuiteValidationResult

    passed = sum(bool(result.success) for result in results)
    return ExpectationSuiteValidationResult(
        success=passed == len(results),
        results=results,
        suite_name=suite_name(gate),
        statistics={
            "evaluated_expectations": len(results),
            "successful_expectations": passed,
            "unsuccessful_expectations": len(results) - passed,
            "success_percent": 100 * passed / len(results) if results else None,
        },
        meta={
            "great_expectations_version": gx.__version__,
            "run_id": run,
            "validation_time": run.run_time.isoformat(),
            "active_batch_definition": {"datasource_name": "trimtab", "data_asset_name": gate},
            "batch_spec": {"data_asset_name": gate},
        },
    )


def _results(check: Check) -> Iterator[Any]:
    if own := [part for part in check.evidence if isinstance(part, OwnResult)]:
        for part in [part for part in own if not part.result.success] or own[:1]:
            yield _own_result(check, part)
        return
    for measures in measures_of(check):
        yield _measured_result(check, measures)


def _measured_result(check: Check, measures: Measures) -> Any:
    """The gate judged all its contracts in one expectation. Here each gets its own."""
    frame = _places(measures.rows)
    names = list(frame.columns)
    listed = RESULT_FORMAT | {"unexpected_index_column_names": names or None}
    frame[check.contract] = measures.rows["measure"].to_numpy(float)
    with batch_of(frame) as batch:
        result = batch.validate(expectation_of(check, measures), result_format=listed)
    failing = result.result.get("unexpected_index_list") or []
    if names and len(failing) == len(check.findings):
        for row, finding in zip(failing, check.findings, strict=True):
            row["finding"] = finding.message
        result.result["unexpected_index_column_names"] = [*names, "finding"]
    result.result = as_text(result.result)
    return result


def _own_result(check: Check, own: OwnResult) -> Any:
    with own_context():
        result = copy.deepcopy(own.result)
    for name, value in wording(check, own.terms).items():
        setattr(result.expectation_config, name, value)
    places = _places(own.failed)
    if "column" in result.expectation_config.kwargs and not places.empty:
        column = result.expectation_config.kwargs["column"]
        names = [name for name in places.columns if name != column]
        values = places if column in places else own.failed
        rows = places.assign(**{column: values[column].tolist()}).to_dict("records")
        result.result |= {
            "unexpected_index_column_names": names,
            "unexpected_index_list": rows,
            "partial_unexpected_index_list": rows[:20],
        }
    result.result = as_text(result.result)
    return result


def _places(rows: pd.DataFrame) -> pd.DataFrame:
    """The date and the asset of each row as text, where it has them."""
    places = rows[[name for name in _PLACE if name in rows]].reset_index(drop=True)
    if "date" in places:
        places["date"] = pd.to_datetime(places["date"]).dt.strftime("%Y-%m-%d")
    return places.astype(object).fillna("")
