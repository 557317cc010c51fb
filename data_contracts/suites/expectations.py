"""A gate's checks as Great Expectations objects, each of which reads as its contract."""

from typing import Any

import pandas as pd

from ..config.contracts import Gate
from .findings import Check, Measures
from .meanings import MEANINGS

GX_SEVERITY = {"block": "critical", "quarantine": "warning", "warn": "info"}
_EFFECT = {"block": "stops the run", "quarantine": "holds the asset", "warn": "is reported"}


def suite_name(gate: Gate) -> str:
    return f"trimtab_{gate}"


def as_text(content: Any) -> Any:
    """Data Docs put descriptions and failing rows into their pages unescaped."""
    if isinstance(content, dict):
        return {key: as_text(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [as_text(value) for value in content]
    return content.replace("<", "&lt;") if isinstance(content, str) else content


def wording(check: Check, terms: str) -> dict[str, Any]:
    """The arguments that make an expectation say which contract it is."""
    meaning = MEANINGS.get(check.contract)
    asks = f"{meaning} ({terms})" if meaning else terms[0].upper() + terms[1:]
    effect = f'Severity "{check.severity}": a failure {_EFFECT[check.severity]}.'
    return {
        "description": as_text(f"{check.contract}: {asks}. {effect} Remedy: {check.remedy}"),
        "severity": GX_SEVERITY[check.severity],
        "meta": {"contract": check.contract, "severity": check.severity, "remedy": check.remedy},
    }


def expectation_of(check: Check, measures: Measures) -> Any:
    """It reads a column that is named for the contract and holds its measure."""
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    bounds = {"at least": measures.low, "at most": measures.high}
    allowed = " and ".join(f"{side} {at:g}" for side, at in bounds.items() if at is not None)
    return ExpectColumnValuesToBeBetween(
        column=check.contract,
        min_value=measures.low,
        max_value=measures.high,
        **wording(check, f"its measure is {allowed}"),
    )


def measures_of(check: Check) -> list[Measures]:
    """One entry for each range that was applied. A check made without a rule counts findings."""
    by_range: dict[tuple[float | None, float | None], list[pd.DataFrame]] = {}
    for part in check.evidence:
        if isinstance(part, Measures):
            by_range.setdefault((part.low, part.high), []).append(part.rows)
    if not by_range:
        found = [(finding.date, finding.asset, 1.0) for finding in check.findings]
        return [Measures(pd.DataFrame(found, columns=["date", "asset", "measure"]), None, 0.0)]
    return [Measures(pd.concat(parts, ignore_index=True), *at) for at, parts in by_range.items()]
